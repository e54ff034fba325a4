"""Saving, branching, draws and a user's model with every mechanism on, and what earlier formats stored of them."""

from pathlib import Path

import numpy as np
import pytest
from everything import EVERYTHING

import abm
from abm.engine import snapshot

STORED = Path(__file__).parents[1] / "stored"
DRAWN = {
    "groups.0.share": 0.2,
    "groups.0.exposure": 2.0,
    "migration.visits.0.share": 0.1,
    "migration.trips.1.outside_force": 3.0,
    "migration.moves.0.rate": 0.01,
    "snails.january_cycle": 0.4,
    "worms.drug_clustering": 0.4,
    "transmission.sink_response": 0.2,
    "transmission.known_years.values.1": 2.0,
    "delivery.known_rounds.values.1": 0.1,
    "diagnostic.known_shifts.values.0": -1.0,
    "events.1.effect": 0.5,
}


def ending(simulation):
    return simulation.run().results().dataset


@pytest.mark.parametrize("year", [2025, 2027.5])
def test_a_saved_or_branched_run_equals_the_uninterrupted_one(tmp_path, year):
    stopped, whole = abm.Simulation(EVERYTHING, 2).run(year), ending(abm.Simulation(EVERYTHING, 2))
    stopped.save(tmp_path / "model.npz")
    for copy in (stopped.branch({"name": "again"}), abm.Simulation.load(tmp_path / "model.npz", threads=2)):
        assert ending(copy).identical(whole)


def test_water_that_a_branch_adds_has_no_temperature_in_the_past():
    dam = {"type": "water_project", "time": 2029, "new_habitats": [{"name": "dam"}]}
    branch = abm.Simulation(EVERYTHING).run(2027.5).branch(events=[dam])
    temperature = ending(branch)["water_temperature"].sel(habitat="dam")
    assert temperature.sel(time=slice(2027)).isnull().all()
    assert temperature.sel(time=2030) == 22


def test_a_policy_for_a_group_counts_its_own_rounds():
    tier = {"prevalence": 0, "groups": ["fishers"], "coverage": 1}
    tiers = [tier, tier | {"after_rounds": 2, "every": 0.5}]
    policy = {"type": "survey_policy", "time": 2025, "every": 1, "survey_groups": ["fishers"], "tiers": tiers}
    log = abm.Simulation(EVERYTHING.with_changes({"events": [policy]})).run().results().events()
    rounds = log.query("activity == 'treatment' and reached > 0")["time"]
    assert list(rounds[:5]) == [2025, 2026, 2027, 2027.5, 2028]


def test_a_draw_equals_the_scenario_that_states_its_numbers():
    draws = [{key: EVERYTHING.get(key) for key in DRAWN}, DRAWN]
    drawn = abm.run_ensemble(EVERYTHING, 2, seed=2, workers=1, draws=draws).dataset.isel(replicate=[1])
    stated = ending(abm.Simulation(EVERYTHING.with_changes(DRAWN), 2, 1))
    assert all(drawn[name].equals(stated[name]) for name in stated.data_vars)


class Watcher(abm.Human):
    def step(self):
        self.last_group = self.group


def test_agents_that_only_watch_change_nothing():
    short = EVERYTHING.with_changes({"start.burn_in": 1, "time.end": 2027.5})
    model = abm.SchistoModel(short, rng=2, human_class=Watcher)
    model.run()
    assert model.results().dataset.equals(ending(abm.Simulation(short, 2)))


def test_what_the_first_release_stored_keeps_its_meaning():
    scenario = abm.Scenario.load(STORED / "scenario-1" / "programme.toml")
    spray, policy = scenario.events
    assert (scenario.snails.return_rate, scenario.migration.villages.nearest) == (0.33, 30)
    assert (spray.effect, scenario.worms.drug_clustering, scenario.transmission.sink) == (None, 0, None)
    assert scenario.with_changes({"worms.drug_clustering": None}).worms.drug_clustering > 0
    assert [tier.prevalence for tier in policy.tiers] == [0.1, 0.1]
    assert policy.samples_of(scenario.species) is None
    saved = abm.Simulation.load(STORED / "model-2" / "programme.npz")
    assert saved.scenario == scenario == abm.Scenario.from_toml(scenario.to_toml())
    assert abm.Simulation(scenario, 1).state.clock.scale == pytest.approx(saved.state.clock.scale, rel=1e-3)
    assert ending(saved)["treatments"].sel(time=slice(2028, None)).sum() > 0


def test_the_third_format_of_a_saved_model_opens_whole():
    path = STORED / "model-3" / "programme.npz"
    simulation = abm.Simulation.load(path)
    held = snapshot.contents(simulation.state)
    with np.load(path) as file:
        for name in set(file) - {"header"}:
            np.testing.assert_array_equal(held[name], file[name], name)
    assert all(held[name].any() for name in ("findings", "people.group", "people.visits", "habitats.number"))
    assert simulation.run().results()["survey_sites"].values.tolist() == [[2] * 7]
    assert abm.SchistoModel.load(STORED / "model-3" / "model.npz").population == 60
