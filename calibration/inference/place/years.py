"""What each draw of a fit keeps of its surveyed years: good and bad years, unrecorded rounds, and surveys' shifts.

They are drawn given the draw's parameters and the surveys. The gap between the two goes to the years and to the
surveys' own errors in proportion to their variances, so the level stays as uncertain as those errors leave it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm import Scenario
from abm.agents.replicate import ModelMaker
from abm.engine.model_inputs.lead_in import lead_in
from abm.engine.uncertain import KNOWN_SHIFTS, OF_YEARS, ROUND_COLUMN, SHIFT_COLUMN, table_of, year_keys
from abm.messages import some
from abm.scenario.draws import Draws
from calibration.evidence.design import Design
from calibration.evidence.observation import LARGEST_SHIFT
from calibration.evidence.visits import date_of
from calibration.inference.place.runs import RepeatSurvey, copies_needed
from calibration.inference.place.targets import Targets, shift_variance
from calibration.inference.place.year_solver import YearSolver
from calibration.inference.priors.species import (
    COUNT_VARIATION,
    EARLIER_ROUNDS,
    SURVEY_VARIATION,
    YEARLY_CORRELATION,
    YEARLY_VARIATION,
)
from calibration.inference.simulate import Batch, Work

FEWEST_DRAWS = 200
_MOST_PASSES = 6  # runs of a draw
_HISTORIES = 4  # of unrecorded rounds, among which each draw chooses
_FIRST_NUMBER = 2 * 10**6  # of the draws, apart from those of the fit's other simulations
_YEARS_BEFORE = 10  # the first survey; worms from earlier years are few by then
_TURNOVER = 0.15  # a year: people grow into and out of the ages examined
_SETTLED = 0.3  # a draw is not run again after a step that moves no prevalence's log odds by this much
_FEW = 0.1  # if fewer of the draws are run again, their first runs stand for the posterior's
_FARTHEST = 2.5  # standard deviations by which the median draw may miss a survey
_SHIFT_NOTE = (
    "In a run, the record at each survey shows the tests as that survey's team would have found them. Other records "
    f"show the level itself, which is less certain; {SURVEY_VARIATION} = 0 takes the surveys at their word."
)


def as_draws(years: pd.DataFrame) -> pd.DataFrame:
    """Return a table of years with the scenario's keys for its columns."""
    return years.set_axis(year_keys(years.columns), axis=1)


def with_years(scenario: Scenario, years: pd.DataFrame) -> Scenario:
    """Return the scenario with the medians of some draws' years, if there are any."""
    changes = {}
    for table in OF_YEARS:
        if columns := [column for column in years if table_of(column) == table]:
            times = [float(column.rpartition("_")[2]) for column in columns]
            when: dict[str, Any] = {"times": times} if table == KNOWN_SHIFTS else {"first": int(times[0])}
            changes[table] = when | {"values": years[columns].median().tolist()}
    return scenario.with_changes(changes) if changes else scenario


def varies(scenario: Scenario) -> bool:
    """Return whether a scenario lets its years or its surveys vary."""
    return bool(scenario.transmission.yearly_variation or scenario.diagnostic.survey_variation)


def can_learn(scenario: Scenario) -> bool:
    """Return whether a fitted scenario leaves its years open, and lets them or its surveys vary."""
    known = scenario.transmission.known_years or scenario.diagnostic.known_shifts
    return varies(scenario) and not known


class Surveyed(NamedTuple):
    """By draw: the tallies of a new team, those without its errors, the people seen twice, and any message."""

    tallies: np.ndarray
    exact: np.ndarray
    repeated: np.ndarray
    messages: np.ndarray


class Learnt(NamedTuple):
    """A `Posterior`'s `years`, and what to say of them. `surveyed` has a survey of each draw, if one came of it."""

    years: pd.DataFrame
    notes: list[str]
    warnings: list[str]
    surveyed: Surveyed | None


