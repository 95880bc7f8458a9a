"""The FFT of all the segments of an excerpt at once.

A row holds one snapshot, or one bin, of every segment. So a vector holds one value of LANES segments, as I and Q side
by side, and the FFT needs no shuffling.
"""

import math
from typing import Any

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.simd import LANES, load, muladd, splat, store, swap

SEGMENTS = 32
ROW = 2 * SEGMENTS  # floats
FLOATS = 2 * LANES  # in a vector
CONJUGATE = np.array([1, -1] * LANES, np.float32)

_RADIX = 4


def make_turns(bins: int) -> np.ndarray:
    """Give the cosine and the sine of 2 pi k / bins, as float32, (bins, 2). `bins` is a power of 4."""
    angles = 2 * np.pi * np.arange(bins) / bins
    return np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32)


def places_of_bins(bins: int) -> np.ndarray:
    """Give the row in which the FFT leaves each bin. It reverses a number's digits, so this is its own inverse."""
    digits = round(math.log(bins, _RADIX))
    return np.arange(bins).reshape([_RADIX] * digits).T.reshape(-1)


@inline
def fft(values: np.ndarray, first: int, turns: np.ndarray) -> None:
    """Transform the rows from the flat index `first` on, in place, by radix 4 and decimation in frequency."""
    parts = 1
    quarter = len(turns) // _RADIX  # of a part
    while quarter:
        for part in range(parts):
            for offset in range(quarter):
                row = part * _RADIX * quarter + offset
                _butterflies(values, first + row * ROW, quarter * ROW, turns, offset * parts)
        parts *= _RADIX
        quarter //= _RADIX


@inline
def _butterflies(values: np.ndarray, first: int, step: int, turns: np.ndarray, turn: int) -> None:
    """Replace four rows, `step` floats apart, by their DFT, with output k turned back by k times `turn`."""
    conjugate = load(CONJUGATE, 0)  # with `swap`, it multiplies by -j
    once = _turn(turns, turn)
    twice = _turn(turns, 2 * turn)
    thrice = _turn(turns, 3 * turn)
    for at in range(first, first + ROW, FLOATS):
        a = load(values, at)
        b = load(values, at + step)
        c = load(values, at + 2 * step)
        d = load(values, at + 3 * step)
        across = swap(b - d) * conjugate
        store(values, at, (a + c) + (b + d))
        store(values, at + step, _turned_back((a - c) + across, once))
        store(values, at + 2 * step, _turned_back((a + c) - (b + d), twice))
        store(values, at + 3 * step, _turned_back((a - c) - across, thrice))


@inline
def _turn(turns: np.ndarray, turn: int) -> tuple[Any, Any]:
    """Give a turn as the vectors (cos, cos, ...) and (sin, -sin, ...)."""
    return splat(turns[turn, 0]), load(CONJUGATE, 0) * turns[turn, 1]


@inline
def _turned_back(vector: Any, turn: tuple[Any, Any]) -> Any:
    cosine, signed_sine = turn
    return muladd(vector, cosine, swap(vector) * signed_sine)
