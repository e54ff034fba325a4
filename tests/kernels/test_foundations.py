"""The generator, the elementary functions, the shared tables and the machine code."""

import copy
import pickle
import platform
import re

import kernel_probes as probes
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import FALSE_ALARM, assert_continuous

from abm.kernels import worms
from abm.kernels.state import State
from abm.runtime import jit
from abm.runtime.curves import curve


def test_splitmix64_gives_its_known_outputs():
    def first(seed, count):
        return [int(probes.outputs(np.array([seed], np.uint64), n)[0][0]) for n in range(count)]

    assert first(0, 3) == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert first(1234567, 3) == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_the_vector_generator_equals_the_scalar_one():
    d = probes.Draws.zeros(1024)
    d.keys[:] = np.random.default_rng(1).integers(2**64, size=1024, dtype=np.uint64)
    probes.vector_outputs(d, 1024, 3)
    joined = d.bits.view(np.uint32) | (d.count.view(np.uint32).astype(np.uint64) << np.uint64(32))
    np.testing.assert_array_equal(joined, probes.outputs(d.keys, 3)[0])


def test_neighbouring_tickets_and_outputs_are_uniform_and_independent():
    keys = np.arange(200_000, dtype=np.uint64)
    first, second = probes.outputs(keys, 0)[1], probes.outputs(keys, 1)[1]
    assert_continuous(first, "uniform")
    for a, b in ((first, second), (first[::2], first[1::2])):
        assert stats.chisquare(np.histogram2d(a, b, 16)[0].ravel()).pvalue > FALSE_ALARM


def test_quick_numbers_are_independent_across_people_draws_and_steps():
    d, rng = probes.Draws.zeros(2**12), np.random.default_rng(1)
    d.keys[:] = rng.integers(2**64, size=2**12, dtype=np.uint64)
    numbers = np.zeros((256, 2, 2**12), np.uint32)  # by step, draw and person
    for step, stream in enumerate(rng.integers(2**64, size=256, dtype=np.uint64)):
        for n in range(2):
            probes.quick_outputs(d, 2**12, stream, n)
            numbers[step, n] = d.bits

    def assert_even(cells):
        assert stats.chisquare(np.bincount(cells.ravel(), minlength=2**12)).pvalue > FALSE_ALARM

    for axis in range(3):
        a, b = np.moveaxis(numbers, axis, 0)[::2], np.moveaxis(numbers, axis, 0)[1::2]
        assert_even(a >> 26 << 6 | b >> 26)
        assert_even((a & 63) << 6 | b & 63)
    # Two people's numbers come from sums with the same salts, so a weak mixer would show in each such four.
    for first, second in ((numbers[::2], numbers[1::2]), (numbers[:, 0], numbers[:, 1])):
        for gaps in (first - second, first ^ second):
            assert_even((gaps[..., ::2] - gaps[..., 1::2]) >> 20)


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("exp", np.linspace(-60, 80, 2**16)),
        ("exp2", np.linspace(-120, 120, 2**16)),
        ("log", np.geomspace(1e-30, 1e30, 2**16)),
        ("log", np.linspace(0.5, 2, 2**16)),
        ("log1p", np.geomspace(1e-12, 1e9, 2**16)),
    ],
)
def test_elementary_functions_are_good_to_a_few_last_places(name, x):
    d = probes.Draws.zeros(len(x))
    d.mean[:] = x
    probes.functions(d, len(x))
    np.testing.assert_allclose(getattr(d, name), getattr(np, name)(d.mean.astype(float)), rtol=4 * 2.0**-23)


def test_the_sine_is_good_to_a_few_last_places():
    d = probes.Draws.zeros(2**16)
    d.mean[:] = np.linspace(-np.pi / 2, np.pi / 2, 2**16)
    probes.functions(d, 2**16)
    np.testing.assert_allclose(d.sine, np.sin(d.mean.astype(float)), rtol=4 * 2.0**-23)


def test_the_quick_expm1_has_thirteen_digits():
    x = np.outer([-1, 1], np.geomspace(1e-300, 600, 20_000)).ravel()
    np.testing.assert_allclose(probes.expm1s(x), np.expm1(x), rtol=1e-13)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.just(0.0) | st.floats(1e-6, 1e-3) | st.floats(0.01, 50), min_size=1, max_size=500))
def test_a_position_on_a_curve_is_the_last_at_which_it_has_that_value(rises):
    values = np.append(0.0, np.cumsum(rises))
    wanted = np.concatenate([values, np.linspace(0, 1.1 * values[-1], 3000)])
    found = probes.positions(curve(values), wanted)
    assert np.interp(found, np.arange(len(values)), values) == pytest.approx(np.minimum(wanted, values[-1]))
    np.testing.assert_array_equal(found[: len(values)], np.searchsorted(values, values, "right") - 1)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda table: pickle.loads(pickle.dumps(table))])
def test_kernels_write_to_a_copied_table_and_not_to_its_original(clone):
    original = probes.Draws.zeros(16)
    twin = clone(original)
    probes.functions(twin, 16)
    assert (twin.exp == 1).all()
    assert not original.exp.any()


def test_an_edit_to_any_kernel_changes_the_cache_key(tmp_path):
    (tmp_path / "caller.py").write_text("a = 1")
    (tmp_path / "callee.py").write_text("b = 1")
    before = jit.source_digest(tmp_path)
    (tmp_path / "callee.py").write_text("b = 2")
    assert jit.source_digest(tmp_path) != before


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="it reads x86 assembly")
def test_the_worm_step_is_made_of_vector_instructions():
    @numba.njit((State._numba_type_,), error_model="numpy", no_cfunc_wrapper=True)
    def step(s):
        worms.step_worms(s, s.clock.row, s.clock.step)

    code = step.inspect_asm(step.signatures[0])
    packed, single = (
        len(re.findall(rf"\bv?(?:mul|add|sub|fn?madd\d+){end}\b", code)) for end in ("ps", "ss")
    )
    assert packed > 100
    assert packed > 3 * single
