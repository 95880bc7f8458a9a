"""The polyphase filter bank that splits the band into channels, ahead of the comparator.

A plain FFT leaks so much that a channel's neighbours fire at +20 dB. This filter keeps them quiet at +40 dB.
"""

import functools

import numpy as np
from scipy import fft

from streamsense.onebit.polyphase import PADDING, TAPS, fold
from streamsense.pipeline.front.segments import Segments

_KAISER_BETA = 7
_CUTOFF = 0.9  # of a channel's width, at -6 dB
_SEGMENT = 8192  # samples at least, from which the offset is measured


def prototype(channels: int) -> np.ndarray:
    """The low-pass filter, with a gain of 1."""
    length = TAPS * channels
    taps = np.sinc(_CUTOFF / channels * (np.arange(length) - (length - 1) / 2)) * np.kaiser(length, _KAISER_BETA)
    return taps / taps.sum()


@functools.lru_cache(maxsize=4)
def _mean_weights(length: int) -> np.ndarray:
    """A plain mean would take in part of any strong signal, and put that at the centre frequency."""
    weights = np.hanning(length + 2)[1:-1]
    return (weights / weights.sum()).astype(np.complex64)


class _Bank:
    """Each antenna gives K + 1 streams: its channels from the lowest, then one of every K of its own samples.

    Those are for its health: within a channel, a stuck antenna and a carrier at the centre look alike.
    """

    def __init__(self, channels: int) -> None:
        self._channels, self._outputs = channels, max(64, -(-_SEGMENT // channels // 16) * 16)
        self.history, self.advance = (TAPS - 1) * channels, self._outputs * channels
        # Channel k is centred (k - (K - 1) / 2) / K of the rate from the centre. The FFT supplies the k.
        taps = prototype(channels).reshape(TAPS, channels) * (-1.0) ** (np.arange(TAPS) * (channels - 1))[:, None]
        turn = np.exp(1j * np.pi * (channels - 1) / channels * np.arange(channels))
        self._taps, self._offset_gain = self._padded(taps * (1 + 1j)), self._padded(turn * taps.sum(axis=0))
        self._turn = self._padded(np.array([turn.real * (1 + 1j), turn.imag * (-1 + 1j)]))
        # Taken at an even pace, a carrier at a multiple of the channel spacing would stand still.
        scatter = np.random.default_rng(0).integers(0, channels, self._outputs)
        self._picks = (np.arange(self._outputs) + TAPS // 2 - 1) * channels + scatter

    @staticmethod
    def _padded(rows: np.ndarray) -> np.ndarray:
        return np.pad(np.atleast_2d(rows), ((0, 0), (0, PADDING))).astype(np.complex64)

    def __call__(self, buffer: np.ndarray, segments: int, real: range) -> np.ndarray:
        k, antennas, outputs = self._channels, len(buffer), self._outputs
        size = segments * outputs * antennas * (k + 1)
        out = np.empty(size + PADDING, np.complex64)[:size].reshape(segments, outputs, antennas, k + 1)
        flat, pitch = buffer.reshape(-1).view(np.float32), 2 * buffer.shape[1]
        for segment, start in zip(out, range(0, segments * self.advance, self.advance), strict=True):
            held = buffer[:, max(start, real.start) : min(start + self.history + self.advance, real.stop)]
            offsets = np.vecdot(_mean_weights(held.shape[1]), held)[:, None] * self._offset_gain
            floats = (each.view(np.float32) for each in (self._taps, self._turn, offsets, segment))
            fold(flat[2 * start :], pitch, k, *floats)
            segment[..., k] = buffer[:, start + self._picks].T
        out[..., :k] = fft.fft(out[..., :k], overwrite_x=True)
        return out.reshape(segments * outputs, -1).T


def bank(channels: int, use: np.ndarray, first: int) -> tuple[Segments, int]:
    """The stage, and the number of the sample at which its first output's K samples start."""
    split = _Bank(channels)
    stage = Segments(split, use, first, split.history, split.advance, channels)
    return stage, stage.newest - split.history // 2
