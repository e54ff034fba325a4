"""What every estimator has in common: its inputs, what it holds, and a user's model. All the data is synthetic."""

import shlex
from functools import partial

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import schistosim as ss
from calibration.inference.simulate import Work
from experiments.design.runs import Runs, open_source
from experiments.interface.cli import app

VILLAGE = ss.Scenario(
    species="haematobium", population={"people": 300}, time={"start": 2020, "steps_per_year": 4}
)
SURVEY = pd.DataFrame(
    [(site, year, 100, 40 + 3 * n) for n, site in enumerate("ABCD") for year in (2020, 2022)],
    columns=["site", "year", "examined", "positive"],
).assign(species="haematobium", age="5-14")
FIRST = SURVEY[SURVEY["year"] == 2020]
ROUNDS = pd.DataFrame({"year": [2020, 2021], "coverage": [0.7, 0.8]})
QUICK = {"simulations": 50, "workers": 1}


def fitted_keys(name, scenario, hold):
    if name == "fit":
        return set(ss.fit(scenario, FIRST, hold=hold, simulations=150, predictions=0, workers=1).priors)
    if name == "weigh":
        rivals = {"one": scenario, "other": scenario}
        return set(
            ss.weigh(FIRST, rivals, hold=hold, advise=False, simulations=120, workers=1).parameters["key"]
        )
    return set(ss.backtest(SURVEY, ROUNDS, scenario, hold=hold, **QUICK).info["priors"])


@pytest.mark.parametrize("name", ["fit", "backtest", "weigh"])
def test_what_is_stated_is_held(name):
    stated = VILLAGE.with_changes({"exposure.k": 0.5, "exposure.household_share": 0.2, "worms.lifespan": 5.0})
    assert "exposure.k" in fitted_keys(name, VILLAGE, True)
    assert len(fitted_keys(name, stated, True)) == 1
    keys = fitted_keys(name, stated, False)
    assert "worms.fecundity" in keys and not keys & {
        "exposure.k",
        "exposure.household_share",
        "worms.lifespan",
    }


def test_a_low_site_stays_infected_when_all_else_is_held():
    low = FIRST[:1].assign(examined=1000, positive=30)
    village = ss.Scenario(species="haematobium", exposure={"k": 0.3}, time={"steps_per_year": 4})
    fit = ss.fit_sites(low, None, village, until=2050, hold=True, **QUICK)
    last = fit.forecasts.query("measure == 'prevalence'").iloc[-1]
    assert last["q025"] < 0.03 < last["q975"] and last["q25"] > 0.005


def test_a_prior_may_be_for_one_rival():
    priors = {"one:worms.lifespan": [3, 6]}
    found = ss.weigh(
        FIRST, {"one": VILLAGE, "two": VILLAGE}, priors=priors, hold=True, advise=False, simulations=120
    )
    assert found.parameters.query("key == 'worms.lifespan'")["scenario"].tolist() == ["one"]


def test_frames_files_and_evidence_give_the_same_fit(tmp_path):
    SURVEY.to_csv(tmp_path / "s.csv", index=False)
    ROUNDS.to_csv(tmp_path / "t.csv", index=False)
    first, *others = (
        ss.fit_sites(*inputs, VILLAGE, hold=True, **QUICK).forecasts
        for inputs in (
            (SURVEY, ROUNDS),
            (tmp_path / "s.csv", tmp_path / "t.csv"),
            (ss.Evidence(SURVEY, ROUNDS), None),
        )
    )
    for other in others:
        pd.testing.assert_frame_equal(first, other)


def test_the_command_shows_the_evidence(tmp_path):
    SURVEY.to_csv(tmp_path / "s.csv", index=False)
    (tmp_path / "t.csv").write_text("site,year,coverage\na,2021,80\n")
    words = ["evidence", str(tmp_path / "s.csv"), "--treatments", str(tmp_path / "t.csv")]
    lines = [
        line.split() for line in CliRunner().invoke(app, words, catch_exceptions=False).stdout.splitlines()
    ]
    assert ["A", "A", "a", "200", "1"] in lines and ["B", "B", "200", "0"] in lines
    assert any(line[:5] == ["A", "2021-07-01", "5", "14", "0.8"] for line in lines)


