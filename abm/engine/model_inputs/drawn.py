"""The kernels' inputs for a table of parameter draws."""

from functools import cached_property

import numpy as np

from abm.engine.model_inputs import ModelInputs, inputs_of
from abm.engine.model_inputs.numbers import Filler, place_of
from abm.errors import InputError
from abm.scenario.draws import Draws


class DrawnInputs:
    """The inputs of each of some draws, taken in a cycle.

    A draw of numbers that all have their place in the kernels' tables is written into a copy of those, and no
    scenario is built for it. A zero switches a mechanism off, so a draw with one is built as any other is.
    """

    def __init__(self, draws: Draws) -> None:
        self.draws, self._filler = draws, Filler(draws.keys)

    @cached_property
    def _template(self) -> ModelInputs | None:
        """What draws are written into: the inputs of the greatest values, which switch on all that any does."""
        keys, values = self.draws.keys, self.draws.values
        if not keys or not all(map(place_of, keys)):
            return None
        try:
            return inputs_of(
                self.draws.first.with_numbers(dict(zip(keys, np.max(values, axis=0), strict=True)))
            )
        except InputError:  # each draw that is at fault says so itself
            return None

    def __getitem__(self, replicate: int) -> ModelInputs:
        template, values = self._template, self.draws.values
        if template is None or not all(row := values[replicate % len(values)].tolist()):
            return inputs_of(self.draws[replicate])
        inputs = self._filler(template.inputs, row, template.outline)
        return ModelInputs(template.outline, inputs, dict(zip(self.draws.keys, row, strict=True)))
