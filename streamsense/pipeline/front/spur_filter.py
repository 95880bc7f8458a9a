"""The calibration's filter ahead of the comparator: a linear-phase FIR for each antenna, by overlap-save."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from streamsense.pipeline.calibration import BINS
from streamsense.pipeline.front.segments import Segments, round_up

DELAY = BINS // 2  # snapshots by which the filter's output lags its input
_FFT_SIZE = 8 * BINS
_ADVANCE = _FFT_SIZE - BINS  # new snapshots in each transform
# SciPy transforms rows in vector groups and any rest one by one, which is slower and may round differently.
_ROWS_IN_A_GROUP = 4


def hann(length: int) -> np.ndarray:
    """Give the periodic Hann window, whose peak is at `length // 2`."""
    return np.hanning(length + 1)[:-1]


def taps(gains: np.ndarray) -> np.ndarray:
    """Give each antenna's taps, complex, (antennas, BINS), centred on DELAY.

    gains: the amplitudes wanted, (antennas, BINS), in the order of an FFT.
    """
    return fft.fftshift(fft.ifft(gains, axis=1), axes=1) * hann(BINS)


def spur_filter(gains: np.ndarray, use: np.ndarray, first: int) -> Segments:
    """Make the stage that filters the antennas `use` of a stretch that starts at sample number `first`.

    gains: the amplitudes wanted, (antennas, BINS), in the order of an FFT.
    """
    response = fft.fft(taps(gains), _FFT_SIZE).astype(np.complex64)
    return Segments(partial(_filter, response), use, first, history=BINS, advance=_ADVANCE)


def _filter(response: np.ndarray, buffer: np.ndarray, segments: int, _real: range) -> np.ndarray:
    """Filter the buffer's first segments, as `Segments` asks, with a frequency response of (antennas, _FFT_SIZE)."""
    antennas = len(buffer)
    shape = (antennas, segments, _FFT_SIZE)
    used = antennas * segments  # rows; the rest only fill the last group
    rows = np.empty((round_up(used, _ROWS_IN_A_GROUP), _FFT_SIZE), np.complex64)
    inputs = rows[:used].reshape(shape)
    inputs[:] = sliding_window_view(buffer, _FFT_SIZE, axis=1)[:, : segments * _ADVANCE : _ADVANCE]
    rows[used:] = 0

    rows = fft.fft(rows, overwrite_x=True)
    spectra = rows[:used].reshape(shape)
    spectra *= response[:, None]
    rows = fft.ifft(rows, overwrite_x=True)

    outputs = rows[:used].reshape(shape)
    return outputs[:, :, BINS:].reshape(antennas, -1)  # the start of each segment has wrapped round
