"""Exact samplers for a chunk of people at once.

A count inverts its cumulative distribution, and each stage takes only the draws that the one before left open. Most
draws give zero, and one comparison shows it. A table settles most of the rest, where there is one (`count_tables`).
The others walk up their distributions (`walks`).
"""

import math
from typing import TypeAlias

import numpy as np

from abm.runtime.count_tables import binomial_places, look_up, poisson_places
from abm.runtime.jit import inline, kernel, wide
from abm.runtime.maths import log, log1p, sine
from abm.runtime.packing import append_rows
from abm.runtime.streams import RandomKey, folded, halves, quick_bits, random_bits
from abm.runtime.table import F32, I16, I32, U64, prefetch
from abm.runtime.vectors import (
    CHUNK,
    LANES,
    Floats,
    Ints,
    Mask,
    Words,
    after,
    as_ints,
    flags,
    floats,
    fma,
    ints,
    load,
    maximum,
    minimum,
    popcount,
    sqrt,
    store,
    to_float,
    where,
    workspace,
)
from abm.runtime.walks import BINOMIAL, NEGATIVE_BINOMIAL, POISSON, Law, walk

# People's keys, those keys folded with the stream, how many people there are, and the stream.
Chunk: TypeAlias = tuple[U64, I32, int, RandomKey]


@inline
def poisson() -> Law:
    """Return the law of Poisson draws. The size of each is its mean."""
    return wide(POISSON), 1.0


@inline
def binomial(chance: float) -> Law:
    """Return the law of binomial draws. The size of each is its number of trials."""
    return wide(BINOMIAL), chance


@inline
def negative_binomial(shape: float) -> Law:
    """Return the law of negative binomial draws. The size of each is its mean."""
    return poisson() if shape == math.inf else (wide(NEGATIVE_BINOMIAL), shape)


