"""What the pulse and level guards read of one stream: the levels of a few consecutive words in the ring.

A word's number is its position in the ring over 64, so it counts up for ever. Powers are shares of full scale.
"""

import math
from typing import NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.levels import CREST_BITS, peak_of, power_of
from streamsense.onebit.ring import row_after

_CREST_MASK = 2**CREST_BITS - 1
_HIGHEST_CODE = 2**16 - 1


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


@inline
def powers_of(words: Words, stream: int) -> Powers:
    """Measure a stream's words in one pass. Codes sort as their powers do, so the extremes are found as integers."""
    total = 0.0
    lowest = _HIGHEST_CODE
    highest = 0
    crest = 0
    row = words.row
    for _ in range(words.length):
        code = int(words.levels[row, stream])
        total += power_of(code)
        lowest = min(lowest, code)
        highest = max(highest, code)
        crest = max(crest, code & _CREST_MASK)
        row = row_after(row, len(words.levels))
    peak_bound = peak_of(highest & ~_CREST_MASK | crest)
    return Powers(total / words.length, power_of(lowest), power_of(highest), peak_bound)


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
    while bit > _CREST_MASK:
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
