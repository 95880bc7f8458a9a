"""The first half of the filter bank: each antenna's samples, weighted and folded into one value per branch."""

from typing import Any

import numpy as np

from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.simd import LANES, load, muladd, store, swap

TAPS = 16  # for each branch
PADDING = LANES  # complex values by which a vector may overrun a row


@kernel
def fold(
    samples: np.ndarray,
    pitch: int,
    branches: int,
    taps: np.ndarray,
    turn: np.ndarray,
    offsets: np.ndarray,
    out: np.ndarray,
) -> None:
    """Filter each branch, turn its phase and take its offset away. For output j, antenna a and branch r:

        out[j, a, r] = turn[r] * sum over p of taps[p, r] * samples[a, (j + p) * branches + r] - offsets[a, r]

    Every array is float32, with I and Q side by side. `width` is 2 * (branches + PADDING).

    samples: flat, with `pitch` floats from one antenna to the next.
    taps:    (TAPS, width), with each tap given twice, for I and for Q.
    turn:    (2, width). The rows hold (cos, cos) and (-sin, sin) of each branch's angle.
    offsets: (antennas, width).
    out:     (outputs, antennas, 2 * branches or more), with PADDING after its end. Its rows are written in order, so
             what overruns one is put right by the next.
    """
    _, width = taps.shape
    outputs, antennas, stride = out.shape
    step = 2 * branches  # the floats from one of a branch's samples to its next
    for output in range(outputs):
        for antenna in range(antennas):
            for column in range(0, step, 2 * LANES):
                filtered = _filter(samples, antenna * pitch + output * step + column, step, taps, column)
                cosine = load(turn, column)
                signed_sine = load(turn, width + column)
                turned = muladd(filtered, cosine, swap(filtered) * signed_sine)
                offset = load(offsets, antenna * width + column)
                store(out, (output * antennas + antenna) * stride + column, turned - offset)


@inline
def _filter(samples: np.ndarray, first: int, step: int, taps: np.ndarray, column: int) -> Any:
    """Weight and sum TAPS samples of a vector of branches. Two sums are kept, so that neither waits for the other."""
    _, width = taps.shape
    even = load(taps, column) * load(samples, first)
    odd = load(taps, width + column) * load(samples, first + step)
    for tap in range(2, TAPS, 2):
        even = muladd(load(taps, tap * width + column), load(samples, first + tap * step), even)
        odd = muladd(load(taps, (tap + 1) * width + column), load(samples, first + (tap + 1) * step), odd)
    return even + odd
