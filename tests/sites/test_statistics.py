"""The model of a survey, the bands, the pooling and the regression, each against a case with a known answer."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from support import FALSE_ALARM, assert_continuous, assert_mean, assert_share

from calibration.evidence import likelihood
from calibration.evidence.observation import LARGEST_SHIFT
from calibration.evidence.scores import mid_quantiles
from calibration.inference.sites import baselines, pooling
from calibration.inference.sites.campaigns import year_shifts
from calibration.inference.sites.importance import normalised
from calibration.inference.sites.tables import scored


def test_the_likelihood_is_the_integral_over_the_shift():
    odds, scales = np.array([-3.0, -1.0, 0.4, 2.0]), np.array([0.15, 0.5, 0.3, 1.0])
    visit = SimpleNamespace(positive=30, examined=120, mean_eggs=np.nan, heavy=np.nan)
    found = likelihood.log_likelihood(visit, np.column_stack([odds] * 4), np.column_stack([scales] * 2))

    def chance(centre, scale):
        shifts = np.linspace(-LARGEST_SHIFT, LARGEST_SHIFT, 4001)
        sampling = stats.binom.pmf(30, 120, special.expit(centre + shifts))
        at_the_limits = stats.t.sf(LARGEST_SHIFT / scale, 4) * (sampling[0] + sampling[-1])
        return np.log(
            integrate.trapezoid(stats.t.pdf(shifts, 4, 0, scale) * sampling, shifts) + at_the_limits
        )

    exact = np.array([chance(*pair) for pair in zip(odds, scales, strict=True)])
    np.testing.assert_allclose(found - found[1], exact - exact[1], atol=0.03)


def test_repeated_surveys_have_the_villages_means():
    expected = np.tile([special.logit(0.3), np.log(50), 2.0, special.logit(0.2)], (20_000, 1))
    rng = np.random.default_rng(1)
    assert_mean(likelihood.repeat_survey(80, expected, np.zeros((20_000, 2)), rng), [0.3, 15, 0.06])
    assert_mean(likelihood.repeat_survey(80, expected, np.tile([0, 0.5], (20_000, 1)), rng)[:, 1], 15)
    huge = likelihood.repeat_survey(10**9, expected, np.tile([0.4, 0], (20_000, 1)), rng)[:, 0]
    assert_continuous(special.logit(huge), stats.t(4, special.logit(0.3), 0.4).cdf)


def test_a_shift_stops_at_its_limit_in_repeats_and_in_the_likelihood():
    expected, wide = np.zeros((20_000, 4)), np.tile([2.0, 0], (20_000, 1))
    seen = special.logit(likelihood.repeat_survey(10**9, expected, wide, np.random.default_rng(1))[:, 0])
    assert_share(np.abs(np.abs(seen) - LARGEST_SHIFT) < 1e-3, 2 * stats.t.sf(LARGEST_SHIFT / 2, 4))
    clean, odds = (
        SimpleNamespace(positive=0, examined=1000, mean_eggs=np.nan, heavy=np.nan),
        np.array([-8.0, -4, -3]),
    )
    found = likelihood.log_likelihood(clean, np.column_stack([odds] * 4), wide[:3])
    shifts = np.clip(2 * stats.t.ppf((np.arange(20_000) + 0.5) / 20_000, 4), -LARGEST_SHIFT, LARGEST_SHIFT)
    exact = np.log((special.expit(-odds[:, None] - shifts) ** 1000).mean(axis=1))
    np.testing.assert_allclose(found - found[0], exact - exact[0], atol=0.05)


def test_bands_of_small_surveys_hold_what_they_say_and_ranks_are_uniform():
    rng, inside = np.random.default_rng(2), []
    chances = rng.uniform(0.05, 0.5, 1500)
    positive, repeats = rng.binomial(30, chances), {}
    for row, chance in enumerate(chances):
        repeats[row] = rng.binomial(30, chance, (1000, 1)) / 30
        _, low, _, high, _ = mid_quantiles(repeats[row][:, 0])
        inside.append(low <= positive[row] / 30 <= high)
    assert_share(inside, 0.5)
    labels = {"site": "a", "date": "2020", "time": 2020.5, "low": 5, "high": 9, "test": "cca", "examined": 30}
    visits = pd.DataFrame(labels | {"positive": positive, "heavy": np.nan, "mean_eggs": np.nan})
    assert_continuous(scored(visits, repeats, 1)["rank"], stats.uniform.cdf)


def normal_sites(seen, noise):
    scores = special.ndtri((np.arange(4000) + 0.5) / 4000).astype(np.float32)[:, None]
    weights = [normalised(-((scores[:, 0] - value) ** 2) / 2 / noise**2) for value in seen]
    return scores, [pooling.SiteDraws(scores, each, each) for each in weights]


def test_one_site_keeps_its_own_posterior():
    scores, (site,) = normal_sites([1.0], 0.7)
    weights = pooling.Region([site], False, 1).weights(site)
    assert weights @ scores[:, 0] == pytest.approx(1 / 1.49, abs=0.04)
    assert weights @ scores[:, 0] ** 2 - (1 / 1.49) ** 2 == pytest.approx(0.49 / 1.49, abs=0.05)


def test_many_sites_are_drawn_towards_their_own_mean():
    rng = np.random.default_rng(3)
    truth = rng.normal(1.0, 0.5, 200)
    scores, sites = normal_sites(seen := truth + rng.normal(0, 0.7, 200), 0.7)
    region = pooling.Region(sites, False, 1)
    pooled = np.array([region.weights(site) @ scores[:, 0] for site in sites])
    best = 0.25 * 0.49 / 0.74  # the squared error of one who knows the region
    assert_mean((pooled - truth) ** 2, best, slack=0.1)
    assert (
        stats.ttest_rel((pooled - truth) ** 2, (seen / 1.49 - truth) ** 2, alternative="less").pvalue
        < FALSE_ALARM
    )


def test_the_regression_recovers_a_line_and_needs_enough_pairs():
    rng = np.random.default_rng(4)
    before = rng.normal(0, 1, 300)
    shares = special.expit(np.concatenate([before, 0.5 * before - 1 + rng.normal(0, 0.3, 300)]))
    visits = pd.DataFrame(
        {"time": np.repeat([0.0, 1], 300), "examined": 10**6, "positive": (shares * 10**6).round()}
    )
    visits, pairs = visits.assign(heavy=np.nan, mean_eggs=np.nan), np.arange(600).reshape(2, 300).T
    otherwise = np.full((2000, 3), 0.25)
    draws = special.logit(baselines.Regression(visits, pairs[1:]).forecast(0, 300, otherwise, rng)[:, 0])
    assert draws.mean() == pytest.approx(
        0.5 * before[0] - 1, abs=4.5 * 0.3 * np.sqrt((1 + before[0] ** 2) / 300 + 1 / 2000)
    )
    assert draws.std() == pytest.approx(0.3, rel=4.5 * np.sqrt(1 / 600 + 1 / 4000))
    assert (baselines.Regression(visits, pairs[1:5]).forecast(0, 300, otherwise, rng) == 0.25).all()


@pytest.mark.parametrize("parts", [1, 4])
def test_other_sites_surveys_of_a_year_shift_the_forecasts_of_that_year(parts):
    rng, count = np.random.default_rng(5), 60
    shares = special.expit(-1 + 0.25 + 0.2 * rng.standard_t(4, count))
    positive = rng.binomial(400 // parts, np.repeat(shares, 1 + parts))
    rows = {
        "time": 2021.3,
        "examined": 400 // parts,
        "positive": positive,
        "mean_eggs": np.nan,
        "heavy": np.nan,
    }
    own = SimpleNamespace(
        expected=np.full((1, 1 + parts, 5), -1.0),
        variation=np.full((1, 2), 0.2),
        log_likelihoods=np.zeros((1, 2)),
    )
    surveys = [slice(0, 1), slice(1, 1 + parts)]
    sites = [
        SimpleNamespace(rows=each, surveys=surveys) for each in np.arange(len(positive)).reshape(count, -1)
    ]
    model = SimpleNamespace(visits=pd.DataFrame(rows), sites=sites, particles=[own] * count)
    shifts = year_shifts(model, dict.fromkeys(range(count), (np.ones(1), True)), np.full(len(positive), True))
    assert list(shifts) == [2021]
    assert shifts[2021] == pytest.approx([0.25, 0], abs=4.5 * np.hypot(0.2 * 2**0.5, 0.11) / count**0.5)
