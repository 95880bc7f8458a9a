"""Noise whose density falls as 1/f, a chunk at a time, with no memory of the chunks before.

It is a sum of octaves of equal power. Each joins random knots by straight lines, and has them twice as far apart as
the one before. The law holds within a tenth up to a sixteenth of the rate, and about 1 dB beyond.
"""

import math

import numpy as np

from streamsense_sim import waveforms
from streamsense_sim.waveforms import CHUNK, Stream

_SLOW_OCTAVES = 9  # those with knots a chunk or more apart. The slowest has them 2^20 snapshots apart.
# An octave with unit knots d apart has the density d sinc^4(f d). Over all octaves that sums to 1 / (3 ln 2 f).
_POWER_OF_A_KNOT = 3 * math.log(2)


def flicker(seed: int, index: int, rows: int, corner: float) -> np.ndarray:
    """Give chunk `index`: complex64, (rows, CHUNK).

    corner: the distance from the centre, as a share of the rate, at which it is as dense as white noise of unit power.
    """
    # The octave with n knots in a chunk has them in columns n up to 2n. The next chunk's first closes its last line.
    knots = waveforms.white(waveforms.normals(seed, Stream.FLICKER, index), rows, 2 * CHUNK)
    next_knots = waveforms.white(waveforms.normals(seed, Stream.FLICKER, index + 1), rows, 2 * CHUNK)
    total = np.hstack([_slow_octaves(seed, index, rows), _slow_octaves(seed, index + 1, rows)])
    count = 1
    while count < CHUNK:
        count *= 2
        total = _with_midpoints(total)
        total[:, :-1] += knots[:, count : 2 * count]
        total[:, -1] += next_knots[:, count]
    return total[:, :-1] * np.float32(math.sqrt(_POWER_OF_A_KNOT * corner))


def _slow_octaves(seed: int, index: int, rows: int) -> np.ndarray:
    """Give their sum at the start of chunk `index`: complex64, (rows, 1)."""
    total = np.zeros((rows, 1), np.complex64)
    for octave in range(_SLOW_OCTAVES):
        knot, past = divmod(index / 2**octave, 1)
        for number, weight in (int(knot), 1 - past), (int(knot) + 1, past):
            rng = waveforms.normals(seed, Stream.SLOW_FLICKER, number * _SLOW_OCTAVES + octave)
            total += weight * waveforms.white(rng, rows, 1)
    return total


def _with_midpoints(points: np.ndarray) -> np.ndarray:
    rows, count = points.shape
    finer = np.empty((rows, 2 * count - 1), points.dtype)
    finer[:, ::2] = points
    finer[:, 1::2] = (points[:, :-1] + points[:, 1:]) / 2
    return finer
