"""The sign bits of 64 snapshots at a time, as vector code for each sample type.

A bit is 1 for a negative value, and the earliest snapshot is the lowest bit. Unsigned types split at mid-scale; zero
and -0.0 are positive. `like` is an array that only gives the type; samples are read from a byte address.

Only kernels can call the intrinsics here. `simd` says how an intrinsic is written.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streamsense.onebit.simd import HAS_FUNNEL, I32, I64, constant, pointer, shuffle

WORD_BITS = 64  # the snapshots in a word
CACHE_LINE = 64  # bytes
GROUP = 8  # planes that `interleaved_signs` reads at once

DENSE_BYTES = 16  # a snapshot this short would leave much of a vector empty, so several are read at once
_SIDE_BY_SIDE_BYTES = 32  # of such snapshots in one vector

_PREFETCH = 8192  # bytes ahead; processors do not prefetch across pages by themselves
_CHECK_SUMS = 4  # sums that are kept apart in the search for NaN, so that none waits for another
_CHECK_LANES = 16  # values that it takes at a time from dense snapshots

_BOOLEAN = ir.IntType(1)
_FALSE = _BOOLEAN(0)
_TRUE = _BOOLEAN(1)


@intrinsic
def sign_at(_: Any, like: Any, address: Any) -> Any:
    """Read one value as two bits: the first is 1 if it is negative, and the second if it is NaN or infinite."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, address = values
        value = load_values(context, builder, like, address, 1)
        negative = builder.bitcast(_negative(builder, like, value), _BOOLEAN)
        unusable = _FALSE
        if _is_float(like):
            zero_if_finite = builder.extract_element(builder.fsub(value, value), I64(0))
            unusable = _is_nan(builder, zero_if_finite)
        bits = [builder.zext(negative, I64), builder.zext(unusable, I64)]
        return context.make_tuple(builder, signature.return_type, bits)

    return types.UniTuple(types.int64, 2)(like, types.int64), emit


@intrinsic
def value_at(_: Any, like: Any, address: Any) -> Any:
    """Read one value as a float32, with an unsigned type centred on mid-scale."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, address = values
        value = builder.extract_element(load_values(context, builder, like, address, 1), I64(0))
        if _is_float(like) or like.dtype.signed:
            return context.cast(builder, value, like.dtype, types.float32)
        middle = ir.DoubleType()(2 ** (like.dtype.bitwidth - 1) - 0.5)
        centred = builder.fsub(builder.uitofp(value, middle.type), middle)
        return builder.fptrunc(centred, ir.FloatType())

    return types.float32(like, types.int64), emit


def _interleaved_signs(planes: int) -> Any:
    """Make the intrinsic that reads this many neighbouring planes at once."""

    @intrinsic
    def signs(_: Any, like: Any, address: Any, step: Any, ahead: Any, out: Any, index: Any) -> Any:
        """Put the planes of 64 snapshots, `step` bytes apart, into `out` from a flat index on.

        Returns True if a value may be NaN or infinite. Each lane collects its own plane's signs, as many as it has
        bits, so nothing is transposed until the lanes are joined into words. As much memory as this reads is
        prefetched, some way after the address `ahead`.
        """
        width = like.dtype.bitwidth
        group_bytes = planes * width // 8

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            _, address, step, ahead, array, index = values
            if planes > GROUP and width > 8:
                return _TRUE  # never called for this type, and slow to compile
            snapshots = []
            for snapshot in range(WORD_BITS):
                if snapshot * group_bytes % CACHE_LINE == 0:
                    _prefetch(builder, builder.add(ahead, I64(snapshot * group_bytes)))
                at = builder.add(address, builder.mul(step, I64(snapshot)))
                snapshots.append(load_values(context, builder, like, at, planes))
            parts = [_collect(builder, like, snapshots[first : first + width]) for first in range(0, WORD_BITS, width)]
            words = _join(builder, parts)
            builder.store(words, pointer(context, builder, out, array, index, words.type), align=8)
            return _may_be_unusable(builder, like, snapshots)

        return types.boolean(like, types.int64, types.int64, types.int64, out, types.intp), emit

    return signs


interleaved_signs = _interleaved_signs(GROUP)
two_groups_of_bytes = _interleaved_signs(2 * GROUP)  # for 8-bit samples, of which a group fills only half a vector


def _dense_signs(antennas: int) -> Any:
    """Make the intrinsic for snapshots of this many antennas that have nothing between them."""
    planes = 2 * antennas
    count = WORD_BITS * planes

    @intrinsic
    def signs(_: Any, like: Any, address: Any, out: Any, index: Any) -> Any:
        """Put every plane of 64 snapshots into `out` from a flat index on. True means that one may not be finite."""
        size = like.dtype.bitwidth // 8

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            _, address, array, index = values
            if antennas > 1 and planes * size > DENSE_BYTES:
                return _TRUE  # never called for this type, and slow to compile
            for line in range(0, count * size, CACHE_LINE):
                _prefetch(builder, builder.add(address, I64(line)))
            # Processors with a funnel shift also have shuffles that reach across a whole vector.
            read = _shuffled_apart if antennas == 1 or HAS_FUNNEL else _side_by_side
            words, pieces = read(context, builder, like, address, planes)
            builder.store(words, pointer(context, builder, out, array, index, words.type), align=8)
            return _may_be_unusable(builder, like, pieces)

        return types.boolean(like, types.int64, out, types.intp), emit

    return signs


one_antenna = _dense_signs(1)
two_antennas = _dense_signs(2)
four_antennas = _dense_signs(4)


def _shuffled_apart(context: Any, builder: Any, like: Any, address: Any, planes: int) -> tuple[Any, list[Any]]:
    """Give a vector of the words of 64 dense snapshots, each from one plane's values, and the values in pieces."""
    count = WORD_BITS * planes
    whole = load_values(context, builder, like, address, count)
    words = ir.Constant(ir.VectorType(I64, planes), None)
    for plane in range(planes):
        of_plane = shuffle(builder, whole, range(plane, count, planes))
        words = builder.insert_element(words, builder.bitcast(_negative(builder, like, of_plane), I64), I32(plane))
    firsts = range(0, count, _CHECK_LANES)
    return words, [shuffle(builder, whole, range(first, first + _CHECK_LANES)) for first in firsts]


