"""Years, seasons, villages and habits that differ, each against its exact distribution."""

import math

import numpy as np
import pytest
from scipy import special, stats
from support import (
    FROZEN,
    LINEAR,
    assert_continuous,
    assert_counts,
    assert_mean,
    assert_share,
    final,
    plain,
    series,
)

import abm
from abm.engine.known_shifts import recording_surveys
from abm.runtime.maths import beta_cdf

VILLAGES = {"landscape.villages": 2000, "population.people": 2000, "landscape.habitats": 0}
ENDEMIC = {**LINEAR, "start.mean_worms": None, "transmission.force": 3.0}


def village_forces(simulation):
    return simulation.places()[0].groupby("village", sort=False)["force"].first().to_numpy(float)


@pytest.mark.parametrize("steps", [4, 12])
def test_yearly_factors_are_lognormal_with_mean_one_and_a_memory(steps):
    changes = {"transmission.yearly_variation": 0.8, "transmission.yearly_correlation": 0.6}
    simulation = abm.Simulation(plain(VILLAGES, changes, {"time.steps_per_year": steps}))
    early, late, following = (
        np.log(village_forces(simulation.run(year)) / 2) for year in (2001.25, 2002, 2002.5)
    )
    np.testing.assert_array_equal(early, late)
    assert_continuous(early, stats.norm(-0.32, 0.8).cdf)
    assert_continuous(following + 0.32 - 0.6 * (early + 0.32), stats.norm(0, 0.8 * 0.8).cdf)


def test_a_years_factors_do_not_depend_on_the_step():
    monthly, weekly = (
        village_forces(
            abm.Simulation(plain(VILLAGES, {"transmission.yearly_variation": 1.0}, step)).run(2002.5)
        )
        for step in ({}, {"time.steps_per_year": 52})
    )
    np.testing.assert_allclose(monthly, weekly, rtol=1e-5)


def test_villages_share_part_of_the_year():
    changes = {"transmission.yearly_variation": 1.0, "transmission.yearly_shared": 0.75}
    logs = np.log(village_forces(abm.Simulation(plain(VILLAGES, changes)).run(2000.5)))
    assert_mean((logs - logs.mean()) ** 2, 0.25)


def test_the_outside_keeps_its_share_when_no_egg_reaches_the_water():
    sanitation = {"type": "sanitation", "time": 2000, "coverage": 1, "effect": 1}
    scenario = plain(ENDEMIC, {"transmission.outside_share": 0.3}, events=[sanitation])
    assert village_forces(abm.Simulation(scenario).run(2001)) == pytest.approx(0.9, rel=1e-4)


def test_a_stated_force_is_held_with_or_without_the_outside():
    for share in (None, 0.5):
        results = abm.run_ensemble(
            plain(ENDEMIC, {"transmission.outside_share": share, "population.people": 500}), 40
        )
        assert_mean(series(results, "mean_worms")[:, [0, -1]], 3.0 * 4)


@pytest.mark.parametrize("steps", [4, 12, 52])
def test_contact_follows_the_season(steps):
    changes = {
        "exposure.season": [0, 0, 0, 5, 5, 5] + [0] * 6,
        "time.steps_per_year": steps,
        "worms.lifespan": 1e9,
    }
    simulation = abm.Simulation(plain(changes))
    assert not simulation.run(2000.25).people()["worms"].any()
    assert_counts(simulation.run(2000.5).people()["worms"], stats.poisson(2))


def test_villages_have_levels_of_their_own():
    drawn = abm.Simulation(plain(VILLAGES, {"landscape.village_level_spread": 0.5})).run(2000.5)
    assert_continuous(village_forces(drawn) / 2, stats.gamma(4, scale=1 / 4).cdf)
    listed = [{"name": "a", "x": 0, "y": 0, "level": 3}, {"name": "b", "x": 9000, "y": 0}]
    people = final({"landscape.village_list": listed})
    for village, level in enumerate((3, 1)):
        assert_counts(
            people["worms"][people["village"] == village], stats.poisson(level * 8 * -math.expm1(-1))
        )


def test_exposure_is_drawn_again_at_its_rate_from_its_distribution():
    simulation = abm.Simulation(plain({"exposure.k": 2.0, "exposure.redraw_years": 5.0}))
    before, after = simulation.people()["exposure"], simulation.run().people()["exposure"]
    assert_share(before == after, math.exp(-4 / 5))
    assert_continuous(after, stats.gamma(2, scale=0.5).cdf)


