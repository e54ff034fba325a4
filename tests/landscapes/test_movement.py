"""Landscapes in which people move: reproduction numbers, levels, who infects whom, and laws fitted to trips."""

import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from support import FALSE_ALARM, LINEAR, assert_mean, plain

import abm
import schistosim as ss
from abm.engine.assembly import occupied
from abm.engine.sources import Tracer
from calibration.inference.landscape.levels import with_same_start
from experiments.interface.cli import main

SHARED = Path(__file__).parents[3] / "shared"


def command(monkeypatch, *words):
    monkeypatch.setattr(sys, "argv", ["schistosim", *map(str, words)])
    with pytest.raises(SystemExit) as stopped:
        main()
    assert not stopped.value.code


def two_villages(share, r0=(4, 0.5), people=2000):
    """Return two equal villages of the linear model, whose worms live 4 years and lay 0.34 eggs a slide."""
    sites = [{"name": name, "x": 1e4 * n, "y": 0, "people": people} for n, name in enumerate("ab")]
    water = [{"x": 1e4 * n, "y": 0, "size": size} for n, size in enumerate(r0)]
    changes = {"landscape": {"village_list": sites, "habitat_list": water, "access_radius": 3000}}
    changes |= {
        "population.people": None,
        "transmission.scale": 1 / (people * 4 * 0.34 * 24),
        "start.mean_worms": 10,
    }
    return plain(LINEAR, changes, {"migration.visits": [{"share": share}]})


def next_generation(share, r0):
    mixing = np.array([[1 - share, share], [share, 1 - share]])
    return mixing @ np.diag(r0) @ mixing.T


@pytest.mark.parametrize(("share", "r0"), [(0, 4), (0.1, 3.302), (0.3, 2.481), (0.5, 2.25)])
def test_two_villages_have_the_reproduction_numbers_of_the_next_generation_matrix(share, r0):
    check = ss.check_landscape(two_villages(share))
    assert check.r0 == pytest.approx(r0, abs=1e-3)
    assert check.villages["r0"].tolist() == pytest.approx([4, 0.5], rel=1e-3)
    assert check.villages["role"].tolist() == ["source", "sink"]


@pytest.mark.parametrize("factor", [1, 1 / 3])
@pytest.mark.parametrize("share", [0, 0.1, 0.3, 0.5])
def test_the_agents_grow_or_fade_as_that_matrix_says(share, factor):
    r0 = factor * np.array([4, 0.5])
    results = abm.run_ensemble(two_villages(share, r0, 500), 8, workers=1)
    expected = linalg.expm(next_generation(share, r0) - np.eye(2)) @ [10, 10]
    assert_mean(results["village_mean_worms"].sel(group="all", time=2004).values, expected, slack=0.005)


def test_a_stated_r0_is_that_of_the_landscape_with_its_groups_and_visits():
    groups = [{"name": "g", "share": 0.25, "exposure": 3.0}]
    scenario = two_villages(0.3).with_changes({"groups": groups, "migration.visits.0.groups": ["g"]})
    going = next_generation(0.3, [1, 1])  # the mixing matrix, squared
    matrix = np.diag([4, 0.5]) @ (0.75 * np.eye(2) + 0.25 * 9 * going)
    r0 = ss.check_landscape(scenario).r0
    assert r0 == pytest.approx(np.linalg.eigvals(matrix).max(), rel=1e-3)
    stated = abm.Simulation(scenario.with_changes({"transmission.r0": r0}))
    assert stated.state.clock.scale == pytest.approx(scenario.transmission.scale, rel=1e-3)


def test_villages_that_share_water_have_their_own_numbers_without_each_other():
    shared = {"landscape.access_radius": 1e6, "migration": {}}
    check = ss.check_landscape(two_villages(0, (0.3, 0.4)).with_changes(shared))
    assert (check.r0, *check.villages["r0"]) == pytest.approx((1.4, 0.7, 0.7), rel=1e-3)
    assert "No village could keep up infection alone" in check.finding


