"""Tables of cumulative distributions, which settle most small Poisson and binomial counts without arithmetic.

A row holds the first 16 bits of the chances of at most 0, 1, 2, ... The count that a uniform number gives is the
number of those steps below it. A binomial table has a row for each number of trials. The Poisson table has one for each
of a fine grid of means, and a draw is settled if the rows on both sides of its mean agree.
"""

from functools import cache

import numpy as np

from abm.runtime.jit import inline, kernel, wide
from abm.runtime.table import I16, I32, Array, aligned
from abm.runtime.vectors import (
    LANES,
    Floats,
    Ints,
    after,
    as_doubles,
    as_shorts,
    count_flags,
    float_to_bits,
    maximum,
    minimum,
    steps_beside,
    to_int,
    workspace,
)
from abm.runtime.walks import BINOMIAL, Law

_MOST_TRIALS = 1024
BINOMIAL_TABLE_SIZE = (_MOST_TRIALS + 1) * LANES
_ZERO = -(2**15)  # processors compare signed numbers, so the 16 bits count up from here
# The grid is the float32 numbers from 2^-10 to 16 whose last 16 bits are zero, so a mean's first 16 bits find its row.
_LOWEST_MEAN, _HIGHEST_MEAN = (int(np.float32(mean).view(np.int32)) >> 16 for mean in (2.0**-10, 16.0))
_MEANS = _HIGHEST_MEAN - _LOWEST_MEAN + 1
_ALL, _ALL_BUT_THE_LAST = 4**LANES - 1, 4 ** (LANES - 1) - 1  # of a row's steps


@cache
def poisson_table() -> Array:
    """Return the table for every Poisson count. It starts with a mean of zero, and ends with one beyond all."""
    grid = (np.arange(_LOWEST_MEAN, _HIGHEST_MEAN + 1, dtype=np.int32) << 16).view(np.float32)
    means = np.append(0.0, grid)[:, None]
    masses = np.cumprod(np.hstack([np.exp(-means), means / np.arange(1, LANES)]), axis=1)
    table = aligned((_MEANS + 2) * LANES, np.int16)
    table[-LANES:] = _ZERO  # which settles nothing
    table[:-LANES] = np.minimum(np.cumsum(masses, axis=1) * 2**16, 2**16 - 1).astype(int).ravel() + _ZERO
    return table


@kernel
def fill_binomial_table(chance: float, table: I16) -> None:
    """Fill the table for trials with one chance, by Pascal's rule. Its last row stands for any more trials."""
    steps, filled = as_doubles(workspace(1)), 0  # the chances of at most -1, 0, 1, ...
    for k in range(LANES + 1):
        steps[k] = 2.0**16 if k else 0.0
    while filled < _MOST_TRIALS * LANES and steps[LANES] >= 1.0:
        for k in range(LANES, 0, -1):
            table[filled + k - 1] = np.int32(min(steps[k], 2.0**16 - 1.0)) + _ZERO
            steps[k] += chance * (steps[k - 1] - steps[k])
        filled += LANES
    for n in range(filled, BINOMIAL_TABLE_SIZE):
        table[n] = _ZERO


@inline
def place_in_table(law: Law, sizes: Floats) -> Ints:
    """Return where the rows for some sizes begin. For a Poisson mean it is the row below."""
    if law[0] == BINOMIAL:
        return to_int(minimum(sizes, _MOST_TRIALS)) * LANES
    return minimum(maximum((float_to_bits(sizes) >> 16) - (_LOWEST_MEAN - 1), 0), _MEANS) * LANES


@inline
def look_up(law: Law, table: I16, rows: I32, waiting: int, counts: I32) -> int:
    """Settle what a table can of the draws in the first so many `rows`. Return how many stay in that list.

    Each has its 16 bits in the high half of `counts`, and its `place_in_table` in the low half.
    """
    left, halves, above = 0, as_shorts(counts), after(table, 0 if law[0] == BINOMIAL else LANES)
    for n in range(waiting):
        row = wide(rows[n])
        place, bits = wide(halves[2 * row]), halves[2 * row + 1]
        passed, ahead = steps_beside(table, place, bits, "<"), steps_beside(above, place, bits, ">")
        if (passed & _ALL_BUT_THE_LAST) | ahead == _ALL:
            counts[row] = count_flags(passed) >> 1
        else:
            rows[left], left = row, left + 1
    return left
