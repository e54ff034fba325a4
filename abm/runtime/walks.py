"""Exact counts for a list of people, by walking up their cumulative distributions side by side.

The walk is in float32, and knows only the first 16 bits of each uniform number. After every few counts the list closes
up, so a long walk keeps few short ones waiting.

Where a uniform number lies within a margin of a step of the distribution, or the mean is large, the draw is redone
by `samplers` with 52 more bits. The result is therefore always that of the double-precision sampler, tails included,
and about one draw in a few thousand pays for it.
"""

import math
from typing import TypeAlias

import numpy as np

from abm.runtime import samplers
from abm.runtime.jit import inline, kernel, wide
from abm.runtime.maths import doubled_exp, log1p
from abm.runtime.packing import append
from abm.runtime.streams import RandomKey, uniform
from abm.runtime.table import F32, I32, U64
from abm.runtime.vectors import (
    CHUNK,
    LANES,
    Floats,
    Ints,
    after,
    as_ints,
    bits_to_float,
    first_flag,
    flags,
    float_to_bits,
    floats,
    fma,
    ints,
    lane_numbers,
    load,
    minimum,
    store,
    to_float,
    where,
    workspace,
)

_DOUBLINGS = 100  # masses are scaled up, so that float32 holds those of zero down to e^-_LEAST_LIKELY
_ONE, _LEAST_LIKELY = 2.0**_DOUBLINGS, 150.0
_MOST_STEPS, _LARGEST_MEAN, _LONGEST_STAGE = 1000, 400.0, 48
_FEWEST = 4  # fewer draws than this are quicker one at a time
# What is kept of each draw: a tag, which is its row and its bits; its size; `over`; and the last mass.
_TAG, _SIZE, _OVER, _MASS = range(0, 4 * (CHUNK + LANES), CHUNK + LANES)

POISSON, BINOMIAL, NEGATIVE_BINOMIAL = range(3)
Law: TypeAlias = tuple[int, float]  # a family, and its chance or its shape
# `over`, the last mass, the count, and the `over` that came nearest to zero.
Walk: TypeAlias = tuple[Floats, Floats, Ints, Floats]
# People's keys, the stream, and the output that continues their 16 bits.
MoreBits: TypeAlias = tuple[U64, RandomKey, int]


@inline
def _note_factors(law: Law, factors: F32, begin: int, end: int) -> None:
    """Note the part of `p(k + 1) / p(k)` that all draws share, for each k of a stage."""
    for n in range(0, end - begin, LANES):
        k = to_float(lane_numbers() + (begin + n))
        shared = floats(law[1] / (1.0 - law[1]) if law[0] == BINOMIAL else 1.0)
        store(factors, n, (k + law[1] if law[0] == NEGATIVE_BINOMIAL else shared) / (k + 1.0))


@inline
def _log_zero_per_size(law: Law) -> float:
    """Return `-ln p(0)` over the size. For a negative binomial it is less than this."""
    if law[0] != BINOMIAL:
        return 1.0
    return -math.log1p(-law[1]) if law[1] < 0.999 else _LARGEST_MEAN  # none of those is walked


@inline
def _margin(size: Floats, per_size: float) -> Floats:
    """Return a bound on the error of a walk. Unknown bits account for 2^-17, and rounding grows with the mean."""
    return fma(size, 5e-7 * _ONE * per_size, 2.0**-16 * _ONE)


@inline
def _set_out(law: Law, per_size: float, room: F32, waiting: int) -> None:
    """Start each walk with the mass at zero. Those that are too long are left in doubt."""
    for n in range(0, waiting, LANES):
        size = load(room, _SIZE + n)
        unlikely = log1p(size / law[1]) * law[1] if law[0] == NEGATIVE_BINOMIAL else size * per_size
        store(room, _MASS + n, unlikely)
    for n in range(0, waiting, LANES):
        size, unlikely = load(room, _SIZE + n), load(room, _MASS + n)
        short = (unlikely < _LEAST_LIKELY) & (size * per_size < _LARGEST_MEAN)
        mass = where(short, doubled_exp(0.0 - unlikely, _DOUBLINGS), 0.0)
        u = fma(to_float(load(as_ints(room), _TAG + n) & 0xFFFF), 2.0**-16 * _ONE, 2.0**-17 * _ONE)
        store(room, _OVER + n, where(short, mass - u - _margin(size, per_size), -1.0))
        store(room, _MASS + n, mass)


