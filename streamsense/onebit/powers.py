"""The levels of 64 snapshots at a time, as vector code for each sample type. `levels` describes their code.

Powers are float32, and a word's are always added in one order: each to the one 32 later, those sums to the ones 16
later, and so on. So a level does not depend on the samples' layout, on the processor, or on where a block ended.
Those of 8-bit samples are added as integers, which gives the same, because their sums are exact as float32.

Only kernels can call the intrinsics here. `like` and `address` are as in `signs`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

from streamsense.onebit.levels import CREST_BITS, DROPPED_BITS, FLAT, LARGEST_POWER, NO_LEVEL, full_scale
from streamsense.onebit.signs import GROUP, WORD_BITS, load_values
from streamsense.onebit.simd import I32, I64, SINGLES, constant, pointer, shuffle

FOLD = 8  # snapshots that `fold_word` leaves of a word, and antennas that `levels_of_folded` takes at once

_I16 = ir.IntType(16)
_FLOAT = ir.FloatType()
_FRACTION_BITS = 23  # of a float32
_EXPONENT_BIAS = 127
_LARGEST_BYTE = 255


class _Tally(NamedTuple):
    """The sum and the largest of some powers, as LLVM vectors of float32, or of int32 for 8-bit samples."""

    total: Any
    peak: Any


@intrinsic
def power_at(_: Any, like: Any, address: Any) -> Any:
    """Read one snapshot of one antenna, and give its power as a share of full scale."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, address = values
        raw = _powers(builder, like, load_values(context, builder, like, address, 2))
        power = _as_power(builder, like, raw, 1)
        return builder.fmul(builder.extract_element(power, I32(0)), _FLOAT(_unit(like)))

    return types.float32(like, types.int64), emit


@intrinsic
def level_of(_: Any, mean: Any, peak: Any) -> Any:
    """Give the code of a word with that mean power and that strongest one, as shares of full scale."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mean, peak = (builder.bitcast(value, ir.VectorType(_FLOAT, 1)) for value in values)
        return builder.extract_element(_encode(builder, mean, peak), I32(0))

    return types.uint16(types.float32, types.float32), emit


@intrinsic
def store_levels(_: Any, levels: Any, index: Any, mean: Any, peak: Any) -> Any:
    """Write the codes for vectors of mean and strongest powers, from a flat index on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        array, at, means, peaks = values
        codes = _encode(builder, means, peaks)
        builder.store(codes, pointer(context, builder, levels, array, at, codes.type), align=2)

    return types.void(levels, types.intp, SINGLES, SINGLES), emit


def _levels_of(antennas: int, dense: bool) -> Any:
    """Make the intrinsic for this many neighbouring antennas. If `dense`, nothing lies between their snapshots."""
    at_once = SINGLES.lanes // antennas  # snapshots in a vector of powers

    @intrinsic
    def levels(_: Any, like: Any, address: Any, step: Any, out: Any, index: Any) -> Any:
        """Put the antennas' codes for 64 snapshots, `step` bytes apart, into `out` from a flat index on."""
        snapshot_bytes = 2 * antennas * like.dtype.bitwidth // 8

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            _, address, step, array, index = values

            def read(first: int, snapshots: int) -> Any:
                if dense:
                    at = builder.add(address, I64(first * snapshot_bytes))
                    return load_values(context, builder, like, at, 2 * antennas * snapshots)
                if snapshots == 1:
                    at = builder.add(address, builder.mul(step, I64(first)))
                    return load_values(context, builder, like, at, 2 * antennas)
                half = snapshots // 2
                early = read(first, half)
                return shuffle(builder, early, range(2 * early.type.count), read(first + half, half))

            firsts = range(0, WORD_BITS, at_once)
            tally = _tally(builder, firsts, lambda first: _powers(builder, like, read(first, at_once)))
            whole = _as_powers(builder, like, _folded(builder, tally, antennas), WORD_BITS)
            codes = _encode_word(builder, like, whole)
            builder.store(codes, pointer(context, builder, out, array, index, codes.type), align=2)

        return types.void(like, types.int64, types.int64, out, types.intp), emit

    return levels