def test_changing_exposure_starts_with_the_variance_that_it_keeps():
    scenario = plain(
        {"exposure.k": 0.5, "exposure.redraw_years": 4.0, "start.mean_worms": 8, "time.end": 2010}
    )
    simulation = abm.Simulation(scenario)
    for year in (2000, 2003, 2010):  # half of the variance of exposure reaches the worms
        assert_mean((simulation.run(year).people()["worms"] - 8.0) ** 2, 8 + 64 / 0.5 / 2)


def test_only_users_of_the_water_gain_worms():
    people = final({"exposure.users": {"ages": [0, 10], "values": [0.2, 0.7]}, "transmission.scale": 20})
    assert_share(people["worms"][people["age"] < 10] > 0, 0.2)
    assert_share(people["worms"][people["age"] >= 10] > 0, 0.7)


@pytest.mark.parametrize(("a", "b"), [(0.05, 0.3), (1.6, 0.7), (30, 70), (4000, 6000)])
def test_the_beta_function_is_scipys(a, b):
    for x in (0, 1e-6, 0.1, 0.3, 0.401, 0.9, 1):
        assert beta_cdf(x, a, b) == pytest.approx(special.betainc(a, b, x), abs=1e-7)


def test_beta_attendance_gives_a_beta_binomial_number_of_doses():
    rounds = {
        "type": "treatment",
        "time": 2000,
        "every": 0.25,
        "until": 2002.25,
        "coverage": 0.7,
        "ages": "all",
    }
    rounds |= {"attendance": "beta", "correlation": 0.3, "efficacy": 1}
    simulation, doses = abm.Simulation(plain(FROZEN, {"time.steps_per_year": 4}, events=[rounds])), 0
    for _ in range(10):
        simulation.state.people.females[:20_000] = 1
        simulation.step()
        doses = doses + (simulation.people()["worms"] == 0)
    assert_counts(doses, stats.betabinom(10, 0.7 * 7 / 3, 0.3 * 7 / 3))


def test_true_coverage_is_a_share_of_the_stated():
    once = {"type": "treatment", "time": 2001, "coverage": 0.8, "ages": "all", "efficacy": 1}
    assert_share(final(FROZEN, {"delivery.coverage_ratio": 0.5}, events=[once])["worms"] == 0, 0.4)


def test_earlier_rounds_lower_the_start_and_are_not_counted():
    scenario = plain({"start.mean_worms": None, "start.earlier_rounds": 2.7, "worms.drug_efficacy": 0.8})
    simulation = abm.Simulation(scenario)
    people, left, kept = simulation.people(), 1 - 0.75 * 0.8, math.exp(-1 / 4)
    children, expected = (people["age"] >= 5) & (people["age"] < 15), 8.0
    for _ in range(2):
        expected = 8 + (expected * left - 8) * kept
    assert_mean(people["worms"][children], expected)
    assert_mean(people["worms"][~children], 8)
    assert not simulation.run().results()["treatments"].any()


@pytest.mark.parametrize("test", ["eggs", "cca"])
def test_expected_results_are_the_mean_of_examinations(test):
    simulation = abm.Simulation(plain({"start.mean_worms": 60, "exposure.k": 0.3, "population.people": 300}))
    who = simulation.people()["age"] < 20
    found = np.array([simulation.examine(test, 2, visit)[who] for visit in range(300)])
    sums = np.column_stack([each.sum(axis=1) for each in (found > 0, found >= 400, found, found**2)])
    measures = 4 if test == "eggs" else 1
    assert_mean(sums[:, :measures], simulation.expected_results(who, test, 2)[:measures])


def test_chosen_people_are_treated():
    simulation = abm.Simulation(plain(FROZEN, {"worms.drug_efficacy": 0.75}))
    before, who = simulation.people()["worms"], simulation.people()["female"]
    simulation.treat(who)
    after = simulation.people()["worms"]
    np.testing.assert_array_equal(after[~who], before[~who])
    assert_counts(after[who], stats.poisson(5))
    assert simulation.run().results()["treatments"].sel(group="all").sum() == who.sum()


def test_a_saved_run_keeps_its_years_and_its_outside(tmp_path):
    changes = {
        "transmission.outside_share": 0.4,
        "transmission.yearly_variation": 0.5,
        "population.people": 300,
    }
    simulation = abm.Simulation(plain(ENDEMIC, changes, {"exposure.redraw_years": 3.0})).run(2001.5)
    simulation.save(tmp_path / "run.npz")
    twins = abm.Simulation.load(tmp_path / "run.npz"), simulation.branch({"name": "twin"})
    for twin in twins:
        np.testing.assert_array_equal(twin.run().people()["worms"], simulation.run().people()["worms"])


