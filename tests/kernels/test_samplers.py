"""The samplers are exact: each draw is SciPy's quantile of its own uniform number."""

import math
from functools import cache

import kernel_probes as probes
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_probes import BINOMIAL, HEADS, NEGATIVE_BINOMIAL, POISSON
from scipy import special, stats
from support import FALSE_ALARM, assert_continuous, assert_counts, negative_binomial

from abm.engine.model_inputs.spread import EXPOSURES
from abm.runtime.count_tables import BINOMIAL_TABLE_SIZE, poisson_table

ROWS = 2**16
RATES = [1e-6, 1e-3, 0.1, 1, 7.3, 30, 100.5, 149.9, 150.1, 1e3]
CASES = [
    *((POISSON, rate, 0.0) for rate in RATES),
    *((BINOMIAL, n, p) for n in (1, 31, 215, 400, 5000) for p in (1e-6, 0.0145, 0.14, 0.5, 0.8, 0.9995)),
    *((NEGATIVE_BINOMIAL, mean, shape) for mean in (1e-6, 0.34, 12, 399, 1e3) for shape in (0.05, 0.87, 26)),
]


def distribution(kind, size, parameter):
    if kind == POISSON:
        return stats.poisson(size)
    return stats.binom(size, parameter) if kind == BINOMIAL else negative_binomial(size, parameter)


@cache
def candidates():
    """Return many keys, and the 16 bits that each gives."""
    d = probes.Draws.zeros(2**21)
    d.keys[:] = np.random.default_rng(1).integers(2**64, size=2**21, dtype=np.uint64)
    probes.draw_vectors(d, 2**21, probes.Counting(kind=HEADS))
    return d.keys, d.bits


@cache
def keys_for_all_bits():
    keys, bits = candidates()
    values, first = np.unique(bits, return_index=True)
    assert len(values) == 2**16
    return keys[np.sort(first)]


def draw(kind, size, parameter, by_table=False, keys=None, rows=ROWS):
    """Draw once for each value of the 16 bits that a lane knows, so that every close call is made."""
    d, counting = probes.Draws.zeros(ROWS), probes.Counting(kind=kind, parameter=parameter, by_table=by_table)
    d.keys[:], d.mean[:] = keys_for_all_bits() if keys is None else keys, size
    if by_table:
        counting.table = np.empty(BINOMIAL_TABLE_SIZE, np.int16) if kind == BINOMIAL else poisson_table()
    if by_table and kind == BINOMIAL:
        probes.fill_binomial_table(float(parameter), counting.table)
    probes.draw_vectors(d, rows, counting)
    return d


def assert_quantiles(counts, u, exact):
    """`F(count - 1) < u <= F(count)`, up to the rounding of a long sum."""
    values, where = np.unique(counts, return_inverse=True)
    assert (exact.cdf(values - 1)[where] < u + 1e-11).all()
    assert (exact.cdf(values)[where] >= u - 1e-11).all()


@pytest.mark.parametrize(("kind", "size", "parameter"), CASES)
def test_each_vector_draw_is_the_exact_quantile(kind, size, parameter):
    size = size if kind == BINOMIAL else float(np.float32(size))
    d = draw(kind, size, parameter)
    assert_quantiles(d.count, d.u, distribution(kind, size, parameter))


@pytest.mark.parametrize(
    ("kind", "size", "parameter"),
    [
        *(case for case in CASES if case[0] != NEGATIVE_BINOMIAL),
        *(
            (POISSON, np.nextafter(np.float32(edge), side), 0.0)
            for edge in (2**-10, 1, 16)
            for side in (0, 99)
        ),
        *((POISSON, edge, 0.0) for edge in (2**-10, 16)),
        *((BINOMIAL, n, 0.0145) for n in (1023, 1024, 1025)),
    ],
)
def test_each_draw_from_a_table_is_the_exact_quantile(kind, size, parameter):
    size = size if kind == BINOMIAL else float(np.float32(size))
    d = draw(kind, size, parameter, by_table=True)
    assert_quantiles(d.count, d.u, distribution(kind, size, parameter))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.sampled_from([POISSON, BINOMIAL]), st.floats(0, 1), st.floats(-4, 3.5), st.integers(1, 3000))
def test_a_table_changes_no_count_for_any_number_of_people(kind, chance, largest, rows):
    sizes = 10 ** np.random.default_rng(rows).uniform(largest - 3, largest, ROWS) * (np.arange(ROWS) < rows)
    sizes = np.round(sizes) if kind == BINOMIAL else sizes
    for by_table in (False, True):
        d = draw(kind, sizes, chance, by_table, rows=rows)
        exact = probes.quantiles(kind, d.u[:rows], d.mean[:rows].astype(float), chance)
        np.testing.assert_array_equal(d.count[:rows], exact)
        assert not d.count[rows:].any()


@pytest.mark.parametrize(
    ("kind", "parameter"),
    [(POISSON, 0.0), (BINOMIAL, 0.0145), (BINOMIAL, 0.14), (BINOMIAL, 0.9), (NEGATIVE_BINOMIAL, 0.5)],
)
def test_unlike_lanes_equal_the_double_precision_sampler_draw_for_draw(kind, parameter):
    rng = np.random.default_rng(2)
    sizes = 10 ** rng.uniform(-0.5 if kind == BINOMIAL else -6, 3, ROWS) * (rng.random(ROWS) > 0.05)
    for by_table in {False, kind != NEGATIVE_BINOMIAL}:
        d = draw(kind, np.floor(sizes) if kind == BINOMIAL else sizes, parameter, by_table)
        np.testing.assert_array_equal(d.count, probes.quantiles(kind, d.u, d.mean.astype(float), parameter))


