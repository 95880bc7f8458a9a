"""Vectors for Numba: LANES 64-bit words (`WORDS`) or floats (`REALS`), or twice as many `SINGLES`, with operators.

Everything is portable LLVM, which picks AVX-512, AVX2, SSE or NEON instructions, or plain ones. Lanes go in pairs, I
then Q of one antenna. Loads and stores take a flat index into a contiguous array, and check no bounds.

Only kernels can call an `@intrinsic`, and its docstring says what it does for them. Its body runs while a kernel is
compiled. It is given the types of the arguments, and returns a signature and a function `emit`. That is given the
arguments as LLVM `values`, and writes the instructions with a `builder`.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


def _processor_features() -> list[str]:
    """List what the processor that Numba compiles for can do, in LLVM's words, such as "+avx2"."""
    if config.CPU_FEATURES is not None:
        return config.CPU_FEATURES.split(",")
    # Numba does not document this call. Without it, the kernels use only what every processor has.
    host_features = getattr(codegen, "get_host_cpu_features", lambda: "")
    return host_features().split(",")


_FEATURES = _processor_features()
_HAS_WORD_POPCOUNT = "+avx512vpopcntdq" in _FEATURES
HAS_FUNNEL = "+avx512vbmi2" in _FEATURES  # elsewhere it costs an extra shift, to allow for a shift of 0

LANES = 8 if "+avx512bw" in _FEATURES else 4
MAX_TALLIES = 31  # `tally` may count in bytes, each of which gains up to 8
CONJUGATE = np.array([1.0, -1.0] * LANES)  # loaded from index 0, it conjugates the vector that it multiplies

I32 = ir.IntType(32)
I64 = ir.IntType(64)
_BYTES = ir.VectorType(ir.IntType(8), 8 * LANES)

# The bytes of a word are summed in three steps. Each adds neighbouring fields of this width, picked by this mask.
_FIELD_MASKS = {8: 0x00FF00FF00FF00FF, 16: 0x0000FFFF0000FFFF, 32: 0x00000000FFFFFFFF}


class Vector(types.Type):
    """Numba's type for a vector. `element` is Numba's type for one lane, and `llvm` is LLVM's type for the whole."""

    def __init__(self, element: Any, llvm_element: Any) -> None:
        self.element = element
        self.is_float = isinstance(element, types.Float)
        self.lanes = LANES * 64 // element.bitwidth
        self.llvm = ir.VectorType(llvm_element, self.lanes)
        super().__init__(f"{element}x{self.lanes}")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    """This tells Numba to hold a vector as one LLVM value, which can stay in a register."""

    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


WORDS = Vector(types.int64, I64)
REALS = Vector(types.float64, ir.DoubleType())
SINGLES = Vector(types.float32, ir.FloatType())


def constant(kind: Any, value: float) -> Any:
    """Make an LLVM vector of this type that has one value in every lane."""
    return ir.Constant(kind, [value] * kind.count)


def shuffle(builder: Any, first: Any, order: Iterable[int], second: Any = None) -> Any:
    """Pick lanes in the given order. The lanes of `second`, if there is one, are numbered on from those of `first`."""
    lanes = list(order)
    if second is None:
        second = first
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(I32, len(lanes)), lanes))


def pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any, to: Any) -> Any:
    """Point at an array's element by its flat index, as if a value of the LLVM type `to` were there."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), to.as_pointer())


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own intrinsics by its full name."""
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(builder.module.declare_intrinsic(name, fnty=kind), arguments)


def _vector_of(element: Any) -> Vector:
    """Choose the type of vector that holds numbers of this Numba type."""
    if element == types.float32:
        return SINGLES
    return REALS if isinstance(element, types.Float) else WORDS


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, to: Vector) -> Any:
    """Put a number of the Numba type `kind` into every lane. A vector is returned as it is."""
    if isinstance(kind, Vector):
        return value
    element = context.cast(builder, value, kind, to.element)
    in_first_lane = builder.insert_element(ir.Constant(to.llvm, None), element, I32(0))
    return shuffle(builder, in_first_lane, [0] * to.lanes)


def _result_type(left: Any, right: Any) -> Vector | None:
    """An operator gives the type of whichever side is a vector. None leaves other operands to Numba."""
    if isinstance(left, Vector):
        return left
    if isinstance(right, Vector):
        return right
    return None


def _define(operation: Callable[..., Any], on_words: str | None = None, on_floats: str | None = None) -> None:
    """Give vectors a binary operator, by the names of the builder's methods. A number goes into every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = signature.return_type
        method = on_floats if result.is_float else on_words
        if method is None:
            raise TypeError(f"A vector of {result.element} has no operator {operation.__name__}.")
        operands = zip(values, signature.args, strict=True)
        left, right = (_as_vector(context, builder, value, kind, result) for value, kind in operands)
        return getattr(builder, method)(left, right)

    type_callable(operation)(lambda context: _result_type)
    for sides in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(operation, *sides)(emit)


_define(operator.add, on_words="add", on_floats="fadd")
_define(operator.sub, on_words="sub", on_floats="fsub")
_define(operator.mul, on_words="mul", on_floats="fmul")
_define(operator.truediv, on_floats="fdiv")
_define(operator.and_, on_words="and_")
_define(operator.or_, on_words="or_")
_define(operator.xor, on_words="xor")
_define(operator.lshift, on_words="shl")
_define(operator.rshift, on_words="lshr")  # zeros come in from the top, whatever the sign


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Make a vector with one number in every lane."""
    kind = _vector_of(number)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        [value] = values
        return _as_vector(context, builder, value, number, kind)

    return kind(number), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read a vector from an array, from a flat index on."""
    kind = _vector_of(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, at = values
        return builder.load(pointer(context, builder, array, source, at, kind.llvm), align=4)

    return kind(array, types.intp), emit


@intrinsic
def load_pair(_: Any, array: Any, index: Any) -> Any:
    """Read two neighbouring eight-byte elements, and repeat them in every pair of lanes."""
    kind = _vector_of(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, at = values
        pair_type = ir.VectorType(kind.llvm.element, 2)
        pair = builder.load(pointer(context, builder, array, source, at, pair_type), align=8)
        return shuffle(builder, pair, [0, 1] * (LANES // 2))

    return kind(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector into an array, from a flat index on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target, at, value = values
        builder.store(value, pointer(context, builder, array, target, at, vector.llvm), align=4)

    return types.void(array, types.intp, vector), emit


def _reordering(vector: Vector, order: list[int]) -> Any:
    """Return the signature and the `emit` of an intrinsic that picks a vector's lanes in this order."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        [value] = values
        return shuffle(builder, value, order)

    return vector(vector), emit


