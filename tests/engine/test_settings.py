"""Every accepted key has an effect, or is refused or warned of. Measures agree with each other."""

import functools
import re
from fnmatch import fnmatch
from typing import get_args

import numpy as np
import pytest
from pydantic import BaseModel
from support import FROZEN, plain, series

import abm
from abm.scenario.events import EVENT_TYPES
from abm.scenario.idle_keys import idle_keys
from abm.scenario.messages import section_of


def by_age(*values):
    return {"ages": [0, 10], "values": list(values)}


PRICES = {"per_round": 1, "per_person": 0.1}
ROUND = {"time": 2000.25, "every": 0.5, "coverage": 0.5, "correlation": 0.3, "cost": PRICES}
WORKS = {"time": 2000.5, "every": 0.5, "coverage": 0.5}
TIERS = [{"prevalence": 0.1}, {"prevalence": 0.3, "reduction_below": 0.9, "after_rounds": 1, "every": 0.5}]
SMALL = {"time": {"start": 2000, "end": 2003, "steps_per_year": 4}, "worms": {"density_dependence": 0.005}}
PLACES = {"villages": 3, "habitats": 12, "access_radius": 2000}
TYPES = [{"name": "pond"}, {"name": "dam", "season": [0] * 5 + [0.8] * 7}]
SITES = [{"name": name, "x": x, "y": 0} for name, x in (("a", 0), ("b", 3000))]
THIRD = {"name": "c", "x": 3000, "y": 4000}
HOMES = [{"x": x, "y": 0, "village": "ab"[x > 1000], "people": 30} for x in (0, 400, 2600, 3000)]
PONDS = [{"name": "p", "x": 100, "y": 0}, {"name": "q", "x": 2900, "y": 0, "type": "dam"}]
MONTHS = {"start": 1999, "temperature": [22, 27] * 6, "rainfall": [90, 30, 0] * 4}
STREAMS = {
    "visits": {"share": 0.2},
    "trips": {"share": 0.5, "law": "gravity", "months": 6},
    "moves": {"rate": 0.5},
}
FLOWS = {"origin": ["a", "b"], "destination": ["b", "c"], "values": [0.2, 0.1]}
SETTINGS = {
    "generated": {
        "population": {"people": 150},
        "landscape": PLACES,
        "habitat_types": TYPES,
        "snails": {"drought_probability": 0.5, "dry_survival": 4},
        "transmission": {"target_prevalence": 0.4, "yearly_variation": 0.3},
        "immunity": {"strength": 0.001},
        "morbidity": {"threshold": 20},
        "diagnostic": {"cca": True},
        "exposure": {"contamination": by_age(1, 2) | {"female_factor": 2}, "users": by_age(0.8, 0.9)},
        "migration": {
            "border": {"emigration": by_age(0.1, 0.2), "prevalence": by_age(0.5, 0.2)},
            "villages": {"rate": 0.3},
            "temporary": {"share": 0.5},
        },
    },
    "listed": {
        "population": {"mortality": by_age(0.05, 0.02), "pyramid": by_age(1, 3)},
        "landscape": {"village_list": SITES, "household_list": HOMES, "habitat_list": PONDS},
        "habitat_types": TYPES,
        "snails": {"compartments": True},
        "transmission": {"r0": 4, "known_years": {"first": 2000, "values": [2, 0.5]}},
        "diagnostic": {"known_shifts": {"times": [2000, 2001], "values": [1, -1]}},
        "start": {"prevalence": by_age(0.3, 0.4)},
        "migration": {"villages": {"matrix": [[0, 0.3], [0.3, 0]]}},
    },
    "snails": {
        "population": {"people": 150},
        "landscape": PLACES,
        "habitat_types": TYPES,
        "snails": {"population": True},
        "weather": {"series": [MONTHS]},
        "budget": {"per_year": 28},
        "events": [
            WORKS | {"type": kind, "coverage": 0.7, "cost": {"per_metre": 0.01}}
            for kind in ("molluscicide", "vegetation_clearing")
        ],
    },
    "power": {
        "population": {"people": 150},
        "landscape": {"village_list": [site | {"people": 60} for site in (THIRD, *SITES)]},
        "migration": {"border": {"emigration": 0.2}, "villages": {"rate": 0.5}},
        "transmission": {"law": "power", "scale": 0.01, "source": "mean-age-class"},
        "start": {"mean_worms": by_age(5, 9)},
    },
    "groups": {
        "population": {"people": 240},
        "groups": [{"name": "g", "share": 0.4, "exposure": 2, "attendance": 0.5}],
        "landscape": PLACES | {"village_size_spread": 0.5},
        "transmission": {"force": 20},
        "migration": {kind: [stream] for kind, stream in STREAMS.items()},
        "events": [
            *(
                ROUND | {"type": kind, "ages": "all"}
                for kind in ("treatment", "test_and_treat", "vaccination")
            ),
            {"type": "introduction", "time": 2001, "people": 5},
            {"type": "migration_wave", "time": 2001, "emigration": 0.2},
            {
                "type": "survey_policy",
                "time": 2000.5,
                "every": 0.5,
                "sample_size": 4,
                "tiers": [{"prevalence": 0.3}],
            },
        ],
    },
    "flows": {
        "population": {"people": 150},
        "landscape": {"village_list": [THIRD, SITES[0], SITES[1] | {"level": 2}]},
        "transmission": {"law": "constant", "scale": 5},
        "migration": {"visits": [{"flows": FLOWS}], "trips": [{"share": 0.5}]},
    },
    "lake": {"population": {"people": 50}, "migration": {"visits": [{"share": 0.2, "outside_force": 9}]}},
    "force": {"population": {"people": 150}, "landscape": PLACES, "transmission": {"force": 2, "sink": True}},
    "policy": {
        "time": {"start": 1999.5, "end": 2003.5, "steps_per_year": 4},
        "population": {"people": 300},
        "landscape": PLACES,
        "events": [
            {
                "type": "survey_policy",
                "time": 2000.25,
                "every": 1,
                "tiers": TIERS,
                "correlation": 0.3,
                "cost": PRICES,
            }
        ],
        "budget": {"per_year": 35},
    },
    "surveys": {
        "population": {"people": 150},
        "landscape": PLACES,
        "groups": [{"name": "g", "share": 0.5, "exposure": 3}],
        "diagnostic": {"survey_variation": 1},
        "events": [
            {"type": kind, "time": 2000.25, "every": 1, "sites": 2, "cost": {"per_site": 1}}
            for kind in ("cluster_survey", "survey_policy")
        ],
        "budget": {"per_year": 3.5},
    },
    "events": {
        "population": {"people": 450},
        "landscape": PLACES,
        "habitat_types": [{"name": "pond"}, {"name": "dam", "size": 300}],
        "budget": {"per_year": 400},
        "delivery": {"unknown_rounds": 0.7, "known_rounds": {"first": 2000, "values": [0.9, 0.1]}},
        "events": [
            ROUND | {"type": "treatment", "unknown": "round"},
            ROUND
            | {
                "type": "test_and_treat",
                "max_doses": 8,
                "budget_share": 0.02,
                "cost": PRICES | {"per_examined": 0.1},
            },
            ROUND | {"type": "vaccination"},
            WORKS | {"type": "molluscicide", "return_rate": 0.5, "cost": {"per_metre": 0.01}},
            WORKS | {"type": "engineering", "cost": {"per_metre": 0.01}},
            {
                "type": "water_project",
                "time": 2001,
                "every": 1,
                "factor": 2,
                "new_habitats": [{"name": "weir"}],
            },
            *(WORKS | {"type": kind, "cost": PRICES} for kind in ("safe_water", "sanitation", "education")),
            {"type": "introduction", "time": 2001, "every": 1, "people": 5},
            {
                "type": "migration_wave",
                "time": 2001,
                "every": 1,
                "emigration": 0.1,
                "immigrants": 9,
                "prevalence": 0.5,
            },
        ],
    },
}
OF_PEOPLE = ("groups", "flows", "lake")  # in these, only the keys of groups and movement are tried
# These do not steer a run: they label it, or other commands read them.
NOT_FOR_A_RUN = {"format_version", "name", "description", "observed", "planning", "strategies"}
NOT_FOR_A_RUN |= {"place"}  # it needs a second series of weather, which test_weather.py has
NOT_FOR_A_RUN |= {"search_size", "search_dispersion", "search_variation"}
NOT_FOR_A_RUN |= {"id", "in_surveys", "holds"}  # they say what a table means, and test_flows.py has those
NOT_FOR_A_RUN |= {"survey_variation", "count_variation"}
OTHER_VALUES = {
    "time": [2000.75, 2001.5],
    "start": [1999, 2002],
    "end": [2004],
    "until": [2001],
    "times": [[2001, 2002]],
    "also_at": [[2001.25]],
    "like_residents": [True],
    "unknown": ["coverage", "round"],
    "hold_villages": [True],
    "ages": [[0, 4], [0, 4, 8, 30], [0, 2, 4]],
    "values": [[0.02, 0.6], [1, 0.1, 1, 1]],
    "female_values": [[1, 0.1], [1, 0.1, 1, 1]],
    "season": [[0.2] * 6 + [1] * 6],
    "villages": [["village-2"], 2, {"rate": 0.5}, ["village-2", "village-3"]],
    "sites": [1],
    "village": ["a", "b", "village-2"],
    "habitats": [["habitat-2"], 7],
    "habitat_types": [["dam"]],
    "type": ["dam", "pond"],
    "matrix": [[[0, 1], [0, 0]], [[0, 1, 0], [0, 0, 1], [0, 0, 0]]],
    "amounts": [[1]],
    "groups": [["all"], ["g"]],
    "survey_groups": [["g"]],
    "sex": ["female"],
    "law": ["radiation"],
    "destinations": [["village-2"]],
    "origin": [["c", "b"]],
    "destination": [["c", "c"]],
    "distance_offset": [20_000],
    "nearest": [1],
    "level_error": [[0.1, 10]],
    "x": [2000],
    "y": [2000],
    "never_treated": [0.45, 0.2],
    "budget_share": [0.001],
    "per_year": [5],
    "temperature": [[20] * 12],
    "rainfall": [[50] * 12],
}
NUMBERS = [0.03, 0.9, 2, 12, 90]


