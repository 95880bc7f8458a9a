"""Looks for signs that a raw file is planar where it is read as interleaved, or the other way round.

A signal that the antennas share shows between samples that belong together, and the two layouts disagree on which
those are. Noise alone shows nothing.
"""

import logging
from collections.abc import Callable

import numpy as np

from streamsense.recordings.codings import PLAIN
from streamsense.recordings.reading import Layout
from streamsense.recordings.wrong_blocks import find_block

log = logging.getLogger(__name__)

ReadBytes = Callable[[int, int], bytes]  # takes an offset and a count

_LENGTH = 512  # snapshots at each place
_PLACES = 64  # spread over the file
_MAX_ANTENNAS = 64
_CHANCE_LAGS = np.r_[-72:-8, 8:72]  # at which the correlation that chance gives is measured
_TINY = 1e-30

# By chance a place's score is about exponential with a mean of 1. So the excess over 3 averages 0.05 a place, and a
# total of 40 takes a real signal.
_CHANCE_SCORE = 3
_MIN_EVIDENCE = 40
_MIN_LEAD = 4  # the factor by which the evidence for the other layout must exceed that against it


def warn_if_other_layout(name: str, layout: Layout, size: int, read: ReadBytes) -> bool:
    """Warn if `size` bytes of samples look as if they had the other layout, and say whether they do."""
    antennas = layout.antennas
    sample_bytes = 2 * layout.dtype.itemsize
    snapshots, spare_bytes = divmod(size, antennas * sample_bytes)
    if layout.coding is not PLAIN or spare_bytes or snapshots <= _LENGTH or not 2 <= antennas <= _MAX_ANTENNAS:
        return False
    places = min(_PLACES, snapshots // _LENGTH)
    starts = np.linspace(0, snapshots - _LENGTH - 1, places).astype(np.int64)

    def streams(firsts: np.ndarray, stride: int) -> np.ndarray:
        """Every so many samples from each of these on, as complex values of shape (places, _LENGTH)."""
        count = ((_LENGTH - 1) * stride + 1) * sample_bytes
        stored = b"".join(read(first * sample_bytes, count).ljust(count, b"\0") for first in firsts.tolist())
        parts = np.frombuffer(stored, layout.dtype).reshape(places, -1, 2)[:, ::stride]
        return parts[..., 0] + 1j * parts[..., 1].astype(np.float64)

    with np.errstate(all="ignore"):
        first_antenna = streams(starts * antennas, antennas)
        inside = _evidence(first_antenna, streams(starts * antennas + 1, antennas))
        apart = _evidence(streams(starts, 1), streams(starts + snapshots, 1))
        # In a planar file, coloured noise joins neighbours too, but as much across a snapshot's edge as inside it.
        last_antenna = streams((starts + 1) * antennas - 1, antennas)
        across = _evidence(last_antenna, streams((starts + 1) * antennas, antennas))
        if layout.planar:
            is_other = inside > max(_MIN_EVIDENCE, _MIN_LEAD * across, _MIN_LEAD * apart)
        else:
            is_other = apart > max(_MIN_EVIDENCE, _MIN_LEAD * inside)
    if is_other and layout.planar:
        log.warning("The samples of %s look interleaved, snapshot by snapshot. Leave --layout planar out.", name)
    elif is_other:
        log.warning("The samples of %s look planar, one antenna after another. Give --layout planar.", name)
    looks_interleaved = inside > max(_MIN_EVIDENCE, _MIN_LEAD * across)
    return is_other or (not looks_interleaved and _warn_if_in_blocks(name, layout, snapshots, read))


def _warn_if_in_blocks(name: str, layout: Layout, snapshots: int, read: ReadBytes) -> bool:
    """Warn if the antennas look as if they took turns in blocks, which neither layout reads, and say whether so."""
    sample_bytes = 2 * layout.dtype.itemsize

    def samples_at(first: int, count: int) -> np.ndarray:
        stored = read(first * sample_bytes, count * sample_bytes).ljust(count * sample_bytes, b"\0")
        return np.frombuffer(stored, layout.dtype).astype(np.float32).view(np.complex64)

    with np.errstate(all="ignore"):
        block = find_block(layout.antennas, snapshots * layout.antennas, samples_at)
    if block:
        log.warning(
            "In %s the antennas seem to take turns in blocks of %d snapshots, so the results mean nothing. "
            "Cut off any header, put it in order with NumPy, and read the new file: "
            "np.fromfile(old, 'V%d').reshape(-1, %d, %d).transpose(0, 2, 1).tofile(new)",
            name,
            block,
            sample_bytes,
            layout.antennas,
            block,
        )
    return block is not None


def _evidence(one: np.ndarray, other: np.ndarray) -> float:
    """How plainly two streams, each of shape (places, _LENGTH), share a signal with no delay between them.

    Only the phase at each frequency counts, so that a tone or an offset, which matches at any delay, weighs little.
    A place at which the two are equal is a repeat, as in a file that was looped, and does not count.
    """
    window = np.hanning(_LENGTH)
    cross = np.fft.fft(one * window) * np.fft.fft(other * window).conj()
    correlation = np.square(np.abs(np.fft.ifft(cross / (np.abs(cross) + _TINY))))
    scores = correlation[:, 0] / (correlation[:, _CHANCE_LAGS].mean(axis=1) + 1 / _LENGTH / 2)
    differ = (one != other).any(axis=1)
    return float(np.nansum(np.maximum(scores[differ] - _CHANCE_SCORE, 0)))
