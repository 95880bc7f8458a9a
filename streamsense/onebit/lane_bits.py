"""How samples get into the lanes of `lane_fft`, and how their signs get out.

Signs leave in parts. A part is 16 snapshots of one lane in 32 bits: those of I, the earliest lowest, and above them
those of Q. Parts are held in vectors of floats, and are never computed with as such.

Only kernels can call the intrinsics here. `like` and addresses are as in `signs`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

from streamsense.onebit.lane_fft import POINT, WIDTH
from streamsense.onebit.levels import full_scale
from streamsense.onebit.powers import as_singles
from streamsense.onebit.signs import WORD_BITS, load_values
from streamsense.onebit.simd import I32, I64, SINGLES, constant, pointer, shuffle

PART_BITS = 16  # the snapshots in a part
PARTS_IN_A_WORD = WORD_BITS // PART_BITS

_INTEGERS = ir.VectorType(I32, WIDTH)
_HALVES = ir.VectorType(ir.IntType(PART_BITS), 2 * WIDTH)


@intrinsic
def lane_addresses(_: Any, table: Any) -> Any:
    """Read an address for each lane from an int64 array, into a tuple, which can stay in registers."""
    kind = types.UniTuple(types.int64, WIDTH)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        [array] = values
        places = (pointer(context, builder, table, array, I32(lane), I64) for lane in range(WIDTH))
        return context.make_tuple(builder, kind, [builder.load(place) for place in places])

    return kind(table), emit


@intrinsic
def gather(_: Any, like: Any, addresses: Any, offset: Any) -> Any:
    """Read the sample that lies `offset` bytes after each lane's address, as a point with a full scale of 1."""
    is_narrow = like.dtype.bitwidth <= 16

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, lanes, distance = values
        samples = []
        for lane in range(WIDTH):
            address = builder.add(builder.extract_value(lanes, lane), distance)
            samples.append(load_values(context, builder, like, address, 2))
        point = _narrow_point(builder, like, samples) if is_narrow else _wide_point(builder, like, samples)
        scale = constant(SINGLES.llvm, 1 / full_scale(as_dtype(like.dtype)))
        return context.make_tuple(builder, signature.return_type, [builder.fmul(part, scale) for part in point])

    return types.UniTuple(SINGLES, 2)(like, addresses, types.int64), emit


def _narrow_point(builder: Any, like: Any, samples: list[Any]) -> list[Any]:
    """Convert samples that fit in a lane each. Shifts part I from Q, more cheaply than shuffles would."""
    bits = like.dtype.bitwidth
    whole = ir.IntType(2 * bits)
    lanes = ir.Constant(ir.VectorType(whole, WIDTH), None)
    for lane, sample in enumerate(samples):
        lanes = builder.insert_element(lanes, builder.bitcast(sample, whole), I32(lane))
    lanes = builder.zext(lanes, _INTEGERS)
    shift_down = builder.ashr if like.dtype.signed else builder.lshr
    middle = 0.0 if like.dtype.signed else 2 ** (bits - 1) - 0.5
    point = []
    for top in bits, 2 * bits:
        value = shift_down(builder.shl(lanes, constant(_INTEGERS, 32 - top)), constant(_INTEGERS, 32 - bits))
        point.append(builder.fsub(builder.sitofp(value, SINGLES.llvm), constant(SINGLES.llvm, middle)))
    return point


def _wide_point(builder: Any, like: Any, samples: list[Any]) -> list[Any]:
    """Convert samples of any type."""
    singles = as_singles(builder, like, _joined(builder, samples))
    return [shuffle(builder, singles, range(part, POINT, 2)) for part in range(2)]


def _joined(builder: Any, vectors: list[Any]) -> Any:
    """Join vectors end to end. Their number must be a power of two."""
    while len(vectors) > 1:
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [shuffle(builder, early, range(2 * early.type.count), late) for early, late in pairs]
    return vectors[0]


@intrinsic
def push_signs(_: Any, part: Any, point: Any) -> Any:
    """Put a point's signs in front of those in a part, so the latest goes in first. Zero and -0.0 are positive."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        so_far, both = values
        zero = ir.Constant(SINGLES.llvm, None)
        masks = []
        for index in range(2):
            negative = builder.fcmp_ordered("<", builder.extract_value(both, index), zero)
            masks.append(builder.bitcast(builder.sext(negative, _INTEGERS), _HALVES))
        real, imaginary = masks
        from_each_in_turn = [half + half % 2 * _HALVES.count for half in range(_HALVES.count)]
        minus_one_if_negative = shuffle(builder, real, from_each_in_turn, imaginary)
        bits = builder.bitcast(so_far, _HALVES)
        return builder.bitcast(builder.sub(builder.add(bits, bits), minus_one_if_negative), SINGLES.llvm)

    return SINGLES(SINGLES, point), emit


@intrinsic
def store_words(_: Any, bits: Any, index: Any, parts: Any) -> Any:
    """Join four parts, the earliest first, and write each lane's word of I and of Q from a flat index on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        array, at, four = values
        halves = [builder.bitcast(builder.extract_value(four, k), _HALVES) for k in range(PARTS_IN_A_WORD)]
        order = [plane + k * _HALVES.count for plane in range(_HALVES.count) for k in range(PARTS_IN_A_WORD)]
        words = shuffle(builder, _joined(builder, halves), order)
        builder.store(words, pointer(context, builder, bits, array, at, words.type), align=8)

    return types.void(bits, types.intp, parts), emit
