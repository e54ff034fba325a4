"""What a survey of a simulated village would find on average. From that, `likelihood` gives any result's chance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm import Scenario, Simulation
from abm.scenario.biology import UNITS_PER_EGG
from calibration.evidence.observation import Fieldwork, SurveyTeam, fieldwork_of

# The expected results of a visit: the log odds of a positive and, among the positive, the logarithm of their mean
# count, its squared coefficient of variation, and the log odds of a heavy count. Last come the village's people
# behind these.
ODDS, INTENSITY, SCATTER, HEAVY_ODDS, PEOPLE = QUANTITIES = range(5)
_STRAY = 0.25  # light infections that a simulated village does not hold: visitors, new pupils, false readings
_FEWEST = 20  # people; where the village has fewer of the ages, the nearest in age make up the number


class Visit(NamedTuple):
    """A survey of some ages, at a step of a run. `examined` is 0 unless people are followed or treated."""

    step: int
    low: int
    high: int
    test: str
    slides: int
    examined: int = 0
    treats: bool = False


def fieldwork_in(plan: Scenario, visits: Sequence[Visit], cohort: bool = False) -> list[Fieldwork]:
    """Return the fieldwork of some visits, in the run of a scenario."""
    table = pd.DataFrame(visits, columns=Visit._fields)
    time = plan.time.start + table["step"] / plan.time.steps_per_year
    return fieldwork_of(table.assign(time=time, followed=np.inf if cohort else 0))


def expected_sums(team: SurveyTeam, fieldwork: Sequence[Fieldwork]) -> np.ndarray:
    """Run through some fieldwork, and return each visit's people and their `Simulation.expected_results`.

    The people are all those of its ages, or the cohort where one is followed.
    """
    sums, (replicate,) = np.zeros((sum(len(work.rows) for work in fieldwork), 5)), team.replicates
    for work in fieldwork:
        sums[work.rows] = _counted(replicate.run_before(work.time), team, work)
    return sums


def _counted(simulation: Simulation, team: SurveyTeam, work: Fieldwork) -> list[np.ndarray]:
    """Return the sums of one day. Where infection has an intensity, eggs are counted even if records are exact."""
    state, found = simulation.state, []
    if (own := state.inputs).diagnostics.exact and not own.biology.blocking:
        state.inputs = own.but(diagnostics=own.diagnostics.but(exact=False))
        found = _counted(simulation, team, work)
        state.inputs = own
        return found
    if not work.enrols:  # the usual case, which needs no sample unless some ages are scarce
        found = [simulation.expected_at_ages(*group) for group in work.groups]
    if not found or min(each[0] for each in found) < _FEWEST:
        return _of_samples(team, work)
    return found


def _of_samples(team: SurveyTeam, work: Fieldwork) -> list[np.ndarray]:
    sample, (simulation,), found = team.eligible(work, _FEWEST), team.simulations, []
    if work.enrols:
        sample = team.shuffled(work, sample)
    for n, (_, _, test, slides) in enumerate(work.groups):
        frame = sample.of_frame(work.frames.of_group[n])
        who = sample.people[frame]
        if followed := (sample.followed[frame] >= 0).sum():
            who = who[: max(followed, work.examined[n])]
        found.append(np.append(len(who), simulation.expected_results(who, test, slides)))
    if work.enrols:
        team.examine(work, sample)
    return found


def expected_results(sums: np.ndarray, species: str) -> np.ndarray:
    """Return the expected results, along the last axis, from `expected_sums`."""
    people, positive, heavy, eggs, squares = np.moveaxis(sums, -1, 0)
    found, light = positive + _STRAY, 2 * UNITS_PER_EGG[species]
    mean = (eggs + _STRAY * light) / found
    scatter = (squares + 2 * _STRAY * light**2) / found / mean**2 - 1
    odds = found / (people - positive + _STRAY)
    heavy_odds = (heavy + 0.1 * _STRAY) / (np.maximum(positive - heavy, 0) + _STRAY)
    results = np.log(odds), np.log(mean), np.maximum(scatter, 0.05), np.log(heavy_odds), people
    return np.stack(results, axis=-1).astype(np.float32)
