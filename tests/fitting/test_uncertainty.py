from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import design_of

import abm
from abm.engine.assembly import REDRAWN, SOURCES, seeds_for, set_level
from abm.engine.model_inputs import inputs_of
from abm.engine.uncertain import UncertainScenario
from calibration import Posterior, Prior, fit, read_survey
from calibration.inference.place.parameters import TARGET, choose
from calibration.inference.place.summaries import Summaries
from calibration.inference.priors.species import LARGEST_SCORE, species_priors

VILLAGE = abm.Scenario.load("village-haematobium").with_changes({"time.end": 2028, "time.steps_per_year": 4})
HEADER = "year,age,examined,positive,mean eggs,heavy\n"


def survey_in(folder, text):
    (folder / "survey.csv").write_text(text)
    return read_survey(folder / "survey.csv", "haematobium")


@pytest.fixture(scope="module")
def high(tmp_path_factory):
    survey = survey_in(tmp_path_factory.mktemp("high"), HEADER + "2016,6-10,125,121,92.3,70\n")
    return fit(VILLAGE, survey, simulations=300, predictions=40)


def test_a_baseline_above_95_percent_is_reached_by_draws_that_all_start(high):
    assert high.predictions.scores["inside_95"].all()
    assert (high.samples[TARGET] > 0.95).mean() > 0.1
    highest = high.samples.nlargest(3, TARGET).to_dict("records")
    inputs = [inputs_of(high.scenario.with_changes(draw)) for draw in highest]
    warnings = {set_level(each, seeds_for(7, n, SOURCES))[1] for each in inputs for n in range(60)}
    assert warnings == {"", REDRAWN}


def test_what_is_open_is_carried_and_what_is_stated_is_held(high):
    assert high.summary()["parameter"].tolist() == [TARGET, "exposure.k"]
    assert {"worms.lifespan", "diagnostic.survey_variation"} <= set(high.carried) <= set(high.draws(1)[0])
    assert "worms.density_dependence" not in high.samples
    assert "Held as stated, which narrows the bands: worms.density_dependence." in high.notes
    assert not any(
        "pinned" in warning and key in warning for warning in high.warnings for key in high.carried
    )
    for key, prior in high.priors.items():
        assert np.abs(stats.norm.ppf(prior.cdf(high.samples[key]))).max() <= LARGEST_SCORE + 1e-6
    assert high.scenario.time.start == 2016


def test_a_stated_value_wins_over_a_carried_one_but_a_median_does_not(high, tmp_path):
    _, (draw,), notes = high.apply(VILLAGE.with_changes({"worms.lifespan": 3}), {}, 1)
    assert set(high.priors) - set(draw) == {"worms.lifespan"}
    assert "worms.lifespan" in notes[0]
    high.save(tmp_path)
    assert set(Posterior.load(tmp_path).apply(UncertainScenario.load(tmp_path).scenario, {}, 1)[1][0]) == set(
        high.drawn
    )
    again = choose(
        design_of(high.survey, UncertainScenario.load(tmp_path).scenario),
        high.info["parameters"],
        (),
        False,
        [],
    )
    assert list(again.priors.items()) == list(high.priors.items())


def test_a_file_of_every_key_states_only_what_differs_from_the_defaults():
    written = abm.Scenario.from_toml(VILLAGE.to_toml(comments=True))
    keys = ["worms.density_dependence", "worms.lifespan", "exposure.contact"]
    assert [written.states(key) for key in keys] == [True, False, False]
    assert written.with_changes({"worms.lifespan": 4}).states("worms.lifespan")
    assert abm.Scenario.from_toml('species = "haematobium"\nworms.lifespan = 4').states("worms.lifespan")


def test_ages_that_a_survey_resolves_decide_what_is_drawn(tmp_path):
    def chosen(ages, hold=False, more=()):
        survey = survey_in(tmp_path, HEADER + "".join(f"2025,{each},50,20,30,5\n" for each in ages))
        return choose(design_of(survey, VILLAGE), ["age-profile", *more], (), hold, [])

    school, everyone = chosen(["5-9", "10-14"]), chosen(["0-4", "5-14", "15-29", "30+"])
    assert list(school.fitted) == ["exposure.contact.values.2"]
    assert (
        school.carried["exposure.contact.values.3"]
        == species_priors("haematobium")["exposure.contact.values.3"]
    )
    assert [key[-1] for key in school.carried if "users" in key] == ["1", "2"]
    assert everyone.scenario.exposure.contact.ages == (0, 5, 10, 15, 30)
    assert sum("users" in key for key in everyone.carried) == 5
    assert chosen(["0-4", "5-14", "15-29", "30+"], hold=True).carried == {}
    assert "delivery.coverage_ratio" in school.carried
    assert chosen(["5-9", "10-14"], more=["events.school.coverage"]).scenario.delivery.coverage_ratio == 1