@intrinsic
def swap(_: Any, vector: Any) -> Any:
    """Exchange the two lanes of each pair."""
    return _reordering(vector, [lane ^ 1 for lane in range(vector.lanes)])


@intrinsic
def lower_half(_: Any, vector: Any) -> Any:
    """Repeat the lower half of a vector in both halves."""
    return _reordering(vector, list(range(LANES // 2)) * 2)


@intrinsic
def upper_half(_: Any, vector: Any) -> Any:
    """Repeat the upper half of a vector in both halves."""
    return _reordering(vector, list(range(LANES // 2, LANES)) * 2)


@intrinsic
def funnel(_: Any, high: Any, low: Any, shift: Any) -> Any:
    """Take, in each lane, the 64 bits that start `shift` bits into `low` and go on into `high`; 0 <= shift < 64."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        high, low, amount = values
        amounts = _as_vector(context, builder, amount, shift, WORDS)
        return _call(builder, f"llvm.fshr.v{LANES}i64", WORDS.llvm, high, low, amounts)

    return WORDS(WORDS, WORDS, shift), emit


@intrinsic
def tally(_: Any, tallies: Any, words: Any) -> Any:
    """Add each lane's set bits to a running count, at most MAX_TALLIES times from `splat(0)`. Read it with `total`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        tallies, words = values
        if _HAS_WORD_POPCOUNT:
            return builder.add(tallies, _call(builder, f"llvm.ctpop.v{LANES}i64", WORDS.llvm, words))
        so_far = builder.bitcast(tallies, _BYTES)
        counted = _call(builder, f"llvm.ctpop.v{_BYTES.count}i8", _BYTES, builder.bitcast(words, _BYTES))
        return builder.bitcast(builder.add(so_far, counted), WORDS.llvm)

    return WORDS(WORDS, WORDS), emit


@intrinsic
def total(_: Any, tallies: Any) -> Any:
    """Turn what `tally` has counted, perhaps in bytes, into one count in each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        [sums] = values
        if _HAS_WORD_POPCOUNT:
            return sums
        if "+avx2" in _FEATURES:  # one instruction sums the bytes' absolute differences from zero
            name = "llvm.x86.avx512.psad.bw.512" if LANES == 8 else "llvm.x86.avx2.psad.bw"
            return _call(builder, name, WORDS.llvm, builder.bitcast(sums, _BYTES), ir.Constant(_BYTES, None))
        for width, mask in _FIELD_MASKS.items():
            keep = constant(WORDS.llvm, mask)
            lower = builder.and_(sums, keep)
            upper = builder.and_(builder.lshr(sums, constant(WORDS.llvm, width)), keep)
            sums = builder.add(lower, upper)
        return sums

    return WORDS(WORDS), emit


@intrinsic
def as_reals(_: Any, counts: Any) -> Any:
    """Turn counts from 0 to 2^52 into floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        [counts] = values
        if "+avx512dq" in _FEATURES:
            return builder.sitofp(counts, REALS.llvm)
        # AVX2 has no such conversion. A count in the mantissa of 2^52 makes the float 2^52 + count.
        base = constant(REALS.llvm, 2.0**52)
        joined = builder.or_(counts, builder.bitcast(base, WORDS.llvm))
        return builder.fsub(builder.bitcast(joined, REALS.llvm), base)

    return REALS(WORDS), emit


@intrinsic
def muladd(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Compute a * b + c of three vectors of floats, fused where the processor can."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.v{a.lanes}f{a.element.bitwidth}", a.llvm, *values)

    return a(a, a, a), emit


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """Take the larger of two floats in each lane, or the second if either is NaN."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = values
        return builder.select(builder.fcmp_ordered(">", first, second), first, second)

    return first(first, first), emit


@intrinsic
def smaller(_: Any, first: Any, second: Any) -> Any:
    """Take the smaller of two floats in each lane, or the second if either is NaN."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = values
        return builder.select(builder.fcmp_ordered("<", first, second), first, second)

    return first(first, first), emit


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """Add all lanes of a vector of floats into one number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        [sums] = values
        distance = vector.lanes // 2
        while distance:
            partners = shuffle(builder, sums, [lane ^ distance for lane in range(vector.lanes)])
            sums = builder.fadd(sums, partners)
            distance //= 2
        return builder.extract_element(sums, I32(0))

    return vector.element(vector), emit


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    """Count the set bits of one word, not of a vector."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        [word] = values
        return builder.ctpop(word)

    return types.int64(types.int64), emit
