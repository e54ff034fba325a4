"""A candidate model, laid over the surveyed villages and their history, with the priors of what is fitted."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm import Event, Scenario
from abm.errors import InputError
from abm.messages import some
from calibration.evidence import Evidence
from calibration.evidence.timing import before
from calibration.inference.diagnostics import as_surveyed
from calibration.inference.priors.prior import Prior
from calibration.inference.priors.species import FORCE, YEARLY_VARIATION
from calibration.inference.priors.uncertain import Priors, uncertain_with_level
from calibration.inference.weighing.design import Design, villages_of

_SHARED_YEARS = "transmission.yearly_shared"
_FEWEST_PEOPLE, _MOST_PEOPLE = 300, 1000  # in a generated village, unless the survey needs more
_SPARE = 1.3  # people of the ages, for each one examined
_SPACING = 6000.0  # metres between villages whose positions are unknown
# Every household reaches all of its village's water, and none of a neighbour's.
_ONE_WATER = {"village_area": 0.01, "access_radius": 150.0}
_NO_OUTPUT = {"every": 50.0, "groups": ["all"], "by_village": False, "by_habitat": False}


@dataclass(frozen=True, eq=False)
class Candidate:
    """A scenario that is ready to run, its priors, and where and when each visit falls in it."""

    name: str
    scenario: Scenario
    priors: dict[str, Prior]
    village: np.ndarray
    time: np.ndarray


def _people_needed(scenario: Scenario, design: Design) -> int:
    """Return the size of a village that has enough people of the ages of nearly every visit."""
    population = scenario.population
    ages = np.exp(-population.age_rate * np.arange(population.max_age))
    below = np.append(0, np.cumsum(ages)) / ages.sum()
    low, high = (
        np.minimum(each, population.max_age) for each in (design.column("low"), design.column("high") + 1)
    )
    needed = design.column("examined") / np.maximum(below[high] - below[low], 0.02)
    return math.ceil(_SPARE * np.quantile(needed, 0.95))


def landscape_changes(
    scenario: Scenario, evidence: Evidence, design: Design, notes: list[str]
) -> tuple[dict[str, Any], np.ndarray]:
    """Return the changes that give a scenario a village for each site, and each site's position among them."""
    name, stated, needed = scenario.name, scenario.landscape, _people_needed(scenario, design)
    village = villages_of(evidence, scenario, design.names)
    landscape, count = scenario.to_dict()["landscape"], len(stated.village_names)
    if stated.village_list or stated.habitat_list or stated.household_list:
        if missing := [site for site, n in zip(design.names, village, strict=True) if n < 0]:
            raise InputError(
                f"The candidate '{name}' lists its places, but its landscape.village_list lacks {len(missing):,} of "
                f"the survey's sites: {some(missing)}. Give the villages the same names in both."
            )
        if any(site.level for site in stated.village_list):
            notes.append(
                f"'{name}' states its villages' levels. If they came from these surveys, it is flattered."
            )
        sites = [site | {"prevalence": None} for site in landscape["village_list"]]
        counted = scenario.population.people or any(
            [site.people for site in stated.village_list] + [site.people for site in stated.household_list]
        )
        people = scenario.people if counted else max(needed, _FEWEST_PEOPLE) * count
    else:
        own = scenario.people // count if scenario.population.people else 0
        count = len(design.names)
        village = np.arange(count)
        grid = _SPACING * np.column_stack(np.divmod(village, math.ceil(count**0.5)))
        positions = (grid if design.positions is None else design.positions).tolist()
        sites = [{"name": site, "x": x, "y": y} for site, (x, y) in zip(design.names, positions, strict=True)]
        people = count * max(needed, min(max(own, _FEWEST_PEOPLE), _MOST_PEOPLE))
        landscape |= _generated(scenario, count, people)
        if design.positions is None and any(
            not each.goes_outside for each in scenario.migration.streams.values()
        ):
            notes.append("The survey gives no positions, so people move between villages on an even grid.")
    usual_reach = stated.access_radius == type(stated).model_fields["access_radius"].default
    if usual_reach and not (stated.habitat_list or stated.household_list or stated.distance_scale):
        landscape |= _ONE_WATER
    changes = {"landscape": landscape | {"village_list": sites}, "population.people": people, FORCE: 1.0}
    if not stated.habitat_list:
        changes["transmission.hold_villages"] = True
    return changes | {"start.prevalence": None, "start.mean_worms": None}, village


