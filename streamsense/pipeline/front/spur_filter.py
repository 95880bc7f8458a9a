"""The calibration's filter ahead of the comparator: a linear-phase FIR for each antenna, by overlap-save."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from streamsense.pipeline.calibration import BINS
from streamsense.pipeline.front.segments import Segments

DELAY = BINS // 2
_SIZE = 8 * BINS
_ADVANCE = _SIZE - BINS
# SciPy transforms rows in vector groups and any rest one by one, which is slower and may round differently.
_ROWS = 4


def hann(length: int) -> np.ndarray:
    return np.hanning(length + 1)[:-1]


def taps(gains: np.ndarray) -> np.ndarray:
    """(antennas, BINS), centred on DELAY, from amplitudes in the order of an FFT."""
    return fft.fftshift(fft.ifft(gains, axis=1), axes=1) * hann(BINS)


def _filter(response: np.ndarray, x: np.ndarray, whole: int, _: range) -> np.ndarray:
    segments = sliding_window_view(x, _SIZE, axis=1)[:, : whole * _ADVANCE : _ADVANCE]
    count = segments.shape[0] * segments.shape[1]
    rows = np.empty((-(-count // _ROWS) * _ROWS, _SIZE), np.complex64)
    rows[:count].reshape(segments.shape)[:], rows[count:] = segments, 0
    rows = fft.fft(rows, overwrite_x=True)
    rows[:count].reshape(segments.shape)[:] *= response[:, None]
    return fft.ifft(rows, overwrite_x=True)[:count].reshape(segments.shape)[:, :, BINS:].reshape(len(x), -1)


def spur_filter(gains: np.ndarray, use: np.ndarray, first: int) -> Segments:
    response = fft.fft(taps(gains), _SIZE).astype(np.complex64)
    return Segments(partial(_filter, response), use, first, BINS, _ADVANCE)
