"""Where a scenario's numbers go in the kernels' tables, and the compiled call that derives the rest."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from abm.engine.model_inputs.initial_state import finish_start
from abm.kernels.inputs import Inputs
from abm.kernels.responses import LIVES, RATES, RESPONSES, derive
from abm.runtime.table import Table, aligned
from abm.scenario import Scenario

# Each key's field of `Inputs`, and how much must be derived again when it changes. A key that is not set leaves the
# field as it is. Drawing these builds no scenario. Any other key builds the inputs anew from one.
PLACES = {
    "worms.lifespan": ("biology.lifespan", LIVES),
    "worms.maturation_weeks": ("biology.maturation_weeks", LIVES),
    "worms.density_dependence": ("biology.density_dependence", LIVES),
    "worms.fecundity": ("biology.eggs_a_sample", LIVES),
    "worms.crowding": ("biology.crowding", LIVES),
    "worms.drug_efficacy": ("biology.drug_efficacy", RATES),
    "exposure.k": ("biology.k", RESPONSES),
    "exposure.k_slope": ("biology.k_slope", RESPONSES),
    "exposure.household_share": ("biology.household_share", RESPONSES),
    "exposure.redraw_years": ("biology.redraw_years", RESPONSES),
    "exposure.clump": ("biology.clump", LIVES),
    "exposure.contact.peak": ("biology.contact_weights.peak", LIVES),
    "immunity.strength": ("biology.immunity_strength", LIVES),
    "immunity.duration": ("biology.immunity_years", LIVES),
    "morbidity.resolution_years": ("biology.damage_years", LIVES),
    "morbidity.threshold": ("biology.damage_threshold", RATES),
    "vaccine.duration": ("biology.vaccine_years", RATES),
    "vaccine.establishment": ("biology.vaccine_establishment", RATES),
    "vaccine.fecundity": ("biology.vaccine_fecundity", RATES),
    "diagnostic.dispersion": ("diagnostics.dispersion", LIVES),
    "diagnostic.cca_specificity": ("diagnostics.antigen_specificity", RATES),
    "diagnostic.survey_variation": ("diagnostics.survey_variation", RATES),
    "diagnostic.count_variation": ("diagnostics.count_variation", RATES),
    "transmission.r0": ("initial_state.value", RATES),
    "transmission.target_prevalence": ("initial_state.value", RATES),
    "transmission.force": ("initial_state.value", RATES),
    "transmission.scale": ("initial_state.value", RATES),
    "transmission.decay": ("transmission.decay", RATES),
    "transmission.habitat_power": ("transmission.habitat_power", RATES),
    "transmission.source_power": ("transmission.source_power", RATES),
    "transmission.magnification": ("transmission.magnification", RATES),
    "transmission.outside_share": ("transmission.outside_share", RATES),
    "transmission.yearly_variation": ("transmission.yearly_variation", RATES),
    "transmission.yearly_correlation": ("transmission.yearly_correlation", RATES),
    "transmission.yearly_shared": ("transmission.yearly_shared", RATES),
    "snails.persistence": ("transmission.persistence", RATES),
    "snails.half_saturation": ("transmission.half_saturation", RATES),
    "start.earlier_rounds": ("initial_state.earlier_rounds", RATES),
    "delivery.coverage_ratio": ("coverage_ratio", RATES),
}
_BAND = re.compile(r"exposure\.contact\.values\.([0-9]+)")
_OF_LIVES = ("shedding", "contact", "by_burden", "lines", "states", "sums")
# The arrays that `derive` fills at each depth, beside those of the depths before it.
_FILLED = {
    RESPONSES: [f"initial_state.{name}" for name in ("output", "prevalence", "present_share", "past_shape")],
    LIVES: [
        *(f"biology.{name}" for name in ("contact", "contamination", "death_table", "ripening_table")),
        *(f"initial_state.lives.{name}" for name in _OF_LIVES),
    ],
}


def place_of(key: str) -> tuple[str, int] | None:
    """Return a key's entry of `PLACES`, or the like for the contact of a band of ages, if it has one."""
    band = _BAND.fullmatch(key)
    return (f"biology.contact_weights.values.{band[1]}", LIVES) if band else PLACES.get(key)


class Filler:
    """Puts values of some keys into a copy of the inputs, which shares all that those keys leave alone."""

    def __init__(self, keys: Sequence[str], depth: int = RATES) -> None:
        places = [place for key in keys if (place := place_of(key))]
        self._depth = max([depth, *(own for _, own in places)])
        columns: dict[str, int | None] = {path: n for n, (path, _) in enumerate(places)}
        columns |= {path: None for own, paths in _FILLED.items() if own <= self._depth for path in paths}
        self._changes: dict[str, Any] = {"biology": {}, "initial_state": {}}  # by each part of a path
        for path, column in columns.items():
            *tables, field = path.split(".")
            branch = self._changes
            for name in tables:
                branch = branch.setdefault(name, {})
            branch[field] = column

    def __call__(self, inputs: Inputs, values: Sequence[float], outline: Scenario) -> Inputs:
        """Return the inputs with these values. The `outline` is their scenario, apart from those."""
        inputs = _changed(inputs, self._changes, values)
        derive(inputs, self._depth)
        finish_start(outline, inputs, self._depth >= RESPONSES)
        return inputs


def _changed(holder: Any, changes: dict[str, Any], values: Sequence[float]) -> Any:
    """Return a copy of a table or an array. A change is a place in `values`, more changes, or None for a new array."""
    if not isinstance(holder, Table):
        holder = holder.copy()
        for entry, column in changes.items():
            holder[int(entry)] = values[column]
        return holder
    fields: dict[str, Any] = {}
    for name, change in changes.items():
        if type(change) is int:
            fields[name] = values[change]
        else:
            old = getattr(holder, name)
            fields[name] = (
                aligned(len(old), old.dtype, np.empty) if change is None else _changed(old, change, values)
            )
    return holder.but(**fields)


def with_numbers(blank: Inputs, scenario: Scenario) -> Inputs:
    """Return whole inputs, from those that have all of a scenario but its numbers."""
    stated = {key: value for key in PLACES if (value := scenario.get(key)) is not None}
    return Filler(list(stated), LIVES)(blank, list(stated.values()), scenario)
