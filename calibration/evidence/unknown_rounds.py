"""A history of treatment that is not given is unknown, and not empty. Every estimator takes this rule.

Between a place's first survey and its last, each year without a record may have had a round in schools. How often it
did, and whom it reached, are uncertain keys of the scenario.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from abm import Event, Scenario, SurveyPolicy, TestAndTreat, Treatment
from abm.engine.uncertain import FittedHistory
from abm.messages import Message, Setting
from calibration.evidence.assumptions import Assumptions
from calibration.evidence.evidence import Evidence
from calibration.evidence.timing import ATTENDANCE

UNRECORDED = "unrecorded-rounds"  # the name of the event that holds them
_BEFORE_A_SURVEY = 0.75  # years. Programmes survey six to twelve months after a round
_SHORTEST_GAP = 0.5  # years between two surveys, for a round to be supposed between them


def as_assumed(scenario: Scenario, assume: Assumptions) -> Scenario:
    """Return a scenario with no rounds before its start, if the user says that there were none."""
    if assume.untreated and not scenario.states("start.earlier_rounds"):
        return scenario.with_changes({"start.earlier_rounds": 0.0})
    return scenario


def without_unrecorded(scenario: Scenario) -> Scenario:
    """Return a scenario without the rounds that an earlier fit supposed."""
    if any(event.name == UNRECORDED for event in scenario.events):
        return scenario.with_changes({f"events.{UNRECORDED}": None})
    return scenario


def record_begins(
    evidence: Evidence, own_events: Sequence[Event], last: float, listed: bool = False
) -> np.ndarray:
    """Return, for each place, the time from which its treatment is known.

    The treatments speak for the places that they list, from their first year. A scenario whose `own_events` treat
    anyone before the `last` survey states the whole history, and so does a user who says that there was no other.
    If those events were `listed` in an earlier file of treatments, they too speak only from their first year.
    """
    places, rounds = np.arange(len(evidence.places)), evidence.rounds
    begins = np.where(np.isin(places, rounds["place"]), np.floor(rounds["time"].min()), np.inf)
    if evidence.assume.untreated or evidence.assume.treated:
        return np.full(len(places), -np.inf)
    first_own = _first_round(event for event in own_events if event.name != UNRECORDED)
    if first_own >= last:
        return begins
    from_a_record = listed or any(event.name == UNRECORDED for event in own_events)
    return np.minimum(begins, math.floor(first_own) if from_a_record else -np.inf)


def _first_round(events: Iterable[Event]) -> float:
    treating = (
        each for each in events if each.in_python or isinstance(each, Treatment | TestAndTreat | SurveyPolicy)
    )
    return min((min(event.first_times) for event in treating), default=math.inf)


def unrecorded_rounds(first: float, last: float, known_from: float) -> Treatment | None:
    """Return the rounds that may have been given from a first survey to a last one, before the record begins."""
    years = range(math.floor(last - first + 1 - _SHORTEST_GAP + 1e-6))
    times = sorted(float(max(first, last - _BEFORE_A_SURVEY - year)) for year in years)
    return _rounds_at([time for time in times if time < known_from])


def _rounds_at(times: Sequence[float]) -> Treatment | None:
    if not times:
        return None
    return Treatment(name=UNRECORDED, time=tuple(times), coverage=1.0, unknown="round", **ATTENDANCE)


def unrecorded_by_site(
    evidence: Evidence, own_events: Sequence[Event], hold: bool, notes: list[str]
) -> dict[str, Treatment]:
    """Return the rounds that may have been given, at each site that has any. With `hold` there are none."""
    spans = evidence.visits.groupby(["site", "place"])["time"].agg(["min", "max"])
    begins = record_begins(evidence, own_events, spans["max"].max())
    found = {
        site: rounds
        for (site, place), first, last in spans.itertuples()
        if (rounds := unrecorded_rounds(first, last, begins[place]))
    }
    if found:
        notes.append(_note(f" at {len(found):,} of {len(spans):,} sites" if len(spans) > 1 else "", hold))
    return {} if hold else found


def unrecorded_at_one_place(
    evidence: Evidence, own_events: Sequence[Event], times: Sequence[float], hold: bool, notes: list[str]
) -> Treatment | None:
    """Return the same for all the sites taken as one place, which is surveyed at some times."""
    begins = record_begins(evidence, own_events, max(times)).min()
    if rounds := unrecorded_rounds(min(times), max(times), begins):
        notes.append(_note("", hold))
    return None if hold else rounds


def without_ruled_out(scenario: Scenario, evidence: Evidence, notes: list[str]) -> Scenario:
    """Return a scenario without the rounds that a fit supposed in years for which the evidence speaks."""
    supposed, begins = _supposed_times(scenario), record_begins(evidence, (), math.inf).min()
    if (kept := [time for time in supposed if time < begins]) == supposed:
        return scenario
    notes.append(
        f"Of the rounds that the fit supposed in years with no record, {len(supposed) - len(kept)} are ruled out here. "
        "Its other values were fitted with them, so fit again with this history."
    )
    return _with_supposed(scenario, kept)


def with_unrecorded_since(
    history: FittedHistory,
    scenario: Scenario,
    own_events: Sequence[Event],
    evidence: Evidence,
    last: float,
    notes: list[str],
) -> Scenario:
    """Return a scenario with the rounds that may have been given from a fit's last survey to a later, `last` one."""
    begins = record_begins(evidence, own_events, last, history.listed).min()
    if not (rounds := unrecorded_rounds(history.last_survey, last, begins)):
        return scenario
    notes.append(_note("", history.held))
    if history.held:
        return scenario
    return _with_supposed(scenario, sorted({*_supposed_times(scenario), *rounds.first_times}))


def _supposed_times(scenario: Scenario) -> list[float]:
    return [time for event in scenario.events if event.name == UNRECORDED for time in event.first_times]


def _with_supposed(scenario: Scenario, times: Sequence[float]) -> Scenario:
    return scenario.with_unstated({f"events.{UNRECORDED}": _rounds_at(times)})


def _note(where: str, hold: bool) -> Message:
    text = f"Some years between the surveys have no record of treatment{where}. "
    if hold:
        return Message(text, "They are held as untreated; ", Setting("treatments"), " gives the rounds.")
    return Message(
        f"{text}Each may have had a round at ages 5-14. ",
        Setting("treatments"),
        " gives the rounds, and ",
        Setting("untreated", True),
        " says that there were no others.",
    )
