"""Checks a plan by simulation: Gaussian samples, with a new channel in each window, through the real pipeline."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Block, Tuning, from_complex
from streamsense.onebit.codes import OCCUPIED
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense.theory.planning import Plan, conditions_of
from streamsense.units import Span

_SAMPLES = 2 * 10**8  # the most to draw, which takes some seconds
_MIN_WINDOWS, _MAX_WINDOWS = 100, 10_000
_BLOCK = 2**16  # snapshots drawn at a time, or a window if that is longer
_Z = 1.96  # for a 95% interval


class Verified(NamedTuple):
    """The share of windows that were occupied, and its 95% Wilson interval."""

    pd: float
    low: float
    high: float
    windows: int


def affordable_windows(answer: Plan) -> int:
    """How many can be simulated in bounded time; 0 if that is too few to tell anything."""
    windows = _SAMPLES // (answer.window * (answer.antennas + answer.users))
    return min(windows, _MAX_WINDOWS) if windows >= _MIN_WINDOWS else 0


def _gaussian(rng: np.random.Generator, rows: int, count: int, bandwidth: float) -> np.ndarray:
    """complex64, (rows, count), in that share of the band."""
    if bandwidth == 1:
        return rng.standard_normal((rows, 2 * count), np.float32).view(np.complex64)
    size = 1 << (count - 1).bit_length()
    bins = round(size * bandwidth)
    spectrum = np.zeros((rows, size), np.complex64)
    spectrum[:, np.arange(bins) - bins // 2] = _gaussian(rng, rows, bins, 1)
    return np.fft.ifft(spectrum, norm="ortho")[:, :count]


def verify(answer: Plan, windows: int, report: Callable[[float], None] = lambda _: None, seed: int = 1) -> Verified:
    """report: takes the windows done so far."""
    m, n, rng = answer.antennas, answer.window, np.random.default_rng(seed)
    pipeline = Pipeline(Settings(window=Span(n), pfa=answer.pfa, noise=answer.noise), m, Tuning())
    fading, step, occupied = conditions_of(answer).fading, max(1, _BLOCK // n), 0
    for done in range(0, windows, step):
        count = min(step, windows - done)
        drawn = _gaussian(rng, m + answer.users, count * n, answer.noise_bandwidth).reshape(-1, count, n)
        gains = (fading.draw(rng, count, m) * 10 ** (answer.snr / 20)).astype(np.complex64)
        for gain, user in zip(gains.T, drawn[m:], strict=True):
            drawn[:m] += gain[:, :, None] * user
        for batch in pipeline.feed(Block(from_complex(drawn[:m].reshape(m, -1)), done * n)):
            occupied += int(np.count_nonzero(batch.code == OCCUPIED))
        report(done + count)
    pd, centre = occupied / windows, (occupied + _Z**2 / 2) / (windows + _Z**2)
    half = _Z * math.sqrt(occupied * (1 - pd) + _Z**2 / 4) / (windows + _Z**2)
    return Verified(pd, min(pd, max(0, centre - half)), max(pd, min(1, centre + half)), windows)