@pytest.mark.parametrize("kind", ["visits", "trips"])
def test_sources_are_those_of_the_next_generation_matrix(kind):
    scenario = two_villages(0.3, (1, 1)).with_changes({"time.end": 2002, "worms.lifespan": 1e3})
    if kind == "trips":
        scenario = scenario.with_changes(
            {"migration": {"trips": [{"share": 0.6, "months": 6, "ages": "all", "law": "gravity"}]}}
        )
    table = (
        abm.run_ensemble(scenario, 2, workers=1).sources().pivot(index="village", columns="source")["share"]
    )
    np.testing.assert_allclose(table[["a", "b"]], next_generation(0.3, [1, 1]), atol=0.015)
    assert not table["outside"].any()


def test_every_traced_worm_has_one_route_and_one_source_and_is_truly_gained():
    migration = {
        "visits": [{"share": 0.2, "groups": ["g"]}, {"share": 0.1, "outside_force": 5}],
        "trips": [{"share": 0.5, "law": "gravity"}, {"share": 0.3, "outside_force": 20, "month": 6}],
    }
    changes = {
        "migration": migration,
        "groups": [{"name": "g", "share": 0.3, "exposure": 2}],
        "worms.lifespan": 1e6,
    }
    changes |= {
        "transmission.outside_share": 0.2,
        "exposure.k": 2,
        "exposure.household_share": 0.5,
        "time.end": 2001,
    }
    simulation = abm.Simulation(two_villages(0, (1, 0.2), 3000).with_changes(changes))
    before, tracer = simulation.people(), Tracer(simulation, by_source=True).run()
    gained = np.bincount(before["village"], simulation.people()["worms"] - before["worms"])
    np.testing.assert_allclose(tracer.by_source.sum(axis=1), tracer.by_route.sum(axis=1), rtol=1e-4)
    assert (np.abs(tracer.by_route.sum(axis=1) - gained) < 4.5 * np.sqrt(gained)).all()


def test_the_command_writes_the_sources_and_draws_the_flows(tmp_path, monkeypatch, capsys):
    moves = {"migration.moves": [{"rate": 0.1}], "migration.border": {"emigration": 0.1, "prevalence": 0.5}}
    results = abm.run_ensemble(
        two_villages(0.3, people=200).with_changes(moves | {"time.end": 2001}), 2, workers=1
    )
    results.save(tmp_path / "run")
    files = "--sources", tmp_path / "s.csv", "--map", tmp_path / "m.png"
    command(monkeypatch, "villages", tmp_path / "run", "--show", "flows", *files)
    table = pd.read_csv(tmp_path / "s.csv")
    pd.testing.assert_frame_equal(table, results.sources(), check_dtype=False)
    assert table.groupby("village")["share"].sum().tolist() == pytest.approx([1, 1])
    assert len(table) == 6 and table["share"].all() and "a gives b" in capsys.readouterr().out


FOUND = {"High": 60, "Middle": 30, "Low": 12, "Clean": 0}
FOUR = abm.Scenario(
    species="haematobium",
    time={"end": 2026, "steps_per_year": 4},
    worms={"density_dependence": 0.005},
    exposure={"k": 0.5},
    landscape={
        "village_list": [{"name": name, "x": 6000 * n, "y": 0, "people": 500} for n, name in enumerate(FOUND)]
    },
)
SURVEY = pd.DataFrame({"site": list(FOUND), "positive": list(FOUND.values())}).assign(
    year=2025, species="haematobium", age_low=5, age_high=14, examined=100
)


def starts(scenario, replicates=60):
    return (
        abm.run_ensemble(scenario, replicates, 7, workers=1)["village_egg_prevalence"]
        .sel(group="5-14")[:, 0]
        .values
    )


@pytest.mark.parametrize(
    "migration",
    [
        {"visits": [{"share": 0.1, "ages": "7+", "destinations": ["High"]}]},
        {"temporary": {"share": 0.4, "ages": "all", "month": 8, "months": 4, "destination": "villages"}},
        {"villages": {"rate": 0.03}},
        {"border": {"emigration": 0.05, "prevalence": 0.3}},
    ],
)
def test_with_movement_on_villages_start_at_their_surveys_or_are_named(migration):
    check = ss.check_landscape(FOUR.with_changes({"migration": migration}), SURVEY)
    exact = check.scenario.with_changes(
        {f"landscape.village_list.{name}.level_error": None for name in FOUND}
    )
    found = starts(exact)
    named, surveyed = (
        (check.villages["status"] == "imports exceed its survey").to_numpy(),
        check.villages["surveyed"],
    )
    assert_mean(found[:, ~named] + 1, 1 + surveyed[~named].to_numpy(), slack=0.015)
    assert_mean(found + 1, 1 + check.villages["prevalence"].to_numpy(), slack=0.015)
    assert named[3] and not named[:2].any() and (found.mean(axis=0) > surveyed + 0.01)[named].all()
    assert "Imported infection alone puts these villages above their prevalence" in check.warnings[0]


