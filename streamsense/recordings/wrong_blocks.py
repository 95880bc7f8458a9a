"""Looks for signs that antennas take turns in blocks, as when each (antennas, snapshots) buffer is saved by `tofile`.

A signal that the antennas share then repeats one block later, but not from the last antenna to the next buffer. A
signal that repeats by itself, as OFDM does, takes no notice of those edges.
"""

from collections.abc import Callable

import numpy as np

_PIECE = 2**16  # samples that are looked at together, over all antennas
_PIECES = 4  # spread over the file
_SHORTEST = 64  # snapshots in a block
_MIN_BLOCKS = 4  # in a piece
_BANDS = 64  # in which the spectrum is levelled; more would flatten the ripple that the shortest block makes
_HIGHEST_BIN = 10  # times the mean power
_TINY = 1e-30

# By chance a score is about exponential with a mean of 1, so one of 2^14 lags passes 30 about once in 10^9 times.
_MIN_PEAK = 30
_MIN_BLOCK_SCORE = 10
_MIN_BUFFERS = 2  # that show the signal, since a preamble of two equal halves may fall on one
_MIN_LEAD = 8  # the factor by which the scores inside buffers must exceed those across their edges


def find_block(antennas: int, total: int, samples_at: Callable[[int, int], np.ndarray]) -> int | None:
    """The number of snapshots in a block, or None if nothing shows that the antennas take turns in blocks.

    total:      the number of samples in the file, over all antennas.
    samples_at: takes the number of a sample and a count, and gives those samples as complex values.
    """
    length = min(total - total % _BANDS, _PIECE)
    if length <= _MIN_BLOCKS * _SHORTEST:
        return None
    pieces = min(_PIECES, -(-total // length))
    for start in np.linspace(0, total - length, pieces).astype(np.int64).tolist():
        # Without `norm`, NumPy transforms in double precision, which takes five times the memory.
        spectrum = _flattened(np.fft.fft(samples_at(start, length), norm="ortho"))
        block = _likeliest_block(spectrum, antennas)
        if block and _keeps_to_buffers(np.fft.ifft(spectrum), start, block, antennas):
            return block
    return None


def _flattened(spectrum: np.ndarray) -> np.ndarray:
    """Level a spectrum to a power of about 1 and cut its lines down, so that colour, tones and offsets weigh little."""
    bands = spectrum.reshape(_BANDS, -1)
    sizes = np.abs(bands)
    scale = sizes.mean(axis=1, keepdims=True) + _TINY
    return (bands / np.maximum(scale, sizes / _HIGHEST_BIN**0.5)).ravel()


def _likeliest_block(spectrum: np.ndarray, antennas: int) -> int | None:
    """The lag at which the samples with that flat spectrum repeat, if they do at any.

    They repeat most plainly between the two antennas that hear best, which may be several blocks apart.
    """
    length = len(spectrum)
    correlation = np.square(np.abs(np.fft.rfft(np.square(np.abs(spectrum)), norm="ortho")))
    scores = length * correlation[: length // _MIN_BLOCKS + 1] / (correlation[0] + _TINY)
    scores[:_SHORTEST] = 0
    lag = int(scores.argmax())
    if scores[lag] < _MIN_PEAK:
        return None
    for apart in range(antennas - 1, 1, -1):
        if lag % apart == 0 and scores[lag // apart] > _MIN_BLOCK_SCORE:
            return lag // apart
    return lag


def _keeps_to_buffers(whitened: np.ndarray, start: int, block: int, antennas: int) -> bool:
    """Whether samples, from number `start` of the file on, repeat a block later only within a buffer."""
    skipped = -start % block
    count = (len(whitened) - skipped) // block
    blocks = whitened[skipped : skipped + count * block].reshape(count, block)
    powers = np.square(np.abs(blocks)).sum(axis=1)
    products = (blocks[1:] * blocks[:-1].conj()).sum(axis=1)
    scores = block * np.square(np.abs(products)) / (powers[1:] * powers[:-1] + _TINY)
    antenna = ((start + skipped) // block + np.arange(count - 1)) % antennas
    inside = scores[antenna == 0]
    across = scores[antenna == antennas - 1]
    if np.count_nonzero(inside > _MIN_BLOCK_SCORE) < _MIN_BUFFERS or not len(across):
        return False
    return bool(inside.mean() > _MIN_LEAD * across.mean())
