"""The paper's Rao statistic, T = n/2 * sum over pairs of |r|^2, from the counts of a window of n snapshots."""

import numpy as np

from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.ring import Ring
from streamsense.onebit.scm import Counts, earlier_antennas, has_unusable, move, sum_of_signs
from streamsense.onebit.simd import LANES, lane_sum, load, muladd, splat


@kernel
def white_statistics(ring: Ring, counts: Counts, start: int, window: int, hop: int, out: np.ndarray) -> None:
    """Fill `out`, float64 (windows,), with T for windows `hop` apart from position `start` in the ring.

    T is NaN for a window with an unusable snapshot.
    """
    for number in range(len(out)):
        move(ring, counts, start + number * hop, window)
        if has_unusable(counts):
            out[number] = np.nan
        else:
            out[number] = _sum_of_squares(counts, window) / window


@inline
def _sum_of_squares(counts: Counts, window: int) -> float:
    """Sum U^2 + V^2, which is |n r|^2 / 2, over the pairs of antennas. `scm` defines U and V."""
    antennas, lanes = counts.pairs.shape
    squares = splat(0.0)
    for antenna in range(1, antennas):
        for lane in range(0, 2 * antenna, LANES):
            sums = sum_of_signs(load(counts.pairs, antenna * lanes + lane), window)
            squares = muladd(sums * earlier_antennas(antenna, lane), sums, squares)
    return lane_sum(squares)