def test_levels_carry_the_sampling_error_of_their_surveys():
    large = FOUR.with_changes({"population.people": 12_000})
    found = starts(
        ss.check_landscape(large, SURVEY.assign(examined=20, positive=[12, 6, 3, 0])).scenario, 150
    )
    for village, positive in enumerate((12, 6, 3)):
        posterior = stats.beta(positive + 0.5, 20.5 - positive)
        assert_mean(found[:, village], posterior.mean(), slack=0.03)
        assert found[:, village].std() == pytest.approx(posterior.std(), rel=0.25)


@pytest.mark.parametrize("snails", [{}, {"compartments": True}])
def test_a_closed_village_that_was_found_clean_stays_so(snails):
    scenario = abm.Scenario(
        species="haematobium", landscape=FOUR.landscape, snails=snails, time={"steps_per_year": 4}
    )
    check = ss.check_landscape(scenario, SURVEY)
    clean = abm.run_ensemble(check.scenario, 40, workers=1).by_village().iloc[-1]
    assert clean["end"] < 0.02 and clean["hot_spot"] == 0 and check.villages["role"].iloc[-1] == "sink"


def untreated(species, positive, **changes):
    """Return the check of four villages of which 1,000 children each were examined, and 30 years of their runs."""
    places = {"village_list": [{"name": name, "x": 6000 * n, "y": 0} for n, name in enumerate(FOUND)]}
    time = {"end": 2055, "steps_per_year": 4}
    scenario = abm.Scenario(
        species=species, landscape=places, population={"people": 4000}, time=time, **changes
    )
    check = ss.check_landscape(scenario, SURVEY.assign(species=species, examined=1000, positive=positive))
    results = abm.run_ensemble(check.scenario, 24, workers=1)
    last = results["village_egg_prevalence"].sel(group="5-14")[:, -1].values
    assert_mean(last, np.array(positive) / 1000, slack=0.1)
    assert not results.by_village(traced=1)["eliminated"].any()
    return check, results


@pytest.mark.parametrize("species", ["haematobium", "mansoni"])
def test_untreated_villages_stay_at_their_surveys_and_what_holds_them_is_told(species):
    check, _ = untreated(species, [650, 200, 30, 15])
    assert check.villages["role"].tolist() == ["source", "sink", "sink", "sink"]
    assert check.villages["status"].eq("endemic").all()
    (note,) = (note for note in check.notes if "from outside" in note)
    assert "Low (" in note and "High" not in note and "lasts" in note


def test_villages_that_a_source_holds_steady_get_nothing_from_outside():
    check, results = untreated("haematobium", [650, 400, 300, 250], migration={"visits": [{"share": 0.03}]})
    sources = results.sources(traced=1).set_index(["source", "village"])["share"]
    assert (sources["High"] > 0.05).all() and sources.get("outside", np.zeros(1)).max() == 0
    assert not [note for note in check.notes if "from outside" in note]


def test_a_retuned_arm_has_no_more_from_outside_than_its_scenario():
    closed = ss.check_landscape(FOUR, SURVEY).scenario.with_changes({"transmission.sink": None})
    assert not with_same_start(closed.with_changes({"exposure.k": 0.6}), closed).transmission.sink


def test_arms_of_a_surveyed_landscape_can_be_retuned_or_keep_their_contact():
    base = ss.check_landscape(FOUR, SURVEY[:3].assign(examined=10_000, positive=[6000, 3000, 1200])).scenario
    arms = {"home": {}, "visits": {"migration.visits": [{"share": 0.1}]}}

    def start(**design):
        table = ss.Experiment(base, **design).run(replicates=40, workers=1).by_village()
        return table.pivot(index="village", columns="arm")["start"].loc[list(FOUND)[:3]]

    retuned = start(arms=arms | {"even": {"exposure.k": 1.0}}, retune=True)
    np.testing.assert_allclose(retuned, np.outer([0.6, 0.3, 0.12], np.ones(3)), atol=0.03)
    assert start(arms=arms, hold_level=True).diff(axis=1).loc["Low", "visits"] > 0.03


