"""A run from a fit passes through its surveys, by their own test."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import schistosim as ss
from abm.engine.uncertain import KNOWN_SHIFTS, OF_YEARS
from calibration.evidence.unknown_rounds import UNRECORDED
from calibration.inference.place.targets import shift_variance
from calibration.inference.place.year_solver import YearSolver
from calibration.inference.priors.species import UNKNOWN_ROUNDS
from calibration.inference.simulate import open_inputs
from experiments.interface.app.sheets import Sheet

STORED = Path(__file__).parents[1] / "stored"
MILALANI = Path(__file__).parents[3] / "shared" / "field" / "milalani.xlsx"
TIME = {"start": 2025, "end": 2031, "steps_per_year": 4}
VILLAGE = ss.Scenario(species="haematobium", population={"people": 2000}, time=TIME)
SURVEY = pd.DataFrame({"date": ["2025-01-01"], "age": "5-14", "slides": 3, "examined": 500, "positive": 205})


@pytest.fixture(scope="module")
def fit():
    return ss.fit(VILLAGE, SURVEY, ["transmission"], simulations=100, predictions=0, workers=1)


def children(source, replicates=200, **options):
    results = ss.run_ensemble(source, replicates, workers=1, **options)
    bands = results.bands("egg_prevalence", "5-14").set_index("time")
    return bands.assign(width=bands["q975"] - bands["q025"])


def worms(source, **options):
    return ss.run_ensemble(source, 3, workers=1, **options)["mean_worms"].values


def test_the_band_is_narrow_on_the_surveys_day_and_then_opens(fit):
    bands = children(fit.scenario, draws=fit.draws(200))
    assert bands["q25"][2025] < 0.41 < bands["q75"][2025]
    assert 2 * 1.96 * np.sqrt(0.41 * 0.59 / 500) < bands["width"][2025] < 0.25
    assert bands["width"][2031] > 2 * bands["width"][2025]


def test_a_run_has_a_record_at_a_survey_between_its_usual_ones():
    village = VILLAGE.with_changes({"population.people": 1000, "time.end": 2026})
    found = ss.fit(
        village, SURVEY.assign(date="2025-09-01"), "transmission", simulations=100, predictions=0, workers=1
    )
    for source in (found, found.carried_to(village)):
        bands = children(source, 100)
        assert list(bands.index) == [2025, 2025.75, 2026]
        assert bands["q25"][2025.75] < 0.41 < bands["q75"][2025.75]
        assert bands["width"][2025.75] < bands["width"][2026] / 2


def test_a_place_where_no_one_was_positive_stays_low():
    village = ss.Scenario(time=TIME | {"end": 2040})
    clean, untreated = SURVEY.assign(slides=1, examined=1000, positive=0), ss.Assumptions(untreated=True)
    found = ss.fit(village, clean, simulations=300, predictions=0, assume=untreated, workers=1)
    assert children(found)["q975"][2040] < 0.1


def test_a_fit_is_compared_with_a_later_survey_as_if_the_years_between_may_have_had_rounds(fit, tmp_path):
    def compared(source, **options):
        return ss.compare(source, SURVEY.assign(date="2030-01-01"), replicates=60, workers=1, **options)

    fit.save(tmp_path)
    unknown, none = compared(tmp_path), compared(fit, assume=ss.Assumptions(untreated=True))
    assert unknown.scenario.get(f"events.{UNRECORDED}").first_times == tuple(2025.25 + np.arange(5))
    assert any("no record of treatment" in note for note in unknown.notes)
    assert len({draw[UNKNOWN_ROUNDS] for draw in unknown.info["draws"]}) == 60
    assert not none.scenario.events and not compared(fit.scenario).scenario.events
    assert unknown.scores["mean"].mean() < 0.9 * none.scores["mean"].mean()
    pd.testing.assert_frame_equal(compared(unknown).scores, unknown.scores)


def in_the_form(fit):
    """Return what the app runs after an edit that changes no number."""
    sheet = Sheet.of_fit("fit", fit.scenario, VILLAGE, "folder")
    return replace(sheet, draft=sheet.draft | {"name": "renamed"}).to_run(fit.uncertain_scenario())


def test_the_folder_and_the_app_have_the_same_years(fit, tmp_path):
    fit.save(tmp_path)
    pd.testing.assert_frame_equal(ss.Posterior.load(tmp_path).years, fit.years)
    form = in_the_form(fit)
    assert form.scenario.diagnostic.samples == fit.scenario.diagnostic.samples == 3
    for source in (tmp_path, fit.carried_to(VILLAGE), form):
        np.testing.assert_array_equal(worms(source), worms(fit))


@pytest.mark.parametrize("test", [{"diagnostic.samples": 6}, {"diagnostic.method": "exact"}])
def test_another_test_shows_the_same_epidemic(fit, test):
    for source in (fit, ss.Posterior.load(STORED / "fit-1")):
        changed = source.with_changes(test)
        np.testing.assert_array_equal(worms(changed), worms(source))
        np.testing.assert_array_equal(
            worms(source.scenario.with_changes(test), draws=source.draws(3)), worms(source)
        )
        assert not [warning for warning in changed.warnings if "may not hold" in warning]


def test_arms_that_differ_in_their_test_have_the_same_worms(fit):
    outcomes = [{"measure": measure, "time": 2026} for measure in ("mean_worms", "egg_prevalence")]
    experiment = ss.Experiment(fit, arms={"own": {}, "one": {"diagnostic.samples": 1}}, outcomes=outcomes)
    of_worms, of_eggs = experiment.run(replicates=4, workers=1).effects()["difference"]
    assert of_worms == 0 and of_eggs < 0


def test_a_stated_test_is_kept_and_another_fit_learns_the_years_again(fit):
    assert fit.carried_to(VILLAGE.with_changes({"diagnostic.samples": 2})).scenario.diagnostic.samples == 2
    assert open_inputs(SURVEY, None, fit)[1].transmission.known_years is None


def test_the_level_under_the_survey_is_as_uncertain_as_its_shift(fit):
    short = fit.with_changes({"time.end": 2026})
    kept, level = (
        ss.run_ensemble(each, 200, workers=1) for each in (short, short.with_changes({KNOWN_SHIFTS: None}))
    )
    np.testing.assert_array_equal(kept["mean_worms"], level["mean_worms"])
    np.testing.assert_array_equal(
        kept["egg_prevalence"].sel(time=2026), level["egg_prevalence"].sel(time=2026)
    )
    odds = logit(level["egg_prevalence"].sel(time=2025, group="5-14").values)
    shift = shift_variance(fit.samples["diagnostic.survey_variation"].to_numpy()).mean()
    # A normal error of that variance, and a prior of the level that is logistic or half as wide.
    widest, narrowest = ((1 / shift + 1 / (np.pi * scale) ** 2 * 3) ** -0.5 for scale in (1, 0.5))
    assert narrowest < odds.std() < 1.15 * widest


def test_a_survey_with_no_error_of_its_own_is_met_by_the_years():
    trusted = VILLAGE.with_changes({"diagnostic.survey_variation": 0, "time.end": 2026})
    found = ss.fit(trusted, SURVEY, ["transmission"], simulations=100, predictions=0, workers=1)
    bands = children(found)
    assert found.scenario.diagnostic.known_shifts is None
    assert bands["q25"][2025] < 0.41 < bands["q75"][2025] and bands["width"][2025] < 0.25


def test_the_years_are_a_sample_of_their_posterior_where_it_is_known():
    """One year gives all the worms, so a measure is linear in its log factor, and the posterior is normal."""
    count, rng, spread, error, found = 20_000, np.random.default_rng(1), 0.5, 0.8, 1.0
    years, errors = rng.normal(0, [[[spread]], [[error]]], (2, count, 1))
    ones = np.ones((count, 1, 1))
    solver = YearSolver(years, spread**2 * ones, ones, errors, error**2 * ones)
    solver.fit_slopes(2 * solver.logs, 0.0)
    for _ in range(2):
        solver.step(np.arange(count), found - 2 * solver.logs, np.zeros((count, 1)))
    variance = 1 / (1 / spread**2 + (2 / error) ** 2)
    assert solver.logs.mean() == pytest.approx(
        variance * 2 * found / error**2, abs=4 * (variance / count) ** 0.5
    )
    assert solver.logs.var() == pytest.approx(variance, rel=4 * (2 / count) ** 0.5)


@pytest.fixture(scope="module")
def sites():
    """Two sites with the same surveys, of which one has no record of treatment, and a third with one survey."""
    survey = pd.DataFrame({"site": list("AABBC"), "year": [2020, 2022] * 2 + [2020], "slides": [2] * 4 + [1]})
    survey = survey.assign(age="5-14", examined=250, positive=[150, 80] * 2 + [25])
    rounds = pd.DataFrame({"site": "A", "year": [2020, 2021], "coverage": 0.8})
    village = VILLAGE.with_changes({"population.people": 1000})
    return ss.fit_sites(survey, rounds, village, until=2022, simulations=150, workers=1)


@pytest.mark.parametrize("name", ["A", "B"])
def test_a_site_passes_through_each_survey_and_owes_its_fall_to_its_rounds(sites, name, tmp_path):
    site = sites.site(name, workers=1)
    assert site.scenario.diagnostic.samples == 2
    assert ("round_2021" in site.years) == (name == "B")
    site.save(tmp_path)
    bands = children(tmp_path).loc[[2020.5, 2022.5]]
    assert ((bands["q25"] - 0.03 < [0.6, 0.32]) & (bands["q75"] + 0.03 > [0.6, 0.32])).all()
    fresh = children(site.with_changes(dict.fromkeys(OF_YEARS)), 100).loc[[2020.5, 2022.5]]
    assert (bands["width"] < 2 / 3 * fresh["width"]).all(), (bands, fresh)
    assert children(site.with_changes({"events": []}), 40)["q50"][2022.5] > bands["q75"][2022.5]


@pytest.mark.skipif(not MILALANI.exists(), reason="The survey is not bundled.")
def test_milalani_is_held_at_each_age():
    survey, groups = ss.read_survey(MILALANI, "haematobium").in_year(2000), ["0-4", "5-14", "15+"]
    village = ss.Scenario(species="haematobium", time={"start": 2000.5, "end": 2001, "steps_per_year": 4})
    found = ss.fit(village, survey, simulations=400, predictions=0, workers=1)
    results, seen = ss.run_ensemble(found, 200, workers=1), survey.summary(groups).set_index("group")
    for measure in ("egg_prevalence", "heavy_prevalence"):
        bands = results.bands(measure).query("time == 2000.5").set_index("group").loc[groups]
        assert seen[measure.removeprefix("egg_")].between(bands["q025"], bands["q975"]).all(), bands


def test_the_stored_example_keeps_its_years_and_rounds_in_its_folder_and_in_the_app():
    stored = ss.Posterior.load(STORED / "fit-2-years")
    assert list(stored.years)[-3:] == ["2027", "round_2025", "round_2026"]
    draw = ss.UncertainScenario.load(STORED / "fit-2-years").samples[0]
    assert draw["delivery.known_rounds.values.1"] == stored.years["round_2026"][0]
    np.testing.assert_array_equal(worms(in_the_form(stored)), worms(STORED / "fit-2-years"))
