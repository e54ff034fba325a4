"""Vectors of `LANES` numbers for Numba, with the usual operators.

These are LLVM's own vector types, so the code is vectorised by construction on any processor, and a sampler's
whole loop stays in registers. A plain number beside a vector is repeated in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from abm.runtime.jit import intrinsic

LANES = 16
CHUNK = 1024  # people whose working values stay in the fast caches

Floats: TypeAlias = Any  # float32
Ints: TypeAlias = Any  # int32
Words: TypeAlias = Any  # uint64
Mask: TypeAlias = Any

_I32 = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, scalar: Any, bits: int) -> None:
        self.scalar, self.bits = scalar, bits
        super().__init__(f"{scalar}x{LANES}")

    @property
    def real(self) -> bool:
        return self.scalar == types.float32

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.real else ir.IntType(self.bits), LANES)

    @property
    def suffix(self) -> str:
        return f"v{LANES}{'f' if self.real else 'i'}{self.bits}"


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


_FLOATS, _INTS = _Vector(types.float32, 32), _Vector(types.int32, 32)
_WORDS, _MASK = _Vector(types.uint64, 64), _Vector(types.boolean, 32)


def _lanes(indices: Any) -> Any:
    return ir.Constant(ir.VectorType(_I32, LANES), list(indices))


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: _Vector) -> Any:
    if isinstance(given, _Vector):
        return value
    blank = ir.Constant(vector.llvm, ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, given, vector.scalar), _I32(0))
    return builder.shuffle_vector(first, blank, _lanes([0] * LANES))


def _common(*given: Any) -> _Vector | None:
    """Return the one vector type among the operands. An integer vector takes no real number."""
    vectors = {kind for kind in given if isinstance(kind, _Vector)}
    if len(vectors) != 1:
        return None
    vector = vectors.pop()
    return vector if vector.real or not any(isinstance(kind, types.Float) for kind in given) else None


def call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Generate a call to one of LLVM's own functions."""
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _binary(function: Any, build: Callable[..., Any], result: _Vector | None = None) -> None:
    type_callable(function)(lambda context: lambda a, b: _common(a, b) and (result or _common(a, b)))

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector: Any = _common(*signature.args)
        a, b = (_spread(context, builder, *pair, vector) for pair in zip(args, signature.args, strict=True))
        value = build(builder, vector, a, b)
        return _as_mask(context, builder, value) if result == _MASK else value

    for pair in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *pair)(lower)


def _instruction(real: str, whole: str) -> Callable[..., Any]:
    return lambda builder, vector, a, b: getattr(builder, real if vector.real else whole)(a, b)


def _compare(sign: str) -> Callable[..., Any]:
    return lambda builder, vector, a, b: (builder.fcmp_ordered if vector.real else builder.icmp_signed)(
        sign, a, b
    )


def has_masks(context: Any) -> bool:
    """Return whether the processor has registers for masks."""
    return "+avx512f" in context.codegen().magic_tuple()[2]


def fenced(builder: Any, value: Any) -> Any:
    """Generate a vector of 32-bit numbers that LLVM must take as it is, without looking at how it was made."""
    name, real = f"llvm.arithmetic.fence.{_FLOATS.suffix}", builder.bitcast(value, _FLOATS.llvm)
    return builder.bitcast(call(builder, name, real.type, real), _INTS.llvm)


def _as_mask(context: Any, builder: Any, bits: Any) -> Any:
    """Return all ones in the true lanes. The fence stops LLVM from packing them into bytes at every turn."""
    mask = builder.sext(bits, _MASK.llvm)
    return mask if has_masks(context) else fenced(builder, mask)


def truths(builder: Any, mask: Any) -> Any:
    """Generate a bit for each lane of a mask, or of a part of one."""
    return builder.icmp_signed("<", mask, ir.Constant(mask.type, None))


def pattern(builder: Any, mask: Any) -> Any:
    """Generate an integer whose bit j says whether lane j of a mask, or of a part of one, is true."""
    return builder.zext(builder.bitcast(truths(builder, mask), ir.IntType(mask.type.count)), ir.IntType(64))


def _choose(sign: str) -> Callable[..., Any]:
    return lambda builder, vector, a, b: builder.select(_compare(sign)(builder, vector, a, b), a, b)


