"""Closing up the chosen lanes of a vector, with the best instruction that the processor has."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from abm.runtime.jit import intrinsic
from abm.runtime.vectors import LANES, call, fenced, has_masks, pattern, truths

_HALF, _I32, _I64 = LANES // 2, ir.IntType(32), ir.IntType(64)
_HALF_VECTOR = ir.VectorType(_I32, _HALF)
# For each pattern of true lanes in half a vector, their numbers and then the others'.
_ORDERS = np.argsort((np.arange(2**_HALF)[:, None] >> np.arange(_HALF) & 1) == 0, kind="stable")


def _order(builder: Any, chosen: Any) -> Any:
    """Generate the numbers of half a vector's lanes, with those of a pattern first."""
    module, row = builder.module, ir.VectorType(ir.IntType(8), _HALF)
    if "orders" not in module.globals:
        table = cgutils.make_bytearray(_ORDERS.astype(np.uint8).tobytes())
        cgutils.global_constant(module, "orders", table, "linkonce_odr").align = 64
    at = builder.gep(builder.bitcast(module.globals["orders"], row.as_pointer()), [chosen])
    return builder.zext(builder.load(at), _HALF_VECTOR)


def _half(builder: Any, vector: Any, first: int) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(_HALF_VECTOR, list(range(first, first + _HALF)))
    )


def _by_halves(builder: Any, args: Any, closed_up: Callable[[int, Any], Any]) -> Any:
    """Store what `closed_up` makes of each half's first lane and order, end to end. Return the number of true lanes."""
    pointer, count = builder.gep(args[0], [args[1]]), _I64(0)
    for first in (0, _HALF):
        chosen = pattern(builder, _half(builder, args[2], first))
        place = builder.bitcast(builder.gep(pointer, [count]), _HALF_VECTOR.as_pointer())
        builder.store(closed_up(first, _order(builder, chosen)), place, align=1)
        count = builder.add(count, builder.ctpop(chosen))
    return count


def _permuted(context: Any, builder: Any, half: Any, order: Any) -> Any:
    if "+avx2" in context.codegen().magic_tuple()[2]:
        return call(builder, "llvm.x86.avx2.permd", _HALF_VECTOR, half, order)
    moved = half
    for j in map(_I32, range(_HALF)):
        taken = builder.extract_element(half, builder.extract_element(order, j))
        moved = builder.insert_element(moved, taken, j)
    return moved


def _compressed(b: Any, args: Any, whole: Any) -> Any:
    """Do as `_by_halves` for a whole vector, with AVX-512."""
    kept = call(b, f"llvm.x86.avx512.mask.compress.v{LANES}i32", whole.type, whole, whole, truths(b, args[2]))
    b.store(kept, b.bitcast(b.gep(args[0], [args[1]]), kept.type.as_pointer()), align=1)
    return b.ctpop(pattern(b, args[2]))


@intrinsic
def append(typing: Any, array: Any, start: Any, mask: Any, value: Any) -> Any:
    """Store from `start` the lanes where `mask` is true, and return how many. `LANES` numbers may be written over."""

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        whole = fenced(b, args[3])
        if not has_masks(context):
            return _by_halves(b, args, lambda n, order: _permuted(context, b, _half(b, whole, n), order))
        return _compressed(b, args, whole)

    fits = value.scalar == array.dtype and value.bits == 32
    return (types.int64(array, types.int64, mask, value), generate) if fits else None


@intrinsic
def append_rows(typing: Any, array: Any, start: Any, mask: Any, rows: Any) -> Any:
    """Do as `append` with the numbers that count up from one, given in every lane of `rows`. No lane has to move."""

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        if has_masks(context):
            return _compressed(b, args, b.add(args[3], ir.Constant(args[3].type, list(range(LANES)))))
        first = _half(b, args[3], 0)
        return _by_halves(
            b, args, lambda n, order: b.add(b.add(first, ir.Constant(_HALF_VECTOR, [n] * _HALF)), order)
        )

    fits = rows.scalar == array.dtype == types.int32
    return (types.int64(array, types.int64, mask, rows), generate) if fits else None
