"""Rising curves that kernels read both ways, such as a cumulative distribution."""

import numpy as np

from abm.runtime.jit import inline, wide
from abm.runtime.table import F64, I16, Array, Table

_CELLS = 1024


class Curve(Table):
    """Values that rise from zero, at whole indices, and straight lines between."""

    values: F64
    last: int
    guide: I16  # for each of equal cells of value, an index at or below all that fall in it
    cells_per_unit: float


def curve(values: Array) -> Curve:
    """Return the curve through some values."""
    scale = _CELLS / max(values[-1], 1e-9)
    guide = np.searchsorted((values * scale).astype(int), np.arange(_CELLS + 1)) - 1
    return Curve(values=values, last=len(values) - 1, guide=np.maximum(guide, 0), cells_per_unit=scale)


@inline
def value_at(curve: Curve, index: float) -> float:
    """Return the value at a fractional index, which must be below the last."""
    low = int(index)
    return curve.values[low] + (index - low) * (curve.values[low + 1] - curve.values[low])


@inline
def position(curve: Curve, value: float) -> float:
    """Return the fractional index at which a curve passes a value of 0 or more, or the last if it never does."""
    values = curve.values
    if value >= values[curve.last]:
        return float(curve.last)
    low = wide(curve.guide[int(value * curve.cells_per_unit)])
    low += values[low + 1] <= value  # without a branch, since that is hard to foresee
    while values[low + 1] <= value:
        low += 1
    return low + (value - values[low]) / (values[low + 1] - values[low])