def declarations(kind):
    """Yield the class and the name of each key that holds a value."""
    for name, field in kind.model_fields.items():
        inner = section_of(field.annotation)
        if name in NOT_FOR_A_RUN:
            continue
        if inner is abm.Event:
            for event in (each for each in EVENT_TYPES.values() if each.__module__.startswith("abm.")):
                yield from declarations(event)
        elif inner:
            yield from declarations(inner)
        else:
            yield kind, name


def keys_of(section, path=""):
    """Yield the dotted key, the section and the name of each of those keys in a scenario."""
    for name, value in section:
        entries = (
            value
            if isinstance(value, tuple) and section_of(type(section).model_fields[name].annotation)
            else None
        )
        if name in NOT_FOR_A_RUN:
            continue
        if isinstance(value, BaseModel):
            yield from keys_of(value, f"{path}{name}.")
        elif entries is not None:
            for n, entry in enumerate(
                entries if name == "events" else entries[-1:], 0 if name == "events" else len(entries) - 1
            ):
                yield from keys_of(entry, f"{path}{name}.{n}.")
        else:
            yield path + name, section, name


def other_values(section, name):
    annotation, value = type(section).model_fields[name].annotation, getattr(section, name)
    choices = [choice for choice in get_args(annotation) if isinstance(choice, str)]
    if bool in (annotation, *get_args(annotation)):
        choices = OTHER_VALUES.get(name, [True, False])
    if name.endswith("_ages"):
        choices = [[0, 4]]
    return [each for each in choices or [*OTHER_VALUES.get(name, []), *NUMBERS] if each != value]


