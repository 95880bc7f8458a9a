"""The paper's Rao statistic, T = n/2 * sum over pairs of |r|^2, from the counts."""

import numpy as np

from streamsense.onebit.compiling import kernel
from streamsense.onebit.ring import Ring
from streamsense.onebit.scm import Counts, move
from streamsense.onebit.simd import LANES, lane_sum, load, muladd, real, splat

# From index LANES - k on, a vector whose first k lanes are 1.
FIRST_LANES = np.array([1.0] * LANES + [0.0] * LANES)


@kernel
def white_statistics(ring: Ring, counts: Counts, start: int, window: int, hop: int, out: np.ndarray) -> None:
    """T for windows `hop` apart from position `start`, one for each element of `out`. NaN if a sample is unusable."""
    antennas, lanes = counts.pairs.shape
    for k in range(len(out)):
        move(ring, counts, start + k * hop, window)
        squares = splat(0.0)
        for a in range(1, antennas):
            for lane in range(0, 2 * a, LANES):
                sums = window - 2.0 * real(load(counts.pairs, a * lanes + lane))
                squares = muladd(sums * load(FIRST_LANES, max(0, LANES + lane - 2 * a)), sums, squares)
        out[k] = np.nan if counts.held[1] else lane_sum(squares) / window
