"""The sign bits of 64 snapshots at a time, as vector code for each sample type.

A bit is 1 for a negative value, and the earliest snapshot is the lowest bit. Unsigned types split at mid-scale; zero
and -0.0 are positive. `like` is an array that only gives the type; samples are read from a byte address.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streamsense.onebit.simd import HAS_FUNNEL, I64, pointer, shuffle

# A snapshot this short would leave most of a vector empty, so its planes are shuffled apart. Processors with a funnel
# shift also have shuffles that reach across a whole vector.
DENSE_BYTES = 16 if HAS_FUNNEL else 4
GROUP = 8  # planes that `interleaved_signs` reads at once
_PREFETCH = 8192  # bytes ahead; processors do not prefetch across pages by themselves


def _load(context: Any, builder: Any, like: Any, address: Any, count: int) -> Any:
    vector = ir.VectorType(context.get_value_type(like.dtype), count)
    return builder.load(builder.inttoptr(address, vector.as_pointer()), align=1)


def _negative(builder: Any, like: Any, values: Any) -> Any:
    zero = ir.Constant(values.type, None)
    if isinstance(like.dtype, types.Float):
        return builder.fcmp_ordered("<", values, zero)
    return builder.icmp_signed("<" if like.dtype.signed else ">=", values, zero)


def _unusable(builder: Any, like: Any, loads: list[Any]) -> Any:
    """Whether any value may be NaN or infinite. A sum that overflows says so wrongly, which only costs time."""
    if not isinstance(like.dtype, types.Float):
        return ir.IntType(1)(0)
    sums = loads[:4]
    for k, values in enumerate(loads[4:]):
        sums[k % 4] = builder.fadd(sums[k % 4], values)
    whole = builder.fadd(builder.fadd(sums[0], sums[1]), builder.fadd(sums[2], sums[3]))
    zero_if_finite = builder.fsub(whole, whole)
    flags = builder.fcmp_unordered("uno", zero_if_finite, zero_if_finite)
    mask = builder.bitcast(flags, ir.IntType(whole.type.count))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


def _prefetch(builder: Any, address: Any) -> None:
    byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    function = builder.module.declare_intrinsic(
        "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte, word, word, word])
    )
    builder.call(function, [builder.inttoptr(builder.add(address, I64(_PREFETCH)), byte), word(0), word(3), word(1)])


@intrinsic
def sample(_: Any, like: Any, address: Any) -> Any:
    """One value: whether it is negative, and whether it is NaN or infinite."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = _load(context, builder, like, values[1], 1)
        negative, unusable = builder.bitcast(_negative(builder, like, value), ir.IntType(1)), ir.IntType(1)(0)
        if isinstance(like.dtype, types.Float):
            difference = builder.extract_element(builder.fsub(value, value), I64(0))
            unusable = builder.fcmp_unordered("uno", difference, difference)
        return context.make_tuple(builder, signature.return_type, [builder.zext(x, I64) for x in (negative, unusable)])

    return types.UniTuple(types.int64, 2)(like, types.int64), emit


@intrinsic
def value_at(_: Any, like: Any, address: Any) -> Any:
    """One value as a float32, with an unsigned type centred on mid-scale."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        value = builder.extract_element(_load(context, builder, like, values[1], 1), I64(0))
        if isinstance(like.dtype, types.Float) or like.dtype.signed:
            return context.cast(builder, value, like.dtype, types.float32)
        middle = ir.DoubleType()(2 ** (like.dtype.bitwidth - 1) - 0.5)
        return builder.fptrunc(builder.fsub(builder.uitofp(value, middle.type), middle), ir.FloatType())

    return types.float32(like, types.int64), emit


@intrinsic
def interleaved_signs(_: Any, like: Any, address: Any, step: Any, ahead: Any, out: Any, index: Any) -> Any:
    """GROUP neighbouring planes of 64 snapshots, `step` bytes apart, into out[index:]. True if they need checking.

    Each lane collects its own plane's signs, as many as it has bits, so nothing is transposed until the lanes are
    joined into words. As much memory as this reads is prefetched, some way after the address `ahead`.
    """
    width = like.dtype.bitwidth

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address, step, ahead = values[1:4]
        lanes = ir.VectorType(ir.IntType(width), GROUP)
        one, top = (ir.Constant(lanes, [value] * GROUP) for value in (1, width - 1))
        loads, parts = [], []
        for t in range(64):
            if t * GROUP * width % 512 == 0:
                _prefetch(builder, builder.add(ahead, I64(t * GROUP * width // 8)))
            loads.append(_load(context, builder, like, builder.add(address, builder.mul(step, I64(t))), GROUP))
        for start in range(0, 64, width):
            bits = ir.Constant(lanes, None)
            for loaded in reversed(loads[start : start + width]):
                if isinstance(like.dtype, types.Float) or width == 8:
                    bits = builder.sub(builder.add(bits, bits), builder.sext(_negative(builder, like, loaded), lanes))
                else:  # one funnel shift, where there is one
                    bits = builder.or_(builder.shl(bits, one), builder.lshr(loaded, top))
            flipped = width > 8 and isinstance(like.dtype, types.Integer) and not like.dtype.signed
            parts.append(builder.not_(bits) if flipped else bits)
        while len(parts) > 1:
            order = [k // 2 + GROUP * (k % 2) for k in range(2 * GROUP)]
            wider = ir.VectorType(ir.IntType(2 * parts[0].type.element.width), GROUP)
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [builder.bitcast(shuffle(builder, low, order, high), wider) for low, high in pairs]
        builder.store(parts[0], pointer(context, builder, out, values[4:], parts[0].type), align=8)
        return _unusable(builder, like, loads)

    return types.boolean(like, types.int64, types.int64, types.int64, out, types.intp), emit


def _dense(planes: int) -> Any:
    @intrinsic
    def signs(_: Any, like: Any, address: Any, out: Any, index: Any) -> Any:
        """Every plane of 64 snapshots with nothing between them, into out[index:]. True if they need checking."""
        size = like.dtype.bitwidth // 8

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            if planes > 2 and planes * size > DENSE_BYTES:
                return ir.IntType(1)(1)  # never called for this type, and slow to compile
            for line in range(0, 64 * planes * size, 64):
                _prefetch(builder, builder.add(values[1], I64(line)))
            whole = _load(context, builder, like, values[1], 64 * planes)
            for plane in range(planes):
                negative = _negative(builder, like, shuffle(builder, whole, list(range(plane, 64 * planes, planes))))
                at = values[2], builder.add(values[3], I64(plane))
                builder.store(builder.bitcast(negative, I64), pointer(context, builder, out, at, I64))
            pieces = [shuffle(builder, whole, [*range(k, k + 16)]) for k in range(0, 64 * planes, 16)]
            return _unusable(builder, like, pieces)

        return types.boolean(like, types.int64, out, types.intp), emit

    return signs


one_antenna, two_antennas, four_antennas = _dense(2), _dense(4), _dense(8)
