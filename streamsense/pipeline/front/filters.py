"""The shapes of the front end's filters, and how far they reach. Frequencies are shares of the source's rate.

A channel's filter is an ideal one under a Kaiser window, made wider until it is 3 dB down at the channel's edges. All
channels of a band have one window, so at a border their powers add up to about 1, and there is no hole.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamsense.errors import InputError
from streamsense.onebit.polyphase import TAPS
from streamsense.onebit.ring import rounded_up
from streamsense.pipeline.calibration import BINS
from streamsense.pipeline.channels import Channel

NARROWEST = 1 / 1024  # of a plan's ranges. The memory that a segment takes grows with the inverse.

# With TAPS for each channel, this is 90 dB down a quarter of a width beyond the edge. A lower one leaves more error at
# the ends of a segment, and in a channel with next to no noise that error reads as occupied.
_EQUAL_BETA = 10.5
_RANGE_BETA = 7.5
_RANGE_TAPS = 108  # over the narrowest width. The filter is then 75 dB down 2.5% of that width beyond the edge.
_EDGE_POINTS = 4001

_LEAST_SIZE = 2048  # snapshots in a segment, from which the offset is measured
_LARGEST_SIZE = 2**18
_REACHES = 3  # in a segment at least, up to the largest size, so that no more than a third of the work is overlap
_MOST_BINS = 2**21  # of all channels in a segment. Each takes about 20 bytes.

Groups = Sequence[Sequence[Channel]]  # each has one decimation. There are none if the band is not split.


class Window(NamedTuple):
    """A Kaiser window that spans `length` snapshots, an even number."""

    length: int
    beta: float

    @property
    def widening(self) -> float:
        """How far beyond a channel's edge the ideal filter ends."""
        places, gains = _edge(self.beta)
        return float(np.interp(math.sqrt(0.5), gains, places)) / self.length

    def response(self, frequencies: np.ndarray, low: float, high: float) -> np.ndarray:
        """Give the gain of the channel from `low` to `high`. Its ripple is left out, so beyond the skirts it is 0."""
        if high - low >= 1:
            return np.ones(len(frequencies))
        places, gains = _edge(self.beta)
        rising = np.interp((frequencies - low + self.widening) * self.length, places, gains)
        falling = np.interp((high + self.widening - frequencies) * self.length, places, gains)
        return rising * falling

    def taps(self, width: float) -> np.ndarray:
        """Give the taps of a channel around 0, (length,), with a gain of 1. Their middle is at length / 2."""
        from_middle = np.arange(self.length) - self.length // 2
        taps = np.sinc((width + 2 * self.widening) * from_middle) * np.kaiser(self.length + 1, self.beta)[:-1]
        taps[0] = 0  # it has no partner at the other end
        return taps / taps.sum()


def window_for(groups: Groups) -> Window:
    """Choose the window for a band's channels.

    Equal parts are sampled at their own width, and need only keep clear of a neighbour's middle half. A plan's ranges
    must keep clear of a signal that fills nearly all of the next, which may be the narrowest.
    """
    channels = [channel for group in groups for channel in group]
    if all(math.isclose((channel.high - channel.low) * channel.decimation, 1) for channel in channels):
        return Window(TAPS * max(channel.decimation for channel in channels), _EQUAL_BETA)
    narrowest = min(channel.high - channel.low for channel in channels)
    return Window(2 * round(_RANGE_TAPS / narrowest / 2), _RANGE_BETA)


def reach_of(groups: Groups, has_spur_filter: bool) -> int:
    """Give how many snapshots the filters read for one output, half on each side. A half is whole outputs."""
    reach = BINS if has_spur_filter else 0
    if not groups:
        return reach
    slowest = max(group[0].decimation for group in groups)
    return rounded_up(reach + window_for(groups).length, 2 * slowest)


def segment_size(reach: int) -> int:
    """Give the snapshots in a segment of the overlap-save kernel, for filters of that reach."""
    return min(max(_LEAST_SIZE, 2 ** math.ceil(math.log2(_REACHES * reach))), _LARGEST_SIZE)


def check_size(channels: Sequence[Channel], reach: int) -> None:
    """Raise InputError if so many channels overlap that filters of that reach would take too much memory."""
    if reach and sum(segment_size(reach) // channel.decimation for channel in channels) > _MOST_BINS:
        raise InputError(
            "Too many wide ranges of the channel plan overlap, for filters as sharp as its narrowest range needs. "
            "Use fewer that overlap, or widen the narrowest."
        )


def hann(length: int) -> np.ndarray:
    """Give the periodic Hann window, whose peak is at `length // 2`."""
    return np.hanning(length + 1)[:-1]


def spur_response(gains: np.ndarray, size: int) -> np.ndarray:
    """Give the real response, float32, (size,), of one antenna's spur filter, which has BINS taps and zero phase.

    gains: the amplitudes wanted, (BINS,). Both are in the order of an FFT.
    """
    taps = np.fft.ifft(gains) * np.fft.ifftshift(hann(BINS))
    return np.fft.hfft(taps[: BINS // 2], size).astype(np.float32)


@functools.cache
def _edge(beta: float) -> tuple[np.ndarray, np.ndarray]:
    """Give a filter's rising edge: frequencies from the ideal one's, times the window's length, and the gains there.

    It is the integral of the main lobe of the window's transform, sinh(r) / r with r^2 = beta^2 - (pi f)^2.
    """
    first_null = math.hypot(beta / math.pi, 1)
    places = np.linspace(-first_null, first_null, _EDGE_POINTS)
    between = (places[1:] + places[:-1]) / 2
    lobe = np.sinc(np.emath.sqrt(between**2 - (beta / math.pi) ** 2)).real
    return places, np.append(0, np.cumsum(lobe)) / lobe.sum()
