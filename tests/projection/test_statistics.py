"""The field and the measures, against exact answers."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit
from support import assert_mean

from calibration.evidence.clusters import District, school_sizes
from calibration.inference.country import process
from calibration.inference.country.campaigns import GRID, SPREADS, Campaigns
from calibration.inference.country.draws import as_weights, log_weights_towards
from calibration.inference.country.drift import keeping_the_mean
from calibration.inference.country.futures import OUTCOMES
from experiments.projection import measures
from experiments.projection.tables import likely_years


def test_tilted_draws_have_the_mean_and_variance_asked_for():
    positions = 1.5 * stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    weights = as_weights(log_weights_towards(positions, np.array([-1.0, 2.0]), 0.36, 1.5))
    np.testing.assert_allclose(weights @ positions, [-1, 2], atol=2e-3)
    np.testing.assert_allclose(weights @ positions**2 - (weights @ positions) ** 2, 0.36, atol=2e-3)


def test_with_normal_likelihoods_the_field_is_kriging(monkeypatch):
    monkeypatch.setattr(process, "_PRIOR_SD", np.zeros(6))
    units, times, seen, error = np.array([0, 1]), np.array([2020.0, 2000.0]), np.array([1.5, -1.0]), 0.3
    curves = np.repeat(-((GRID - seen[:, None, None]) ** 2) / (2 * error**2), len(SPREADS), axis=1)
    campaigns = Campaigns(units, times, np.eye(5)[[0, 0]], curves, np.full(len(SPREADS), 1 / len(SPREADS)))
    apart = process.distances(np.array([0, 9, 0.2, np.nan]), np.array([0, 0, 0, np.nan]))
    assert apart[0, 1] == pytest.approx(1000, abs=1)
    levels = (
        process.GaussianProcess(campaigns, apart, lambda: None)
        .sample(20_000, np.array([2021.0]), 1, 0)
        .levels[..., 0]
    )

    sizes, who, when = process.Sizes(), np.array([0, 1, 0, 1, 2, 3]), np.array([*times, *[2021] * 4])
    same, recall = who[:, None] == who, np.exp(-np.abs(when[:, None] - when) / 15)
    prior = (
        0.8**2 + sizes.neighbours**2 * np.exp(-apart[np.ix_(who, who)] / sizes.reach) + sizes.own**2 * same
    )
    drift = sizes.country_drift**2 + sizes.drift**2 * same
    # The surveys move 2021 by as much as they move 2020, the year of the last of them.
    held = prior + drift * np.exp(-np.abs(when.clip(max=2020)[:, None] - when) / 15)
    prior += drift * recall + sizes.campaign**2 * np.eye(6)
    noisy = prior[:2, :2] + error**2 * np.eye(2)
    gain = held[2:, :2] @ np.linalg.inv(noisy)
    shared = gain @ prior[:2, 2:]
    means, covariance = gain @ seen, prior[2:, 2:] - shared - shared.T + gain @ noisy @ gain.T
    for n in range(4):
        assert_mean(levels[n], means[n])
        for m in range(n + 1):
            assert_mean((levels[n] - means[n]) * (levels[m] - means[m]), covariance[n, m])
    recent, old, neighbour, unplaced = levels.std(axis=1)
    assert recent < old < unplaced and recent < neighbour < unplaced


def test_two_species_combine_as_independent():
    def table(**values):
        return np.array([values.get(name, 0.0) for name in OUTCOMES]).reshape(1, 1, 1, -1), 50.0

    first, second = (
        table(prevalence=0.06, heavy=0.006),
        table(prevalence=0.05, heavy=0.005),
    )
    found = measures.outlook({"mansoni": first, "haematobium": second}, np.zeros((1, 1, 1, 2)))
    assert found.measures["5-14", "prevalence"].item() == pytest.approx(1 - 0.94 * 0.95)
    for goal in ("heavy_under_1", "prevalence_under_10"):
        assert found.goals[f"{goal}_mansoni"].all() and found.goals[f"{goal}_haematobium"].all()
        assert not found.goals[goal].any()
    assert found.goals["interruption"].item() == pytest.approx((50 / 50.5) ** 30)


def test_few_runs_or_draws_give_no_certain_success():
    assert measures.probability(np.ones(200, bool), 9.0) == pytest.approx(0.95)
    assert measures.probability(np.ones(199, bool), 5000.0) == pytest.approx(0.9975)
    assert measures.probability(np.arange(200) < 50, 9.0) == 0.25


def test_a_goal_is_likely_only_once_it_stays_so():
    chances = np.array([[0.95, 0.6, 0.92, 0.97], [0.95, 0.95, 0.95, 0.2], [0.9] * 4])
    np.testing.assert_array_equal(likely_years(chances, np.arange(2025, 2029), 0.9), [2027, np.nan, 2025])


def test_a_survey_is_worth_what_it_would_settle():
    assert District(np.array([0.3, 0.6]), np.zeros(2)).wrong_side(0.1) == (0, 0)
    either = np.array([0.08, 0.12])
    for squared, size in (
        (either**2, 450),
        (either, 15),
    ):  # villages all alike; each wholly infected or not at all
        chances = stats.binom.pmf(np.arange(size + 1), size, either[:, None])
        assert District.of_moments(either, squared).wrong_side(0.1) == pytest.approx(
            (0.5, chances.min(axis=0).sum() / 2)
        )


def test_a_survey_draws_schools_and_then_pupils():
    district = District(np.array([0.2, 0.0]), np.array([0.1, 0.1]))
    first, second = (stats.betabinom.pmf(np.arange(size + 1), size, 1.8, 7.2) for size in (31, 30))
    assert school_sizes(3, 30.3).tolist() == [31, 30, 30]
    infected, clear = district.in_survey([30, 31, 30])
    np.testing.assert_allclose(infected, np.convolve(first, np.convolve(second, second)), atol=1e-12)
    assert clear[0] == pytest.approx(1)


def test_one_large_school_has_the_quantiles_of_its_own_count():
    levels = [0.25, 0.5, 0.75, 0.975]
    found = District.of_moments(np.array([0.3]), np.array([0.09 + 0.21 / 8])).quantiles_found([200], levels)
    np.testing.assert_allclose(found, stats.betabinom.ppf(levels, 200, 2.1, 4.9) / 200)


@pytest.mark.parametrize("usual", [1e-3, 0.35, 0.9])
def test_drift_leaves_every_mean_as_it_was_and_each_draw_whole(usual):
    def outcomes(spread):
        prevalence = expit(logit(usual) + spread * stats.norm.ppf((np.arange(400) + 0.5) / 400))
        found = dict.fromkeys(OUTCOMES, prevalence) | {"heavy": prevalence**1.5, "heavy_all": 0 * prevalence}
        found |= {"squared": 0.8 * prevalence**2 + 0.2 * prevalence, "villages_infected": prevalence**0}
        found |= {"doses": 3 * prevalence, "cost": 6 * prevalence, "survey_cost": 0 * prevalence}
        return np.column_stack([found[name] for name in OUTCOMES]).astype(np.float32)

    first = outcomes(0.2)
    kept = dict(zip(OUTCOMES, keeping_the_mean(outcomes(1.2), first.mean(axis=0)).T, strict=True))
    prevalence, squared = kept["prevalence"], kept.pop("squared")
    for name, values in kept.items():
        assert values.mean() == pytest.approx(first[:, OUTCOMES.index(name)].mean(), rel=1e-3), name
    assert logit(prevalence).std() == pytest.approx(1.2, rel=0.01) and (np.diff(prevalence) > 0).all()
    assert (kept["heavy"] <= prevalence).all()
    np.testing.assert_allclose(District.of_moments(prevalence, squared).correlation, 0.2, atol=1e-3)
    np.testing.assert_allclose(kept["cost"], 2 * kept["doses"], rtol=1e-5)
