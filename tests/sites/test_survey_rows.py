"""The rows of one survey share its errors: they tell ages apart, and say no more of the level than one row does."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import abm
import calibration
from calibration.evidence import survey_rows
from calibration.evidence.country import country_of
from calibration.evidence.expected import Visit
from calibration.evidence.likelihood import Found, log_likelihood
from calibration.evidence.observation import LARGEST_SHIFT
from calibration.inference.country.campaigns import GRID, campaigns_of
from calibration.inference.country.draws import ADULTS, LEVEL
from calibration.inference.simulate import Work, open_inputs
from calibration.inference.sites.importance import bearable_share, caps, effective_size, normalised
from calibration.inference.sites.model import SiteModel


def expected_at(odds, intensity=3.0, people=1e9):
    return np.stack(np.broadcast_arrays(odds, intensity, 2.0, intensity - 4, people), axis=-1)


def test_totals_and_split_make_the_integral_over_one_shift():
    rng, examined, positive = np.random.default_rng(1), np.array([40, 60, 50]), np.array([5, 36, 11])
    odds = rng.normal([-2, 0.3, -1.2], 0.3, (30, 3)) + rng.normal(0, 1, (30, 1))
    rows, scales = list(map(Found, examined, positive)), rng.uniform(0.1, 1, 30)
    found = survey_rows.log_likelihood_of_totals(rows, expected_at(odds), np.column_stack([scales] * 2))
    found += survey_rows.log_likelihood_of_split(rows, expected_at(odds))
    shifts = np.linspace(-LARGEST_SHIFT, LARGEST_SHIFT, 601)[:, None]
    masses = np.diff(stats.t.cdf((shifts[1:] + shifts[:-1]) / 2 / scales, 4), axis=0, prepend=0, append=1)
    chances = stats.binom.pmf(positive, examined, special.expit(odds + shifts[:, :, None])).prod(axis=2)
    errors = found - np.log((masses * chances).sum(axis=0))
    assert np.ptp(found) > 5 and np.abs(errors - errors.mean()).max() < 0.15


@settings(max_examples=25)
@given(st.lists(st.integers(0, 20), min_size=2, max_size=5), st.sampled_from(["heavy", "mean_eggs", None]))
def test_rows_that_are_expected_alike_say_what_one_row_would(positives, measure):
    def row(examined, positive):
        intensity = {"heavy": positive, "mean_eggs": 30 * positive / examined}
        return Found(examined, positive, **({measure: intensity[measure]} if measure else {}))

    rng, count = np.random.default_rng(2), len(positives)
    expected = expected_at(rng.normal(-1, 1.5, 40), rng.normal(3, 1, 40))
    variation, alike = rng.uniform(0.4, 1, (40, 2)), np.stack([expected] * count, axis=1)
    rows = [row(40, positive) for positive in positives]
    found = survey_rows.log_likelihood_of_totals(rows, alike, variation)
    whole = log_likelihood(row(40 * count, sum(positives)), expected, variation)
    assert np.abs(normalised(found) - normalised(whole)).sum() < 0.05
    assert np.ptp(survey_rows.log_likelihood_of_split(rows, alike)) < 0.01


def test_the_split_of_the_counts_shows_their_ratio_whatever_their_level():
    rows, ratios = [Found(400, 200, mean_eggs=100), Found(400, 200, mean_eggs=25)], np.linspace(0, 3, 301)
    for level in (1, 6):
        expected = expected_at(0.0, level + np.outer(ratios, [1, 0]))
        best = ratios[survey_rows.log_likelihood_of_split(rows, expected).argmax()]
        assert best == pytest.approx(np.log(4), abs=0.01)


def test_a_sharp_likelihood_counts_only_as_far_as_leaves_enough_draws():
    flat, gaps = np.zeros(1000), np.random.default_rng(3).standard_normal(1000)
    assert bearable_share(flat, -(gaps**2), 100) == 1
    share = bearable_share(flat, -2000 * gaps**2, 100)
    assert 100 <= effective_size(normalised(-2000 * share * gaps**2)) < 130


def test_only_as_many_weights_are_capped_as_must_be():
    weights = normalised(3 * np.random.default_rng(3).standard_normal(1000))
    capped = weights * caps(weights, 100)
    assert 100 <= effective_size(capped / capped.sum()) < 103
    assert (caps(weights, effective_size(weights) - 0.01) == 1).all()


@pytest.fixture(scope="module")
def model():
    rows = [("whole", "5-14", 500, 150), ("aged", "1-4", 3000, 300), ("aged", "5-14", 5000, 2500)]
    rows += [("aged", "15-60", 5000, 1000)]
    rows += [
        ("split", f"{age}-{age + 1}", 100, k)
        for age, k in zip(range(5, 15, 2), (20, 28, 33, 35, 34), strict=True)
    ]
    table = pd.DataFrame(rows, columns=["site", "age", "examined", "positive"]).assign(year=2020)
    village = abm.Scenario(species="haematobium", population={"people": 600}, time={"steps_per_year": 4})
    assume = calibration.Assumptions(untreated=True)
    evidence, village, _ = open_inputs(
        calibration.read_survey(table, "haematobium"), None, village, None, assume
    )
    return SiteModel(evidence, evidence.visits, village, Work(1), simulations=400)


def posterior(model, name):
    n = [site.name for site in model.sites].index(name)
    weights = normalised(model.particles[n].after_first_survey)
    return n, weights, special.expit(model.particles[n].expected[model.sample(n, weights, 2000), :, 0])


def test_a_survey_in_five_rows_leaves_the_level_as_uncertain_as_in_one(model):
    whole, split = (special.logit(posterior(model, name)[2].mean(axis=1)) for name in ("whole", "split"))
    # A shift for each row would leave under half the spread. Its standard error is about a tenth.
    assert 0.7 < split.std() / whole.std() < 1.4


def test_a_large_survey_shows_how_ages_differ_and_rests_on_many_runs(model):
    _, weights, shares = posterior(model, "aged")
    against_children = np.delete(special.logit(shares) - special.logit(shares[:, [1]]), 1, axis=1)
    found, people = np.array([0.1, 0.2]), np.array([100, 275])  # beside the village's 180 children, at 0.5
    luck = np.sqrt(1 / (people * found * (1 - found)) + 4 / 180)
    low, high = np.quantile(against_children, [0.1, 0.9], axis=0)
    assert (low < special.logit(found)).all() and (special.logit(found) < high).all()
    assert (against_children.std(axis=0) < 2 * luck).all()
    assert effective_size(weights) > 50


def test_the_repeats_of_a_surveys_rows_share_its_shift(model):
    n, weights, shares = posterior(model, "aged")
    repeats = np.column_stack([model.repeat(n, weights, row)[:, 0] for row in model.sites[n].rows[1:]])
    assert stats.spearmanr(np.log((repeats + 1e-4) / shares[:, 1:])).statistic > 0.9


def test_a_projection_takes_a_site_as_one_school_however_its_rows_are_split():
    rng, visit = np.random.default_rng(4), Visit(0, 5, 14, "eggs", 1)
    draws = SimpleNamespace(positions=rng.standard_normal((300, 5)), log_weights=np.zeros(300))
    expected = [{visit: expected_at(2 * draws.positions[:, 0] - 1)}]

    def table(*parts):
        rows = [
            {"site": site, "age": age, "sex": sex, "examined": 100 // len(parts), "positive": k // len(parts)}
            for site, k in (("a", 12), ("b", 24), ("c", 48))
            for age, sex in parts
        ]
        return pd.DataFrame(rows).assign(district="D", year=2020)

    def curve(frame):
        evidence = calibration.Evidence(calibration.read_survey(frame, "mansoni"))
        visits = country_of(evidence, None, None, []).visits
        visits = visits.assign(step=0, visit=[visit] * len(visits), weights=[np.ones(1)] * len(visits))
        found = campaigns_of(visits, expected, draws, np.full((300, 2), 0.5)).log_likelihoods
        return normalised(found[0].ravel())

    whole = table(("5-14", "F"))
    adults = whole.assign(age="15-60", positive=[1, 2, 3])
    by_age, by_sex = table(("5-9", "F"), ("10-14", "F")), table(("5-14", "F"), ("5-14", "M"))
    for frame in (by_age, by_sex, pd.concat([whole, adults])):
        assert np.abs(curve(frame) - curve(whole)).sum() < 0.01


@pytest.mark.parametrize("place", [-1, 1])
def test_a_projection_learns_from_adults_how_they_differ_from_children(place):
    draws = SimpleNamespace(
        positions=np.random.default_rng(4).standard_normal((4000, 5)), log_weights=np.zeros(4000)
    )
    children, adults = Visit(0, 5, 14, "eggs", 1), Visit(0, 15, 59, "eggs", 1)
    odds = draws.positions[:, LEVEL]
    expected = [{children: expected_at(odds), adults: expected_at(odds + draws.positions[:, ADULTS] - 1)}]
    rows = [
        {"site": f"s{n}", "age": age, "positive": round(200 * share)}
        for n in range(10)
        for age, share in (("5-14", 0.5), ("15-60", special.expit(place - 1)))
    ]
    survey = calibration.read_survey(
        pd.DataFrame(rows).assign(district="D", year=2020, examined=200), "mansoni"
    )
    visits = country_of(calibration.Evidence(survey), None, None, []).visits
    each = [adults if low > 14 else children for low in visits["low"]]
    visits = visits.assign(step=0, visit=each, weights=[np.ones(1)] * len(visits))
    found = campaigns_of(visits, expected, draws, np.full((4000, 2), 0.1))
    assert found.loadings.argmax(axis=1).tolist() == [LEVEL, ADULTS]
    assert GRID[found.log_likelihoods[1, 0].argmax()] == pytest.approx(place, abs=0.2)
