"""The records at past surveys, as the teams of those days would have found them."""

from bisect import bisect_left
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from abm.engine.model_inputs import ModelInputs, inputs_of
from abm.engine.model_inputs.schedule import Timetable
from abm.kernels.state import ANTIGEN, EGGS, HEADS, HEAVY, LOG_EGGS, MODERATE, POSITIVE
from abm.scenario import Scenario
from abm.scenario.diagnostic import KNOWN_SHIFTS
from abm.scenario.setting import Time

_OF_POSITIVES = [POSITIVE, MODERATE, HEAVY, EGGS, LOG_EGGS]
_ACTING = 2  # the rank of the events that can change what a survey finds


@lru_cache(maxsize=8)
def _survey_steps(timetable: Timetable, span: Time, times: tuple[float, ...]) -> dict[int, int]:
    """Return, by step, the position of the survey that a record there shows.

    A survey is shown at the nearer of the two steps around it, or at the other if an event comes between. If events
    part it from both, it is not shown. Of two surveys at one step, the nearer is.
    """
    acting = (each for each in timetable.occurrences if each.rank == _ACTING)
    events = sorted(each[:2] for each in (*acting, *timetable.python_events))
    found = []
    for survey, year in enumerate(times):
        if not 0 <= span.step_at(year) <= span.steps:
            continue
        tick = timetable.place_of(year)[0]
        nearest, is_later = divmod(tick, 2)
        earlier_events = bisect_left(events, (tick, round(year, 9)))
        for step in (nearest, nearest + 1 if is_later else nearest - 1):
            if 0 <= step <= span.steps and bisect_left(events, (2 * step + 1,)) == earlier_events:
                found.append((abs((year - span.start) * span.steps_per_year - step), step, survey))
                break
    return {step: survey for _, step, survey in sorted(found, reverse=True)}


def recording_surveys(scenario: Scenario, times: Iterable[float]) -> Scenario:
    """Return a scenario that also has a record for the surveys of some times, unless it records by calendar year."""
    span, output = scenario.time, scenario.output
    steps = _survey_steps(inputs_of(scenario).timetable, span, tuple(times))
    if output.calendar_years or not steps:
        return scenario
    records = {round(span.start + step / span.steps_per_year, 9) for step in steps}
    return scenario.with_unstated({"output.also_at": sorted(records.union(output.also_at or ()))})


def with_known_shifts(tallies: np.ndarray, model_inputs: ModelInputs) -> np.ndarray:
    """Return tallies `[record, village, age bin, tally]` with each of `diagnostic.known_shifts` in its record."""
    known = model_inputs.outline.diagnostic.known_shifts
    if known is None:
        return tallies
    surveys = _survey_steps(model_inputs.timetable, model_inputs.outline.time, known.times)
    shifted = tallies.copy()
    for record, step in enumerate(model_inputs.inputs.timing.record_steps[: len(tallies)].tolist()):
        if (survey := surveys.get(step)) is not None:
            shift = model_inputs.drawn.get(f"{KNOWN_SHIFTS}.values.{survey}", known.values[survey])
            shifted[record] = _shifted(tallies[record], np.exp(shift))
    return shifted


def _shifted(tallies: np.ndarray, odds: float) -> np.ndarray:
    """Multiply the odds of a positive. Those who are gained or lost have the counts of the other positives."""
    shifted, people = tallies.copy(), np.maximum(tallies[..., [HEADS]], 1)
    for test, columns in ((POSITIVE, _OF_POSITIVES), (ANTIGEN, [ANTIGEN])):
        share = tallies[..., [test]] / people
        shifted[..., columns] *= odds / (1 - share + share * odds)
    return shifted