def test_rounds_of_the_surveys_own_site_become_events(tmp_path):
    survey = survey_in(tmp_path, "site,year,age,examined,positive\nAmu,2020,5-14,50,20\n")
    rounds = "site,date,age,coverage\namu,2018-07-02,5-14,0.6\namu,2019-07-02,5-14,\nBo,2017-07-02,5-14,0.9\n"
    (tmp_path / "rounds.csv").write_text(rounds)
    scenario = design_of(survey, VILLAGE, treatments=tmp_path / "rounds.csv").scenario
    assert scenario.time.start == 2018
    found = [
        (round(min(e.first_times), 1), e.coverage, e.attendance, e.correlation) for e in scenario.events[1:]
    ]
    assert found == [(2018.5, 0.6, "beta", 0.3), (2019.5, 1, "beta", 0.3)]
    (tmp_path / "rounds.csv").write_text(rounds.replace("amu", "Cy"))
    with pytest.raises(abm.InputError, match=r"name none of the surveys' sites.* have 'Amu'"):
        design_of(survey, VILLAGE, treatments=tmp_path / "rounds.csv")


def test_a_fit_refuses_to_drop_rows_without_a_year(tmp_path):
    with pytest.raises(abm.InputError, match=r"1 rows have no year.*times=\{None: 'TIME'\}"):
        fit(VILLAGE, survey_in(tmp_path, HEADER + ",5-9,50,20,30,5\n2025,10-14,50,20,30,5\n"))


@pytest.mark.parametrize(
    ("law", "verdict"),
    [
        (stats.uniform(0.02, 0.04), "yes"),
        (stats.halfnorm(0.01, 0.03), "at its lower end"),
        (stats.uniform(0.1, 0.8), "NO"),
    ],
)
def test_flags_agree_with_the_figures(high, law, verdict):
    samples = pd.DataFrame({TARGET: law.ppf(np.linspace(0.001, 0.999, 500))})
    found = Posterior(
        VILLAGE, {TARGET: Prior("uniform", 0.01, 0.95)}, samples, high.survey, None, [], {"warnings": []}
    )
    assert found.tables["Parameters"]["pinned down"].item() == verdict
    assert f"pins down {int(verdict != 'NO')} of 1" in found.finding
    assert len(found.warnings) == (verdict != "yes")


@pytest.mark.parametrize("logged", [False, True])
def test_a_misfit_names_its_figures_in_their_own_units(tmp_path, logged):
    seen, other = (
        design_of(survey_in(tmp_path, f"{HEADER}2025,5-9,500,20,30,5\n2025,10-14,50,{row}\n"), VILLAGE)
        for row in ("40,90,5", "10,15,5")
    )
    summaries = Summaries(seen, logged)
    assert summaries.logged.all() == logged
    expected = summaries(other.observed)
    assert summaries.worst((expected != summaries.observed) * np.arange(6, 0, -1), expected) == (
        "egg prevalence at ages 10-14 in 2025 is 80%, against 20%; "
        "mean intensity at ages 10-14 in 2025 is 90.0, against 15.0"
    )


def test_the_app_draws_from_a_fit_until_a_value_is_changed(high):
    sheets, fitted = pytest.importorskip("experiments.interface.app.sheets"), high.uncertain_scenario()
    form = sheets.Sheet.of_fit("fit", high.scenario, VILLAGE, "folder")
    assert form.scenario().time.start == 2016
    assert set(form.to_run(fitted).keys) == set(high.drawn)
    edited = replace(form, draft=form.draft | {"worms": form.draft["worms"] | {"lifespan": "3"}})
    assert set(high.priors) - set(edited.to_run(fitted).keys) == {"worms.lifespan"}
    again = choose(design_of(high.survey, edited.to_fit()), None, (), False, [])
    assert set(high.carried) - set(again.carried) == {"worms.lifespan"}
