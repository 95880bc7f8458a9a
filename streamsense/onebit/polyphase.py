"""The first half of the filter bank: each antenna's samples, weighted and folded into one value per branch."""

import numpy as np

from streamsense.onebit.compiling import kernel
from streamsense.onebit.simd import LANES, load, muladd, store, swap

TAPS = 16  # for each branch
PADDING = LANES  # complex values by which a vector may overrun a row


@kernel
def fold(
    x: np.ndarray, pitch: int, branches: int, taps: np.ndarray, turn: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    """out[j, a, r] = turn[r] * sum over p of taps[p, r] * x[a, (j + p) * branches + r] - offsets[a, r].

    All are float32, with I and Q side by side. `x` is flat, with `pitch` floats to an antenna. `turn` has two rows,
    (cos, cos) and (-sin, sin). Rows of `out` are written in order, so what overruns one is put right by the next.
    """
    width, (outputs, antennas, stride) = taps.shape[1], out.shape
    for j in range(outputs):
        for a in range(antennas):
            for r in range(0, 2 * branches, 2 * LANES):
                at = a * pitch + 2 * j * branches + r
                even = load(taps, r) * load(x, at)
                odd = load(taps, width + r) * load(x, at + 2 * branches)
                for p in range(2, TAPS, 2):
                    even = muladd(load(taps, p * width + r), load(x, at + 2 * p * branches), even)
                    odd = muladd(load(taps, (p + 1) * width + r), load(x, at + 2 * (p + 1) * branches), odd)
                turned = muladd(even + odd, load(turn, r), swap(even + odd) * load(turn, width + r))
                store(out, (j * antennas + a) * stride + r, turned - load(offsets, a * width + r))
