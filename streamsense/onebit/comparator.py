"""The comparator: samples of any type and layout go into the ring as sign bits."""

from typing import Any

import numpy as np

from streamsense.blocks import Signs
from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.ring import Ring, bits_from, padded
from streamsense.onebit.signs import (
    DENSE_BYTES,
    GROUP,
    four_antennas,
    interleaved_signs,
    one_antenna,
    sample,
    two_antennas,
    value_at,
)


def pack(samples: np.ndarray | Signs, use: np.ndarray, ring: Ring, position: int) -> None:
    """Write snapshots into the ring, from `position` on. Earlier bits of the same word are kept.

    samples: (snapshots, antennas, 2), integers or floats.
    use:     int64; the antennas to keep, in the ring's order.
    """
    if isinstance(samples, Signs):
        return _copy(samples.bits, samples.unusable, samples.start, len(samples), use, *ring, position)
    samples = _readable(samples)
    like, scratch = np.empty(0, samples.dtype), np.empty(padded(samples.shape[1]), np.int64)
    _pack(like, samples.ctypes.data, len(samples), *samples.strides[:2], use, scratch, *ring, position)


def extract(ring: Ring, streams: int, position: int, count: int) -> Signs:
    """A copy of the ring's snapshots from `position` on, which starts on a word and ends in zeros."""
    rows = -(-count // 64)
    signs = Signs(np.empty((rows, 2 * streams), np.int64), np.empty(rows, np.int64), count)
    _copy(*ring, position, count, np.arange(streams), signs.bits, signs.unusable, 0)
    return signs


def realigned(signs: Signs) -> Signs:
    return extract(Ring(signs.bits, signs.unusable), signs.shape[1], signs.start, len(signs))


def to_complex(samples: np.ndarray, use: np.ndarray, out: np.ndarray, position: int) -> None:
    """For filters: the same samples into complex64 (antennas, snapshots), with their amplitudes."""
    samples = _readable(samples)
    _convert(np.empty(0, samples.dtype), samples.ctypes.data, len(samples), *samples.strides[:2], use, out, position)


def _readable(samples: np.ndarray) -> np.ndarray:
    """The array itself if it is planar or interleaved, in this processor's byte order. Otherwise a copy that is."""
    samples = np.asarray(samples)
    (step, antenna_step, part_step), size = samples.strides, samples.itemsize
    if samples.dtype.isnative and part_step == size and step > 0 and 2 * size in (step, antenna_step):
        return samples
    return np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))


@inline
def _merged(old: int, early: int, late: int, shift: int, mask: int, bit: int) -> Any:
    """`old` below `bit`, and from there the masked bits that start `shift` into `early` and go on into `late`."""
    return old & ((1 << bit) - 1) | (bits_from(early, late, shift) & mask) << bit