@pytest.mark.parametrize(("kind", "size", "parameter"), CASES)
def test_both_tails_match_scipy(kind, size, parameter):
    u = np.array([1.1e-9, 1.1e-7, 1.1e-5, 1 - 1.1e-5, 1 - 1.1e-7, 1 - 1.1e-9])
    counts = probes.quantiles(kind, u, np.full(len(u), float(size)), parameter)
    exact = distribution(kind, size, parameter).ppf(u)
    np.testing.assert_allclose(counts, exact, rtol=1e-5, atol=0)  # exact, but for counts over 100,000


@pytest.mark.parametrize("by_table", [False, True])
def test_an_event_rarer_than_the_16_bits_still_happens_at_its_rate(by_table):
    keys, bits = candidates()
    # Keys whose halves differ in the same bits fold alike, and so share their first 16 bits.
    others = np.random.default_rng(3).integers(2**32, size=ROWS, dtype=np.uint64) * np.uint64(2**32 + 1)
    d = draw(POISSON, 1e-6, 0.0, by_table, keys[bits == 0xFFFF][0] ^ others)
    assert (d.bits == 0xFFFF).all()
    assert_counts(d.count, stats.bernoulli(1e-6 * 2**16))


def test_whole_uniform_numbers_are_uniform_within_their_cell():
    assert_continuous(draw(POISSON, 1, 0.0).u * 2**16 % 1, "uniform")


@pytest.mark.parametrize(("p", "expected"), [(0.0, 0), (1.0, 37)])
def test_certain_trials(p, expected):
    assert all((draw(BINOMIAL, 37, p, by_table).count == expected).all() for by_table in (False, True))


@pytest.mark.parametrize("tosses", [1, 5, 31, 32, 33, 500])
def test_worm_sexes_are_fair_tosses(tosses):
    assert_counts(draw(HEADS, tosses, 0.0).count, stats.binom(tosses, 0.5))


@pytest.mark.parametrize("shape", [0.04, 0.24, 1, 3.5, 500])
def test_gamma_has_its_shape_and_a_mean_of_one(shape):
    draws = probes.gammas(np.arange(100_000, dtype=np.uint64), float(shape))
    assert_continuous(draws, stats.gamma(shape, scale=1 / shape).cdf)


@pytest.mark.parametrize("tosses", [1, 5, 63, 64, 65, 500])
def test_a_newcomers_worms_are_fair_tosses(tosses):
    assert_counts(probes.scalar_heads(np.arange(ROWS, dtype=np.uint64), tosses), stats.binom(tosses, 0.5))


@pytest.mark.parametrize("shape", [0.001, 0.04, 0.24, 1, 3.5, 30, 500, 1e6])
def test_vectors_of_gamma_and_exponential_numbers_have_their_distributions(shape):
    d = probes.Draws.zeros(2**19)
    d.keys[:] = np.arange(2**19)
    probes.continuous_vectors(d, 2**19, float(shape))
    exact = stats.loggamma(shape, loc=-math.log(shape))
    for values, law in ((d.log.astype(float), exact), (d.exp.astype(float), stats.expon())):
        assert_continuous(values, law.cdf)
        tail = stats.binomtest(int((values > law.isf(1e-3)).sum()), len(values), 1e-3)
        assert tail.pvalue > FALSE_ALARM


def test_gamma_of_infinite_shape_is_one():
    assert (probes.gammas(np.arange(5, dtype=np.uint64), math.inf) == 1).all()


def test_the_incomplete_gamma_function_is_scipys():
    shapes = np.geomspace(0.005, 1e5, 60)[:, None]  # beyond which SciPy cuts its series short
    near = np.maximum(shapes + np.sqrt(shapes) * np.arange(-9, 12), 0)
    points = np.hstack([shapes * np.geomspace(1e-9, 1e4, 50), near])
    exact = special.gammainc([shapes, shapes + 1], points)
    found = probes.gamma_cdfs(np.repeat(shapes, points.shape[1]), points.ravel())
    assert found.reshape(exact.shape) == pytest.approx(exact, rel=1e-8, abs=1e-200)


@pytest.mark.parametrize("k", [0.005, 0.24, 3.0, 500.0])
@pytest.mark.parametrize("household_share", [0.999, 0.3, 1e-3, 1e-5, 1e-7, 1e-9, 1e-15])
def test_weights_of_exposure_have_the_mass_and_the_mean_of_a_scaled_beta(k, household_share):
    shared = k / household_share
    weights = probes.exposure_weights(EXPOSURES, k, shared)
    top = min(EXPOSURES[-1] * household_share, 1)
    assert weights.sum() == pytest.approx(special.betainc(k, shared - k, top), abs=1e-6)
    assert weights @ EXPOSURES == pytest.approx(special.betainc(k + 1, shared - k, top), abs=1e-6)
    # A straight piece between two factors is averaged exactly.
    at = EXPOSURES[99]
    below = special.betainc([k, k + 1], shared - k, min(at * household_share, 1))
    assert weights @ np.maximum(at - EXPOSURES, 0) == pytest.approx(at * below[0] - below[1], abs=1e-6)
