"""Setting each village's level so that, with everyone's movement on, it starts where a survey found it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from abm import Scenario
from abm.engine.model_inputs.lead_in import advised_burn_in
from abm.engine.places import village_places
from abm.errors import InputError
from calibration.inference.landscape.starts import (
    FORCES,
    Design,
    Start,
    at_equilibrium,
    held,
    needs_runs,
    simulated,
    starting_prevalence,
)
from calibration.inference.priors.species import EARLIER_ROUNDS, SINK_RESPONSE

_ROUNDS = (
    5  # with the equilibrium; shared water and movement let one village's level change what the next needs
)
_ROUNDS_OF_RUNS = 3
_NEAR_THE_MOST = 0.97  # of the prevalence that is reachable
_FURTHEST = 30.0  # the factor by which movement may take a level from that of a closed village


@dataclass(frozen=True)
class Surveys:
    """What each village is to start at.

    Attributes:
        designs: The kinds of survey.
        examined: By design and village.
        positive: By village; NaN where there is no survey.
        sampled: Whether the counts are those of real samples, with their error.
    """

    designs: Sequence[Design]
    examined: np.ndarray
    positive: np.ndarray
    sampled: bool

    @classmethod
    def of(cls, visits: pd.DataFrame, villages: int) -> "Surveys":
        """Return the surveys by egg counts in some visits, whose `village` is a position."""
        kinds = visits.groupby(["low", "high", "slides"])
        designs = [
            Design(int(low), int(high), float(slides), "egg_prevalence") for low, high, slides in kinds.groups
        ]
        examined = np.array([np.bincount(rows["village"], rows["examined"], villages) for _, rows in kinds])
        positive = visits.groupby("village")["positive"].sum().reindex(range(villages)).to_numpy(float)
        return cls(designs, examined, positive, sampled=True)

    @classmethod
    def exact(cls, scenario: Scenario, prevalence: np.ndarray | float) -> "Surveys":
        """Return a stated prevalence, in the scenario's target measure and ages."""
        examined = np.full((1, len(scenario.landscape.village_names)), 1e6)
        return cls([Design.of_target(scenario)], examined, examined[0] * prevalence, sampled=False)

    @property
    def people(self) -> np.ndarray:
        """Those examined in each village, or 1 if it has no survey."""
        return np.maximum(self.examined.sum(axis=0), 1.0)

    @property
    def aims(self) -> np.ndarray:
        """Each village's prevalence, with no positive taken as half of one."""
        return np.clip(self.positive, 0.5, self.people - 0.5) / self.people

    def quantile(self, share: float) -> np.ndarray:
        """Return an end of Jeffreys' interval for each village's prevalence."""
        return betaincinv(self.positive + 0.5, self.people - self.positive + 0.5, share)

    def pooled(self, by_design: np.ndarray) -> np.ndarray:
        """Return each village's mean of something by design and village, over those whom it examined."""
        return np.einsum("dv,dv...->v...", self.examined / self.people, by_design)


@dataclass(frozen=True)
class Levels:
    """A scenario with its levels set, and by village what stood in the way.

    Attributes:
        scenario: With each village's level.
        reachable: The highest prevalence that the village's own water could give at its survey's ages.
        expected: What its survey is expected to find.
        imports_exceed: Whether what its people get elsewhere alone puts it above its survey.
    """

    scenario: Scenario
    reachable: np.ndarray
    expected: np.ndarray
    imports_exceed: np.ndarray