def minimum(a: Any, b: Any) -> Any:
    """Return the smaller in each lane; `b` where `a` is not a number."""
    return min(a, b)


def maximum(a: Any, b: Any) -> Any:
    """Return the larger in each lane; `b` where `a` is not a number."""
    return max(a, b)


for _name, _real, _whole in (
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("and", "", "and_"),
    ("or", "", "or_"),
    ("xor", "", "xor"),
    ("lshift", "", "shl"),
    ("rshift", "", "lshr"),
):
    _binary(getattr(operator, f"__{_name}__"), _instruction(_real, _whole))
    _binary(getattr(operator, f"__i{_name}__"), _instruction(_real, _whole))
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")):
    _binary(getattr(operator, _name), _compare(_sign), _MASK)
_binary(minimum, _choose("<"))
_binary(maximum, _choose(">"))


def _unary(given: _Vector, result: Any, build: Callable[[Any, Any], Any]) -> Any:
    def define(typing: Any, value: Any) -> Any:
        if value != given:
            return None
        return result(value), lambda context, builder, signature, args: build(builder, args[0])

    return intrinsic(define)


def _total(builder: Any, value: Any) -> Any:
    half = LANES // 2
    while half:  # a fixed tree, so that the sum is the same on every processor
        value = builder.fadd(
            value, builder.shuffle_vector(value, value, _lanes(j ^ half for j in range(LANES)))
        )
        half //= 2
    return builder.extract_element(value, _I32(0))


to_float = _unary(_INTS, _FLOATS, lambda b, v: b.sitofp(v, _FLOATS.llvm))
to_int = _unary(_FLOATS, _INTS, lambda b, v: b.fptosi(v, _INTS.llvm))  # towards zero
bits_to_float = _unary(_INTS, _FLOATS, lambda b, v: b.bitcast(v, _FLOATS.llvm))
float_to_bits = _unary(_FLOATS, _INTS, lambda b, v: b.bitcast(v, _INTS.llvm))
low_half = _unary(_WORDS, _INTS, lambda b, v: b.trunc(v, _INTS.llvm))
ones = _unary(_MASK, _INTS, lambda b, v: b.lshr(v, _lanes([31] * LANES)))  # 1 where true
popcount = _unary(_INTS, _INTS, lambda b, v: call(b, f"llvm.ctpop.{_INTS.suffix}", _INTS.llvm, v))
sqrt = _unary(_FLOATS, _FLOATS, lambda b, v: call(b, f"llvm.sqrt.{_FLOATS.suffix}", _FLOATS.llvm, v))
total = _unary(_FLOATS, types.float32, _total)
# An integer whose bit j says whether lane j is true.
flags = _unary(_MASK, types.int64, pattern)


def _repeater(vector: _Vector) -> Any:
    def define(typing: Any, value: Any) -> Any:
        return vector(value), lambda context, b, signature, args: _spread(context, b, args[0], value, vector)

    return intrinsic(define)


floats, ints = _repeater(_FLOATS), _repeater(_INTS)


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """Return 0, 1, 2, ..."""
    return _INTS(), lambda *_: _lanes(range(LANES))


@intrinsic
def first_flag(typing: Any, bits: Any) -> Any:
    """Return the position of the lowest set bit."""
    return types.int64(types.int64), lambda context, b, signature, args: b.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def count_flags(typing: Any, bits: Any) -> Any:
    """Return the number of set bits."""
    return types.int64(types.int64), lambda context, b, signature, args: b.ctpop(args[0])


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Return `yes` in the lanes where `mask` is true and `no` in the others."""
    vector: Any = _common(yes, no)

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        sides = (_spread(context, b, *pair, vector) for pair in zip(args[1:], (yes, no), strict=True))
        chosen = b.select(truths(b, args[0]), *sides)
        # The fence stops LLVM from making a masked store of it, which AMD's processors do slowly without AVX-512.
        return chosen if has_masks(context) else b.bitcast(fenced(b, chosen), vector.llvm)

    return vector and (vector(mask, yes, no), generate)


@intrinsic
def fma(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """Return `x * y + z`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = (_spread(context, builder, *pair, _FLOATS) for pair in zip(args, (x, y, z), strict=True))
        return call(builder, f"llvm.fmuladd.{_FLOATS.suffix}", _FLOATS.llvm, *values)

    return (_FLOATS(x, y, z), generate) if _common(x, y, z) == _FLOATS else None


