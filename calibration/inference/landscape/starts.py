"""How a landscape starts: the force on each village's households, and what a survey of it is expected to find."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from abm import Scenario, Simulation
from abm.engine.assembly import SOURCES, seeds_for, set_level
from abm.engine.model_inputs import inputs_of
from abm.engine.uncertain import BASELINE_SAMPLES
from abm.kernels.equilibrium import expect_prevalence
from abm.kernels.inputs import Inputs
from calibration.inference.diagnostics import as_surveyed
from calibration.inference.priors.species import YEARLY_VARIATION

FORCES = np.geomspace(1e-3, 1e3, 97)  # a village's mean force, in worms a year
_LAYOUTS, _MOST_LAID_OUT = (
    4,
    400_000,
)  # replicates, whose households lie differently; and people in all of them
_RUNS, _MOST_RUN = 40, 1_000_000  # likewise, of those that are run up to their start


class Design(NamedTuple):
    """Whom a survey examines, and how. Infinitely many `slides` are the exact method."""

    low: int
    high: int
    slides: float
    measure: str

    @classmethod
    def of_target(cls, scenario: Scenario) -> "Design":
        """Return the survey that a scenario's target prevalence is of."""
        transmission = scenario.transmission
        return cls(*transmission.target_ages, scenario.diagnostic.baseline, transmission.target_measure)

    def inputs(self, scenario: Scenario) -> Inputs:
        """Return inputs whose response curves are of this survey."""
        changes: dict[str, Any] = {"target_measure": self.measure, "target_ages": [self.low, self.high]}
        changes |= {"hold_villages": None, "target_prevalence": 0.5}
        if scenario.transmission.hold_villages and scenario.transmission.solve_with_movement is None:
            changes["solve_with_movement"] = bool(scenario.migration.streams) or None
        changes = {f"transmission.{key}": value for key, value in changes.items()}
        return inputs_of(at_equilibrium(scenario, changes | {BASELINE_SAMPLES: self.slides})).inputs


def _untreated(scenario: Scenario) -> dict[str, Any]:
    """Return the changes that leave a scenario without events, stated worms or error in its levels."""
    changes: dict[str, Any] = {"events": [], "strategies": [], "planning": None, "budget": None}
    if sites := scenario.to_dict()["landscape"].get("village_list"):
        changes["landscape.village_list"] = [
            site | {"prevalence": None, "level_error": None} for site in sites
        ]
    return changes


def at_equilibrium(scenario: Scenario, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Return the scenario, changed, with no stated start and no time run before it."""
    plain: dict[str, Any] = {
        "start": {},
        YEARLY_VARIATION: scenario.transmission.yearly_variation and 0.0,
    }
    return scenario.with_changes(_untreated(scenario) | plain | dict(changes or {}))


def held(scenario: Scenario) -> Scenario:
    """Return the scenario at the equilibrium at which every village with water has infection."""
    force = scenario.transmission.force or 1.0
    return at_equilibrium(scenario, {"transmission.force": force, "transmission.hold_villages": True})


class Start:
    """A scenario's places at their level, over a few layouts of its households."""

    def __init__(self, scenario: Scenario) -> None:
        layouts = range(int(np.clip(_MOST_LAID_OUT // scenario.people, 1, _LAYOUTS)))
        self.states = [set_level(inputs_of(scenario), seeds_for(1, n, SOURCES))[0] for n in layouts]
        self._village, self._people, self.force = map(self._of_homes, ("village", "members", "risk"))

    def _of_homes(self, name: str) -> np.ndarray:
        return np.concatenate([getattr(state.homes, name)[state.homes.members > 0] for state in self.states])

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return each village's mean over its people."""
        count = self.states[0].inputs.geography.villages
        people = np.bincount(self._village, self._people, count)
        return np.bincount(self._village, self._people * values, count) / np.maximum(people, 1)

    def from_outside(self) -> np.ndarray:
        """Return the share of each village's force at home that it takes from beyond the landscape, as a sink."""
        return np.mean([state.villages.sink for state in self.states], axis=0)

    def at_each_force(self, survey: Inputs) -> np.ndarray:
        """Return a prevalence by village and by each of `FORCES`, were that its mean force and no one moved."""
        pattern = self.force / np.maximum(self.mean(self.force), 1e-30)[self._village]
        curve = survey.initial_state.nodes, survey.initial_state.prevalence
        responses = [self.mean(np.interp(force * pattern, *curve)) for force in FORCES]
        return np.maximum.accumulate(np.column_stack(responses), axis=1)

    def prevalence(self, survey: Inputs) -> np.ndarray:
        """Return each village's prevalence at the equilibrium, with its groups and movement."""
        for state in self.states:
            own, state.inputs = state.inputs, survey
            expect_prevalence(state)
            state.inputs = own
        return self.mean(self._of_homes("output"))


def needs_runs(scenario: Scenario) -> bool:
    """Return whether people move in ways that the equilibrium gives only roughly, or leaves out."""
    migration, border = scenario.migration, scenario.migration.border
    unsolved = len(scenario.solved_streams) < len(migration.visits)
    return bool(
        migration.all_trips or migration.all_moves or unsolved or (border and not border.like_residents)
    )


def simulated(scenario: Scenario, designs: Sequence[Design]) -> tuple[np.ndarray, np.ndarray]:
    """Return, by design and village, the prevalence with which runs start, and its standard error."""
    start = {"start": {"burn_in": scenario.start.burn_in}}
    model_inputs = inputs_of(as_surveyed(scenario.with_changes(_untreated(scenario) | start)))
    runs, count = int(np.clip(_MOST_RUN // scenario.people, 2, _RUNS)), len(model_inputs.villages)
    examined, positive = np.zeros((2, runs, len(designs), count))
    for run in range(runs):
        simulation = Simulation(model_inputs, 1, run)
        people = simulation.people("age", "village", "worms", "eggs")
        for n, design in enumerate(designs):
            if design.measure == "prevalence":
                found = people["worms"]
            elif np.isinf(design.slides):
                found = people["eggs"]
            else:
                found = simulation.examine("eggs", round(design.slides))
            within = (people["age"] >= design.low) & (people["age"] < design.high + 1)
            examined[run, n] = np.bincount(people["village"], within, count)
            positive[run, n] = np.bincount(people["village"], within & (found > 0), count)
    usual = np.maximum(examined.mean(axis=0), 1e-9)
    prevalence = positive.mean(axis=0) / usual
    return prevalence, (positive - prevalence * examined).std(axis=0, ddof=1) / usual / np.sqrt(runs)


def starting_prevalence(scenario: Scenario, designs: Sequence[Design]) -> tuple[np.ndarray, np.ndarray]:
    """Return, by design and village, the untreated prevalence at the start, and the standard error of that figure."""
    if needs_runs(scenario):
        return simulated(scenario, designs)
    start = Start(at_equilibrium(scenario))
    prevalence = np.array([start.prevalence(design.inputs(scenario)) for design in designs])
    return prevalence, np.zeros_like(prevalence)
