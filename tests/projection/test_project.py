"""Projecting the synthetic country, from Python and from the command line."""

import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FALSE_ALARM, assert_mean

import abm
from abm import InputError, Simulation
from calibration import Assumptions, Prior
from calibration.inference.country.futures import (
    OUTCOMES,
    History,
    Plan,
    Villages,
    planned,
    rounds_as_events,
    run_futures,
)
from calibration.inference.country.process import GaussianProcess
from calibration.inference.simulate import FIRST_REPLICATE, Simulator, Work
from experiments import Projection, project
from experiments.interface.cli import main
from experiments.interface.report import summarise
from experiments.interface.report.page import document
from experiments.projection.result import _TABLES


def rows(table, **wanted):
    return table[np.all([table[name] == value for name, value in wanted.items()], axis=0)]


def command(monkeypatch, words):
    monkeypatch.setattr(sys, "argv", shlex.split(words))
    with pytest.raises(SystemExit) as stopped:
        main()
    return stopped.value.code or 0


def test_a_forked_run_is_the_plain_run_of_its_plan():
    changes = {"time.steps_per_year": 4, "transmission.force": 5.0, "delivery.coverage_ratio": 0.5}
    village = abm.Scenario(population={"people": 400}).with_changes(changes)
    past = rounds_as_events(np.tile([(0, 0.8, 0), (0, 0, 0)], (3, 1, 1)), 2010)
    rounds = {"time": [2013.5, 2014.5, 2015.5], "coverage": 0.8, "cost": {"per_person": 2}}
    plans = [
        Plan(planned(village, 2010, 2015, [*past, rounds | {"type": "test_and_treat"}])),
        Plan(planned(village, 2010, 2015, [*past, rounds | {"type": "vaccination"}]), {"establishment": 1.0}),
    ]
    simulator = Simulator(village, {"exposure.k": Prior("uniform", 0.1, 1)}, 3)
    villages = Villages(np.arange(1), np.array([[0.3]]), np.zeros(1, int))
    (runs,) = run_futures(simulator, Work(1), villages, [History((), [plans])], 2013)
    for n, plan in enumerate(plans):
        whole = plan.scenario.with_changes({"exposure.k": 0.3, "vaccine": dict(plan.vaccine)})
        plain = Simulation(whole, 3, FIRST_REPLICATE).run().results().dataset
        outcomes = dict(zip(OUTCOMES, runs.outcomes[0, :, n].T, strict=True))
        np.testing.assert_allclose(outcomes["prevalence"], plain["egg_prevalence"][0, :-1, 0], rtol=1e-6)
        tested = plain["event_reached"][0] * (plain["event_activity"] == "test_and_treat")
        doses = tested.to_numpy() / 0.5 / plain["population"][0, :-1, 1].to_numpy()
        np.testing.assert_allclose([outcomes["doses"], outcomes["cost"]], [doses, 2 * doses], rtol=1e-6)


def test_policies_share_their_past_and_treatment_helps(projected):
    draws = projected.draws["prevalence"]
    before = draws.sel(year=slice(None, 2025)).to_numpy()
    assert (before == before[:, :1]).all()
    treated, untreated = (draws.sel(year=2030, policy=name).to_numpy() for name in ("community", "none"))
    assert (treated <= untreated).mean() > 0.99
    assert (treated < untreated)[untreated > 0].mean() > 0.99  # it cannot help where infection has died out
    assert rows(projected.units, policy="none", measure="cost")["q975"].eq(0).all()
    assert projected.goals["probability"].between(0, 1, inclusive="left").all()


def test_surveys_are_matched_and_the_unsurveyed_borrow(projected, country):
    sites = rows(
        pd.read_csv(country / "sites.csv", dtype={"IU_ID": str}), Species="haematobium", SurveyYear=2022
    )
    found = sites.groupby("IU_ID")["Positive"].mean() / 50
    bands = rows(projected.units, policy="none", year=2022, group="5-14", measure="prevalence").set_index(
        "unit"
    )
    assert found.between(bands["q025"][found.index], bands["q975"][found.index]).all()
    assert bands.loc[bands["borrowed"], "name"].tolist() == ["Ricefields", "Highland"]
    width = np.log(bands["q75"] / bands["q25"])
    assert width[bands["borrowed"]].mean() > width[found.index].mean()
    assert bands["q50"]["105"] > bands["q50"]["111"]  # the first lies beside the lake


def test_drift_widens_the_bands_and_moves_no_mean_under_any_policy(small, tmp_path, monkeypatch):
    def without_drift(*given):
        places = sample(*given)
        return places._replace(levels=np.broadcast_to(places.levels[..., :1], places.levels.shape))

    asked = {"policies": ["none", "community", "who-2022"], "until": 2037, "checkpoint": tmp_path / "runs"}
    drifting, sample = small(**asked).units, GaussianProcess.sample
    monkeypatch.setattr(GaussianProcess, "sample", without_drift)
    fixed = small(**asked).units
    np.testing.assert_allclose(drifting["mean"], fixed["mean"], rtol=0.01, atol=1e-4)
    wide, narrow = (
        rows(each, year=2037, group="5-14", measure="prevalence").groupby("policy")[["q025", "q975"]].mean()
        for each in (drifting, fixed)
    )
    assert (wide["q975"] - wide["q025"] > narrow["q975"] - narrow["q025"]).all()