def outcome(scenario, replicate=0):
    simulation = abm.Simulation(scenario, replicate=replicate).run()
    return simulation.results().dataset, simulation.warning


@functools.cache
def sweep(setting):
    """Return the declarations that change a run, and the keys that are taken in silence to no effect."""
    base = abm.Scenario.from_dict(SMALL | SETTINGS[setting])
    usual, effective, silent = outcome(base)[0], set(), set()
    for key, section, name in keys_of(base):
        if setting in OF_PEOPLE and not re.search(
            r"migration|groups|sex|travellers|level_error|movement", key
        ):
            continue
        for value in other_values(section, name):
            try:
                data, warning = outcome(changed := base.with_changes({key: value}))
            except abm.InputError:
                continue
            # A choice, such as the test that sorts villages into tiers, may happen not to matter in one replicate.
            others = range(1, 4 if isinstance(value, str) else 1)
            if not data.identical(usual) or any(
                not outcome(changed, n)[0].identical(outcome(base, n)[0]) for n in others
            ):
                effective.add((type(section), name))
                silent.discard(key)
                break
            if "no effect" not in warning:
                silent.add(key)
    return effective, silent


# These describe something that is off in some of the settings. A branch, a plan, a grid or Python can switch it on.
WAITING = {
    "a treatment": ["delivery.coverage_ratio", "worms.drug_*"],
    "a treatment that is marked unknown": ["delivery.unknown_*"],
    "a level too low to hold itself": ["transmission.sink"],
    "a variation between surveys": ["events.*.survey_errors"],
    "a vaccination": ["vaccine.*"],
    "an antigen test": ["diagnostic.cca_*"],
    "immunity": ["immunity.duration", "immunity.source"],
    "a season, a drought or spraying": ["snails.persistence", "snails.d*", "snails.return_rate"],
    "generated habitats, or a second type": ["habitat_types.*.share"],
    "a target, which an experiment may set": ["transmission.target_*", "diagnostic.baseline_samples"],
    "infected immigrants": ["migration.border.worms"],
    "an event for one village": ["landscape.habitat_list.*.village"],
    "someone who moves": ["transmission.solve_with_movement"],
    "villages of unequal size": ["migration.villages.population_power"],
    "contact by sex": ["population.female_share"],
    "a start within a year": ["output.calendar_years"],
    "a place that is within reach or not": ["landscape.village_list.1.[xy]"],
}


