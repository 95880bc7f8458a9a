"""What the pulse and level guards read of one stream: the levels of a few consecutive words in the ring.

A word's number is its position in the ring over 64, so it counts up for ever. Powers are shares of full scale.
"""

import math
from typing import NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.levels import CREST_MASK, STREAMS_AT_ONCE, crest_of, load_crests, load_powers, peak_of, power_of
from streamsense.onebit.ring import rounded_up, row_after
from streamsense.onebit.simd import larger, smaller, splat, store

_HIGHEST_CODE = 2**16 - 1
_LARGEST = np.finfo(np.float32).max

# The rows of what `measure` fills in.
_MEAN = 0
_LOWEST = 1
_HIGHEST = 2
_CREST = 3
_MEASURES = 4


class Words(NamedTuple):
    """A run of `length` words, of which the first is in that row of the ring's levels."""

    levels: np.ndarray
    row: int
    length: int


class Powers(NamedTuple):
    """The mean, the lowest and the highest power of some words. None of their snapshots is above `peak_bound`."""

    mean: float
    lowest: float
    highest: float
    peak_bound: float


@inline
def words_between(levels: np.ndarray, first: int, stop: int) -> Words:
    """Give the words whose numbers run from `first` up to `stop`."""
    return Words(levels, first % len(levels), stop - first)


def make_measures(antennas: int) -> np.ndarray:
    """Make the room in which `measure` leaves its results."""
    return np.zeros((_MEASURES, rounded_up(antennas, STREAMS_AT_ONCE)), np.float32)


@inline
def measure(words: Words, first_stream: int, measures: np.ndarray) -> None:
    """Go through the words of a channel's antennas, side by side in the lanes of a vector."""
    rows, columns = words.levels.shape
    pitch = measures.shape[1]
    for antenna in range(0, pitch, STREAMS_AT_ONCE):
        total = splat(np.float32(0))
        lowest = splat(_LARGEST)
        highest = total
        crest = total
        row = words.row
        for _ in range(words.length):
            at = row * columns + first_stream + antenna
            powers = load_powers(words.levels, at)
            total = total + powers
            lowest = smaller(lowest, powers)
            highest = larger(highest, powers)
            crest = larger(crest, load_crests(words.levels, at))
            row = row_after(row, rows)
        store(measures, _MEAN * pitch + antenna, smaller(total, splat(_LARGEST)) / words.length)
        store(measures, _LOWEST * pitch + antenna, lowest)
        store(measures, _HIGHEST * pitch + antenna, highest)
        store(measures, _CREST * pitch + antenna, crest)


@inline
def powers_of(measures: np.ndarray, antenna: int) -> Powers:
    """Give what `measure` found at one antenna."""
    highest = np.float64(measures[_HIGHEST, antenna])
    peak_bound = highest * crest_of(int(measures[_CREST, antenna]))
    return Powers(np.float64(measures[_MEAN, antenna]), np.float64(measures[_LOWEST, antenna]), highest, peak_bound)


@inline
def strongest_snapshot(words: Words, stream: int) -> float:
    """Give the power of the strongest snapshot in a stream's words."""
    strongest = 0.0
    row = words.row
    for _ in range(words.length):
        strongest = max(strongest, peak_of(words.levels[row, stream]))
        row = row_after(row, len(words.levels))
    return strongest


@inline
def median_power(words: Words, stream: int) -> float:
    """Give the lower median of a stream's words. It is found bit by bit, from the top, which needs no room to sort."""
    median = 0
    bit = (_HIGHEST_CODE + 1) // 2
    while bit > CREST_MASK:
        below = 0
        row = words.row
        for _ in range(words.length):
            if words.levels[row, stream] < median + bit:
                below += 1
            row = row_after(row, len(words.levels))
        if 2 * below < words.length:
            median += bit
        bit //= 2
    return power_of(median)


@inline
def has_closed_hole(words: Words, stream: int, low: float, high: float, newest: int) -> bool:
    """Say whether two words running lie under `low`, and then one of the `newest` words is the first over `high`."""
    under = 0
    is_open = False
    row = words.row
    for place in range(words.length):
        power = power_of(words.levels[row, stream])
        under = under + 1 if power < low else 0
        if under == 2:
            is_open = True
        if is_open and power > high:
            if place >= words.length - newest:
                return True
            is_open = False
        row = row_after(row, len(words.levels))
    return False


@inline
def low_side_variance(words: Words, stream: int) -> float:
    """Estimate the variance of the logarithm of a word's power from the words below the median, which no pulse lifts.

    It is infinite if one of those has no power.
    """
    median = median_power(words, stream)
    total = 0.0
    row = words.row
    for _ in range(words.length):
        power = power_of(words.levels[row, stream])
        if power < median:
            total += math.log(median / power) ** 2
        row = row_after(row, len(words.levels))
    return 2 * total / words.length