def one_unit(positive, **columns):
    sites = pd.DataFrame({"site": [f"s{n}" for n in range(len(positive))], "positive": positive})
    return sites.assign(district="A", year=2022, species="mansoni", age="5-14", examined=100, **columns)


def test_untreated_villages_have_settled_by_the_latest_survey(monkeypatch):
    def keeping_the_village(simulator, *rest):
        villages.append(simulator.scenario)
        return run_futures(simulator, *rest)

    def first_and_last(village):
        run = {"transmission.force": 0.3, "time.start": 2022, "time.end": 2042, "output.every": 20}
        found = abm.run_ensemble(village.with_changes(run), 300, workers=1)["egg_prevalence"].to_numpy()
        return found[:, 0, 0], found[:, -1, 0]

    villages, given = [], {"policies": ["none"], "until": 2022, "simulations": 50, "workers": 1}
    monkeypatch.setattr("calibration.inference.country.model.run_futures", keeping_the_village)
    years = {"yearly_variation": 0.7, "yearly_correlation": 0.3, "outside_share": 0.2}
    biology = {"exposure": {"k": 3.0}, "worms": {"lifespan": 3.0}}
    stated = abm.Scenario(population={"people": 200}, transmission=years, **biology)
    project(one_unit([20, 35]), scenario=stated, assume=Assumptions(untreated=True), **given)
    settled, _ = first_and_last(villages[0])
    unsettled, twenty_years_on = first_and_last(villages[0].with_changes({"start.burn_in": None}))
    assert_mean(settled - twenty_years_on, 0)
    assert stats.ttest_ind(settled, unsettled, alternative="less").pvalue < FALSE_ALARM


def test_the_test_that_is_reported_leaves_the_epidemic_as_it_was():
    def under(**test):
        village = abm.Scenario(population={"people": 200}, diagnostic=test | {"cca": True})
        given = {"policies": ["school"], "until": 2024, "simulations": 50, "histories": 1, "workers": 1}
        units = project(one_unit([20, 35, 41, 28], slides=1), scenario=village, **given).units
        return rows(units, group="5-14").pivot(index="year", columns="measure", values="mean")

    own, exact = under(), under(method="exact")
    np.testing.assert_allclose(exact["cca_prevalence"], own["cca_prevalence"], rtol=1e-4)
    assert (exact["prevalence"] > 1.2 * own["prevalence"]).all()


def test_a_surveys_bands_close_on_the_units_as_it_grows(projected):
    unit, year = projected.places["unit"][0], projected.info["start"]
    own = rows(projected.units, unit=unit, year=year, group="5-14", measure="prevalence")
    census, small = (projected.survey_bands(unit, year, *size) for size in ((5000, 1), (2, 20)))
    assert np.allclose(census["q50"], own["q50"], atol=0.01)
    assert (small["q025"] < census["q025"]).all() and (small["q975"] > census["q975"]).all()
    with pytest.raises(InputError, match="at least one school"):
        projected.survey_bands(unit, year, 0)


def test_the_country_adds_its_units_draw_by_draw(projected):
    weights = projected.places["population"].to_numpy() / projected.places["population"].sum()
    each = projected.draws["prevalence"].sel(policy="community", year=2030).to_numpy()
    (row,) = rows(
        projected.country, policy="community", year=2030, group="5-14", measure="prevalence"
    ).itertuples()
    np.testing.assert_allclose([row.q025, row.q975], np.quantile(weights @ each, [0.025, 0.975]), atol=1e-4)
    in_2030 = projected.draws["prevalence"].sel(year=2030).transpose("policy", "unit", "draw").to_numpy()
    were_nothing_shared = in_2030.var(axis=2) @ weights**2
    assert ((weights @ in_2030).var(axis=1) / were_nothing_shared).mean() > 2
    cost = rows(projected.units, policy="community", measure="cost")["mean"].sum()
    assert rows(projected.totals, policy="community", measure="cost")["mean"].item() == pytest.approx(
        cost, rel=1e-4
    )
    ranking = rows(projected.policy_ranking, policy="community")
    averted = rows(projected.totals, policy="community", measure="dalys_averted")["mean"].item()
    assert ranking["dalys_averted"].is_monotonic_decreasing and ranking[
        "dalys_averted"
    ].sum() == pytest.approx(averted, rel=1e-3)