@pytest.mark.parametrize("setting", SETTINGS)
def test_no_key_is_taken_in_silence_to_no_effect(setting):
    waiting = [pattern for patterns in WAITING.values() for pattern in patterns]
    assert not [key for key in sweep(setting)[1] if not any(fnmatch(key, pattern) for pattern in waiting)]


def test_every_declared_key_changes_some_run():
    effective = set().union(*(sweep(setting)[0] for setting in SETTINGS))
    assert (
        sorted(f"{kind.__name__}.{name}" for kind, name in set(declarations(abm.Scenario)) - effective) == []
    )


BY_AGE = {"type": "treatment", "time": 2026, "coverage_by_age": 0.5}


@pytest.mark.parametrize("ages", [[5, 14], [0, 4]])
def test_an_idle_key_is_refused_by_hand_and_kept_in_a_stored_file(ages):
    with pytest.raises(abm.ScenarioError, match=r"events.0.ages: it has no effect beside coverage_by_age"):
        abm.Scenario(events=[BY_AGE | {"ages": ages}])
    usual = abm.Scenario(events=[BY_AGE], time={"end": 2027})
    stored = abm.Scenario.from_toml(usual.to_toml().replace("\nages = [5, 14]", f"\nages = {ages}"))
    data, warning = outcome(stored)
    assert data.identical(outcome(usual)[0])
    assert ("events.0.ages has no effect" in warning) == (ages != [5, 14])
    assert abm.Scenario(events=abm.Scenario.from_toml(usual.to_toml()).events).events == usual.events


