"""From people to water and back: the laws, R0, equilibria and the landscape."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, optimize
from support import FROZEN, LINEAR, assert_mean, final, plain, series

import abm

SMALL = {"population.people": 2000}


def ensemble(*changes, events=(), replicates=12):
    return abm.run_ensemble(plain(SMALL, *changes, events=events), replicates, workers=1)


def relative(results, measure="mean_worms"):
    values = series(results, measure)
    return values / values[:, :1]


def linear_steps(r0, steps):
    """Return the exact yearly means of the linear model, when each step takes the force expected in its middle."""
    kept, means = math.exp(-1 / 4 / steps), [1.0, 1.0]
    for _ in range(4 * steps):
        means.append(means[-1] * kept + r0 * (1 - kept) * (1.5 * means[-1] - 0.5 * means[-2]))
    return means[1::steps]


@pytest.mark.parametrize("steps", [4, 12])
@pytest.mark.parametrize("r0", [0.5, 1, 2.5])
def test_the_linear_model_has_the_exact_means_of_its_steps(r0, steps):
    changes = {"transmission.r0": r0, "start.mean_worms": 20, "time.steps_per_year": steps}
    assert_mean(relative(ensemble(LINEAR, changes, replicates=100)), linear_steps(r0, steps))


BEHIND = pytest.mark.xfail(
    reason="A known miss: it falls 1.6% behind in four years, against 1.2%.", strict=True
)


@pytest.mark.parametrize(
    ("r0", "steps"), [(0.5, 4), (0.5, 12), (1, 4), (1, 12), pytest.param(2.5, 4, marks=BEHIND), (2.5, 12)]
)
def test_the_linear_model_grows_at_mu_times_r0_less_one(r0, steps):
    expected = np.exp((r0 - 1) / 4 * np.arange(5))
    assert linear_steps(r0, steps) == pytest.approx(expected, rel=0.16 / steps**2 + 0.002)


@pytest.mark.parametrize("steps", [4, 12])
def test_a_lagging_reservoir_follows_its_differential_equations(steps):
    changes = {
        "transmission.r0": 3,
        "transmission.decay": 2,
        "start.mean_worms": 20,
        "time.steps_per_year": steps,
    }
    slopes = np.array([[-1 / 4, 3 / 4], [2, -2]])
    expected = [linalg.expm(slopes * t)[0].sum() for t in range(5)]
    assert_mean(relative(ensemble(LINEAR, changes)), expected, slack=0.16 / steps**2 + 0.002)


def test_r0_of_one_is_the_threshold_with_ages_maturation_and_an_uneven_landscape():
    changes = {
        "population.ageing": True,
        "exposure": {"k": 2, "household_share": 0.3},
        "worms.maturation_weeks": 8,
        "landscape": {"habitats": 12, "access_radius": 700, "distance_scale": 500},
        "start": {"mean_worms": 20, "burn_in": 25},
        "time": {"start": 2000, "end": 2010, "steps_per_year": 4},
        "population.people": 10_000,
    }
    growth = {
        r0: np.log(relative(ensemble(LINEAR, changes, {"transmission.r0": r0}))[:, -1]) for r0 in (0.9, 1.1)
    }
    assert growth[0.9].mean() < -0.1
    assert growth[1.1].mean() > 0.1
    assert_mean(1 + (growth[0.9] + growth[1.1]) / 2, 1, slack=0.02)


def test_chans_convention_ignores_the_death_of_hosts():
    changes = {"population.ageing": True, "population.max_age": 120, "population.age_rate": 0.1}
    scales = [
        ensemble(LINEAR, changes, {"transmission.r0": 2, "transmission.r0_convention": name}, replicates=1)[
            "transmission_scale"
        ].item()
        for name in ("next-generation", "chan")
    ]
    assert scales[0] / scales[1] == pytest.approx((0.25 + 0.1) / 0.25, rel=0.005)


def test_the_equilibrium_under_density_dependence_is_log_r0_over_gamma():
    changes = {
        "transmission.r0": 3,
        "worms.density_dependence": 0.01,
        "start.mean_worms": None,
        "time.end": 2010,
    }
    assert_mean(series(ensemble(LINEAR, changes), "mean_worms"), math.log(3) / 0.01, slack=0.01)


def test_below_the_threshold_the_equilibrium_is_no_worms_and_says_so():
    results = ensemble(LINEAR, {"transmission.r0": 0.9, "start.mean_worms": None}, replicates=2)
    assert not series(results, "mean_worms").any()
    assert "too weak" in results.info["warnings"][0]
    assert (results["transmission_ended"] == 2000).all()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"species": "haematobium", "worms.density_dependence": 0.005, "transmission.target_prevalence": 0.6},
        {
            "exposure.household_share": 0.3,
            "landscape.distance_scale": 500,
            "exposure.contact.female_factor": 0.5,
        },
        {
            "immunity.strength": 0.0005,
            "snails.compartments": True,
            "transmission.target_measure": "prevalence",
        },
        {"transmission.law": "power", "transmission.driver": "eggs", "diagnostic.samples": 2},
        {"population.growth": 0.0, "population.mortality": 0.03, "morbidity": {}},
    ],
)
def test_an_equilibrium_start_meets_its_target_and_stays_put(changes):
    base = {"events": [], "population.people": 10_000, "landscape.households": 2000, "time.end": 2040}
    base |= {"time.steps_per_year": 4, "output.every": 5, "habitat_types.pond.season": None}
    scenario = abm.Scenario.load("village-mansoni").with_changes(base | changes)
    results = abm.run_ensemble(scenario, 12, workers=1)
    transmission = scenario.transmission
    assert not results.info["warnings"]
    assert_mean(series(results, transmission.target_measure, "5-14"), transmission.target, slack=0.01)
    assert_mean(relative(results), 1, slack=0.03)


def forces(*changes, events=()):
    simulation = abm.Simulation(
        plain(FROZEN, LINEAR, SMALL, {"transmission.scale": 1e-15}, *changes, events=events)
    )
    return simulation.run(2001).people(), *simulation.places()


def test_a_households_force_sums_its_habitats_and_their_users_eggs():
    landscape = {"villages": 2, "habitats": 30, "area": 8, "access_radius": 600, "distance_scale": 400}
    changes = {
        "landscape": landscape,
        "habitat_types.pond.size_spread": 1,
        "exposure.contamination.ages": [0, 15],
    }
    events = [abm.SafeWater(time=2000, coverage=0.5), abm.Sanitation(time=2000, coverage=0.5, effect=0.6)]
    people, homes, habitats = forces(changes, {"exposure.contamination.values": [1, 0.2]}, events=events)
    distance = np.hypot(*(homes[c].values[:, None] - habitats[c].values for c in "xy"))
    use = np.exp(-distance / 400) * (distance <= 600)
    shed = np.bincount(people["household"], people["eggs"] * np.where(people["age"] < 15, 1, 0.2))[
        homes.index
    ]
    infectivity = 1e-15 * habitats["size"].values * ((shed * (1 - homes["sanitation"].values)) @ use)
    np.testing.assert_allclose(habitats["infectivity"], infectivity, rtol=1e-4, atol=1e-12)
    expected = use @ habitats["infectivity"].values * (1 - homes["safe_water"].values)
    np.testing.assert_allclose(homes["force"], expected, rtol=1e-4, atol=1e-12)
    assert np.median(expected) > 1e-10


def test_a_new_canal_or_more_people_raise_transmission_in_proportion():
    def force(*events):
        return forces(events=events)[1]["force"].mean()

    assert force(abm.WaterProject(time=2000.5, new_habitats=[{"size": 250}])) / force() == pytest.approx(3.5)
    assert force(abm.WaterProject(time=2000.5, factor=2)) / force() == pytest.approx(2)
    assert force(abm.MigrationWave(time=2000.5, immigrants=2000)) / force() == pytest.approx(2, rel=0.015)


@pytest.mark.parametrize(
    "event", [abm.WaterProject(time=2026, factor=2), abm.MigrationWave(time=2026, immigrants=1000)]
)
def test_the_level_is_held_after_it_is_solved(event):
    scenario = abm.Scenario.load("village-mansoni").with_changes({"time.end": 2035, "events": []})
    before, after = (
        abm.run_ensemble(s, 8, workers=1) for s in (scenario, scenario.with_changes({"events": [event]}))
    )
    np.testing.assert_array_equal(before["transmission_scale"], after["transmission_scale"])
    assert series(after, "mean_worms")[:, -1].mean() > 1.5 * series(before, "mean_worms")[:, -1].mean()


@pytest.mark.parametrize(
    ("changes", "source"),
    [
        ({}, lambda p: (p["worms"] > 0).sum()),
        ({"driver": "eggs"}, lambda p: p["eggs"].sum()),
        (
            {"source": "mean-age-class", "source_ages": [2, 9]},
            lambda p: (p["worms"][abs(p["age"] - 6) < 4] > 0).sum() / 8,
        ),
    ],
)
def test_the_power_law(changes, source):
    law = {
        "law": "power",
        "scale": 1e-11,
        "habitat_power": 0.9,
        "source_power": 0.4,
        "magnification": 10,
    } | changes
    simulation = abm.Simulation(
        plain(SMALL, {"transmission": law, "start.mean_worms": 3, "landscape.habitats": 7})
    )
    expected = 1e-11 * (700 / 10) ** 0.9 * (source(simulation.people()) / 10) ** 0.4
    simulation.step()
    np.testing.assert_allclose(simulation.places()[0]["force"], expected, rtol=1e-4)


def test_with_blocking_and_a_held_force_the_power_law_is_the_sts_recurrence():
    law = {"law": "power", "scale": 1e-4, "source_power": 0.4, "refresh_years": 2}
    changes = {"transmission": law, "worms.blocking": True, "output.every": 2, "time.end": 2008}
    results = ensemble(changes, {"start": {"prevalence": 0.1, "measure": "prevalence"}})
    expected = [0.1]
    for _ in range(4):
        gain = 1e-4 * 100 * (2000 * expected[-1]) ** 0.4
        level = gain / (gain + 0.25)
        expected.append(level + (expected[-1] - level) * math.exp(-2 * (gain + 0.25)))
    assert_mean(series(results, "prevalence"), expected, slack=0.002)


def test_under_own_age_class_transmission_each_age_infects_only_itself():
    law = {"law": "power", "scale": 1e-3, "source": "own-age-class"}
    start = {"mean_worms": {"ages": [0, 7, 8], "values": [0, 1, 0]}}
    people = final({"transmission": law, "start": start})
    assert set(people["age"][people["worms"] > 0].astype(int)) == {7}
    assert people["worms"][people["age"].astype(int) == 7].mean() > 2


@pytest.mark.parametrize("steps", [4, 12])
def test_snail_compartments_follow_their_differential_equations_to_equilibrium(steps):
    changes = {"snails.compartments": True, "transmission.scale": 1e-15, "time.steps_per_year": steps}
    opening = abm.WaterProject(time=2000, new_habitats=[{"size": 100}])
    simulation = abm.Simulation(plain(FROZEN, LINEAR, SMALL, changes, events=[opening]))
    eggs = simulation.people()["eggs"].mean()
    death, shedding_death, patency = 365.25 / 80, 365.25 / 20, 365.25 / 30

    def at_rest(force):
        matrix = [[force + patency + death, force], [patency, -shedding_death]]
        return np.linalg.solve(matrix, [force, 0])

    half = optimize.brentq(lambda force: at_rest(force)[1] - at_rest(1e12)[1] / 2, 0, 1e3)
    force = half * eggs / 50

    def slopes(_, y):
        return [force * (1 - y.sum()) - (patency + death) * y[0], patency * y[0] - shedding_death * y[1]]

    early = integrate.solve_ivp(slopes, (0, 0.25), [0.0, 0.0], rtol=1e-9).y[:, -1]
    shares = ["prepatent", "shedding"]
    np.testing.assert_allclose(
        simulation.run(2000.25).places()[1][shares], [at_rest(force), early], rtol=0.005
    )
    habitats = simulation.run().places()[1]
    np.testing.assert_allclose(habitats[shares], [at_rest(force)] * 2, rtol=1e-4)
    saturated = 1e-15 * 100 * 2000 * eggs * 50 / (eggs + 50)
    np.testing.assert_allclose(habitats["infectivity"], saturated, rtol=1e-4)


def test_transmission_ends_when_the_last_eggs_are_passed():
    cure = abm.Treatment(time=2002, coverage=1, ages="all", efficacy=1, villages=["village-2"])
    results = ensemble(FROZEN, {"landscape.villages": 2}, events=[cure], replicates=1)
    np.testing.assert_allclose(results["village_transmission_ended"][0], [np.nan, 2002], atol=1.01 / 12)
    assert np.isnan(results["transmission_ended"].item())


def test_single_worms_cannot_mate_so_sparse_infection_fades_despite_r0_above_one():
    changes = {"worms.eggs_from": "pairs", "transmission.r0": 2, "time.end": 2020}
    sparse, dense = (
        relative(ensemble(LINEAR, changes, {"start.mean_worms": m}, replicates=3)) for m in (0.3, 10)
    )
    assert sparse[:, -1].max() < 0.1
    assert dense[:, -1].min() > 10


def test_a_perfect_cure_leaves_no_force_behind_however_fast_the_epidemic_was_growing():
    cure = abm.Treatment(time=2001, coverage=1, ages="all", efficacy=1)
    results = ensemble(LINEAR, {"transmission.r0": 5, "start.mean_worms": 20}, events=[cure], replicates=3)
    assert not series(results, "mean_worms")[:, 2:].any()
