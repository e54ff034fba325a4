"""The rule for what is uncertain.

What a scenario states is held. What it leaves open is drawn from the species' prior. A prior that is given wins
over both.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from abm import Event, Scenario
from abm.engine.uncertain import OF_YEARS
from abm.errors import InputError
from abm.messages import Message, Setting
from abm.scenario.changes import overlap
from calibration.inference.priors.prior import Prior
from calibration.inference.priors.species import (
    CONTACT_AGES,
    EARLIER_ROUNDS,
    FORCE,
    LARGEST_SCORE,
    OUTSIDE_SHARE,
    SINK_RESPONSE,
    UNKNOWN_COVERAGE,
    UNKNOWN_ROUNDS,
    YEARLY_CORRELATION,
    species_priors,
)

AGGREGATION, USERS = "exposure.k", "exposure.users"
_CONTACT, _SINK = "exposure.contact", "transmission.sink"
Priors = Mapping[str, Any]  # by key: a `Prior`, or either of its spellings


def key_names(keys: Iterable[str]) -> str:
    """Return keys as a list in words, with each table named once."""
    return ", ".join(dict.fromkeys(key.partition(".values.")[0] for key in keys))


def states_contact(scenario: Scenario) -> bool:
    """Return whether a scenario states how contact with the water varies with age."""
    return scenario.states(f"{_CONTACT}.peak") or scenario.states(f"{_CONTACT}.values")


def is_set(key: str, changed: Iterable[str]) -> bool:
    """Return whether changing some keys sets this one. The bands of contact by age are set together."""
    whole = _CONTACT if key.startswith(_CONTACT) else key
    return any(overlap(whole, other) for other in changed if other != f"{_CONTACT}.female_factor")


def open_priors(scenario: Scenario, events: Sequence[Event] = ()) -> dict[str, Prior]:
    """Return the priors of the keys, other than the level, that a scenario leaves open and that could matter.

    `events` are any that it will be run with, beside its own.
    """
    unknown = {getattr(event, "unknown", None) for event in (*scenario.events, *events)} - {None}
    start, villages = scenario.start, scenario.landscape.village_list
    stated_start = start.prevalence or start.mean_worms or any(v.prevalence is not None for v in villages)
    idle = {
        EARLIER_ROUNDS: stated_start,
        "worms.density_dependence": scenario.worms.blocking,
        "diagnostic.dispersion": scenario.diagnostic.method == "exact",
        "exposure.redraw_years": scenario.exposure.k == float("inf") or scenario.exposure.k_slope,
        YEARLY_CORRELATION: scenario.transmission.yearly_variation == 0,
        SINK_RESPONSE: not scenario.transmission.sink or scenario.states(OUTSIDE_SHARE),
        UNKNOWN_COVERAGE: not unknown,
        UNKNOWN_ROUNDS: "round" not in unknown,
    }
    priors, held = species_priors(scenario.species), {FORCE, *stated_priors(scenario)}
    return {key: prior for key, prior in priors.items() if key not in held and not idle.get(key)}


def stated_priors(scenario: Scenario) -> list[str]:
    """Return the keys that would be uncertain, did the scenario not state them."""
    keys = (key for key in (*species_priors(scenario.species), USERS) if key != FORCE)
    return [key for key in keys if scenario.states(key) or (".contact." in key and states_contact(scenario))]


def held_keys(scenario: Scenario, given: Iterable[str]) -> list[str]:
    """Return the keys that are held because the scenario states them, and no prior is given for them."""
    return [key for key in stated_priors(scenario) if not any(overlap(key, other) for other in given)]


def at_medians(scenario: Scenario, priors: Mapping[str, Prior]) -> Scenario:
    """Return a scenario with some keys at the medians of their priors."""
    return scenario.with_changes({key: float(prior.quantile([0.5])[0]) for key, prior in priors.items()})


def at_species_medians(scenario: Scenario, keys: Collection[str]) -> Scenario:
    """Return a scenario with some keys at the medians of the species' priors, and with the age bands of those."""
    priors = species_priors(scenario.species)
    if any(key.startswith(_CONTACT) for key in keys) and scenario.exposure.contact.ages != CONTACT_AGES:
        table = {"ages": list(CONTACT_AGES), "values": [1.0] * len(CONTACT_AGES), "female_values": None}
        scenario = scenario.with_changes({f"{_CONTACT}.{name}": value for name, value in table.items()})
        keys = [*keys, *(key for key in priors if key.startswith(_CONTACT))]
    return at_medians(scenario, {key: priors[key] for key in keys})


