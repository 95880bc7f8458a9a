"""The polyphase filter bank, for K equal channels where K is no power of two. It works in one thread."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from streamsense.blocks import Signs
from streamsense.onebit.amending import put_offsets
from streamsense.onebit.comparator import pack
from streamsense.onebit.polyphase import PADDING, TAPS, fold
from streamsense.onebit.ring import make_ring, rounded_up
from streamsense.onebit.signs import WORD_BITS
from streamsense.pipeline.channels import Channel
from streamsense.pipeline.front.filters import reach_of, spur_response, window_for
from streamsense.pipeline.front.segments import Cut, as_complex, health_picks, offset_of

_MIN_SEGMENT = 6144  # samples, from which the offset is measured
_SEGMENTS_AT_ONCE = 4
_FLOATS = 2  # in a complex sample


class Bank:
    """Filters runs of segments, with the same filters and the same streams as the overlap-save kernel has.

    channels: those of the K that are wanted.
    gains:    the spur filter's amplitudes, (antennas, BINS), or None.
    use:      which of the samples' antennas to filter.
    """

    def __init__(self, channels: Sequence[Channel], gains: np.ndarray | None, use: np.ndarray) -> None:
        count = channels[0].decimation
        reach = reach_of([channels], gains is not None)
        self._count = count
        self._use = use
        self._outputs = rounded_up(math.ceil(_MIN_SEGMENT / count), WORD_BITS)  # in a segment
        self.cut = Cut((self._outputs - 1) * count + reach, self._outputs * count)
        self._first_tap = (reach - TAPS * count) // 2  # in a segment
        self._picks = reach // 2 + health_picks(self._outputs, count)
        wanted = np.array([*(channel.index for channel in channels), count])
        self._streams = (wanted[:, None] + (count + 1) * np.arange(len(use))).reshape(-1)
        self._spur_response = None
        if gains is not None:
            size = fft.next_fast_len(self.cut.size + PADDING)
            self._spur_response = np.array([spur_response(row, size) for row in gains])

        # Channel k is centred (k - (K - 1) / 2) / K of the rate from the centre. The FFT supplies the k. The rest is a
        # sign for each row of taps, and a turn for each branch.
        row_signs = (-1.0) ** (np.arange(TAPS) * (count - 1))
        taps = window_for([channels]).taps(1 / count).reshape(TAPS, count) * row_signs[:, None]
        turn = np.exp(1j * np.pi * (count - 1) / count * np.arange(count))
        self._offset_gain = _padded(turn * taps.sum(axis=0))  # what each branch makes of an offset of 1
        if self._spur_response is not None:
            self._offset_gain = self._offset_gain * self._spur_response[:, :1]

        # `fold` has I and Q side by side, so it takes each tap twice, and the turn as (cos, cos) and (-sin, sin).
        self._taps = _padded(taps * (1 + 1j)).view(np.float32)
        self._turn = _padded(np.array([turn.real * (1 + 1j), turn.imag * (-1 + 1j)])).view(np.float32)

    def filter(self, run: np.ndarray) -> Iterator[list[Signs]]:
        """Yield the outputs of a run, a few segments at a time."""
        cut = self.cut
        for first in range(0, cut.segments(len(run)), _SEGMENTS_AT_ONCE):
            samples = run[first * cut.advance :][: cut.snapshots(_SEGMENTS_AT_ONCE)]
            yield self.filter_last(samples, len(samples))

    def filter_last(self, run: np.ndarray, real: int) -> list[Signs]:
        """Give the outputs of a run in which all but the first `real` snapshots are padding."""
        cut = self.cut
        segments = cut.segments(len(run))
        ring = make_ring(len(self._streams), segments * self._outputs, levels=True)
        powers = np.empty((segments, len(self._use)), np.float32)
        with np.errstate(all="ignore"):  # samples that are not finite pass through, to make their windows unknown
            for segment in range(segments):
                start = segment * cut.advance
                samples = as_complex(run[start : start + cut.size], self._use, PADDING)
                offsets = offset_of(samples[:, : min(cut.size, real - start)])
                powers[segment] = offsets.real**2 + offsets.imag**2
                pack(self._split(samples, offsets), self._streams, ring, segment * self._outputs)
        streams = len(self._streams)
        put_offsets(powers, ring.levels, streams - len(self._use))
        bits = np.ascontiguousarray(ring.bits[:, : 2 * streams])
        return [Signs(bits, ring.unusable, ring.capacity, 0, np.ascontiguousarray(ring.levels[:, :streams]))]

    def _split(self, samples: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Give one segment's outputs as float32, (outputs, streams, 2): each antenna's K channels and health stream."""
        count = self._count
        if self._spur_response is not None:
            spectra = fft.fft(samples, self._spur_response.shape[1])
            spectra *= self._spur_response
            samples = fft.ifft(spectra, overwrite_x=True)
        shape = (self._outputs, len(samples), count + 1)
        size = math.prod(shape)
        out = np.empty(size + PADDING, np.complex64)[:size].reshape(shape)  # `fold` overruns the last row

        floats = samples.reshape(-1)[self._first_tap :].view(np.float32)
        pitch = _FLOATS * samples.shape[1]
        in_branches = (offsets[:, None] * self._offset_gain).view(np.float32)
        fold(floats, pitch, count, self._taps, self._turn, in_branches, out.view(np.float32))
        out[..., :count] = fft.fft(out[..., :count], overwrite_x=True)
        out[..., count] = samples[:, self._picks].T
        return out.reshape(self._outputs, -1, 1).view(np.float32)


def _padded(rows: np.ndarray) -> np.ndarray:
    """Give one or more rows as complex64, each with the PADDING zeros that a vector may overrun into."""
    return np.pad(np.atleast_2d(rows), ((0, 0), (0, PADDING))).astype(np.complex64)