def _forces_for(prevalence: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Return the force at which each village would have a prevalence if no one moved, or come near to it."""
    aims = np.minimum(np.nan_to_num(prevalence), _NEAR_THE_MOST * curves[:, -1])
    return np.exp([np.interp(aim, curve, np.log(FORCES)) for aim, curve in zip(aims, curves, strict=True)])


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def _with_forces(scenario: Scenario, forces: np.ndarray, known: np.ndarray) -> Scenario:
    """Return the scenario whose villages are held at some forces. Those that are not `known` take the median."""
    usual, sites = _rounded(float(np.median(forces[known]))), scenario.to_dict()["landscape"]["village_list"]
    levels = np.clip(np.where(known, forces / usual, 1.0), 1e-6, 1e6)
    listed = [site | {"level": _rounded(level)} for site, level in zip(sites, levels, strict=True)]
    return scenario.with_changes({"transmission.force": usual, "landscape.village_list": listed})


def _with_errors(scenario: Scenario, surveys: Surveys, curves: np.ndarray, known: np.ndarray) -> Scenario:
    """Give each level the 95% range of its survey. A village without one takes the range of the others' levels."""
    sites, centre = scenario.to_dict()["landscape"]["village_list"], _forces_for(surveys.aims, curves)
    ratios = np.column_stack([_forces_for(surveys.quantile(end), curves) / centre for end in (0.025, 0.975)])
    levels = np.array([site["level"] for site in sites])
    spread = np.quantile(levels[known], [0.025, 0.975])
    ratios[~known] = (
        np.minimum(spread[0], np.median(ratios[known, 0])),
        np.maximum(spread[1], np.median(ratios[known, 1])),
    )
    ratios = np.clip(ratios, (1e-4, 1.0), (1.0, _FURTHEST))
    for site, ends, has_water in zip(sites, ratios, curves[:, -1] > 0, strict=True):
        site["level_error"] = [_rounded(end, 3) for end in ends] if has_water else None
    return scenario.with_changes({"landscape.village_list": sites})


def _holding(scenario: Scenario) -> Scenario:
    """Return the scenario with its villages listed and held steadily at their levels."""
    generated = village_places(scenario).rename(columns={"village": "name"}).to_dict("records")
    sites = scenario.to_dict()["landscape"].get("village_list") or generated
    changes: dict[str, Any] = {
        "start.prevalence": None,
        "start.mean_worms": None,
        EARLIER_ROUNDS: 0.0,
    }
    changes |= {"landscape.village_level_spread": None, "transmission.hold_villages": True}
    changes |= {"transmission.force": scenario.transmission.force or 1.0}
    changes["landscape.village_list"] = [site | {"prevalence": None, "level_error": None} for site in sites]
    if scenario.transmission.sink is None:
        changes["transmission.sink"] = True
        if scenario.transmission.outside_share == 0 and scenario.transmission.sink_response is None:
            changes[SINK_RESPONSE] = 1.0  # it says that nothing from outside lasts
    border = scenario.migration.border
    if border and not border.like_residents and scenario.start.burn_in is None:
        changes["start.burn_in"] = float(advised_burn_in(scenario.worms.lifespan))
    return scenario.with_changes(changes)


def with_levels(scenario: Scenario, surveys: Surveys) -> Levels:
    """Solve the levels at which each village expects what its survey found.

    Each round moves a village's force by the ratio that would close its gap if no one moved. The first rounds use the
    equilibrium. Where that is rough, as with trips and moves, the last ones use runs.
    """
    scenario = _holding(scenario)
    inputs = [design.inputs(scenario) for design in surveys.designs]
    closed = Start(held(scenario.with_changes({"migration": {}})))
    by_design = np.array([closed.at_each_force(each) for each in inputs])
    curves = surveys.pooled(by_design) + (surveys.examined.sum(axis=0) == 0)[:, None] * by_design[0]
    known = ~np.isnan(surveys.positive) & (curves[:, -1] > 0)
    if not known.any():
        raise InputError("None of the surveyed villages has water in reach. Raise landscape.access_radius.")
    alone = forces = _forces_for(surveys.aims, curves)
    scenario, runs = _with_forces(scenario, forces, known), _ROUNDS_OF_RUNS * needs_runs(scenario)
    for turn in range(_ROUNDS + runs + 1):
        start = Start(at_equilibrium(scenario))
        if runs and turn >= _ROUNDS:
            expected, error = map(surveys.pooled, simulated(scenario, surveys.designs))
        else:
            expected, error = (
                surveys.pooled(np.array([start.prevalence(each) for each in inputs])),
                np.zeros(len(forces)),
            )
        above = expected > surveys.aims + 2 * error
        all_imported = above & (start.mean(start.force) < 0.01 * forces)
        if turn < _ROUNDS + runs:
            step = np.where(all_imported, 1.0, alone / _forces_for(expected, curves))
            forces = np.clip(
                forces * np.clip(step, 0.2, 5.0), alone / _FURTHEST, np.minimum(alone * _FURTHEST, FORCES[-1])
            )
            scenario = _with_forces(scenario, forces, known)
    moves = bool(scenario.migration.streams or scenario.migration.border)
    exceed = moves & ~np.isnan(surveys.positive) & (expected > surveys.aims + 0.005 + 3 * error)
    exceed &= all_imported | ~known | (forces < alone / 3)
    if surveys.sampled:
        scenario = _with_errors(scenario, surveys, curves, known)
    return Levels(scenario, curves[:, -1], expected, exceed)


def with_same_start(scenario: Scenario, other: Scenario) -> Scenario:
    """Return a scenario whose villages start at the prevalence of another's, and keep the errors of their levels."""
    if scenario.landscape.village_names != other.landscape.village_names:
        raise InputError("its villages are not those of the base scenario, so they cannot start alike.")
    prevalence = starting_prevalence(other, [Design.of_target(scenario)])[0][0]
    solved = with_levels(scenario, Surveys.exact(scenario, prevalence)).scenario
    kept = {key: scenario.get(key) for key in (EARLIER_ROUNDS, "transmission.sink", SINK_RESPONSE)}
    if scenario.landscape.village_list:
        sites = zip(
            solved.to_dict()["landscape"]["village_list"], scenario.landscape.village_list, strict=True
        )
        kept["landscape.village_list"] = [
            site | {"level_error": before.level_error} for site, before in sites
        ]
    return solved.with_changes(kept)
