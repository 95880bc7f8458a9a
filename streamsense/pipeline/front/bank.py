"""The polyphase filter bank that splits the band into K channels, ahead of the comparator.

A plain FFT leaks so much that a channel's neighbours fire at +20 dB. This filter keeps them quiet at +40 dB.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from streamsense.onebit.polyphase import PADDING, TAPS, fold
from streamsense.pipeline.front.segments import Segments, round_up

_KAISER_BETA = 7
_CUTOFF = 0.9  # of a channel's width, at -6 dB
_MIN_SEGMENT = 8192  # samples, from which the offset is measured
_MIN_OUTPUTS = 64  # in a segment
_OUTPUTS_IN_A_GROUP = 16  # a segment holds whole groups
_FLOATS = 2  # in a complex sample


@dataclass
class Offsets:
    """The offsets that the bank removed from the segments that it split last.

    powers:  float32, (segments, antennas); the squared size of each, as a share of full scale.
    outputs: how many a segment gives.
    first:   the number of the first segment's first output. The first that the stage passes on is number 0.
    """

    powers: np.ndarray
    outputs: int
    first: int = 0


def prototype(channels: int) -> np.ndarray:
    """Give the taps of the low-pass filter, (TAPS * channels,), with a gain of 1."""
    length = TAPS * channels
    from_middle = np.arange(length) - (length - 1) / 2
    taps = np.sinc(_CUTOFF / channels * from_middle) * np.kaiser(length, _KAISER_BETA)
    return taps / taps.sum()


def bank(channels: int, use: np.ndarray, first: int) -> tuple[Segments, int, Offsets]:
    """Make the stage that splits the antennas `use` of a stretch that starts at sample number `first`.

    It gives the stage, the number of the first of the K samples that the stage's first output stands for, and the
    offsets that the stage removes, which it keeps up to date.
    """
    splitter = _Bank(channels)
    stage = Segments(splitter, use, first, splitter.history, splitter.advance, step=channels)
    splitter.offsets.first = -(stage.newest - first + first % splitter.advance) // channels
    return stage, stage.newest - splitter.history // 2, splitter.offsets


class _Bank:
    """The filter that `Segments` applies to split the band.

    Each antenna gives K + 1 streams: its channels from the lowest, and then one of every K of its own samples. That
    last stream is for its health: within a channel, a stuck antenna and a carrier at the centre look alike.
    """

    def __init__(self, channels: int) -> None:
        self._channels = channels
        outputs = round_up(math.ceil(_MIN_SEGMENT / channels), _OUTPUTS_IN_A_GROUP)
        self._outputs = max(_MIN_OUTPUTS, outputs)  # in a segment
        self.history = (TAPS - 1) * channels
        self.advance = self._outputs * channels
        self.offsets = Offsets(np.empty((0, 0), np.float32), self._outputs)

        # Channel k is centred (k - (K - 1) / 2) / K of the rate from the centre. The FFT supplies the k. The rest is a
        # sign for each row of taps, and a turn for each branch.
        row_signs = (-1.0) ** (np.arange(TAPS) * (channels - 1))
        taps = prototype(channels).reshape(TAPS, channels) * row_signs[:, None]
        turn = np.exp(1j * np.pi * (channels - 1) / channels * np.arange(channels))
        self._offset_gain = _padded(turn * taps.sum(axis=0))  # what each branch makes of an offset of 1

        # `fold` has I and Q side by side, so it takes each tap twice, and the turn as (cos, cos) and (-sin, sin).
        self._taps = _padded(taps * (1 + 1j)).view(np.float32)
        self._turn = _padded(np.array([turn.real * (1 + 1j), turn.imag * (-1 + 1j)])).view(np.float32)

        # Taken at an even pace, a carrier at a multiple of the channel spacing would stand still.
        scatter = np.random.default_rng(0).integers(0, channels, self._outputs)
        middles = (np.arange(self._outputs) + TAPS // 2 - 1) * channels
        self._health_columns = middles + scatter

    def __call__(self, buffer: np.ndarray, segments: int, real: range) -> np.ndarray:
        """Split the buffer's first segments, and give complex64, (antennas * (K + 1), outputs)."""
        channels = self._channels
        shape = (segments, self._outputs, len(buffer), channels + 1)
        size = math.prod(shape)
        out = np.empty(size + PADDING, np.complex64)[:size].reshape(shape)  # `fold` overruns the last row
        means = np.empty((segments, len(buffer)), np.complex64)
        for number, segment in enumerate(out):
            means[number] = self._fold_segment(buffer, number * self.advance, real, segment)
        self.offsets.first += len(self.offsets.powers) * self._outputs
        self.offsets.powers = means.real**2 + means.imag**2
        out[..., :channels] = fft.fft(out[..., :channels], overwrite_x=True)
        return out.reshape(segments * self._outputs, -1).T

    def _fold_segment(self, buffer: np.ndarray, start: int, real: range, out: np.ndarray) -> np.ndarray:
        """Fill `out`, (outputs, antennas, K + 1), from the segment whose history starts at column `start`.

        It gets the K branches, with the segment's offset taken out and ready for the FFT, and then the health stream.
        Returns that offset, (antennas,).
        """
        stop = start + self.history + self.advance
        samples = buffer[:, max(start, real.start) : min(stop, real.stop)]
        means = np.vecdot(_mean_weights(samples.shape[1]), samples)
        offsets = means[:, None] * self._offset_gain

        floats = buffer.reshape(-1)[start:].view(np.float32)
        pitch = _FLOATS * buffer.shape[1]
        fold(floats, pitch, self._channels, self._taps, self._turn, offsets.view(np.float32), out.view(np.float32))
        out[..., self._channels] = buffer[:, start + self._health_columns].T
        return means


def _padded(rows: np.ndarray) -> np.ndarray:
    """Give one or more rows as complex64, each with the PADDING zeros that a vector may overrun into."""
    return np.pad(np.atleast_2d(rows), ((0, 0), (0, PADDING))).astype(np.complex64)


@functools.lru_cache(maxsize=4)
def _mean_weights(length: int) -> np.ndarray:
    """Give the weights of a tapered mean, complex64, (length,).

    A plain mean would take in part of any strong signal, and put that at the centre frequency.
    """
    weights = np.hanning(length + 2)[1:-1]  # without the zero at each end
    return (weights / weights.sum()).astype(np.complex64)