@inline
def _climb(law: Law, size: Floats, over: Floats, mass: Floats, factors: F32, begin: int, end: int) -> Walk:
    """Go from one count to another. `over` is the mass so far, less the uniform number and the margin.

    It is negative at each count that is passed. As integers, the least of such numbers is the nearest to zero.
    """
    fewer = np.float32(law[0] == BINOMIAL)
    own = size / (size + law[1]) if law[0] == NEGATIVE_BINOMIAL else size - fewer * begin
    count, nearest = ints(begin), ints(0)
    for n in range(end - begin):
        count, nearest = count + (float_to_bits(over) >> 31), minimum(nearest, float_to_bits(over))
        mass, own = mass * (own * factors[n]), own - fewer
        over += mass
    return over, mass, count, bits_to_float(minimum(nearest, float_to_bits(over)))


@inline
def whole_uniform(bits: int, random_key: RandomKey, n: int) -> float:
    """Return the uniform number that begins with 16 bits, and goes on with output `n`."""
    return ((bits & 0xFFFF) + uniform(random_key, n)) * 2.0**-16


@kernel
def _redraw(law: Law, tag: int, size: float, more: MoreBits) -> int:
    keys, stream, output = more
    u = whole_uniform(tag, keys[tag >> 16] + stream, output)
    if law[0] == BINOMIAL:
        return samplers.binomial(u, wide(size), law[1])
    return samplers.poisson(u, size) if law[0] == POISSON else samplers.negative_binomial(u, size, law[1])


@kernel
def walk(law: Law, rows: I32, waiting: int, sizes: F32, counts: I32, more: MoreBits) -> None:
    """Replace the 16 bits in `counts` by the count that they give, in the first so many `rows`."""
    room, factors, found = workspace(5), workspace(1), as_ints(workspace(1))
    tags = after(as_ints(room), _TAG)
    for n in range(waiting):
        tags[n], room[_SIZE + n] = rows[n] << 16 | (counts[rows[n]] >> 16) + 2**15, sizes[rows[n]]
    if waiting < _FEWEST:
        for n in range(waiting):
            counts[rows[n]] = _redraw(law, wide(tags[n]), np.float64(room[_SIZE + n]), more)
        return
    begin, end, per_size = 0, 6, _log_zero_per_size(law)
    store(room, _SIZE + waiting, floats(1.0))  # what follows the last draw must be a plain number
    _set_out(law, per_size, room, waiting)
    while waiting:
        going_on = 0
        _note_factors(law, factors, begin, end)
        for n in range(0, waiting, LANES):
            tag, size, real = load(tags, n), load(room, _SIZE + n), lane_numbers() < waiting - n
            over, mass = where(real, load(room, _OVER + n), 1.0), where(real, load(room, _MASS + n), 0.0)
            over, mass, count, nearest = _climb(law, size, over, mass, factors, begin, end)
            clear = nearest <= (_margin(size, per_size) * -2.0 if end < _MOST_STEPS else floats(-math.inf))
            going, doubt = clear & (over < 0.0), flags(nearest < 0.0) & ~flags(clear)
            store(found, 0, count)
            while doubt:
                j = first_flag(doubt)
                found[j] = _redraw(law, wide(tags[n + j]), np.float64(room[_SIZE + n + j]), more)
                doubt &= doubt - 1
            for j in range(min(LANES, waiting - n)):
                counts[tags[n + j] >> 16] = found[j]
            append(tags, going_on, going, tag)
            append(room, _SIZE + going_on, going, size)
            append(room, _OVER + going_on, going, over)
            going_on += append(room, _MASS + going_on, going, mass)
        waiting, begin, end = going_on, end, end + min(end + 3, _LONGEST_STAGE)
