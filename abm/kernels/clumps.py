"""Worms that come in clumps: infective contacts are a Poisson process, and their doses are exponential.

Doses that fade as worms die add up to a gamma distribution whose scale is the mean dose. At a steady force, worms with
mean M are therefore negative binomial with shape `M / clump`.
"""

import math

from abm.kernels.inputs import Biology
from abm.kernels.state import State
from abm.runtime.jit import inline, kernel
from abm.runtime.maths import exp
from abm.runtime.packing import append_rows
from abm.runtime.streams import RandomKey, random_bits
from abm.runtime.table import F32
from abm.runtime.vector_samplers import chunk_of, draw_poissons, log_gammas
from abm.runtime.vectors import (
    LANES,
    Floats,
    as_ints,
    as_words,
    ints,
    lane_numbers,
    load,
    maximum,
    store,
    to_float,
    where,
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
    draw_poissons(1.0, state.inputs.biology.gain_table, chunk, _CONTACTS, column, counts)
    met, rows, random_keys, doses = 0, as_ints(workspace(2)), as_words(workspace(2)), workspace(1)
    for row in range(0, top - first, LANES):
        met += append_rows(rows, met, load(counts, row) > 0, ints(row))
        store(column, row, where(load(counts, row) > 0, to_float(load(counts, row)) / load(column, row), 0.0))
    for n in range(met):
        random_keys[n], doses[n] = keys[first + rows[n]] + stream, counts[rows[n]]
    for n in range(0, met, LANES):  # the mean of so many exponential doses is gamma
        shapes = where(lane_numbers() < met - n, load(doses, n), 1.0)
        store(doses, n, exp(log_gammas(random_bits(load(random_keys, n), _DOSES), shapes)))
    for n in range(met):
        column[rows[n]] *= doses[n]


@inline
def steady_factor(state: State, i: int, stream: RandomKey, mean: Floats) -> Floats:
    """Return what is left of people's past doses, over its `mean`."""
    shapes = maximum(mean, 1e-12) / state.inputs.biology.clump
    factors = exp(log_gammas(load(state.people.key, i) + stream, shapes))
    return where((mean > 1e-12) & (factors > 1e-20), factors, 0.0)