@kernel
def _copy(
    given: np.ndarray,
    given_unusable: np.ndarray,
    start: int,
    count: int,
    use: np.ndarray,
    bits: np.ndarray,
    unusable: np.ndarray,
    position: int,
) -> None:
    """From one ring to another, at any positions."""
    if not count:
        return
    early, shift, row, bit = start // 64 % len(given), start % 64, position // 64 % len(bits), position % 64
    in_order = True
    for k in range(len(use)):
        in_order &= use[k] == k
    planes = 2 * len(use)
    while count:
        if in_order and count >= 64 and not shift and not bit and given.shape[1] == bits.shape[1] == planes:
            run = min(count // 64, len(given) - early, len(bits) - row)  # whole rows, as one copy
            source, target = given[early : early + run].reshape(-1), bits[row : row + run].reshape(-1)
            for k in range(run * planes):
                target[k] = source[k]
            source, target = given_unusable[early : early + run], unusable[row : row + run]
            for k in range(run):
                target[k] = source[k]
            early, row, count = (early + run) % len(given), (row + run) % len(bits), count - 64 * run
            continue
        taken, late = min(64 - bit, count), early + 1 if early + 1 < len(given) else 0
        mask = -1 if taken == 64 else (1 << taken) - 1
        out, low, high = bits[row], given[early], given[late]
        if in_order and taken == 64 and not shift:
            for plane in range(2 * len(use)):
                out[plane] = low[plane]
        else:
            for plane in range(2 * len(use)):
                theirs = np.uint64(2 * use[plane >> 1] + (plane & 1))
                out[plane] = _merged(out[plane], low[theirs], high[theirs], shift, mask, bit)
        unusable[row] = _merged(unusable[row], given_unusable[early], given_unusable[late], shift, mask, bit)
        early, shift = late if shift + taken >= 64 else early, (shift + taken) & 63
        row, bit, count = row + 1 if row + 1 < len(bits) else 0, 0, count - taken


@kernel
def _convert(
    like: np.ndarray,
    address: int,
    count: int,
    step: int,
    antenna_step: int,
    use: np.ndarray,
    out: np.ndarray,
    position: int,
) -> None:
    for k in range(len(use)):
        row = out[k, position : position + count]
        for t in range(count):
            at = address + use[k] * antenna_step + t * step
            row[t] = complex(value_at(like, at), value_at(like, at + like.itemsize))


@inline
def _pack_slowly(
    like: np.ndarray,
    address: int,
    count: int,
    step: int,
    antenna_step: int,
    use: np.ndarray,
    row: np.ndarray,
    bit: int,
) -> int:
    """Part of a word, value by value. Returns the bits of the unusable snapshots."""
    unusable = 0
    for plane in range(2 * len(use)):
        at = address + use[plane >> 1] * antenna_step + (plane & 1) * like.itemsize
        word = 0
        for t in range(count):
            negative, bad = sample(like, at + t * step)
            word |= negative << t
            unusable |= bad << t
        row[plane] = row[plane] & ((1 << bit) - 1) | word << bit
    return unusable << bit


@kernel
def _pack(
    like: np.ndarray,
    address: int,
    count: int,
    step: int,
    antenna_step: int,
    use: np.ndarray,
    scratch: np.ndarray,
    bits: np.ndarray,
    unusable: np.ndarray,
    position: int,
) -> None:
    rows, stride = bits.shape
    planar = step == 2 * like.itemsize
    planes, in_order = 0, True
    for k in range(len(use)):
        planes = max(planes, 2 * use[k] + 2)
        in_order &= use[k] == k
    dense = planes if in_order and step == planes * like.itemsize <= DENSE_BYTES else 0
    # A last group that is not full reads on into the snapshots that follow, so some must follow.
    spare = 0 if planar or dense == 4 or planes % GROUP == 0 else GROUP // 2

    row, bit, done = position // 64 % rows, position % 64, 0
    while done < count:
        at, taken = address + done * step, min(64 - bit, count - done)
        slowly = taken < 64 or done + 64 + spare > count
        if not slowly and planar:
            for k in range(len(use)):
                slowly |= one_antenna(like, at + use[k] * antenna_step, bits, row * stride + 2 * k)
        elif not slowly and dense == 4:
            slowly = two_antennas(like, at, bits, row * stride)
        elif not slowly and dense == 8:
            slowly = four_antennas(like, at, bits, row * stride)
        elif not slowly:
            out = bits[row] if in_order else scratch
            for plane in range(0, planes, GROUP):
                offset = plane * like.itemsize
                slowly |= interleaved_signs(like, at + offset, step, at + 64 * offset, out, plane)
            if not in_order:
                for plane in range(2 * len(use)):
                    bits[row, plane] = scratch[2 * use[plane >> 1] + (plane & 1)]
        bad = _pack_slowly(like, at, taken, step, antenna_step, use, bits[row], bit) if slowly else 0
        unusable[row] = unusable[row] & ((1 << bit) - 1) | bad
        row, bit, done = row + 1 if row + 1 < rows else 0, 0, done + taken
