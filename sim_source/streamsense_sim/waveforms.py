"""Random streams and tones, a chunk at a time. Each is a function of its seed and the chunk's number alone."""

import enum
import functools
import math

import numpy as np

from streamsense_sim.normals import Normals, normals_of

CHUNK = 4096  # snapshots. Each chunk has its own random stream, so changing this changes every seed's samples.
MIN_WIDTH = 0.004  # of the band; a narrower filter would be all edge

# By Kaiser's formulae, this shape is 90 dB down, and over CHUNK + 1 taps it gets there within 0.0014 of the band.
_KAISER_BETA = 8.96
_EDGE = 0.0014


@enum.unique
class Stream(enum.IntEnum):
    """The things that draw random numbers from a stream of their own.

    Whatever is added to the simulator takes a new number here, so that every seed keeps the samples that it has.
    """

    INTERFERENCE = 1  # the phases and frequencies of a receiver's DC and spurs
    COUPLING = 2
    FILTERED_NOISE = 3
    FILTERED_SIGNAL = 4
    RADAR = 5
    CHIRP = 6
    MULTIPATH = 7
    FADING = 8
    FLICKER = 9
    SLOW_FLICKER = 10
    HUMP = 11


def random(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    """Give the random numbers of one stream for chunk `index`, which is negative for a chunk before the start."""
    return _generator(seed, stream, index)


def random_for_setup(seed: int) -> np.random.Generator:
    """Give the random numbers that the noise powers, the comparators' offsets and the channel draw, in that order."""
    return _generator(seed, 0)


def normals(seed: int, stream: Stream, index: int) -> Normals:
    """Give the Gaussian numbers of one stream for chunk `index`."""
    return normals_of(random(seed, stream, index))


def random_for_chunk(seed: int, index: int) -> Normals:
    """Give the random numbers that the white noise and then the wideband signal of chunk `index` draw."""
    if index < 0:
        return normals_of(_generator(seed, index))
    return normals_of(_generator(seed, index + 1))  # 0 is the setup's


def _generator(seed: int, *key: int) -> np.random.Generator:
    """Make a generator that is independent of those with any other key."""
    unsigned_key = [int(part) % 2**63 for part in key]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=unsigned_key))


def phases(rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
    """Draw complex numbers of magnitude 1 and uniform phase."""
    return np.exp(2j * np.pi * rng.random(shape))


def tones(frequencies: np.ndarray | float, index: int) -> np.ndarray:
    """Give chunk `index` of tones of unit power: complex64, (tones, CHUNK). Frequencies are shares of the rate."""
    turns_a_snapshot = np.reshape(frequencies, (-1, 1))
    turns = turns_before(turns_a_snapshot, index) + turns_a_snapshot * np.arange(CHUNK)
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def turns_before(frequencies: np.ndarray, index: int) -> np.ndarray:
    """Give the phase, in turns, that each tone has at the start of chunk `index`."""
    # Whole turns are dropped at each step, to keep the precision far from the start.
    turns_a_chunk = (frequencies * CHUNK) % 1
    return (turns_a_chunk * index) % 1


def white(rng: Normals, rows: int, count: int = CHUNK) -> np.ndarray:
    """Draw white Gaussian noise of unit power: complex64, (rows, count)."""
    parts = rng.draw(rows, 2 * count)
    return parts.view(np.complex64) * np.float32(math.sqrt(0.5))


def gaussian(seed: int, stream: Stream, index: int, rows: int, width: float) -> np.ndarray:
    """Give chunk `index` of Gaussian noise of unit power: complex64, (rows, CHUNK).

    It fills the share `width` of the band, around the centre. The filter also reads the chunk before, so that chunks
    join smoothly.
    """
    this_chunk = white(normals(seed, stream, index), rows)
    if width == 1:
        return this_chunk
    chunk_before = white(normals(seed, stream, index - 1), rows)
    spectrum = np.fft.fft(np.hstack([chunk_before, this_chunk])) * _low_pass(width)
    return np.fft.ifft(spectrum)[:, CHUNK:].astype(np.complex64)


@functools.lru_cache(maxsize=8)
def _low_pass(width: float) -> np.ndarray:
    """Give the response of a filter that passes the share `width` of the band: complex64, (2 * CHUNK,).

    White noise keeps its power in it.
    """
    from_middle = np.arange(CHUNK + 1) - CHUNK // 2
    taps = np.sinc((width - _EDGE) * from_middle) * np.kaiser(CHUNK + 1, _KAISER_BETA)
    return np.fft.fft(taps / np.linalg.norm(taps), 2 * CHUNK).astype(np.complex64)
