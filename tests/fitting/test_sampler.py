import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit
from support import design_of

from abm import InputError, Scenario
from calibration import Prior
from calibration.inference.place.emulator import Emulator
from calibration.inference.place.parameters import TARGET
from calibration.inference.place.rounds import Search
from calibration.inference.place.summaries import Summaries
from calibration.inference.priors.species import LARGEST_SCORE

NORMAL = Prior("normal", 0, 1)
LOADINGS = np.array([[6.0, 0], [4, 3], [0, 2], [1, 1], [5, -1], [0, 0], [2, 2], [3, 0]])


def linear(observed, seed=1):
    rng = np.random.default_rng(seed)
    search = Search({"a": NORMAL, "b": NORMAL}, observed, np.zeros(8), seed)
    return search.run(lambda z: (z @ LOADINGS.T)[:, None] + rng.standard_normal((len(z), 2, 8)), 400)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("uniform(-1, 3)", stats.uniform(-1, 4)),
        ("Log-Uniform(0.1,20)", stats.loguniform(0.1, 20)),
        ("normal(-2, 0.5)", stats.norm(-2, 0.5)),
        ("lognormal(4, 0.3)", stats.lognorm(0.3, scale=4)),
        ("beta(2, 5)", stats.beta(2, 5)),
    ],
)
def test_priors_are_the_distributions_they_name(text, law):
    prior, shares = Prior.parse(text), np.array([0.01, 0.3, 0.5, 0.99])
    assert prior.quantile(shares) == pytest.approx(law.ppf(shares))
    assert prior.cdf(law.ppf(shares)) == pytest.approx(shares)
    assert Prior.parse(str(prior)) == prior


@pytest.mark.parametrize(
    "text",
    ["uniform(2,1)", "loguniform(0,1)", "normal(0,0)", "gamma(1,2)", "0.3", "uniform(0,inf)", "beta(a,b)"],
)
def test_bad_priors_are_refused(text):
    with pytest.raises(InputError):
        Prior.parse(text)


def test_a_linear_normal_model_gives_the_exact_posterior():
    observed = LOADINGS @ [0.8, -0.5] + np.random.default_rng(0).standard_normal(8)
    covariance = np.linalg.inv(np.eye(2) + LOADINGS.T @ LOADINGS)
    spread, found = np.sqrt(np.diag(covariance)), linear(observed)
    # The estimated covariance moves the mean by about sqrt(summaries / rows) spreads, and draws by 1 / sqrt(1000).
    error = (found.scores.mean(axis=0) - covariance @ LOADINGS.T @ observed) / spread
    assert error == pytest.approx(0, abs=4 * np.sqrt(8 / 2000 + 1 / 1000))
    assert found.scores.std(axis=0) == pytest.approx(spread, rel=4 * np.sqrt(1 / 2000 + 1 / 4000))
    assert found.settled
    assert found.inflation == 1


def test_a_misfit_widens_the_posterior():
    observed = LOADINGS @ [0.8, -0.5]
    good, bad = linear(observed), linear(observed + 10 * np.eye(8)[5])
    assert bad.p_value == 0
    assert bad.shares.argmax() == 5
    assert bad.inflation == pytest.approx(100 / 8, rel=0.2)
    assert np.all(bad.scores.std(axis=0) > 2 * good.scores.std(axis=0))


def test_a_curved_model_gives_the_posterior_on_a_grid_and_leaves_an_idle_prior():
    rng, priors = np.random.default_rng(1), [Prior("uniform", 0, 4), Prior("uniform", 0, 1)]

    def simulate(z):
        return np.exp(priors[0].value(z[:, :1, None])) + rng.standard_normal((len(z), 2, 1))

    found = Search(dict(zip("ab", priors, strict=True)), np.array([3.0]), np.zeros(1), 1).run(simulate, 400)
    grid = np.linspace(0, 4, 2001)
    exact = np.cumsum(stats.norm.pdf(3, np.exp(grid)))
    ranks = np.interp(priors[0].value(found.scores[:, 0]), grid, exact / exact[-1])
    assert stats.kstest(ranks, "uniform").pvalue > 1e-4
    assert stats.kstest(found.scores[:, 1], "norm").pvalue > 1e-4


@pytest.mark.parametrize("positive", [0, 2, 30, 990])
def test_few_positives_or_few_negatives_give_the_posterior_of_the_binomial(positive):
    """The survey's log odds are normal about the level's, so that the exact posterior is a sum over a grid."""
    rng, prior, spread = np.random.default_rng(1), Prior("beta", 0.4, 1, low=0.0001, high=0.995), 0.9
    survey = pd.DataFrame({"year": [2025], "age": "5-14", "examined": 1000, "positive": positive})
    design = design_of(survey, Scenario())
    summaries = Summaries(design, varied=True)

    def simulate(z):
        odds = rng.normal(logit(prior.value(z[:, 0])), spread)
        return summaries(design.observed * 0 + rng.binomial(1000, expit(odds))[:, None, None, None])

    search = Search({TARGET: prior}, summaries.observed, summaries.floor, 1, of_level=summaries.of_level)
    found = logit(prior.value(search.run(simulate, 200, 400).scores[:, 0]))
    even = (np.arange(400) + 0.5) / 400
    edges = np.linspace(*logit(prior.ends), 401)
    grid = (edges[1:] + edges[:-1]) / 2
    chances = stats.binom.pmf(positive, 1000, expit(grid[:, None] + stats.norm.ppf(even, 0, spread)))
    weights = np.diff(prior.cdf(expit(edges))) * chances.mean(axis=1)
    exact = np.interp(even, np.cumsum(weights) / weights.sum(), edges[1:])
    # The likelihood is an approximation.
    assert found.mean() == pytest.approx(exact.mean(), abs=0.3 * exact.std())
    assert found.std() == pytest.approx(exact.std(), rel=0.25)


def test_many_carried_parameters_get_their_exact_posterior():
    rng, size = np.random.default_rng(1), 16
    loadings = np.zeros((8, size))
    loadings[:, :2], loadings[:, 2:5] = LOADINGS, rng.standard_normal((8, 3))
    observed = loadings @ rng.standard_normal(size) + rng.standard_normal(8)
    search = Search({str(n): NORMAL for n in range(size)}, observed, np.zeros(8), 1, carried=size - 2)
    found = search.run(lambda z: (z @ loadings.T)[:, None] + rng.standard_normal((len(z), 1, 8)), 600)
    covariance = np.linalg.inv(np.eye(size) + loadings.T @ loadings)
    spread = np.sqrt(np.diag(covariance))
    error = (found.scores.mean(axis=0) - covariance @ loadings.T @ observed) / spread
    assert error == pytest.approx(0, abs=4 * np.sqrt(8 / 2000 + 1 / 1000))
    assert found.scores.std(axis=0) == pytest.approx(spread, rel=4 * np.sqrt(1 / 2000 + 1 / 4000))
    assert np.abs(found.scores).max() <= LARGEST_SCORE


def test_the_emulator_finds_a_product_of_carried_parameters():
    rng = np.random.default_rng(1)
    x = rng.standard_normal((400, 12))
    emulator = Emulator(x, (5 * x[:, 7] * x[:, 9] + rng.standard_normal(400))[:, None, None], np.zeros(1), 1)
    assert emulator.predict(np.ones((1, 12)))[0][0, 0] == pytest.approx(5, abs=4 * np.sqrt(14 / 400))