def test_it_resumes_and_no_policy_depends_on_the_others(small, tmp_path, monkeypatch):
    def interrupt(done, total):
        if done > 160:
            raise KeyboardInterrupt

    whole, kept = small(policies=["none", "school"]), tmp_path / "kept.sqlite"
    with pytest.raises(KeyboardInterrupt):
        small(policies=["school"], checkpoint=kept, progress=interrupt)
    started, start = [], Simulation.__init__
    monkeypatch.setattr(Simulation, "__init__", lambda *given, **more: started.append(start(*given, **more)))
    resumed = small(policies=["school"], checkpoint=kept, workers=2)
    assert 0 < len(started) <= 40
    np.testing.assert_allclose(
        resumed.draws["prevalence"], whole.draws["prevalence"].sel(policy=["school"]), atol=2e-4
    )


def test_dask_gives_the_same(small):
    distributed = pytest.importorskip("distributed")
    local = {
        "n_workers": 1,
        "processes": False,
        "dashboard_address": None,
        "host": "127.0.0.1",
        "protocol": "tcp",
    }
    settings = {"policies": ["school"], "until": 2025, "histories": 1}
    with distributed.LocalCluster(**local) as cluster, abm.use_backend("dask", scheduler=cluster):
        there = small(**settings)
    pd.testing.assert_frame_equal(there.units, small(**settings).units)


def test_it_is_stored_whole_and_names_stay_text(projected, tmp_path):
    projected.save(tmp_path)
    loaded = Projection.load(tmp_path)
    for name in _TABLES:
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(projected, name), check_dtype=False)
        assert ",=1+1" not in (tmp_path / f"{name}.csv").read_text()
    assert loaded.draws.equals(projected.draws) and loaded.given == projected.given
    summary = summarise(loaded)
    assert {each.name for each in summary.figures} == set(Projection.figure_names())
    summary.figures.clear()
    assert "<script" not in (page := document(summary)) and "&lt;script&gt;" in page
    figure = loaded.plot(unit="$x^$")
    figure.draw_without_rendering()
    assert figure.get_suptitle() == r"\$x^\$"


def test_a_map_colours_each_unit_by_its_own_chance(projected):
    panel = projected.plot("map-prevalence-under-10").axes[2]
    chances, colours = (
        projected.chances("prevalence_under_10")["community"],
        panel.collections[0].get_facecolors(),
    )
    classes = pd.Series(map(tuple, colours)).groupby(np.digitize(chances, [0.1, 0.25, 0.5, 0.75, 0.9]))
    assert panel.get_title() == "community" and classes.nunique().eq(1).all() and classes.first().is_unique
    assert len(panel.collections[-1].get_offsets()) == 2


def test_the_first_stored_projection_opens():
    stored = Projection.load(Path(__file__).parents[1] / "stored/projection-2")
    assert stored.chances().shape == (2, 2) and "'school'" in summarise(stored).finding


def test_the_command_of_a_report_gives_the_projection_again(country, tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.interface.cli.output.save_figures", lambda *_: None)
    monkeypatch.setattr("experiments.interface.report.page.figures", lambda _: "")
    monkeypatch.chdir(tmp_path)
    Path("twice.toml").write_text(
        '[[events]]\ntype = "treatment"\nevery = 0.5\ncoverage = 0.9\ncost.per_person = 2\n'
    )
    files = f"{country}/sites.csv --treatments {country}/coverage.csv --boundaries {country}/units.geojson"
    sizes = "--simulations 50 --histories 1 --draws 20 --until 2026 --set population.people=200"
    assert (
        command(
            monkeypatch,
            f"schistosim project {files} {sizes} --species both --policy who-2022 --policy twice.toml --out first",
        )
        == 0
    )
    first = Projection.load("first")
    assert ",".join(first.units).startswith("unit,policy,year,group,measure,mean,q025,q25,q50,q75,q975")
    assert list(first.goals)[:5] == ["unit", "policy", "goal", "year", "probability"]
    doses, cost = (
        rows(first.totals, policy="twice", measure=name)["mean"].item() for name in ("doses", "cost")
    )
    assert cost == pytest.approx(2 * doses, rel=1e-3)
    monkeypatch.chdir("first")
    assert Path("report.html").is_file() and command(monkeypatch, summarise(first).command) == 0
    again = Projection.load("again")
    pd.testing.assert_frame_equal(*(each.totals for each in (again, first)), rtol=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"policies": ["schol"]}, "neither built in nor a file.*school"),
        ({"policies": ["school", "school"]}, "Two policies"),
        ({"start": 2022}, "start from 2023"),
        ({"until": 2100}, "to 2072"),
        ({"draws": 1}, "20 to 2,000 draws"),
        ({"prices": {"child": -1}}, "0 or more"),
        ({"populations": {"Atlantis": 5}}, "populations name none"),
    ],
)
def test_bad_settings_are_refused(small, given, message):
    with pytest.raises(InputError, match=message):
        small(**given)


def test_too_large_a_projection_is_refused(small, monkeypatch):
    monkeypatch.setattr("experiments.projection.projecting.MOST_VALUES", 1000)
    with pytest.raises(InputError, match="Ask for fewer"):
        small()
