"""Simulated surveys of one place at given parameter values."""

import threading
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abm import Scenario, Simulation
from abm.engine.assembly import SOURCES, Workspace, seeds_for, set_level
from abm.errors import InputError
from calibration.evidence.design import Design
from calibration.inference.priors.prior import Prior
from calibration.inference.priors.species import EARLIER_ROUNDS
from calibration.inference.simulate import Draw, Drawn

_SEEDS = 10**9  # for each seed of a fit, so that a forecast with that seed shares no random numbers with it
_APART = ("landscape", "people", "survey")  # copies of one place have the same good and bad years
_LANDSCAPES = 2  # a draw is refused if it cannot start in one of its first so many
_MOST_PEOPLE = 20_000
_BATCH, _BATCH_PEOPLE = 40, 120_000  # the most draws in one piece of work, and people in all


@dataclass(frozen=True, eq=False)
class RepeatSurvey:
    """The task of surveying draws. Setting up a draw costs more than another replicate of it.

    Attributes:
        copies: Replicates that are surveyed as one place, where one has too few people for the survey.
        repeats: Surveys of each draw, each of new replicates.
        recording: Whether they take their first record, which is where runaway worms are noticed.
        paired: Whether one survey is followed, in the place of a repeat, by itself without its team's errors.
    """

    design: Design
    copies: int = 1
    repeats: int = 1
    recording: bool = False
    paired: bool = False

    def parts(self, draws: int) -> list[np.ndarray]:
        """Return the positions of so many draws, cut into pieces of work."""
        size = max(1, min(_BATCH, _BATCH_PEOPLE // (self.design.scenario.people * self.copies)))
        return np.split(np.arange(draws), range(size, draws, size))

    @cached_property
    def _workspaces(self) -> dict[int, list[Workspace]]:
        """For each thread that has run a batch, one for each copy."""
        return defaultdict(lambda: [Workspace(first_record=self.recording) for _ in range(self.copies)])

    def __call__(self, draws: Drawn) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Return each draw's tallies by repeat, NaN if it cannot start; those examined twice; and any message."""
        tallies = np.full(
            (len(draws), 2 if self.paired else self.repeats, *self.design.observed.shape), np.nan
        )
        repeated, messages = np.zeros(len(draws)), []
        spaces = self._workspaces[threading.get_ident()]
        spaces[0].landscapes = _LANDSCAPES
        for n in range(len(draws)):
            try:
                draw = draws[n]
                for repeat in range(self.repeats):
                    own = _reseeded(draw, draw.number * self.repeats + repeat)
                    places = [
                        own._replace(number=copy).start(vary=_APART, workspace=space)
                        for copy, space in enumerate(spaces)
                    ]
                    # A model has memory of its own, so the workspace has not held it to the limit.
                    if places[0].model:
                        _check_start(own, spaces[0])
                    at = slice(None) if self.paired else repeat
                    tallies[n, at], repeated[n] = self.design.repeat(places, own.seed, self.paired)
                messages.append(places[0].simulation.warning)
            except InputError as error:
                tallies[n] = np.nan
                messages.append(str(error))
        return tallies, repeated, messages


def start_faults(draws: Drawn) -> list[str]:
    """Return why each draw might not start in some replicate of a forecast, or ""."""
    space, found = Workspace(), []
    for n in range(len(draws)):
        try:
            draw = draws[n]
            _check_start(_reseeded(draw, draw.number), space)
            found.append("")
        except InputError as error:
            found.append(str(error))
    return found


def _reseeded(draw: Draw, number: int) -> Draw:
    return draw._replace(seed=(draw.seed + 1) * _SEEDS + number)


def _check_start(draw: Draw, workspace: Workspace) -> None:
    set_level(draw.inputs, seeds_for(draw.seed, 0, SOURCES), workspace, _LANDSCAPES)


def without_future(scenario: Scenario, design: Design, priors: Mapping[str, Prior]) -> Scenario:
    """Return the scenario without its events, if no survey can show any of them."""
    last = design.last_time
    fitted = any(key.startswith("events.") for key in priors)
    if fitted or any(min(event.first_times) < last for event in scenario.events):
        return scenario
    try:
        return scenario.with_changes({"events": []})
    except InputError:  # another section names an event
        return scenario


def copies_needed(design: Design) -> int:
    """Return how many replicates hold enough people of each age for the survey, within a limit on the work."""
    # Only ages matter here, so take a level at which any scenario can start.
    start = {"transmission.scale": 0.0, "start.mean_worms": 0.0, EARLIER_ROUNDS: None}
    ages, cells = (
        Simulation(design.scenario.with_changes(start)).people()["age"],
        design.cells[design.of_people],
    )
    needed = 1.0
    for _, rows in cells.groupby(["time", "test", cells["low"] // 5]):
        there = ((ages >= rows["low"].min()) & (ages < rows["high"].max() + 1)).sum()
        needed = max(needed, rows["examined"].sum() / there if there else 1.0)
    return int(min(np.ceil(needed), max(1, _MOST_PEOPLE // design.scenario.people), 50))
