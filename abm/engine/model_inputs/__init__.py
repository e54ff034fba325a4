"""Turning a scenario into the kernels' inputs, once for all its replicates. None of this is public."""

import copy
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from abm.engine.model_inputs import memory
from abm.engine.model_inputs.bins import bins_of
from abm.engine.model_inputs.demography import demography_inputs
from abm.engine.model_inputs.geography import geography_inputs
from abm.engine.model_inputs.initial_state import initial_state_inputs
from abm.engine.model_inputs.lead_in import Settling, advised_burn_in, start_cautions
from abm.engine.model_inputs.movement import group_inputs, movement_inputs
from abm.engine.model_inputs.newcomers import is_swamped
from abm.engine.model_inputs.numbers import is_of_layout, with_numbers
from abm.engine.model_inputs.rates import biology_inputs, diagnostic_inputs, transmission_inputs
from abm.engine.model_inputs.reuse import reused
from abm.engine.model_inputs.schedule import Timetable
from abm.engine.model_inputs.snails import snail_inputs, weather_inputs
from abm.engine.model_inputs.survey_sizes import check_surveys, findings_bytes
from abm.kernels.inputs import Inputs, Timing
from abm.scenario import Scenario
from abm.scenario.cautions import cautions
from abm.scenario.checks import habitat_names

_SWAMPED = (
    "immigrants alone bring more infection than the target prevalence, so the run starts without them and will rise. "
    "Raise the target, or lower migration.border.prevalence."
)


def record_steps(scenario: Scenario) -> np.ndarray:
    """Return the steps at which records are taken."""
    time, output = scenario.time, scenario.output
    gap = max(1.0, output.every * time.steps_per_year)
    steps = np.floor(np.arange(0, time.steps, gap) + 0.5).astype(np.int64)
    further = map(time.step_at, output.also_at) if output.also_at and not output.calendar_years else ()
    return np.union1d(steps, [time.steps, *(step for step in further if 0 <= step < time.steps)])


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
        binning = bins_of(scenario)
        self.group_bins, bins = binning.of_labels, binning.of_labels.shape[1]
        self.bytes = memory.replicate_bytes(scenario, len(steps), bins, len(self.habitats), self.by_habitat)
        memory.require(scenario, self.bytes)
        timing = Timing(
            dt=1 / time.steps_per_year,
            start=time.start,
            steps=time.steps,
            record_steps=np.append(steps, time.steps + 1),
            bins=bins,
            bin_of=binning.of_people,
            by_habitat=self.by_habitat,
        )
        geography = geography_inputs(scenario)
        self.timetable = Timetable(scenario, geography, steps)
        check_surveys(scenario, geography)
        if findings := findings_bytes(self.timetable.schedule, geography):
            self.bytes += findings
            memory.require(scenario, self.bytes, "events", "what the surveys find")
        self.tables: dict[str, Any] = {  # its part of `Inputs`
            "timing": timing,
            "geography": geography,
            "demography": demography_inputs(scenario),
            "groups": group_inputs(scenario, binning.edges),
            "movement": movement_inputs(scenario, geography),
            "weather": weather_inputs(scenario, geography),
            "actions": self.timetable.actions,
            "schedule": self.timetable.schedule,
        }


@reused(
    *("time", "output", "population", "landscape", "habitat_types", "migration", "events", "budget"),
    *("groups", "exposure.contamination", "transmission.law"),
    *("snails.return_rate", "snails.population", "weather.series"),
    kept=128,
)
def _layout(scenario: Scenario) -> _Layout:
    return _Layout(scenario)