def _side_by_side(context: Any, builder: Any, like: Any, address: Any, planes: int) -> tuple[Any, list[Any]]:
    """Give the same as `_shuffled_apart`, from vectors that each hold a few snapshots.

    A lane collects the signs of every few snapshots, with room between them for those of its plane's other lanes.
    """
    width = like.dtype.bitwidth
    snapshot_bytes = planes * width // 8
    few = _SIDE_BY_SIDE_BYTES // snapshot_bytes
    vectors = [
        load_values(context, builder, like, builder.add(address, I64(first * snapshot_bytes)), few * planes)
        for first in range(0, WORD_BITS, few)
    ]
    parts = []
    for first in range(0, len(vectors), width // few):
        bits = _collect(builder, like, vectors[first : first + width // few], few)
        while bits.type.count > planes:
            half = bits.type.count // 2
            early = shuffle(builder, bits, range(half))
            late = shuffle(builder, bits, range(half, 2 * half))
            bits = builder.or_(early, builder.shl(late, constant(late.type, half // planes)))
        parts.append(bits)
    return _join(builder, parts), vectors


def _is_float(like: Any) -> bool:
    return isinstance(like.dtype, types.Float)


def load_values(context: Any, builder: Any, like: Any, address: Any, count: int) -> Any:
    """Load a vector of `count` values from a byte address, which need not be aligned."""
    vector = ir.VectorType(context.get_value_type(like.dtype), count)
    return builder.load(builder.inttoptr(address, vector.as_pointer()), align=1)


def _negative(builder: Any, like: Any, values: Any) -> Any:
    """Test each value of a vector for being negative. An unsigned one is, if its top bit is clear."""
    zero = ir.Constant(values.type, None)
    if _is_float(like):
        return builder.fcmp_ordered("<", values, zero)
    return builder.icmp_signed("<" if like.dtype.signed else ">=", values, zero)


def _collect(builder: Any, like: Any, snapshots: list[Any], apart: int = 1) -> Any:
    """Gather the signs of as many vectors as fit in a value, `apart` bits apart, each lane's in that lane."""
    width = like.dtype.bitwidth
    lanes = ir.VectorType(ir.IntType(width), snapshots[0].type.count)
    by_comparing = _is_float(like) or width == 8
    bits = ir.Constant(lanes, None)
    for number, snapshot in enumerate(reversed(snapshots)):
        if number:  # a shift by a lane's whole width is undefined, even of zeros
            bits = builder.shl(bits, constant(lanes, apart))
        if by_comparing:
            minus_one_if_negative = builder.sext(_negative(builder, like, snapshot), lanes)
            bits = builder.sub(bits, minus_one_if_negative)
        else:  # with bits 1 apart each step is one funnel shift, where the processor has that
            bits = builder.or_(bits, builder.lshr(snapshot, constant(lanes, width - 1)))
    if by_comparing or like.dtype.signed:
        return bits
    collected = sum(1 << bit for bit in range(0, width, apart))
    return builder.xor(bits, constant(lanes, collected))


def _join(builder: Any, parts: list[Any]) -> Any:
    """Join vectors of narrow lanes, the earliest first, into one vector of as many words."""
    planes = parts[0].type.count
    alternating = [lane + side for lane in range(planes) for side in (0, planes)]
    while len(parts) > 1:
        wider = ir.VectorType(ir.IntType(2 * parts[0].type.element.width), planes)
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [builder.bitcast(shuffle(builder, early, alternating, late), wider) for early, late in pairs]
    [words] = parts
    return words


def _is_nan(builder: Any, values: Any) -> Any:
    return builder.fcmp_unordered("uno", values, values)


def _may_be_unusable(builder: Any, like: Any, vectors: list[Any]) -> Any:
    """Test whether any value may be NaN or infinite. A sum that overflows says so wrongly, which only costs time."""
    if not _is_float(like):
        return _FALSE
    sums = vectors[:_CHECK_SUMS]
    for number, vector in enumerate(vectors[_CHECK_SUMS:]):
        sums[number % _CHECK_SUMS] = builder.fadd(sums[number % _CHECK_SUMS], vector)
    first, second, third, fourth = sums
    whole = builder.fadd(builder.fadd(first, second), builder.fadd(third, fourth))
    zero_if_finite = builder.fsub(whole, whole)
    mask = builder.bitcast(_is_nan(builder, zero_if_finite), ir.IntType(whole.type.count))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


def _prefetch(builder: Any, address: Any) -> None:
    """Ask for the cache line that is _PREFETCH bytes after a byte address."""
    byte_pointer = ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [byte_pointer, I32, I32, I32])
    prefetch = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
    target = builder.inttoptr(builder.add(address, I64(_PREFETCH)), byte_pointer)
    to_read = I32(0)
    into_every_level = I32(3)
    as_data = I32(1)
    builder.call(prefetch, [target, to_read, into_every_level, as_data])
