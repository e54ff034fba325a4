"""Worms that come in clumps: infective contacts are a Poisson process, and their doses are exponential.

Doses that fade as worms die add up to a gamma distribution whose scale is the mean dose. At a steady force, worms with
mean M are therefore negative binomial with shape `M / clump`.
"""

import math

from abm.kernels.inputs import Biology
from abm.kernels.state import State
from abm.runtime.jit import inline, kernel
from abm.runtime.samplers import gamma
from abm.runtime.streams import RandomKey, random_bits
from abm.runtime.table import F32
from abm.runtime.vector_samplers import chunk_of, draw_by_table, poisson
from abm.runtime.vectors import (
    LANES,
    Floats,
    as_ints,
    first_flag,
    flags,
    floats,
    lane,
    load,
    store,
    where,
    with_lane,
    workspace,
)

_CONTACTS, _DOSES = 40, 42  # outputs of a person's random key for the step, after those of the worms


@inline
def hazard_of_a_worm(biology: Biology, chance: float) -> float:
    """Return `-ln E[(1 - chance)^worms]` for each worm of the mean."""
    return math.log1p(biology.clump * chance) / biology.clump if biology.clump > 0.0 else chance


@kernel
def step_factors(state: State, first: int, top: int, stream: RandomKey, column: F32) -> None:
    """Turn the worms that a chunk of people meet a year into their doses in this step, over the dose expected."""
    keys, counts = state.people.key, as_ints(workspace(1))
    for row in range(0, top - first, LANES):
        contacts = load(column, row) * (state.inputs.timing.dt / state.inputs.biology.clump)
        store(column, row, where(contacts > 1e-12, contacts, 0.0))
    chunk = chunk_of(keys, first, top, stream, workspace(1))
    draw_by_table(poisson(), state.inputs.biology.gain_table, chunk, _CONTACTS, column, counts)
    for row in range(0, top - first, LANES):
        contacts, met = load(column, row), flags(load(counts, row) > 0)
        store(column, row, floats(0.0))
        while met:
            j = first_flag(met)
            count = float(counts[row + j])
            doses = count * gamma(random_bits(keys[first + row + j] + stream, _DOSES), count)
            column[row + j] = doses / lane(contacts, j)
            met &= met - 1


@kernel
def steady_factor(state: State, i: int, stream: RandomKey, mean: Floats) -> Floats:
    """Return what is left of people's past doses, over its `mean`."""
    factors, met = floats(0.0), flags(mean > 1e-12)
    while met:
        j = first_flag(met)
        factor = gamma(state.people.key[i + j] + stream, lane(mean, j) / state.inputs.biology.clump)
        factors = with_lane(factors, j, factor if factor > 1e-20 else 0.0)
        met &= met - 1
    return factors