@kernel
def chunk_of(keys: U64, first: int, top: int, stream: RandomKey, column: F32) -> Chunk:
    """Make ready to draw for the people in some rows, `CHUNK` at most. It takes up one column of workspace."""
    for i in range(first, top, LANES):
        store(as_ints(column), i - first, folded(load(keys, i) + stream))
        prefetch((keys, after(keys, LANES // 2)), i + CHUNK)  # the next chunk's
    return after(keys, first), as_ints(column), top - first, stream


@inline
def _first_bits(chunk: Chunk, n: int, counts: I32) -> None:
    """Put the first 16 bits of everyone's uniform number `n` in the high halves of `counts`."""
    salt = random_bits(chunk[3], n)
    for row in range(0, chunk[2], LANES):
        store(counts, row, quick_bits(load(chunk[1], row), salt) & -(2**16))


@inline
def _sift(counts: I32, row: int, sizes: Floats, mean_per_size: float, places: Ints) -> Mask:
    """Return whose count may be more than zero, and note their places for `look_up`. Set the others to zero."""
    bits = load(counts, row)
    # Zero has a chance of 1 - mean at least. The number's later bits can raise it by 2^16 here.
    open_ = to_float(bits) > fma(sizes, mean_per_size * (-(2.0**32) * (1 + 1e-6)), 2.0**31 - 2.0**16 - 1024.0)
    store(counts, row, where(open_, bits | places, 0))
    return open_


@kernel
def draw(law: Law, chunk: Chunk, n: int, sizes: F32, counts: I32) -> None:
    """Fill `counts` from everyone's uniform number `n`. Both columns are used to the end of their last vector."""
    rows, waiting = as_ints(workspace(2)), 0
    _first_bits(chunk, n, counts)
    for row in range(0, chunk[2], LANES):
        open_ = _sift(counts, row, load(sizes, row), law[1] if law[0] == BINOMIAL else 1.0, ints(0))
        waiting += append_rows(rows, waiting, open_, ints(row))
    walk(law, rows, waiting, sizes, counts, (chunk[0], chunk[3], n))


@kernel
def draw_binomials(chance: float, table: I16, chunk: Chunk, n: int, trials: I32, counts: I32) -> None:
    """Give the same counts as `draw`, more quickly, with the table for the chance."""
    rows, sizes, waiting, first = as_ints(workspace(2)), workspace(1), 0, ints(0)
    _first_bits(chunk, n, counts)
    for row in range(0, chunk[2], LANES):
        tries = load(trials, row)
        open_ = _sift(counts, row, to_float(tries), chance, binomial_places(tries))
        waiting, first = waiting + append_rows(rows, waiting, open_, first), first + LANES
        prefetch((trials,), row + CHUNK)
    waiting = look_up(table, table, rows, waiting, counts)
    for left in range(waiting):
        sizes[rows[left]] = trials[rows[left]]
    walk(binomial(chance), rows, waiting, sizes, counts, (chunk[0], chunk[3], n))


@kernel
def draw_poissons(time: float, table: I16, chunk: Chunk, n: int, rates: F32, counts: I32) -> None:
    """Give the same counts as `draw` for means of `rates` times `time`, more quickly, with the Poisson table."""
    rows, sizes, waiting, first = as_ints(workspace(2)), workspace(1), 0, ints(0)
    _first_bits(chunk, n, counts)
    for row in range(0, chunk[2], LANES):
        means = load(rates, row) * time
        open_ = _sift(counts, row, means, 1.0, poisson_places(means))
        waiting, first = waiting + append_rows(rows, waiting, open_, first), first + LANES
    waiting = look_up(table, after(table, LANES), rows, waiting, counts)
    for left in range(waiting):
        sizes[rows[left]] = rates[rows[left]] * np.float32(time)
    walk(poisson(), rows, waiting, sizes, counts, (chunk[0], chunk[3], n))


@inline
def heads(chunk: Chunk, n: int, row: int, tosses: Ints) -> Ints:
    """Return the number of heads in a vector of people's fair tosses. It takes their numbers from `n` on."""
    keys, stream = load(chunk[1], row), chunk[3]
    count = popcount(quick_bits(keys, random_bits(stream, n)) & ((1 << minimum(tosses, 31)) - 1))
    while flags(tosses > 31):
        tosses, n = maximum(tosses - 31, 0), n + 1
        count += popcount(quick_bits(keys, random_bits(stream, n)) & ((1 << minimum(tosses, 31)) - 1))
    return count


@inline
def exponentials(bits: Ints) -> Floats:
    """Turn 32 random bits into an exponential number with mean 1."""
    return 0.0 - log(fma(to_float(bits >> 1), 2.0**-31, 2.0**-32))


@kernel
def log_gammas(keys: Words, shapes: Floats) -> Floats:
    """Return the logarithms of gamma numbers with mean 1 and positive shapes, by the method of `samplers.gamma`."""
    shapes = minimum(shapes, 1e20)
    d, found, waiting, n = shapes + 2.0 / 3.0, floats(0.0), ints(0) == 0, 0
    shrinking, test = halves(keys, 0)
    while True:
        radius, angle = halves(keys, n + 1)
        # A normal number by Box and Muller's method, over 3 sqrt(d).
        t = sqrt(exponentials(radius) * ((2.0 / 9.0) / d)) * sine(to_float(angle) * (math.pi / 2.0**32))
        logs, t2 = log(maximum(t + 1.0, 1e-20)), t * t
        # What is left of ln(1 + t) after its first three terms. For a small t that difference would be all rounding.
        series = t2 * t2 * fma(fma(fma(fma(t, -1 / 8, 1 / 7), t, -1 / 6), t, 1 / 5), t, -1 / 4)
        rest = where(t2 < 0.01, series, logs - fma(fma(t, 1 / 3, -1 / 2), t2, t))
        found = where(waiting, logs, found)
        waiting &= exponentials(test) < rest * d * -3.0
        if not flags(waiting):
            return fma(found, 3.0, log1p((2.0 / 3.0) / shapes)) - exponentials(shrinking) / shapes
        n += 2
        test = halves(keys, n)[0]