def test_places_go_in_before_the_check_and_a_district_chooses_among_them(tmp_path, monkeypatch):
    places = pd.DataFrame(
        {"name": list("abcd"), "district": list("NNNS"), "x": [0, 5e3, 1e4, 2e4], "y": 0, "people": 99}
    )
    places.to_csv(tmp_path / "v.csv", index=False)
    (tmp_path / "f.csv").write_text("origin,destination,share\na,b,0.1\n")
    text = '[migration.temporary]\nshare = 0.1\ndestination = "villages"\n[[migration.visits]]\nflows = "f.csv"\n'
    (tmp_path / "s.toml").write_text(text)
    files = tmp_path / "s.toml", "--villages", tmp_path / "v.csv", "--out", tmp_path / "out.toml"
    command(monkeypatch, "landscape", *files, "--district", "N")
    (tmp_path / "f.csv").unlink()
    assert abm.Scenario.load(tmp_path / "out.toml").landscape.village_names == list("abc")


def test_a_fitted_law_recovers_the_one_that_made_the_trips(tmp_path):
    rng = np.random.default_rng(1)
    x, y, people = 1e5 * rng.random(60), 1e5 * rng.random(60), rng.integers(100, 3000, 60)
    pull = people**0.7 / (np.hypot(x - x[:, None], y - y[:, None]) + np.diag([math.inf] * 60)) ** 1.5
    trips = pd.DataFrame(rng.multinomial(80, pull / pull.sum(axis=1)[:, None]))
    fit = ss.fit_routes(
        pd.DataFrame({"id": range(60), "x": x.round(), "y": y.round(), "people": people}), trips
    )
    gravity = fit.laws.set_index("law").loc["gravity"]
    for key, true in (("distance_power", 1.5), ("population_power", 0.7)):
        error = (gravity[f"{key}_high"] - gravity[key]) / 1.96
        assert abs(gravity[key] - true) < 4.5 * error < 0.2
    assert fit.laws["law"].iloc[-1] == "radiation"
    assert abm.Scenario(landscape={"villages": 3}, migration={"visits": [fit.stream() | {"share": 0.1}]})
    fit.save(tmp_path)
    assert ss.RouteFit.load(tmp_path).finding == fit.finding and fit.plot().axes


@pytest.mark.skipif(not (SHARED / "movement").is_dir(), reason="needs the shared field files")
def test_burkina_fasos_trips_give_their_exponents_and_are_simulated_as_the_table_has_them(tmp_path):
    places, trips = (SHARED / "movement" / f"burkina_{name}.csv" for name in ("places", "trips"))
    stream = ss.fit_routes(places, trips).stream("gravity")
    assert (stream["distance_power"], stream["population_power"]) == pytest.approx((1.23, 1.34), abs=0.005)
    text = f"landscape.villages_table = '{places}'\npopulation.people = 150000\n"
    text += "transmission = {law = 'constant', scale = 0}\n"
    (tmp_path / "s.toml").write_text(
        f"{text}[[migration.trips]]\nflows = '{trips}'\nshare = 1\nmonth = 1\nages = 'all'"
    )
    simulation = abm.Simulation(tmp_path / "s.toml")
    state, ids = simulation.state, np.array(simulation.scenario.landscape.village_ids, int)
    ends = (
        ids[state.homes.village[getattr(state.people, name)[occupied(state)]]]
        for name in ("household", "place")
    )
    away = "origin != destination"
    made = pd.DataFrame(dict(zip(("origin", "destination"), ends, strict=True))).query(away).value_counts()
    table = pd.read_csv(trips).query(away).groupby(["origin", "destination"])["trips"].sum()
    expected = (table / table.groupby("origin").sum()).mul(made.groupby("origin").sum(), level="origin")
    assert made.index.isin(table.index).all()
    assert stats.chisquare(made.reindex(table.index, fill_value=0), expected, ddof=9).pvalue > FALSE_ALARM