def _generated(scenario: Scenario, count: int, people: int) -> dict[str, Any]:
    """Return the keys that give `count` villages the households and habitats of the scenario's own."""
    stated, own = scenario.landscape, len(scenario.landscape.village_names)
    # Which of the real villages are large is not known, and a village's force is in proportion to its people.
    spread = math.sqrt(
        (1 + stated.village_size_spread**2) * (1 + (stated.village_level_spread or 0) ** 2) - 1
    )
    return {
        "villages": None,
        "area": None,
        "village_area": stated.village_area or (stated.area if own == 1 else None),
        "households": stated.households and max(count, round(people * stated.households / scenario.people)),
        "habitats": stated.habitats and max(1, round(stated.habitats / own)) * count,
        "village_size_spread": 0.0,
        "village_level_spread": round(min(spread, 5.0), 6) or None,
    }


def time_changes(
    scenario: Scenario,
    design: Design,
    rounds: Mapping[str, Sequence[Event]],
    names: list[str],
    notes: list[str],
) -> tuple[dict[str, Any], np.ndarray]:
    """Return the run's span and events, and each visit's time. A round stays on its side of its site's surveys.

    `rounds` holds each site's treatments, and `names` the village of each site.
    """
    times, per_year = design.column("time"), scenario.time.steps_per_year
    last = times.max()
    own = [early for event in scenario.events if (early := before(event, last))]
    if own:
        notes.append(f"The events that '{scenario.name}' has before the last survey apply to it.")
    given = [
        (site, event) for site, events in rounds.items() for event in events if event.first_times[0] < last
    ]
    first = min([times.min(), *(min(event.first_times) for event in (*own, *(event for _, event in given)))])
    start = (math.floor(first * per_year) - 1) / per_year
    step = np.floor((times - start) * per_year + 0.5).astype(int)
    together = defaultdict(list)
    for site, event in given:
        time, n = event.first_times[0], design.names.index(site)
        at = math.floor((time - start) * per_year + 0.5)
        just_before = ((design.column("village") == n) & (step == at) & (times > time + 1e-9)).any()
        moved = start + (at - 0.01 if just_before else at) / per_year
        together[event.model_copy(update={"time": moved})].append(names[n])
    events = own + [event.model_copy(update={"villages": tuple(sites)}) for event, sites in together.items()]
    changes: dict[str, Any] = {"time.start": start, "time.end": start + (int(step.max()) + 1) / per_year}
    changes["events"] = [event.model_dump(exclude_none=True) for event in events]
    changes |= {"observed": [], "strategies": [], "planning": None, "budget": None, "output": _NO_OUTPUT}
    return changes, start + step / per_year


def with_priors(
    scenario: Scenario, given: Priors, hold: bool, notes: list[str]
) -> tuple[Scenario, dict[str, Prior]]:
    """Return the scenario at the medians of its priors, and those."""
    open_years, said = not (hold or scenario.states(_SHARED_YEARS) or _SHARED_YEARS in given), list[str]()
    if open_years and (scenario.transmission.yearly_variation or YEARLY_VARIATION in given):
        given = {**given, _SHARED_YEARS: Prior("beta", 2, 2)}
    scenario, priors = uncertain_with_level(as_surveyed(scenario, said), given, hold, said)
    if open_years and YEARLY_VARIATION in priors and _SHARED_YEARS not in priors:
        # Years of a village's own set villages apart, so a candidate that does not state them has none.
        scenario = scenario.with_changes({_SHARED_YEARS: 1.0})
    notes += [f"'{scenario.name}': " + note for note in said]
    return scenario, priors
