"""The comparator: samples of any type and layout go into the ring as sign bits, with levels if it keeps them.

Nothing here takes a lock. The caller sees to it that no other thread is using the part of the ring that is written.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Signs
from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.copying import copy_levels, copy_signs, is_in_order, source_plane
from streamsense.onebit.memory import Memory, memory_of, readable
from streamsense.onebit.powers import (
    FOLD,
    fold_word,
    level_of,
    level_of_one,
    levels_of_folded,
    levels_of_four,
    levels_of_group,
    levels_of_two,
    power_at,
)
from streamsense.onebit.ring import Ring, bits_below, keeps_levels, padded, rounded_up, row_after
from streamsense.onebit.signs import (
    DENSE_BYTES,
    GROUP,
    WORD_BITS,
    four_antennas,
    interleaved_signs,
    one_antenna,
    sign_at,
    two_antennas,
    two_groups_of_bytes,
    value_at,
)

# The ways in which 64 snapshots can be read at once.
_PLANAR = 0  # each antenna's snapshots follow one another
_TWO_DENSE = 1  # short snapshots of two antennas follow one another, with nothing between them
_FOUR_DENSE = 2  # the same with four antennas
_IN_GROUPS = 3  # any other interleaved snapshots, GROUP planes at a time


class _Reading(NamedTuple):
    """How a block is read, 64 snapshots at a time.

    way:      _PLANAR, _TWO_DENSE, _FOUR_DENSE or _IN_GROUPS.
    planes:   how many of the source's planes reach up to the last antenna in use.
    in_order: whether those are the ring's planes, as they stand.
    spare:    how many more snapshots must follow the 64, because the read goes on into them.
    """

    way: int
    planes: int
    in_order: bool
    spare: int


class _Scratch(NamedTuple):
    """Room for a word and a level of each of the source's planes and antennas, padded, before some are picked.

    folded: float32, (2, FOLD * antennas and a vector more); what `fold_word` makes of a word.
    """

    words: np.ndarray
    levels: np.ndarray
    folded: np.ndarray


def pack(samples: np.ndarray | Signs, use: np.ndarray, ring: Ring, position: int) -> None:
    """Write snapshots into the ring, from `position` on. Earlier bits of the same word are kept.

    samples: (snapshots, antennas, 2), integers or floats.
    use:     int64; the antennas to keep, in the ring's order.
    """
    if isinstance(samples, Signs):
        source = _ring_of(samples)
        copy_signs(source, samples.start, len(samples), use, ring, position)
        if ring.levels.size:
            copy_levels(source, samples.start, len(samples), use, ring, position)
        return
    samples = readable(samples)
    _, antennas, _ = samples.shape
    scratch = _Scratch(
        words=np.empty(padded(antennas), np.int64),
        levels=np.empty(rounded_up(antennas, FOLD), np.uint16),
        folded=np.zeros((2, FOLD * (antennas + 1)), np.float32),
    )
    _pack(memory_of(samples), use, scratch, ring, position)


def extract(ring: Ring, streams: int, position: int, count: int) -> Signs:
    """Copy `count` of the ring's snapshots from `position` on, with their levels if it keeps them.

    The copy's rows are the ring's words, so it starts as far into its first row as `position` is into a word.
    """
    copy = _blank(streams, position % WORD_BITS, count)
    if ring.levels.size:
        copy = replace(copy, levels=np.zeros((len(copy.bits), streams), np.uint16))
        copy_levels(ring, position, count, np.arange(streams), _ring_of(copy), copy.start)
    copy_signs(ring, position, count, np.arange(streams), _ring_of(copy), copy.start)
    return copy


def shifted(signs: Signs, start: int) -> Signs:
    """Copy signs without their levels, to start at snapshot `start` of a first row. All other bits are zeros."""
    count, streams, _ = signs.shape
    copy = _blank(streams, start, count)
    copy_signs(_ring_of(signs), signs.start, count, np.arange(streams), _ring_of(copy), start)
    return copy


def _blank(streams: int, start: int, count: int) -> Signs:
    """Make room for `count` snapshots from `start` on, which is less than a word. Only the first row is cleared."""
    rows = rounded_up(start + count, WORD_BITS) // WORD_BITS
    bits = np.empty((rows, 2 * streams), np.int64)
    unusable = np.empty(rows, np.int64)
    bits[:1] = 0
    unusable[:1] = 0
    return Signs(bits, unusable, count, start)


def _ring_of(signs: Signs) -> Ring:
    """See the rows of signs as a ring, without a copy."""
    if signs.levels is None:
        return Ring(signs.bits, signs.unusable)
    return Ring(signs.bits, signs.unusable, signs.levels)


def to_complex(samples: np.ndarray, use: np.ndarray, out: np.ndarray, position: int, gain: float = 1.0) -> None:
    """Write samples with their amplitudes, as filters need them, into `out` from column `position` on.

    samples: (snapshots, antennas, 2), integers or floats. An unsigned type is centred on mid-scale.
    use:     int64; the antennas to keep, in the order of the rows of `out`.
    out:     complex64, (len(use), position + snapshots or more).
    gain:    what each value is multiplied by.
    """
    samples = readable(samples)
    _convert(memory_of(samples), use, out, position, np.float32(gain))


@kernel
def _convert(memory: Memory, use: np.ndarray, out: np.ndarray, position: int, gain: np.float32) -> None:
    like = memory.like
    for place in range(len(use)):
        row = out[place, position : position + memory.snapshots]
        first = memory.address + use[place] * memory.antenna_step
        for snapshot in range(memory.snapshots):
            address = first + snapshot * memory.step
            row[snapshot] = complex(gain * value_at(like, address), gain * value_at(like, address + like.itemsize))


@kernel
def _pack(memory: Memory, use: np.ndarray, scratch: _Scratch, ring: Ring, position: int) -> None:
    """Fill one row of the ring after another."""
    reading = _choose_reading(memory, use)
    rows = len(ring.bits)
    row = position // WORD_BITS % rows
    done = 0
    while done < memory.snapshots:
        # This is 0 in every row but the first. Were it set to 0, LLVM would copy the loop's body, and be slower.
        bit = (position + done) % WORD_BITS
        address = memory.address + done * memory.step
        taken = min(WORD_BITS - bit, memory.snapshots - done)
        slowly = taken < WORD_BITS or done + WORD_BITS + reading.spare > memory.snapshots
        if not slowly:
            slowly = _pack_quickly(memory, address, reading, use, scratch.words, ring.bits, row)
        unusable = 0
        if slowly:
            unusable = _pack_slowly(memory, address, taken, use, ring.bits[row], bit)
            if keeps_levels(ring):
                _measure_slowly(memory, address, taken, use, ring, row, bit)
        elif keeps_levels(ring):
            _measure_quickly(memory, address, reading, use, scratch, ring.levels, row)
        ring.unusable[row] = (ring.unusable[row] & bits_below(bit)) | unusable
        row = row_after(row, rows)
        done += taken


@inline
def _choose_reading(memory: Memory, use: np.ndarray) -> _Reading:
    antennas = 0
    for antenna in use:
        antennas = max(antennas, antenna + 1)
    planes = 2 * antennas
    in_order = is_in_order(use)
    size = memory.like.itemsize
    dense = in_order and memory.step == planes * size and memory.step <= DENSE_BYTES

    if memory.step == 2 * size:
        return _Reading(_PLANAR, planes, in_order, 0)
    if dense and antennas == 2:
        return _Reading(_TWO_DENSE, planes, in_order, 0)
    if dense and antennas == 4:
        return _Reading(_FOUR_DENSE, planes, in_order, 0)
    # A last group that is not full reads on into the snapshots that follow, so some must follow.
    spare = GROUP // 2 if planes % GROUP else 0
    return _Reading(_IN_GROUPS, planes, in_order, spare)


@inline
def _pack_quickly(
    memory: Memory, address: int, reading: _Reading, use: np.ndarray, scratch: np.ndarray, bits: np.ndarray, row: int
) -> bool:
    """Fill a row of `bits` with the 64 snapshots at `address`. Returns True if a value may be NaN or infinite."""
    like = memory.like
    _, stride = bits.shape
    if reading.way == _TWO_DENSE:
        return two_antennas(like, address, bits, row * stride)
    if reading.way == _FOUR_DENSE:
        return four_antennas(like, address, bits, row * stride)

    doubtful = False
    if reading.way == _PLANAR:
        for place in range(len(use)):
            doubtful |= one_antenna(like, address + use[place] * memory.antenna_step, bits, row * stride + 2 * place)
        return doubtful

    out = bits[row] if reading.in_order else scratch
    plane = 0
    while plane < reading.planes:
        offset = plane * like.itemsize
        ahead = address + WORD_BITS * offset  # each group prefetches its own share of the memory
        if like.itemsize == 1 and reading.planes - plane > GROUP:
            two_groups_of_bytes(like, address + offset, memory.step, ahead, out, plane)
            plane += 2 * GROUP
        else:
            doubtful |= interleaved_signs(like, address + offset, memory.step, ahead, out, plane)
            plane += GROUP
    if not reading.in_order:
        for plane in range(2 * len(use)):
            bits[row, plane] = scratch[source_plane(use, plane)]
    return doubtful


@inline
def _pack_slowly(memory: Memory, address: int, count: int, use: np.ndarray, row: np.ndarray, bit: int) -> int:
    """Put `count` snapshots into a row from `bit` on, value by value. Returns the bits of the unusable snapshots."""
    unusable = 0
    for plane in range(2 * len(use)):
        first = address + use[plane // 2] * memory.antenna_step + plane % 2 * memory.like.itemsize
        word = 0
        for snapshot in range(count):
            sign_bit, unusable_bit = sign_at(memory.like, first + snapshot * memory.step)
            word |= sign_bit << snapshot
            unusable |= unusable_bit << snapshot
        row[plane] = (row[plane] & bits_below(bit)) | (word << bit)
    return unusable << bit


@inline
def _measure_quickly(
    memory: Memory, address: int, reading: _Reading, use: np.ndarray, scratch: _Scratch, levels: np.ndarray, row: int
) -> None:
    """Fill a row of `levels` from the 64 snapshots at `address`, which are all finite."""
    like = memory.like
    step = memory.step
    _, stride = levels.shape
    dense = reading.in_order and step == reading.planes * like.itemsize
    if reading.way == _PLANAR:
        for place in range(len(use)):
            level_of_one(like, address + use[place] * memory.antenna_step, step, levels, row * stride + place)
    elif dense and len(use) == 2:
        levels_of_two(like, address, step, levels, row * stride)
    elif dense and len(use) == 4:
        levels_of_four(like, address, step, levels, row * stride)
    elif dense:
        for part in range(len(use)):
            fold_word(like, address + part * FOLD * 2 * like.itemsize, step, scratch.folded, part * FOLD)
        # The ring's rows are padded to half a FOLD, so a last vector may not fit in one.
        out = levels[row] if stride % FOLD == 0 else scratch.levels
        for first in range(0, len(use), FOLD):
            levels_of_folded(like, scratch.folded, len(use), first, out)
        if stride % FOLD:
            for place in range(len(use)):
                levels[row, place] = out[place]
    else:
        out = levels[row] if reading.in_order else scratch.levels
        for plane in range(0, reading.planes, GROUP):
            levels_of_group(like, address + plane * like.itemsize, step, out, plane // 2)
        if not reading.in_order:
            for place in range(len(use)):
                levels[row, place] = out[use[place]]


@inline
def _measure_slowly(memory: Memory, address: int, count: int, use: np.ndarray, ring: Ring, row: int, bit: int) -> None:
    """Note the powers of `count` snapshots of a word from `bit` on, and fill in its levels if that completes it."""
    like = memory.like
    for place in range(len(use)):
        powers = ring.powers[place]
        for snapshot in range(count):
            at = address + use[place] * memory.antenna_step + snapshot * memory.step
            _, unusable_i = sign_at(like, at)
            _, unusable_q = sign_at(like, at + like.itemsize)
            powers[bit + snapshot] = np.nan if unusable_i or unusable_q else power_at(like, at)
        if bit + count == WORD_BITS:
            ring.levels[row, place] = _level_of_word(powers)


@inline
def _level_of_word(powers: np.ndarray) -> int:
    """Give the code for a word's 64 powers. They are overwritten, as they are added in the vector code's order."""
    peak = powers[0]
    for power in powers:
        peak = max(peak, power)
    half = WORD_BITS // 2
    while half:
        for snapshot in range(half):
            powers[snapshot] += powers[snapshot + half]
        half //= 2
    return level_of(powers[0] / np.float32(WORD_BITS), peak)