def test_expected_results_at_ages_are_those_of_the_people_at_home():
    trips = {"share": 0.5, "months": 6, "destination": "outside", "ages": [0, 79]}
    changes = {"start.mean_worms": 60, "population.people": 300, "migration.temporary": trips}
    simulation = abm.Simulation(abm.Scenario().with_changes(changes))
    people = simulation.run(simulation.time + 1).people()
    aged = (people["age"] >= 5) & (people["age"] < 15)
    who = aged & people["at_home"]
    assert 0 < who.sum() < aged.sum()
    expected = [who.sum(), *simulation.expected_results(who, "eggs", 2)]
    np.testing.assert_allclose(simulation.expected_at_ages(5, 14, "eggs", 2), expected)


KNOWN = {"transmission.known_years": {"first": 2001, "values": [3.0, 0.25]}}


@pytest.mark.parametrize("spread", [None, 0.8])
def test_known_years_set_the_mean_of_the_villages_factors(spread):
    simulation = abm.Simulation(plain(VILLAGES, KNOWN, {"transmission.yearly_variation": spread}))
    first, second, later = (village_forces(simulation.run(year)) / 2 for year in (2001.5, 2002.5, 2003.5))
    assert [first.mean(), second.mean()] == pytest.approx([3, 0.25], rel=1e-5)
    if spread:
        fresh = np.log(later) + 0.32 - 0.5 * (np.log(second) + 0.32)
        assert_continuous(fresh, stats.norm(0, 0.8 * 0.75**0.5).cdf)
    else:
        assert later == pytest.approx(1)


def test_a_known_shift_multiplies_the_odds_in_the_record_at_its_survey_and_in_no_other():
    village = abm.Scenario(
        population={"people": 500}, time={"start": 2020, "end": 2023}, diagnostic={"cca": True}
    )
    known = {"times": [2019.4, 2020.02, 2020.9, 2021.97, 2022.01], "values": [2.0, 1.0, 2.0, 2.0, -0.5]}
    own, shifted = (
        abm.Simulation(each).run().results().dataset.sel(group="5-14", replicate=0)
        for each in (village, village.with_changes({"diagnostic.known_shifts": known}))
    )
    for measure in ("egg_prevalence", "cca_prevalence"):
        odds = [each[measure].values / (1 - each[measure].values) for each in (own, shifted)]
        np.testing.assert_allclose(np.log(odds[1] / odds[0]), [1, 0, -0.5, 0], atol=1e-5)
    for measure in ("mean_eggs", "heavy_prevalence"):
        np.testing.assert_allclose(
            *(each[measure] / each["egg_prevalence"] for each in (own, shifted)), rtol=1e-5
        )
    np.testing.assert_array_equal(own["prevalence"], shifted["prevalence"])


@pytest.mark.parametrize(
    ("survey", "rounds", "shown"),
    [
        (2020.7, [2020.8], 2020.75),
        (2020.7, [2020.7], 2020.5),
        (2020.8, [2020.77], 2021.0),
        (2020.75, [2020.75], 2020.75),
        (2020.7, [2020.6, 2020.72], None),
    ],
)
def test_a_survey_is_shown_on_its_own_side_of_a_round_whatever_else_is_recorded(survey, rounds, shown):
    village = abm.Scenario(
        population={"people": 500},
        time={"start": 2020, "end": 2022, "steps_per_year": 4},
        events=[{"type": "treatment", "time": rounds, "coverage": 0.3}],
    )
    known = village.with_changes({"diagnostic.known_shifts": {"times": [survey], "values": [1.0]}})
    quarterly = [each.with_changes({"output.every": 0.25}) for each in (village, known)]
    own, shifted, yearly = (
        abm.Simulation(each).run().results()["egg_prevalence"].sel(group="all", replicate=0).to_series()
        for each in (*quarterly, recording_surveys(known, [survey]))
    )
    assert list(own.index[own != shifted]) == ([shown] if shown else [])
    assert set(yearly.index) == {2020, 2021, 2022, shown} - {None}
    assert yearly.equals(shifted[yearly.index])


@pytest.mark.parametrize("level", [{"transmission.target_prevalence": 0.4}, {"start.prevalence": 0.4}])
@pytest.mark.parametrize("test", [{"diagnostic.samples": 4}, {"diagnostic.method": "exact"}])
def test_baseline_samples_keep_the_epidemic_under_another_test(level, test):
    village = abm.Scenario(population={"people": 300}, time={"end": 2026}).with_changes(level)
    changes = {}, test | {"diagnostic.baseline_samples": 1}, test
    own, kept, other = (
        abm.Simulation(village.with_changes(each)).run().people()["worms"] for each in changes
    )
    np.testing.assert_array_equal(own, kept)
    assert other.sum() < own.sum()
