"""The village that stands for every site, and the priors of what differs between them."""

from collections.abc import Sequence
from typing import Any

from abm import Event, Scenario
from abm.scenario.messages import fault
from calibration.inference.diagnostics import METHOD, as_surveyed
from calibration.inference.priors.prior import Prior
from calibration.inference.priors.species import FORCE
from calibration.inference.priors.uncertain import Priors, uncertain_with_level

_LARGEST = 5000  # people. A larger village costs more, and no survey could tell the difference


def _check_everywhere(scenario: Scenario) -> None:
    """Refuse habits that only some villages have, since one village stands for them all."""
    habits = {f"groups.{n}": group.villages for n, group in enumerate(scenario.groups)}
    for key, stream in scenario.migration.streams.items():
        if stream.goes_outside:
            habits[".".join(map(str, ("migration", *key)))] = stream.villages
    for name, villages in habits.items():
        if villages and set(villages) != set(scenario.landscape.village_names):
            cause = "one village stands for every site here, so nothing can hold in only some of them."
            advice = "Leave this out, or fit those sites apart with a scenario of their own."
            raise fault(scenario.name, f"{name}.villages", f"{cause} {advice}")


def _on_its_own(scenario: Scenario) -> dict[str, Any]:
    """Return the changes that leave out all movement between villages, and every list of villages."""
    _check_everywhere(scenario)
    changes: dict[str, Any] = {
        f"groups.[{n}].villages": None for n, group in enumerate(scenario.groups) if group.villages
    }
    for (kind, *position), stream in reversed(scenario.migration.streams.items()):
        key = f"migration.{kind}" + "".join(f".[{n}]" for n in position)
        if stream.villages or not stream.goes_outside:
            changes[f"{key}.villages" if stream.goes_outside else key] = None
    return changes


def village_of(
    scenario: Scenario, given: Priors, hold: bool, notes: list[str], events: Sequence[Event] = ()
) -> tuple[Scenario, dict[str, Prior]]:
    """Return one village without events, at the priors' medians, and the priors. It will be run with `events`."""
    changes: dict[str, Any] = {key: [] for key in ("events", "observed", "strategies")}
    changes |= {"planning": None, "budget": None}
    changes |= {"output": {"every": 50.0, "groups": ["all"], "by_habitat": False}, FORCE: 1.0}
    landscape = scenario.landscape
    if len(landscape.village_names) > 1 or landscape.village_list or scenario.people > _LARGEST:
        people = min(max(scenario.people // len(landscape.village_names), 500), _LARGEST)
        changes |= {"landscape": {}, "population.people": people} | _on_its_own(scenario)
        notes.append(
            f"Each site is a village of {people:,} people on its own, in place of the scenario's landscape."
        )
    if scenario.start.prevalence or scenario.start.mean_worms:
        changes |= {"start.prevalence": None, "start.mean_worms": None}
        notes.append("Each site starts from a level of its own, in place of the scenario's stated start.")
    if scenario.budget:
        notes.append("The scenario's budget is not applied.")
    surveyed = as_surveyed(scenario.with_changes(changes), notes)
    village, priors = uncertain_with_level(surveyed, given, hold, notes, events)
    return village.with_unstated({METHOD: scenario.diagnostic.method}), priors