def with_stable_start(scenario: Scenario, notes: list[str]) -> Scenario:
    """Return a scenario that starts as a sink if its own eggs cannot hold its level, unless it says otherwise.

    Where it states how much infection comes from outside, the neighbours add nothing that lasts.
    """
    transmission = scenario.transmission
    if (
        transmission.sink is not None
        or scenario.states_worms
        or not (transmission.target or transmission.force)
    ):
        return scenario
    changes: dict[str, Any] = {_SINK: True}
    if scenario.states(OUTSIDE_SHARE) and not scenario.states(SINK_RESPONSE):
        changes[SINK_RESPONSE] = 1.0
        notes.append(
            "Only the stated transmission.outside_share lasts, so a low prevalence may fall without treatment. "
            f"{SINK_RESPONSE} = 0 holds it."
        )
    return scenario.with_changes(changes)


def uncertain(
    scenario: Scenario, given: Mapping[str, Prior], hold: bool, notes: list[str], events: Sequence[Event] = ()
) -> tuple[Scenario, dict[str, Prior]]:
    """Return a scenario at the medians of all its priors, and those: the `given`, and then those of what is open.

    With `hold`, what is open is taken as known. Either way the scenario has a stable start.
    """
    held, scenario = held_keys(scenario, given), with_stable_start(scenario, notes)
    if hold:
        notes.append("Every value that is not fitted is held as known, so the bands may be too narrow.")
        return at_medians(scenario, given), dict(given)
    left_open = open_priors(scenario, events)
    scenario = at_species_medians(scenario, left_open)
    if left_open := {key: prior for key, prior in left_open.items() if key not in given}:
        text = f"Left open, and so uncertain: {key_names(left_open)}. "
        notes.append(Message(text, Setting("hold", True), " fixes them."))
    if held:
        notes.append(f"Held as stated, which narrows the bands: {key_names(held)}.")
    return at_medians(scenario, given), {**given, **left_open}


def uncertain_with_level(
    scenario: Scenario, given: Priors, hold: bool, notes: list[str], events: Sequence[Event] = ()
) -> tuple[Scenario, dict[str, Prior]]:
    """Return what `uncertain` does, for a scenario that stands for many places.

    Each place has its own level, so that is always fitted. Even with `hold`, so is an aggregation that is left open.
    """
    usual = species_priors(scenario.species)
    own = {key: Prior.parse(prior).for_fit(key) for key, prior in given.items()}
    for key in own:
        if key.startswith(("events", "time", "output", "transmission.r0", "transmission.scale")):
            raise InputError(f"{key} cannot be fitted to many places. The level of each is {FORCE}.")
    if listed := [table for table in OF_YEARS if scenario.get(table)]:
        scenario = scenario.with_changes(dict.fromkeys(listed))
        notes.append(f"Each place has years of its own, in place of {key_names(listed)}.")
    always = [FORCE] if scenario.states(AGGREGATION) else [FORCE, AGGREGATION]
    try:
        found, priors = uncertain(scenario, {key: usual[key] for key in always} | own, hold, notes, events)
        for score in np.array([-LARGEST_SCORE, LARGEST_SCORE]):
            found.with_changes({key: float(prior.value(score)) for key, prior in priors.items()})
    except InputError as error:
        raise InputError("A prior reaches values that cannot be used. ", error.message) from None
    if unfit := [key for key in priors if not isinstance(found.get(key), float)]:
        raise InputError(
            f"{unfit[0]} cannot be fitted to many places: only a continuous value, beside {FORCE}, can."
        )
    return found, priors