@dataclass(frozen=True, eq=False)
class Years:
    """A fit's draws, whose years it finds.

    Attributes:
        design: The surveys.
        scenario: The fitted one, over which they are laid.
        samples: The draws, with a column for each key.
        expected: Their `Targets` over all years, if a regression gave the draws. That takes the surveys' errors at
            their average size, so the years do too.
    """

    design: Design
    scenario: Scenario
    samples: pd.DataFrame
    seed: int
    model: ModelMaker | None
    expected: np.ndarray | None = None

    def learn(self, work: Work) -> Learnt:
        """Draw the years of every draw."""
        targets, everyone = self._targets, np.arange(len(self.samples))
        solver = YearSolver(*self._prior(), self._shares_of_worms(), *self._errors)
        rounds = self._choose_rounds(solver, work)
        if self.expected is not None:
            guess = self.expected + solver.effects()
            solver.step(everyone, targets.found - guess, targets.variances(guess))
        first = self.survey(self._factors(solver).join(rounds), work)
        tallies = first.exact.copy()
        solver.fit_slopes(found := targets.of(tallies), 0.0 if self.expected is None else self.expected)
        moves = solver.step(everyone, targets.found - found, targets.variances(found))
        surveyed = first if self._unsettled(moves).mean() < _FEW else None
        for _ in range(_MOST_PASSES - 1):
            if not len(moving := np.flatnonzero(self._unsettled(moves))):
                break
            tallies[moving] = self.survey(self._factors(solver).join(rounds).iloc[moving], work).exact
            variances = targets.variances(found := targets.of(tallies[moving]))
            solver.correct_slopes(moving, found, variances)
            moves[moving] = solver.step(moving, targets.found - found, variances)
        shifts, warnings = self._shifts(tallies, moves)
        notes = [] if shifts.empty else [_SHIFT_NOTE]
        return Learnt(self._factors(solver).join(rounds).join(shifts), notes, warnings, surveyed)

    def survey(self, years: pd.DataFrame, work: Work, first: int = _FIRST_NUMBER) -> Surveyed:
        """Survey the draws that have a row of `years`. Their numbers, from `first`, fix their random numbers."""
        table = self.samples.loc[years.index].join(as_draws(years))
        scenario, values, batches = with_years(self.scenario, years), table.to_numpy(), []
        for part in self._task.parts(len(table)):
            draws, numbers = Draws.unchecked(scenario, table.columns, values[part]), table.index[part]
            batches.append(
                Batch(self._task, draws, first + numbers.to_numpy(), self.seed, self.model, len(part))
            )
        tallies, repeated, messages = map(np.concatenate, zip(*work.run(batches), strict=True))
        exact = np.where(
            np.isnan(tallies[:, 1]), self.design.observed, tallies[:, 1]
        )  # a failure moves nothing
        return Surveyed(tallies[:, 0], exact, repeated, messages)

    @cached_property
    def _task(self) -> RepeatSurvey:
        return RepeatSurvey(self.design, copies_needed(self.design), recording=True, paired=True)

    @cached_property
    def _targets(self) -> Targets:
        return Targets(self.design)

    @cached_property
    def _years(self) -> np.ndarray:
        """The calendar years. No survey saw the last, from which later years take their correlation."""
        times = self._targets.times
        return np.arange(math.floor(times.min()) - _YEARS_BEFORE, math.ceil(times.max()) + 1)

    def _column(self, key: str, default: float = 0.0) -> np.ndarray:
        """Return a key's value in each draw, whether it is drawn or held."""
        if key in self.samples:
            return self.samples[key].to_numpy()
        held = self.scenario.get(key)
        return np.full(len(self.samples), default if held is None else held)

    def _factors(self, solver: YearSolver) -> pd.DataFrame:
        if not self.scenario.transmission.yearly_variation:
            return pd.DataFrame(index=self.samples.index)
        return pd.DataFrame(np.exp(solver.logs), columns=self._years.astype(str))

    def _unsettled(self, moves: np.ndarray) -> np.ndarray:
        return np.abs(moves[:, self._targets.leading]).max(axis=1) > _SETTLED

    def _prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Return log factors as a run would draw them, and their covariance, by draw."""
        shared, years = self._column("transmission.yearly_shared"), self._years
        of_mean = np.sqrt(shared + (1 - shared) / len(self.scenario.landscape.village_names))
        spread = (self._column(YEARLY_VARIATION) * of_mean)[:, None]
        kept = self._column(YEARLY_CORRELATION, 0.5)
        scores = np.random.default_rng([self.seed, 16]).standard_normal((len(kept), len(years)))
        for n in range(1, len(years)):
            scores[:, n] = kept * scores[:, n - 1] + np.sqrt(1 - kept**2) * scores[:, n]
        correlation = kept[:, None, None] ** np.abs(years - years[:, None])
        return spread * (scores - spread / 2), spread[:, :, None] ** 2 * correlation

    @cached_property
    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The surveys' own errors as new teams would make them, taken as normal, and their covariance, by draw."""
        variances = np.array(
            [shift_variance(self._column(SURVEY_VARIATION)), self._column(COUNT_VARIATION) ** 2]
        )
        if self.expected is not None:
            variances[:] = variances.mean(axis=1, keepdims=True)
        loadings = self._targets.error_loadings(*np.sqrt(variances))
        scores = np.random.default_rng([self.seed, 18]).standard_normal((len(loadings), loadings.shape[2], 1))
        return (loadings @ scores)[:, :, 0], loadings @ loadings.swapaxes(1, 2)

    def _shares_of_worms(self) -> np.ndarray:
        """Return, roughly, the share of a survey's worms that each year gave, by draw, measure and year."""
        lifespans, rounds = self._column("worms.lifespan"), self._column(EARLIER_ROUNDS)
        leads = np.array([lead_in(self.scenario, *each) for each in zip(lifespans, rounds, strict=True)])
        edges = np.append(self._years, self._years[-1] + 1)
        edges = np.maximum(edges, self.scenario.time.start - leads[:, None])
        ages = np.maximum(self._targets.times[:, None] - edges[:, None], 0)
        return np.diff(np.exp(-(1 / lifespans + _TURNOVER)[:, None, None] * ages), axis=2)

    def _choose_rounds(self, solver: YearSolver, work: Work) -> pd.DataFrame:
        """Return the numbers that settle each draw's unrecorded rounds: one of a few sets, by its likelihood."""
        unknown = [event for event in self.scenario.events if getattr(event, "unknown", None) == "round"]
        last = self.design.cells["time"].max()
        years = [math.floor(time + 1e-9) for event in unknown for time in event.times(last)]
        if not years or self.scenario.delivery.known_rounds:
            return pd.DataFrame(index=self.samples.index)
        names = [f"{ROUND_COLUMN}{year}" for year in range(min(years), max(years) + 1)]
        rng, count, targets = np.random.default_rng([self.seed, 17]), len(self.samples), self._targets
        options = rng.random((_HISTORIES, count, len(names)))
        scores = rng.gumbel(size=(_HISTORIES, count))  # with these, the highest is a draw by likelihood
        for score, option in zip(scores, options, strict=True):
            table = self._factors(solver).join(pd.DataFrame(option, columns=names))
            found = targets.of(self.survey(table, work).exact)
            score += solver.log_chance(targets.found - found, targets.variances(found))
        return pd.DataFrame(options[scores.argmax(axis=0), np.arange(count)], columns=names)

    def _shifts(self, tallies: np.ndarray, moves: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
        """Return the surveys' shifts, from each draw's last run and its `moves` since, and a warning of any miss."""
        targets, (drawn, covariance) = self._targets, self._errors
        found, own = targets.of(tallies), targets.shifted
        sampling, errors = targets.variances(found), covariance.diagonal(axis1=1, axis2=2)
        gaps = targets.found - found - moves
        gaps[:, own] = targets.matching_shifts(tallies) - moves[:, own]
        shifts = drawn + (gaps - drawn) * errors / (errors + sampling)
        shifts = shifts.clip(-LARGEST_SHIFT, LARGEST_SHIFT)
        missed = np.abs(np.median((gaps - shifts) / np.sqrt(sampling), axis=0)) > _FARTHEST
        warnings = _misses(targets.times[missed & targets.leading])
        if not self.scenario.diagnostic.survey_variation:
            return pd.DataFrame(index=self.samples.index), warnings
        names = [f"{SHIFT_COLUMN}{time:.10g}" for time in targets.times[own]]
        return pd.DataFrame(shifts[:, own], columns=names), warnings


def _misses(times: np.ndarray) -> list[str]:
    if not len(times):
        return []
    dates = some([date_of(time) for time in np.unique(times)])
    return [
        f"No good or bad years take a run through the surveys of {dates}: worms do not come and go so fast. "
        "Check those surveys, and the treatments before them."
    ]
