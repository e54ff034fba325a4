"""Compiled loops that let Python see what the samplers draw. They are here so that Numba can cache them."""

import math

import numpy as np

from abm.kernels import averages
from abm.runtime import count_tables, curves, maths, samplers, streams, vector_samplers, walks
from abm.runtime.jit import entry
from abm.runtime.table import F32, F64, I16, I32, U64, Table, start_of
from abm.runtime.vectors import CHUNK, LANES, after, as_ints, floats, load, store, to_int, workspace

POISSON, BINOMIAL, NEGATIVE_BINOMIAL, HEADS = range(4)


class Draws(Table):
    keys: U64
    bits: I32
    mean: F32
    count: I32
    u: F64
    exp: F32
    log: F32
    log1p: F32
    exp2: F32
    sine: F32


class Counting(Table):
    kind: int
    parameter: float
    by_table: int
    table: I16


@entry
def draw_vectors(d, rows, counting):
    """Fill `count` from a vector sampler, `bits` with each draw's first 16, and `u` with its whole uniform number."""
    stream, n, law = np.uint64(0), np.int64(1), (counting.kind, counting.parameter)
    for first in range(0, rows, CHUNK):
        top = min(first + CHUNK, rows)
        chunk = vector_samplers.chunk_of(d.keys, first, top, stream, workspace(1))
        sizes, counts = after(d.mean, first), after(d.count, first)
        if counting.by_table and counting.kind == POISSON:
            vector_samplers.draw_poissons(1.0, counting.table, chunk, n, sizes, counts)
        elif counting.by_table:
            trials = as_ints(workspace(1))
            for row in range(0, top - first, LANES):
                store(trials, row, to_int(load(sizes, row)))
            vector_samplers.draw_binomials(counting.parameter, counting.table, chunk, n, trials, counts)
        elif counting.kind != HEADS:
            vector_samplers.draw(law, chunk, n, sizes, counts)
        for i in range(first, top, LANES):
            store(
                d.bits,
                i,
                streams.quick_bits(load(chunk[1], i - first), streams.random_bits(stream, n)) >> 16 ^ 2**15,
            )
            if counting.kind == HEADS:
                store(d.count, i, vector_samplers.heads(chunk, n, i - first, to_int(load(d.mean, i))))
    for i in range(rows):
        d.u[i] = walks.whole_uniform(d.bits[i], d.keys[i], n)


@entry
def quick_outputs(d, rows, stream, n):
    """Fill `bits` with everyone's quick number `n` of a stream."""
    for i in range(0, rows, LANES):
        store(
            d.bits,
            i,
            streams.quick_bits(streams.folded(load(d.keys, i) + stream), streams.random_bits(stream, n)),
        )


@entry
def continuous_vectors(d, rows, shape):
    """Fill `log` with the logarithms of gamma numbers, and `exp` with exponential numbers."""
    for i in range(0, rows, LANES):
        store(d.log, i, vector_samplers.log_gammas(load(d.keys, i), floats(shape)))
        store(d.exp, i, vector_samplers.exponentials(streams.halves(load(d.keys, i), 99)[0]))


@entry
def scalar_heads(keys, tosses):
    out = np.zeros(len(keys), np.int64)
    for i in range(len(keys)):
        out[i] = samplers.heads(keys[i], tosses)
    return out


@entry
def positions(curve, values):
    out = np.zeros(len(values))
    for i in range(len(values)):
        out[i] = curves.position(curve, values[i])
    return out


@entry
def expm1s(x):
    out = np.zeros(len(x))
    for i in range(len(x)):
        out[i] = maths.expm1(x[i])
    return out


@entry
def quantiles(kind, u, size, parameter):
    """Return what the double-precision sampler gives. `size` is the mean, or the number of trials."""
    out = np.zeros(len(u), np.int64)
    for i in range(len(u)):
        if kind == POISSON:
            out[i] = samplers.poisson(u[i], size[i])
        elif kind == BINOMIAL:
            out[i] = samplers.binomial(u[i], np.int64(size[i]), parameter)
        else:
            out[i] = samplers.negative_binomial(u[i], size[i], parameter)
    return out


@entry
def gammas(keys, shape):
    out = np.zeros(len(keys))
    for i in range(len(keys)):
        out[i] = samplers.gamma(keys[i], shape)
    return out


@entry
def outputs(keys, n):
    """Return output `n` of each generator, as a word and as a uniform number."""
    words, uniforms = np.zeros(len(keys), np.uint64), np.zeros(len(keys))
    for i in range(len(keys)):
        words[i], uniforms[i] = streams.random_bits(keys[i], n), streams.uniform(keys[i], n)
    return words, uniforms


@entry
def vector_outputs(d, rows, n):
    """Fill `bits` and `count` with the low and the high half of output `n`."""
    for i in range(0, rows, LANES):
        low, high = streams.halves(load(d.keys, i), n)
        store(d.bits, i, low)
        store(d.count, i, high)


@entry
def functions(d, rows):
    for i in range(0, rows, LANES):
        x = load(d.mean, i)
        store(d.exp, i, maths.exp(x))
        store(d.log, i, maths.log(x))
        store(d.log1p, i, maths.log1p(x))
        store(d.exp2, i, maths.exp2(x))
        store(d.sine, i, maths.sine(x))


@entry
def fill_binomial_table(chance, table):
    count_tables.fill_binomial_table(chance, start_of(table))


@entry
def gamma_cdfs(shapes, points):
    found = np.empty((2, len(points)))
    for n in range(len(points)):
        found[0, n], found[1, n] = maths.gamma_cdfs(points[n], shapes[n], math.lgamma(shapes[n] + 1.0))
    return found


@entry
def exposure_weights(factors, k, shared):
    weights = np.empty(len(factors))
    averages.exposure_weights(start_of(factors), k, shared, start_of(weights))
    return weights