level_of_one = _levels_of(1, dense=True)
levels_of_two = _levels_of(2, dense=True)
levels_of_four = _levels_of(4, dense=True)
levels_of_group = _levels_of(GROUP // 2, dense=False)


@intrinsic
def fold_word(_: Any, like: Any, address: Any, step: Any, out: Any, index: Any) -> Any:
    """Tally FOLD neighbouring samples with those of every FOLD-th snapshot after them, whichever antennas they are of.

    Snapshots are `step` bytes apart. The sums go into `out`, float32, from a flat index on, and the peaks into the same
    place of its second row. One call for each antenna covers a word, and no lane is idle, whatever their number.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _, address, step, array, index = values

        def powers_from(snapshot: int) -> Any:
            at = builder.add(address, builder.mul(step, I64(snapshot)))
            return _powers(builder, like, load_values(context, builder, like, at, 2 * FOLD))

        firsts = range(0, WORD_BITS, FOLD)
        tally = _as_powers(builder, like, _tally(builder, firsts, powers_from), len(firsts))
        for vector, place in zip(tally, _places(context, builder, out, array, index), strict=True):
            builder.store(vector, place, align=4)

    return types.void(like, types.int64, types.int64, out, types.intp), emit


@intrinsic
def levels_of_folded(_: Any, like: Any, folded: Any, antennas: Any, first: Any, out: Any) -> Any:
    """Put into `out` the codes of FOLD antennas from `first` on, of a word of so many that `fold_word` has covered."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _, tallies, antennas, first, array = values

        def tally_at(snapshot: int) -> _Tally:
            index = builder.add(first, builder.mul(antennas, I64(snapshot)))
            places = _places(context, builder, folded, tallies, index)
            return _Tally(*(builder.load(place, align=4) for place in places))

        codes = _encode_word(builder, like, _joined(builder, range(FOLD), tally_at))
        builder.store(codes, pointer(context, builder, out, array, first, codes.type), align=2)

    return types.void(like, folded, types.intp, types.intp, out), emit


def _places(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> list[Any]:
    """Point at FOLD sums in the first row of an array, and at their peaks in its second."""
    columns = builder.extract_value(context.make_array(array_type)(context, builder, array).shape, 1)
    kind = ir.VectorType(_FLOAT, FOLD)
    return [pointer(context, builder, array_type, array, at, kind) for at in (index, builder.add(index, columns))]


def _is_doubled(like: Any) -> bool:
    """Say whether the type's values are doubled before they are squared, so that mid-scale is a whole number."""
    return like.dtype == types.uint8


def _unit(like: Any) -> float:
    """Give the share of full scale that a 1 from `_as_power` is. It is a power of two, so it rounds nothing."""
    scale = full_scale(as_dtype(like.dtype))
    if _is_doubled(like):
        scale *= 2
    return 1 / scale**2


def _powers(builder: Any, like: Any, values: Any) -> Any:
    """Give I^2 + Q^2 of each pair in a vector of values, as float32 or, for 8-bit samples, as raw int32."""
    count = values.type.count
    in_phase = range(0, count, 2)
    quadrature = range(1, count, 2)
    if like.dtype not in (types.uint8, types.int8, types.int16):
        singles = as_singles(builder, like, values)
        squares = builder.fmul(singles, singles)
        return builder.fadd(shuffle(builder, squares, in_phase), shuffle(builder, squares, quadrature))

    # LLVM makes one instruction of the products and their sum, where the processor has it.
    integers = ir.VectorType(I32, count)
    if _is_doubled(like):
        # (2 v - 255)^2 is 4 v (v - 255) + 255^2, and `_as_power` does the rest once for a whole sum.
        shorts = builder.zext(values, ir.VectorType(_I16, count))
        lowered = builder.sub(shorts, constant(shorts.type, _LARGEST_BYTE))
        squares = builder.mul(builder.sext(shorts, integers), builder.sext(lowered, integers))
    else:
        wide = builder.sext(values, integers)
        squares = builder.mul(wide, wide)
    sums = builder.add(shuffle(builder, squares, in_phase), shuffle(builder, squares, quadrature))
    if like.dtype != types.int16:
        return sums
    powers = builder.sitofp(sums, ir.VectorType(_FLOAT, count // 2))
    # With I and Q both at -32768 the sum is 2^31, which reads as negative.
    without_sign = builder.and_(builder.bitcast(powers, sums.type), constant(sums.type, 2**31 - 1))
    return builder.bitcast(without_sign, powers.type)


def _as_power(builder: Any, like: Any, summed: Any, terms: int) -> Any:
    """Turn sums of so many results of `_powers` into float32, in the units of `_unit`."""
    if summed.type.element == _FLOAT:
        return summed
    if _is_doubled(like):
        quadrupled = builder.shl(summed, constant(summed.type, 2))
        summed = builder.add(quadrupled, constant(summed.type, terms * 2 * _LARGEST_BYTE**2))
    return builder.sitofp(summed, ir.VectorType(_FLOAT, summed.type.count))


def _as_powers(builder: Any, like: Any, tally: _Tally, terms: int) -> _Tally:
    """Turn a tally of so many results of `_powers` into float32, in the units of `_unit`."""
    return _Tally(_as_power(builder, like, tally.total, terms), _as_power(builder, like, tally.peak, 1))


def as_singles(builder: Any, like: Any, values: Any) -> Any:
    """Convert a vector of values to float32, with an unsigned type centred on mid-scale."""
    singles = ir.VectorType(_FLOAT, values.type.count)
    if like.dtype == types.float32:
        return values
    if isinstance(like.dtype, types.Float):
        return builder.fptrunc(values, singles)
    if like.dtype.signed:
        return builder.sitofp(values, singles)
    signed = builder.xor(values, constant(values.type, -(2 ** (like.dtype.bitwidth - 1))))
    return builder.fadd(builder.sitofp(signed, singles), constant(singles, 0.5))


def _tally(builder: Any, firsts: range, powers_from: Callable[[int], Any]) -> _Tally:
    """Tally, lane by lane, the vectors of powers that start at those snapshots."""

    def tally_at(first: int) -> _Tally:
        powers = powers_from(first)
        return _Tally(powers, powers)

    return _joined(builder, firsts, tally_at)


def _joined(builder: Any, firsts: range, tally_at: Callable[[int], _Tally]) -> _Tally:
    """Join the tallies that start at those snapshots, in the one order. Few are in registers at a time."""
    if len(firsts) == 1:
        return tally_at(firsts[0])
    even = _joined(builder, firsts[::2], tally_at)
    odd = _joined(builder, firsts[1::2], tally_at)
    return _merged(builder, even, odd)


def _folded(builder: Any, tally: _Tally, antennas: int) -> _Tally:
    """Merge the halves of a tally's vectors, until one lane is left for each antenna."""
    while tally.total.type.count > antennas:
        half = tally.total.type.count // 2
        lower = _Tally(*(shuffle(builder, vector, range(half)) for vector in tally))
        upper = _Tally(*(shuffle(builder, vector, range(half, 2 * half)) for vector in tally))
        tally = _merged(builder, lower, upper)
    return tally


def _merged(builder: Any, first: _Tally, second: _Tally) -> _Tally:
    """Join two tallies. Floats that are not negative are in the order of their bits, which are quicker to compare."""
    integers = ir.VectorType(I32, first.peak.type.count)
    peak = _larger(builder, builder.bitcast(first.peak, integers), builder.bitcast(second.peak, integers))
    add = builder.fadd if first.total.type.element == _FLOAT else builder.add
    return _Tally(add(first.total, second.total), builder.bitcast(peak, first.peak.type))


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.icmp_signed(">", first, second), first, second)


def _smaller(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.icmp_signed("<", first, second), first, second)


def _encode_word(builder: Any, like: Any, word: _Tally) -> Any:
    """Give the codes for the tally of a whole word, which is in the units of `_unit`."""
    mean = builder.fmul(word.total, constant(word.total.type, _unit(like) / WORD_BITS))
    return _encode(builder, mean, builder.fmul(word.peak, constant(word.peak.type, _unit(like))))


def _encode(builder: Any, mean: Any, peak: Any) -> Any:
    """Give the codes for vectors of mean and strongest powers, as a vector of uint16."""
    integers = ir.VectorType(I32, mean.type.count)
    rounded = builder.add(builder.bitcast(mean, integers), constant(integers, 2 ** (DROPPED_BITS - 1)))
    power = builder.lshr(rounded, constant(integers, DROPPED_BITS))
    power = _smaller(builder, power, constant(integers, LARGEST_POWER))
    crest = _crest(builder, builder.fdiv(peak, mean))
    codes = builder.or_(builder.shl(power, constant(integers, CREST_BITS)), crest)

    is_number = builder.fcmp_ordered("ord", mean, mean)
    known = builder.and_(is_number, builder.icmp_signed(">", power, constant(integers, 0)))
    codes = builder.select(known, codes, constant(integers, NO_LEVEL))
    return builder.trunc(codes, ir.VectorType(_I16, integers.count))


def _crest(builder: Any, ratio: Any) -> Any:
    """Code ratios of power in fifths of an octave. Rounded to the nearest, that is the exponent of ratio^5 * sqrt 2."""
    integers = ir.VectorType(I32, ratio.type.count)
    squared = builder.fmul(ratio, ratio)
    raised = builder.fmul(builder.fmul(squared, squared), builder.fmul(ratio, constant(ratio.type, math.sqrt(2))))
    exponent = builder.lshr(builder.bitcast(raised, integers), constant(integers, _FRACTION_BITS))
    crest = builder.sub(exponent, constant(integers, _EXPONENT_BIAS))
    crest = _smaller(builder, _larger(builder, crest, constant(integers, 1)), constant(integers, 2**CREST_BITS - 1))

    # A sum that has overflowed gives a ratio of 0 or NaN, and its word is not flat.
    at_most_flat = builder.fcmp_ordered("<=", ratio, constant(ratio.type, FLAT))
    flat = builder.and_(at_most_flat, builder.fcmp_ordered(">", ratio, constant(ratio.type, 0.0)))
    return builder.select(flat, constant(integers, 0), crest)