@intrinsic
def lane(typing: Any, vector: Any, j: Any) -> Any:
    """Return the number in lane `j`."""
    return vector.scalar(vector, types.int64), lambda context, b, signature, args: b.extract_element(*args)


@intrinsic
def with_lane(typing: Any, vector: Any, j: Any, value: Any) -> Any:
    """Return `vector` with `value` in lane `j`."""
    signature = vector(vector, types.int64, vector.scalar)
    return signature, lambda context, b, signature, args: b.insert_element(args[0], args[2], args[1])


@intrinsic
def workspace(typing: Any, columns: Any) -> Any:
    """Return room on the stack for a constant number of float32 columns, each `CHUNK` long."""
    if not isinstance(columns, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        buffer = cgutils.alloca_once(builder, ir.FloatType(), size=columns.literal_value * CHUNK)
        buffer.align = 64
        return buffer

    return types.CPointer(types.float32)(columns), generate


def _vector_of(array: Any) -> _Vector:
    narrow = {types.uint8: _INTS, types.uint16: _INTS}
    return {types.float32: _FLOATS, types.int32: _INTS, types.uint64: _WORDS, **narrow}[array.dtype]


def _run(context: Any, builder: Any, array: Any, args: Any) -> tuple[Any, Any]:
    stored = ir.VectorType(context.get_data_type(array.dtype), LANES)
    return builder.bitcast(builder.gep(args[0], [args[1]]), stored.as_pointer()), stored


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """Return `array[start:start + LANES]`."""
    vector = _vector_of(array)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, stored = _run(context, builder, array, args)
        value = builder.load(pointer, align=1)
        return value if stored == vector.llvm else builder.zext(value, vector.llvm)

    return vector(array, types.int64), generate


@intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """Set `array[start:start + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, stored = _run(context, builder, array, args)
        builder.store(args[2] if stored == value.llvm else builder.trunc(args[2], stored), pointer, align=1)

    return (types.none(array, types.int64, value), generate) if value == _vector_of(array) else None


@intrinsic
def gather(typing: Any, array: Any, indices: Any) -> Any:
    """Return `array[indices]`, for an array of 32-bit numbers."""
    vector = _vector_of(array)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found = ir.Constant(vector.llvm, None)
        for j in map(_I32, range(LANES)):
            at = builder.zext(builder.extract_element(args[1], j), ir.IntType(64))
            found = builder.insert_element(found, builder.load(builder.gep(args[0], [at])), j)
        return found

    return (vector(array, indices), generate) if indices == _INTS and array.dtype.bitwidth == 32 else None


def _viewer(kind: Any) -> Any:
    def define(typing: Any, room: Any) -> Any:
        pointer = types.CPointer(kind)
        return pointer(room), lambda context, b, _, args: b.bitcast(args[0], context.get_value_type(pointer))

    return intrinsic(define)


# A workspace, as numbers of another kind.
as_shorts, as_ints, as_words, as_doubles = map(
    _viewer, (types.int16, types.int32, types.uint64, types.float64)
)


@intrinsic
def after(typing: Any, array: Any, start: Any) -> Any:
    """Return `array[start:]`."""
    return array(array, types.int64), lambda context, b, signature, args: b.gep(args[0], [args[1]])


@intrinsic
def steps_below(typing: Any, steps: Any, start: Any, value: Any) -> Any:
    """Return how many of `LANES` int16 numbers are less than a value."""

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        pointer, stored = _run(context, b, steps, args)
        limit = _spread(context, b, args[2], value, _Vector(types.int16, 16))
        found = b.sext(b.icmp_signed("<", b.load(pointer, align=1), limit), stored)
        if has_masks(context):
            return b.ctpop(pattern(b, found))
        # AVX2 has flags only for bytes, so each number gives two.
        pairs = pattern(b, b.bitcast(found, ir.VectorType(ir.IntType(8), 2 * LANES)))
        return b.lshr(b.ctpop(pairs), pairs.type(1), flags=["exact"])

    return (types.int64(steps, types.int64, value), generate) if steps.dtype == types.int16 else None
