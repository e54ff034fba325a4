"""Turning a scenario into the kernels' inputs, once for all its replicates. None of this is public."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from abm.engine.model_inputs import memory
from abm.engine.model_inputs.demography import demography_inputs
from abm.engine.model_inputs.geography import geography_inputs
from abm.engine.model_inputs.initial_state import initial_state_inputs
from abm.engine.model_inputs.lead_in import start_cautions
from abm.engine.model_inputs.rates import biology_inputs, diagnostic_inputs, transmission_inputs
from abm.engine.model_inputs.reuse import reused
from abm.engine.model_inputs.schedule import Timetable
from abm.kernels.inputs import YEARS, Actions, Demography, Inputs, Timing
from abm.runtime.table import Table
from abm.scenario import AgeRange, Scenario
from abm.scenario.cautions import cautions
from abm.scenario.checks import habitat_names

_AT_A_TIME = 12


def record_steps(scenario: Scenario) -> np.ndarray:
    """Return the steps at which records are taken."""
    time = scenario.time
    gap = max(1.0, scenario.output.every * time.steps_per_year)
    steps = np.floor(np.arange(0, time.steps, gap) + 0.5).astype(np.int64)
    return np.unique(np.append(steps, time.steps))


class _Layout:
    """The records, the places and the events of a scenario: what drawn numbers leave as it is."""

    def __init__(self, scenario: Scenario) -> None:
        time, output = scenario.time, scenario.output
        self.villages, self.habitats = scenario.landscape.village_names, habitat_names(scenario)
        self.by_village = 1 < len(self.villages) <= 100 if output.by_village is None else output.by_village
        self.by_habitat = len(self.habitats) <= 500 if output.by_habitat is None else output.by_habitat
        steps = record_steps(scenario)
        times = np.round(time.start + steps / time.steps_per_year, 9)
        self.times = np.floor(times) if output.calendar_years else times
        # Age bins are the pieces into which the groups' edges cut the ages. Groups are sums of bins.
        groups = [AgeRange.parse(group) for group in output.groups]
        edges = np.unique([0, YEARS, *(g.youngest for g in groups), *(g.oldest + 1 for g in groups)])
        self.group_bins = np.array([group.mask()[edges[:-1]] for group in groups], float)
        self.bytes = memory.replicate_bytes(
            scenario, len(steps), len(edges) - 1, len(self.habitats), self.by_habitat
        )
        memory.require(scenario, self.bytes)
        self.timing = Timing(
            dt=1 / time.steps_per_year,
            start=time.start,
            steps=time.steps,
            record_steps=np.append(steps, time.steps + 1),
            bins=len(edges) - 1,
            bin_edges=np.append(edges[1:-1], np.inf),
            bin_of=np.searchsorted(edges, np.arange(YEARS), side="right") - 1,
            by_habitat=self.by_habitat,
        )
        self.geography = geography_inputs(scenario)
        self.demography = demography_inputs(scenario, self.geography)
        self.timetable = Timetable(scenario, self.geography, steps)
        self._last: tuple[float, Actions] | None = None

    def actions(self, efficacy: float) -> Actions:
        """Return the timetable's actions, with the drug's usual efficacy wherever they have none of their own."""
        last, own = self._last, self.timetable.actions.efficacy
        if last is None or last[0] != efficacy:
            self._last = last = (
                efficacy,
                self.timetable.actions.but(efficacy=np.where(own == own, own, efficacy)),
            )
        return last[1]


@reused(
    *("time", "output", "population", "landscape", "habitat_types", "migration", "events", "budget"),
    "snails.return_rate",
    kept=128,
)
def _layout(scenario: Scenario) -> _Layout:
    return _Layout(scenario)


@reused(
    *(
        "worms",
        "exposure",
        "transmission",
        "start",
        "immunity",
        "morbidity",
        "vaccine",
        "diagnostic",
    ),
    *("population", "landscape", "habitat_types", "snails", "time.steps_per_year", "educates"),
    kept=8,
)
def _rates(scenario: Scenario, demography: Demography) -> dict[str, Table]:
    biology = biology_inputs(scenario)
    return {
        "biology": biology,
        "diagnostics": diagnostic_inputs(scenario),
        "transmission": transmission_inputs(scenario),
        "initial_state": initial_state_inputs(scenario, biology, demography),
    }


class ModelInputs:
    """The kernels' inputs for a scenario, and the labels of what they record."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.layout = scenario, (layout := _layout(scenario))
        self.villages, self.habitats, self.times = layout.villages, layout.habitats, layout.times
        self.by_village, self.by_habitat = layout.by_village, layout.by_habitat
        self.group_bins = layout.group_bins
        self.bytes, self.timetable, ratio = layout.bytes, layout.timetable, scenario.delivery.coverage_ratio
        self.cautions = [*start_cautions(scenario), *cautions(scenario)]
        self.inputs = Inputs(
            timing=layout.timing,
            demography=layout.demography,
            geography=layout.geography,
            actions=layout.actions(scenario.worms.drug_efficacy),
            schedule=layout.timetable.schedule,
            coverage_ratio=1.0 if ratio is None else ratio,
            **_rates(scenario, layout.demography),
        )


@reused(kept=16)
def inputs_of(scenario: Scenario) -> ModelInputs:
    """Return a scenario's inputs, from the most recent few if they are there."""
    return ModelInputs(scenario)


def inputs_in_turn(scenarios: Iterable[Scenario]) -> Iterator[ModelInputs]:
    """Yield the inputs of one draw after another.

    Several are made at a time. After each run of the kernels, Python would start with the processor's caches cold.
    """
    left = iter(scenarios)
    while some := [inputs_of(scenario) for scenario in islice(left, _AT_A_TIME)]:
        yield from some
