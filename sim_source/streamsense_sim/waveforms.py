"""Random streams and tones, a chunk at a time. Each is a function of its seed and the chunk's number alone."""

import functools
import math

import numpy as np

CHUNK = 4096  # snapshots. Each chunk has its own random stream, so changing this changes every seed's samples.
# Kaiser's formulae: this shape is 90 dB down, and over CHUNK + 1 taps it gets there within 0.0014 of the band.
_KAISER_BETA, _EDGE = 8.96, 0.0014
MIN_WIDTH = 0.004  # of the band; a narrower filter would be all edge


def random(seed: int, *stream: int) -> np.random.Generator:
    """Streams of different numbers are independent. A negative one is a chunk from before the start."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[part % 2**63 for part in stream]))


def phases(rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(shape))


def tones(cycles: np.ndarray | float, index: int) -> np.ndarray:
    """complex64, (len(cycles), CHUNK), of unit power. `cycles` are frequencies as shares of the rate."""
    cycles = np.reshape(cycles, (-1, 1))
    turns = cycles * CHUNK % 1 * index % 1 + cycles * np.arange(CHUNK)  # whole turns go first, to keep the precision
    return np.exp(2j * np.pi * turns).astype(np.complex64)


@functools.lru_cache(maxsize=8)
def _response(width: float) -> np.ndarray:
    taps = np.sinc((width - _EDGE) * (np.arange(CHUNK + 1) - CHUNK // 2)) * np.kaiser(CHUNK + 1, _KAISER_BETA)
    return np.fft.fft(taps / np.linalg.norm(taps), 2 * CHUNK).astype(np.complex64)


def gaussian(seed: int, stream: int, index: int, rows: int, width: float) -> np.ndarray:
    """complex64, (rows, CHUNK), of unit power, in the share `width` of the band around 0. Chunks join smoothly."""

    def white(chunk: int) -> np.ndarray:
        parts = random(seed, stream, chunk).standard_normal((rows, 2 * CHUNK), np.float32)
        return parts.view(np.complex64) * np.float32(math.sqrt(0.5))

    if width == 1:
        return white(index)
    spectrum = np.fft.fft(np.hstack([white(index - 1), white(index)])) * _response(width)
    return np.fft.ifft(spectrum)[:, CHUNK:].astype(np.complex64)
