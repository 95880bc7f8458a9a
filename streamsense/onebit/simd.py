"""Vectors for Numba: LANES 64-bit words (`WORDS`) or floats (`REALS`), or twice as many `SINGLES`, with operators.

Everything is portable LLVM, which picks AVX-512, AVX2, SSE or NEON instructions, or plain ones. Lanes go in pairs, I
then Q of one antenna. Loads and stores take a flat index into a contiguous array, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FEATURES = (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
_WORD_POPCOUNT = "+avx512vpopcntdq" in _FEATURES

LANES = 8 if "+avx512bw" in _FEATURES else 4
HAS_FUNNEL = "+avx512vbmi2" in _FEATURES  # elsewhere it costs an extra shift, to allow for a shift of 0
MAX_TALLIES = 31  # `tally` may count in bytes, each of which gains up to 8

I32, I64 = ir.IntType(32), ir.IntType(64)
_BYTES = ir.VectorType(ir.IntType(8), 8 * LANES)


class Vector(types.Type):
    def __init__(self, element: Any, llvm_element: Any) -> None:
        self.element, self.real = element, isinstance(element, types.Float)
        self.lanes = LANES * 64 // element.bitwidth
        self.llvm = ir.VectorType(llvm_element, self.lanes)
        super().__init__(f"{element}x{self.lanes}")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


WORDS, REALS = Vector(types.int64, I64), Vector(types.float64, ir.DoubleType())
SINGLES = Vector(types.float32, ir.FloatType())


def call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    """Call an LLVM intrinsic."""
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def shuffle(builder: Any, first: Any, order: list[int], second: Any = None) -> Any:
    """The lanes of `first`, followed by those of `second`, in the given order."""
    return builder.shuffle_vector(first, second or first, ir.Constant(ir.VectorType(I32, len(order)), order))


def pointer(context: Any, builder: Any, array_type: Any, at: Any, to: Any) -> Any:
    """To an element. `at` is the array and the index."""
    array, index = at
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), to.as_pointer())


def _splat(context: Any, builder: Any, value: Any, kind: Any, to: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    value = context.cast(builder, value, kind, to.element)
    return shuffle(builder, builder.insert_element(ir.Constant(to.llvm, None), value, I32(0)), [0] * to.lanes)


def _define(operation: Callable[..., Any], on_words: str | None, on_reals: str | None) -> None:
    """Give vectors a binary operator. A number on either side goes into every lane."""

    @type_callable(operation)
    def _type(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) else b if isinstance(b, Vector) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        a, b = (_splat(context, builder, *each, kind) for each in zip(values, signature.args, strict=True))
        return getattr(builder, (on_reals if kind.real else on_words) or "")(a, b)

    for sides in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(operation, *sides)(emit)


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.truediv, None, "fdiv")
_define(operator.and_, "and_", None)
_define(operator.or_, "or_", None)
_define(operator.xor, "xor", None)
_define(operator.lshift, "shl", None)
_define(operator.rshift, "lshr", None)


def _of(element: Any) -> Vector:
    return SINGLES if element == types.float32 else REALS if isinstance(element, types.Float) else WORDS


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return _of(value)(value), lambda context, builder, _, values: _splat(context, builder, values[0], value, _of(value))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(pointer(context, builder, array, values, _of(array.dtype).llvm), align=4)

    return _of(array.dtype)(array, types.intp), emit


@intrinsic
def load_pair(_: Any, array: Any, index: Any) -> Any:
    """Two neighbouring elements, repeated in every pair of lanes."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pair = ir.VectorType(_of(array.dtype).llvm.element, 2)
        loaded = builder.load(pointer(context, builder, array, values, pair), align=8)
        return shuffle(builder, loaded, [0, 1] * (LANES // 2))

    return _of(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], pointer(context, builder, array, values[:2], vector.llvm), align=4)

    return types.void(array, types.intp, vector), emit


@intrinsic
def swap(_: Any, vector: Any) -> Any:
    """Exchange the two lanes of each pair."""
    return vector(vector), lambda _, builder, __, values: shuffle(
        builder, values[0], [k ^ 1 for k in range(vector.lanes)]
    )


@intrinsic
def lower_half(_: Any, vector: Any) -> Any:
    """In both halves."""
    return vector(vector), lambda _, builder, __, values: shuffle(builder, values[0], [*range(LANES // 2)] * 2)


@intrinsic
def upper_half(_: Any, vector: Any) -> Any:
    return vector(vector), lambda _, builder, __, values: shuffle(builder, values[0], [*range(LANES // 2, LANES)] * 2)


@intrinsic
def funnel(_: Any, high: Any, low: Any, shift: Any) -> Any:
    """The 64 bits that start `shift` bits into `low` and go on into `high`; 0 <= shift < 64."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        amount = _splat(context, builder, values[2], shift, WORDS)
        return call(builder, f"llvm.fshr.v{LANES}i64", WORDS.llvm, *values[:2], amount)

    return WORDS(WORDS, WORDS, shift), emit


@intrinsic
def tally(_: Any, tallies: Any, words: Any) -> Any:
    """Add each lane's set bits to a running count, at most MAX_TALLIES times from `splat(0)`. Read it with `total`."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        if _WORD_POPCOUNT:
            return builder.add(values[0], call(builder, f"llvm.ctpop.v{LANES}i64", WORDS.llvm, values[1]))
        so_far, bits = (builder.bitcast(value, _BYTES) for value in values)
        counted = call(builder, f"llvm.ctpop.v{8 * LANES}i8", _BYTES, bits)
        return builder.bitcast(builder.add(so_far, counted), WORDS.llvm)

    return WORDS(WORDS, WORDS), emit


@intrinsic
def total(_: Any, tallies: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        sums = values[0]
        if _WORD_POPCOUNT:
            return sums
        if "+avx2" in _FEATURES:
            name = "llvm.x86.avx512.psad.bw.512" if LANES == 8 else "llvm.x86.avx2.psad.bw"
            return call(builder, name, WORDS.llvm, builder.bitcast(sums, _BYTES), ir.Constant(_BYTES, None))
        for width, mask in (8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0xFFFFFFFF):
            shift, keep = (ir.Constant(WORDS.llvm, [value] * LANES) for value in (width, mask))
            sums = builder.add(builder.and_(sums, keep), builder.and_(builder.lshr(sums, shift), keep))
        return sums

    return WORDS(WORDS), emit


@intrinsic
def real(_: Any, counts: Any) -> Any:
    """Counts from 0 to 2^52 as floats, by way of the mantissa: AVX2 has no such conversion."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        if "+avx512dq" in _FEATURES:
            return builder.sitofp(values[0], REALS.llvm)
        magic = ir.Constant(REALS.llvm, [2.0**52] * LANES)
        joined = builder.or_(values[0], builder.bitcast(magic, WORDS.llvm))
        return builder.fsub(builder.bitcast(joined, REALS.llvm), magic)

    return REALS(WORDS), emit


@intrinsic
def muladd(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""
    name = f"llvm.fmuladd.v{a.lanes}f{a.element.bitwidth}"
    return a(a, a, a), lambda _, builder, __, values: call(builder, name, a.llvm, *values)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return REALS(REALS, REALS), emit


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        sums, distance = values[0], LANES
        while distance := distance // 2:
            sums = builder.fadd(sums, shuffle(builder, sums, [k ^ distance for k in range(LANES)]))
        return builder.extract_element(sums, I32(0))

    return types.float64(REALS), emit


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    """Of one word."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])
