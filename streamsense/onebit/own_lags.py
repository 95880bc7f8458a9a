"""What one antenna's window shows by itself: the colour of its signs, and how far that is from a known colour.

A colour is the signs' autocorrelation at lags 1 to LAGS, as the real parts and then the imaginary parts. Each lag is
a mean over the products that it has, so a colour does not depend on the window's length.
"""

from typing import NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.levels import is_flat, power_of
from streamsense.onebit.ring import ALL_BITS, Ring, bits_below, bits_from, keeps_levels, row_after
from streamsense.onebit.signs import WORD_BITS
from streamsense.onebit.simd import popcount

LAGS = 32
PARTS = 2 * LAGS  # the numbers in a colour
FULL_VARIANCE = 2.0  # of complex signs with no offset


class Planes(NamedTuple):
    """A window's signs, copied to start on a word. Each is int64, and ends in zeros: a word of them at the least."""

    i: np.ndarray
    q: np.ndarray


def make_planes(window: int) -> Planes:
    """Make the room for a window of that many snapshots."""
    words = window // WORD_BITS + 2
    return Planes(np.zeros(words, np.int64), np.zeros(words, np.int64))


@inline
def gather(ring: Ring, stream: int, start: int, window: int, planes: Planes) -> bool:
    """Copy a stream's window out of the ring, and say whether every one of its snapshots is usable."""
    rows = len(ring.bits)
    row = start // WORD_BITS % rows
    shift = start % WORD_BITS
    unusable = 0
    for word in range((window + WORD_BITS - 1) // WORD_BITS):
        after = row_after(row, rows)
        mask = _mask_of(word, window)
        planes.i[word] = bits_from(ring.bits[row, 2 * stream], ring.bits[after, 2 * stream], shift) & mask
        planes.q[word] = bits_from(ring.bits[row, 2 * stream + 1], ring.bits[after, 2 * stream + 1], shift) & mask
        unusable |= bits_from(ring.unusable[row], ring.unusable[after], shift) & mask
        row = after
    return unusable == 0


@inline
def mean_sign(planes: Planes, window: int) -> complex:
    """Give the mean of a window's complex signs."""
    negative_i = 0
    negative_q = 0
    for word in range(len(planes.i)):
        negative_i += popcount(planes.i[word])
        negative_q += popcount(planes.q[word])
    return complex(1 - 2 * negative_i / window, 1 - 2 * negative_q / window)


@inline
def variance_about(mean: complex) -> float:
    """Give the variance of complex signs that have this mean."""
    return FULL_VARIANCE - mean.real * mean.real - mean.imag * mean.imag


@inline
def measure_colour(planes: Planes, window: int, mean: complex, colour: np.ndarray) -> None:
    """Fill in the colour of a window, less a mean. The counts u and v are those that `scm` describes."""
    variance = variance_about(mean)
    for lag in range(1, LAGS + 1):
        products = window - lag
        u = 0
        v = 0
        for word in range((products + WORD_BITS - 1) // WORD_BITS):
            late_i = bits_from(planes.i[word], planes.i[word + 1], lag)
            late_q = bits_from(planes.q[word], planes.q[word + 1], lag)
            both = (late_i ^ late_q) & (planes.i[word] ^ planes.q[word])
            mask = _mask_of(word, products)
            u += popcount((late_q ^ planes.i[word] ^ both) & mask)
            v += popcount((late_i ^ planes.q[word] ^ both) & mask)
        real = 2 * (products - u - v) / products
        imaginary = 2 * (v - u) / products
        colour[lag - 1] = (real - (FULL_VARIANCE - variance)) / variance
        colour[LAGS + lag - 1] = imaginary / variance


@inline
def distance(colour: np.ndarray, known: np.ndarray, whitener: np.ndarray, room: np.ndarray) -> float:
    """Give the squared length of `(colour - known) @ whitener`, which is (PARTS, PARTS). `room` is (PARTS,)."""
    for part in range(PARTS):
        room[part] = 0.0
    for row in range(PARTS):
        departure = colour[row] - known[row]
        for part in range(PARTS):
            room[part] += departure * whitener[row, part]
    total = 0.0
    for part in range(PARTS):
        total += room[part] * room[part]
    return total


@inline
def mean_power(ring: Ring, stream: int, start: int, window: int) -> float:
    """Give a window's power as a share of full scale, or NaN if its words are flat, as those of one bit are."""
    if not keeps_levels(ring):
        return np.nan
    first = start // WORD_BITS
    words = (start + window) // WORD_BITS - first
    row = first % len(ring.levels)
    total = 0.0
    all_flat = True
    for _ in range(words):
        total += power_of(ring.levels[row, stream])
        all_flat = all_flat and is_flat(ring.levels[row, stream])
        row = row_after(row, len(ring.levels))
    return np.nan if all_flat else total / words


@inline
def _mask_of(word: int, snapshots: int) -> int:
    """Give the bits of a word that lie among the first `snapshots`."""
    left = snapshots - word * WORD_BITS
    return ALL_BITS if left >= WORD_BITS else bits_below(left)
