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
    as_doubles,
    as_shorts,
    float_to_bits,
    maximum,
    minimum,
    steps_below,
    workspace,
)

_MOST_TRIALS = 1024
BINOMIAL_TABLE_SIZE = (_MOST_TRIALS + 2) * LANES
_ZERO = -(2**15)  # processors compare signed numbers, so the 16 bits count up from here
# The grid is the float32 numbers from 2^-10 to 16 whose last 16 bits are zero, so a mean's first 16 bits find its row.
_LOWEST_MEAN, _HIGHEST_MEAN = (int(np.float32(mean).view(np.int32)) >> 16 for mean in (2.0**-10, 16.0))
_MEANS = _HIGHEST_MEAN - _LOWEST_MEAN + 1


@cache
def poisson_table() -> Array:
    """Return the table for every Poisson count. It starts with a mean of zero, and ends with two beyond all."""
    grid = (np.arange(_LOWEST_MEAN, _HIGHEST_MEAN + 1, dtype=np.int32) << 16).view(np.float32)
    means = np.append(0.0, grid)[:, None]
    masses = np.cumprod(np.hstack([np.exp(-means), means / np.arange(1, LANES)]), axis=1)
    table = aligned((_MEANS + 3) * LANES, np.int16)
    table[-2 * LANES :] = _ZERO  # which settles nothing
    table[: -2 * LANES] = np.minimum(np.cumsum(masses, axis=1) * 2**16, 2**16 - 1).astype(int).ravel() + _ZERO
    return table


@kernel
def fill_binomial_table(chance: float, table: I16) -> None:
    """Fill the table for trials with one chance, by Pascal's rule. Its last rows stand for any more trials."""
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
def binomial_places(trials: Ints) -> Ints:
    """Return where the rows for some numbers of trials begin."""
    return minimum(trials, _MOST_TRIALS) * LANES


@inline
def poisson_places(means: Floats) -> Ints:
    """Return where the rows just below some means begin."""
    return minimum(maximum((float_to_bits(means) >> 16) - (_LOWEST_MEAN - 1), 0), _MEANS) * LANES


@kernel
def look_up(table: I16, above: I16, rows: I32, waiting: int, counts: I32) -> int:
    """Settle what a table can of the draws in the first so many `rows`. Return how many stay in that list.

    Each has its 16 bits in the high half of `counts`, and its place in the low half. `above` is the table from its
    second row if sizes lie between rows. A count of `LANES` reads the first step of the next row, which is lower.
    """
    left, halves = 0, as_shorts(counts)
    for n in range(waiting):
        row = wide(rows[n])
        place, bits = wide(halves[2 * row]), halves[2 * row + 1]
        count = steps_below(table, place, bits)
        if above[place + count] > bits:
            counts[row] = count
        else:
            rows[left], left = row, left + 1
    return left