def test_a_change_is_refused_if_it_is_idle_but_not_if_it_leaves_another_key_so():
    scenario = abm.Scenario(transmission={"decay": 2}, time={"end": 2026})
    for changes in ({"transmission.source_power": 1}, {"transmission": {"source_power": 1}}):
        with pytest.raises(abm.ScenarioError, match="source_power: it has no effect without the power law"):
            scenario.with_changes(changes)
    assert (
        "transmission.decay has no effect"
        in outcome(scenario.with_changes({"transmission.law": "constant"}))[1]
    )


@pytest.mark.parametrize("name", abm.bundled_scenarios())
def test_no_bundled_scenario_has_an_idle_key(name):
    assert not list(idle_keys(abm.Scenario.load(name)))


def test_a_name_and_a_position_cannot_be_confused():
    scenario = plain({"landscape.village_list": [{"name": n, "x": 0, "y": 0} for n in (1, 2, 3)]})
    for key, moved in (("village_list.1.x", 0), ("village_list[1].x", 1), ("village_list[0].x", 0)):
        for changed in (
            scenario.with_changes({f"landscape.{key}": 5}),
            scenario.with_numbers({f"landscape.{key}": 5}),
        ):
            assert [site.x for site in changed.landscape.village_list] == [5 * (n == moved) for n in range(3)]
    with pytest.raises(abm.ScenarioError, match=r"write a position as \[0\]"):
        scenario.with_changes({"landscape.village_list.0.x": 5})


@pytest.mark.parametrize(
    ("changes", "events"),
    [
        (
            {"vaccine.fecundity": 0.6, "vaccine.duration": 1e9},
            [abm.Vaccination(time=2000, coverage=0.5, ages="all")],
        ),
        ({"worms.crowding": 0.005, "start.mean_worms": 400}, []),
        ({"worms.crowding": 0.02}, []),
    ],
)
def test_heavy_years_follow_the_egg_output(changes, events):
    setting = {
        "start.mean_worms": 150,
        "exposure.k": 1,
        "diagnostic.method": "exact",
        "population.people": 2000,
    }
    results = abm.Simulation(plain(FROZEN, setting, changes, events=events)).run().results()
    np.testing.assert_allclose(
        series(results, "heavy_years")[0, 1:], 2000 * series(results, "heavy_prevalence")[0, 1:]
    )


class Protect(abm.Event):
    def apply(self, model):
        model.agents_by_type[abm.Human].set("protection", 1)


def test_protection_that_python_sets_acts_as_a_vaccination_does():
    changes = {"population.people": 100, "vaccine.fecundity": 0.5}
    own, built_in = (
        abm.run_ensemble(plain(changes, events=[event]), 1)
        for event in (Protect(time=2001), abm.Vaccination(time=2001, coverage=1, ages="all"))
    )
    for measure in ("mean_worms", "mean_eggs"):
        np.testing.assert_array_equal(own[measure], built_in[measure])


@pytest.mark.parametrize(
    ("column", "read"), [("Total population", True), ("Pop. under 15", False), ("Size", False)]
)
def test_the_sizes_in_a_table_of_villages_are_read_or_refused(tmp_path, column, read):
    (tmp_path / "v.csv").write_text(f"Village,x,y,{column}\nA,0,0,100\nB,5000,0,300\n")
    (tmp_path / "s.toml").write_text('[landscape]\nvillages_table = "v.csv"\n')
    if read:
        assert [site.people for site in abm.Scenario.load(tmp_path / "s.toml").landscape.village_list] == [
            100,
            300,
        ]
    else:
        with pytest.raises(abm.InputError, match=f"(?i)'{column}' is not used"):
            abm.Scenario.load(tmp_path / "s.toml")
