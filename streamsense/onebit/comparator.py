"""The comparator: samples of any type and layout go into the ring as sign bits."""

import numpy as np

from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.ring import Ring, padded
from streamsense.onebit.signs import GROUP, interleaved_signs, planar_signs, sample, value_at


def pack(samples: np.ndarray, use: np.ndarray, ring: Ring, position: int) -> None:
    """Write snapshots into the ring, from `position` on. Earlier bits of the same word are kept.

    samples: (snapshots, antennas, 2), integers or floats.
    use:     int64; the antennas to keep, in the ring's order.
    """
    samples = _readable(samples)
    like, scratch = np.empty(0, samples.dtype), np.empty(padded(samples.shape[1]), np.int64)
    _pack(like, samples.ctypes.data, len(samples), *samples.strides[:2], use, scratch, *ring, position)


def to_complex(samples: np.ndarray, use: np.ndarray, out: np.ndarray, position: int) -> None:
    """For filters: the same samples into complex64 (antennas, snapshots), with their amplitudes."""
    samples = _readable(samples)
    _convert(np.empty(0, samples.dtype), samples.ctypes.data, len(samples), *samples.strides[:2], use, out, position)


def _readable(samples: np.ndarray) -> np.ndarray:
    """The array itself if it is planar or interleaved, in this processor's byte order. Otherwise a copy that is."""
    (step, antenna_step, part_step), size = samples.strides, samples.itemsize
    if samples.dtype.isnative and part_step == size and step > 0 and 2 * size in (step, antenna_step):
        return samples
    return np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))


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
    # A last group that is not full reads on into the snapshots that follow, so some must follow.
    spare = 0 if planar or planes % GROUP == 0 else GROUP // 2

    row, bit, done = position // 64 % rows, position % 64, 0
    while done < count:
        at, taken = address + done * step, min(64 - bit, count - done)
        slowly = taken < 64 or done + 64 + spare > count
        if not slowly and planar:
            for k in range(len(use)):
                slowly |= planar_signs(like, at + use[k] * antenna_step, bits, row * stride + 2 * k)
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