def test_a_comparison_sees_the_rounds_once():
    cure = VILLAGE.with_changes({"worms.drug_efficacy": 1.0})
    rounds, survey = pd.DataFrame({"date": ["2020-06-20"], "coverage": [1.0]}), FIRST.head(1)
    found = ss.compare(cure, survey, treatments=rounds, replicates=5, workers=1)
    assert found.scores["mean"].item() < 0.02
    assert len(ss.compare(found, survey, treatments=rounds, workers=1).scenario.events) == 1


def test_surveys_that_are_only_forecast_treat_no_one():
    # A closed village may be near its mating breakpoint, and never recover from the first survey's doses.
    reinfected = VILLAGE.with_changes({"transmission.outside_share": 1.0})
    fit = ss.fit_sites(
        FIRST, None, reinfected, until=2035, assume=ss.Assumptions(treated="all"), hold=True, **QUICK
    )
    means = fit.forecasts.query("site == 'A' and measure == 'prevalence'")["mean"]
    assert means.iat[0] < 0.3 and means.iat[-1] > 0.33  # the survey found 40%


def test_a_sites_scenario_keeps_the_listed_rounds_within_its_years():
    rounds = {"type": "treatment", "time": [2021, 2025, 2028], "coverage": 0.9}
    fit = ss.fit_sites(FIRST, None, VILLAGE.with_changes({"events": [rounds]}), hold=True, **QUICK)
    assert fit.site("A").scenario.events[0].time == (2021, 2025)


def test_the_command_of_a_projection_repeats_it(tmp_path, monkeypatch):
    units = ["Aba North", "Abadam"] * 2
    rounds = pd.DataFrame({"district": units, "site": [*"ABCD"], "population": [100, 900, 50, 70]})
    rounds = rounds.assign(date=[f"2021-06-0{n}" for n in (1, 3, 5, 7)], coverage=[90, 70, 0, 35])
    first = ss.project(
        FIRST.assign(district=units), rounds, policies=["continue"], scenario=VILLAGE, draws=20, **QUICK
    )
    first.save(tmp_path)
    monkeypatch.chdir(tmp_path)
    words = shlex.split(ss.summarise(first).command)[1:]
    assert CliRunner().invoke(app, [*words, "--workers", "1"], catch_exceptions=False).exit_code == 0
    pd.testing.assert_frame_equal(first.totals, ss.Projection.load("again").totals, check_dtype=False)


class CuredIn2021(ss.Human):
    @ss.rule
    def cure(worms, juvenile_worms, year):
        if year >= 2021:
            worms[:] = juvenile_worms[:] = 0


CURING = partial(ss.SchistoModel, human_class=CuredIn2021)


def test_a_users_rule_acts_in_its_true_years_in_every_estimator():
    plain = {"hold": True, "model": CURING, **QUICK}
    fit = ss.fit_sites(FIRST, None, VILLAGE, **plain)
    assert fit.fitted.query("measure == 'prevalence'")["mean"].min() > 0.3
    assert fit.forecasts.query("measure == 'prevalence' and time > 2022")["q50"].max() < 0.05
    assert (
        ss.backtest(SURVEY, None, VILLAGE, **plain).forecasts.query("measure == 'prevalence'")["q50"].max()
        < 0.05
    )
    found = (
        ss.compare(VILLAGE, SURVEY, model=CURING, replicates=3, workers=1)
        .scores.groupby("year")["mean"]
        .max()
    )
    assert found[2020] > 0.2 and found[2022] < 0.05