@reused(
    *("worms", "exposure", "transmission", "start", "immunity", "morbidity"),
    *("vaccine", "diagnostic", "delivery", "groups", "migration"),
    *("population", "landscape", "habitat_types", "snails", "weather", "time.steps_per_year"),
    kept=8,
)
def _rates(scenario: Scenario) -> Inputs:
    """Return inputs that serve for any scenario with these sections, once they have its own layout."""
    tables, biology = _layout(scenario).tables, biology_inputs(scenario)
    known = scenario.delivery.known_rounds
    blank = Inputs(
        **tables,
        biology=biology,
        diagnostics=diagnostic_inputs(scenario),
        transmission=transmission_inputs(scenario),
        snails=snail_inputs(scenario),
        initial_state=initial_state_inputs(scenario, biology, tables["demography"]),
        coverage_ratio=1.0,
        unknown_coverage=1.0,
        unknown_rounds=1.0,
        first_round_year=known.first if known else 0,
        round_years=len(known.values) if known else 0,
        round_numbers=known.values if known else (),
    )
    return with_numbers(blank, scenario, _layout(scenario).timetable)


@reused(kept=128)
def _cautions(outline: Scenario) -> Callable[[Settling, bool], list[str]]:
    """Return what gives a scenario's cautions, for the numbers of a draw."""
    usual = list(cautions(outline))
    return lru_cache(1)(lambda numbers, settles: [*start_cautions(outline, numbers, settles), *usual])


class ModelInputs:
    """The kernels' inputs for a scenario, and the labels of what they record.

    Attributes:
        outline: The scenario, apart from any numbers that were drawn.
        drawn: Those numbers, by key.
        settles: Whether they have a burn-in that the scenario does not state.
    """

    settles = False

    def __init__(
        self, outline: Scenario, layout: _Layout, inputs: Inputs, drawn: Mapping[str, float]
    ) -> None:
        self.outline, self.layout, self.inputs, self.drawn = outline, layout, inputs, drawn
        self.villages, self.habitats, self.times = layout.villages, layout.habitats, layout.times
        self.by_village, self.by_habitat = layout.by_village, layout.by_habitat
        self.group_bins, self.bytes, self.timetable = layout.group_bins, layout.bytes, layout.timetable

    @cached_property
    def scenario(self) -> Scenario:
        """The whole scenario. That of a draw is built only if it is asked for."""
        return self.outline.with_numbers(self.drawn) if self.drawn else self.outline

    @property
    def cautions(self) -> list[str]:
        """What the user should be told about every replicate."""
        notes = _cautions(self.outline)(Settling.of(self.outline, self.drawn), self.settles)
        return [_SWAMPED, *notes] if is_swamped(self.outline, self.inputs) else notes

    @property
    def may_settle(self) -> bool:
        """Whether the scenario leaves its burn-in to the model: it states neither that nor its worms."""
        return self.outline.start.burn_in is None and not self.outline.states_worms

    def settling(self) -> "ModelInputs":
        """Return those of a model whose own code moves the equilibrium: with a burn-in, if it may have one."""
        if not self.may_settle:
            return self
        twin, start = copy.copy(self), self.inputs.initial_state
        steps = advised_burn_in(self.inputs.biology.lifespan) * self.outline.time.steps_per_year
        twin.inputs = self.inputs.but(initial_state=start.but(lead_in=max(start.lead_in, steps)))
        twin.settles = True
        return twin

    def under(self, plan: Scenario) -> "ModelInputs":
        """Return those of the same draw in a `plan`: the undrawn scenario, with other dates, events and output."""
        if self.drawn and not any(map(is_of_layout, self.drawn)):
            return _laid_out(plan, self.inputs, self.drawn)
        changes = {"time": plan.time, "events": plan.events, "output": plan.output}
        return inputs_of(self.scenario.model_copy(update=changes))


# A user's model takes a scenario. If it hands that on unchanged, it runs on these inputs, which are built.
ready_inputs: ContextVar[ModelInputs | None] = ContextVar("ready_inputs", default=None)


def _laid_out(outline: Scenario, rates: Inputs, drawn: Mapping[str, float]) -> ModelInputs:
    layout = _layout(outline)
    return ModelInputs(outline, layout, rates.but(**layout.tables), drawn)


@reused(kept=16)
def inputs_of(scenario: Scenario) -> ModelInputs:
    """Return a scenario's inputs, from the most recent few if they are there."""
    return _laid_out(scenario, _rates(scenario), {})