def test_a_fit_keeps_its_model_and_its_folder_asks_for_it(tmp_path):
    fit = ss.fit(
        VILLAGE, FIRST, ["transmission"], model=CURING, hold=True, simulations=100, predictions=0, workers=1
    )
    assert ss.compare(fit, SURVEY, replicates=3, workers=1).scores.query("year == 2022")["mean"].max() < 0.05
    fit.save(tmp_path)
    for work in (partial(ss.compare, tmp_path, SURVEY), partial(ss.fit, tmp_path, SURVEY)):
        with pytest.raises(ss.InputError, match="CuredIn2021"):
            work()


class Fisher(ss.Human):
    """The fisher of the manual, with an effect that is large enough to see."""

    will_fish = ss.Attribute(bool, initial=lambda random: random < 0.2)

    @ss.rule
    def take_up_fishing(age, exposure, will_fish):
        starting = will_fish & (age >= 15)
        exposure[starting] *= 20
        will_fish[starting] = False


def test_surveys_of_fishers_put_that_model_above_the_plain_village():
    fishing = partial(ss.SchistoModel, human_class=Fisher)
    village = VILLAGE.with_changes({"transmission.force": 1.0, "exposure.k": 1.0})
    frames = []
    for n in range(12):
        model = fishing(village, rng=1, replicate=n)
        people = model.to_dataframe().assign(eggs=model.simulation.examine(), village=f"v{n}", year=2020)
        frames.append(
            people.loc[people["age"] >= 5, ["village", "year", "age", "eggs"]].sample(100, random_state=n)
        )
    survey = (
        pd.concat(frames)
        .assign(age=lambda rows: np.floor(rows["age"]))
        .rename(columns={"eggs": "eggs per 10 ml"})
    )
    rivals = {"plain": village, "fishers": village}
    found = ss.weigh(survey, rivals, model={"fishers": fishing}, hold=True, advise=False, simulations=120)
    assert found.best == "fishers" and not found.undecided
    assert "Fisher" in found.info["model"]


SNAILS = pd.DataFrame({"date": ["2020-03-01", "2020-04-01"], "site": "A", "Bulinus": [5, 0]})
FOUR = VILLAGE.with_changes(
    {"landscape.village_list": [{"name": name, "x": 9000 * n, "y": 0} for n, name in enumerate("ABCD")]}
)
OF_PEOPLE = {
    "fit_sites": partial(ss.fit_sites, scenario=VILLAGE, hold=True, **QUICK),
    "backtest": partial(ss.backtest, hold=True, **QUICK),
    "weigh": partial(ss.weigh, scenarios=[VILLAGE] * 2, hold=True, advise=False, simulations=120, workers=1),
    "project": partial(ss.project, policies=["none"], until=2023, simulations=100, workers=1),
    "check_landscape": partial(ss.check_landscape, FOUR),
}


@pytest.mark.parametrize("name", OF_PEOPLE)
def test_snail_counts_and_groups_are_never_dropped_in_silence(name):
    with pytest.raises(ss.InputError, match="needs a survey of people"):
        OF_PEOPLE[name](ss.Evidence(None, snails=SNAILS, species="haematobium"))
    survey = ss.read_survey(SURVEY.assign(district="North", job="fishers"), columns={"group": "job"})
    found = OF_PEOPLE[name](ss.Evidence(survey, snails=SNAILS))
    assert any("groups are added up" in note for note in found.notes) == (name != "weigh")
    assert sum("snail counts" in note and "are not used" in note for note in found.notes) == 1


def test_a_design_runs_a_fit_of_sites_on_the_model_that_it_is_given(tmp_path):
    ss.fit_sites(FIRST, None, VILLAGE, model=CURING, hold=True, **QUICK).save(tmp_path / "fit")
    jobs = Runs(Work(1), 10, 1).settings(open_source(tmp_path / "fit", None, CURING), None, CURING, ["A"])
    assert jobs["A"].model is CURING


def test_a_candidate_does_not_bring_the_years_that_its_fit_learnt():
    fitted = VILLAGE.with_unstated({"transmission.known_years": {"first": 2020, "values": [3.0]}})
    weighed = OF_PEOPLE["weigh"](FIRST, scenarios={"one": fitted, "other": fitted})
    assert weighed.scenario.transmission.known_years is None
