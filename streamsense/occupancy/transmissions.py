"""The truth that a score is measured against: which transmissions lie in a channel, and which samples they cover."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Transmission, Tuning
from streamsense.pipeline.channels import Channel

Truth = Callable[[int, int], Iterable[Transmission]]  # gives those that overlap the samples from one up to another

NEVER = 2**63 - 1  # a sample number beyond all others
_ROUNDING = 1e-9  # of a width, by which two edges that should meet may miss each other


class Edges(NamedTuple):
    """The lowest and the highest frequency of a channel, in hertz."""

    low: float
    high: float


def edges(tuning: Tuning, channel: Channel) -> Edges | None:
    """Give the edges of one of a tuning's channels, or None without a rate.

    If the band's centre is not known, they count from the centre.
    """
    if not tuning.rate:
        return None
    centre = tuning.frequency or 0
    return Edges(centre + channel.low * tuning.rate, centre + channel.high * tuning.rate)


class Transmissions(NamedTuple):
    """Transmissions as columns, in the order of their starts.

    start, stop: int64; each is on the air in the samples from its `start` up to its `stop`.
    low, high:   its edges in hertz, or NaN if they are not known.
    """

    start: np.ndarray
    stop: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, transmissions: Iterable[Transmission]) -> "Transmissions":
        ordered = sorted(transmissions, key=lambda each: each.start)
        return cls(
            start=np.array([each.start for each in ordered], np.int64),
            stop=np.array([each.stop for each in ordered], np.int64),
            low=np.array([each.low for each in ordered], float),
            high=np.array([each.high for each in ordered], float),
        )

    def only(self, chosen: np.ndarray) -> "Transmissions":
        """Give those for which `chosen` is true."""
        return Transmissions(*(column[chosen] for column in self))

    def in_channel(self, channel: Edges | None) -> tuple[np.ndarray, np.ndarray]:
        """Say of each transmission whether it reaches into the channel at all, and whether it fills the channel.

        It fills the channel if they share half of the narrower one's width. Where either has no edges, it does both.
        """
        bottom, top = channel or Edges(math.nan, math.nan)
        shared = np.minimum(self.high, top) - np.maximum(self.low, bottom)
        narrower = np.minimum(self.high - self.low, top - bottom)
        fills = np.isnan(shared) | (shared >= narrower / 2 * (1 - _ROUNDING))
        reaches = fills | (shared > (top - bottom) * _ROUNDING)
        return reaches, fills

    def joined(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the starts and the stops of the stretches of samples in which any transmission is on the air."""
        if not len(self.start):
            return self.start, self.stop
        reach = np.maximum.accumulate(self.stop)
        after_silence = np.concatenate([[True], self.start[1:] > reach[:-1]])
        firsts = np.flatnonzero(after_silence)
        return self.start[firsts], np.maximum.reduceat(self.stop, firsts)

    def cover(self, sample: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray]:
        """Say of each window whether any transmission touches it, and whether together they last throughout it.

        sample: int64, (windows,); where each window starts. A window is `span` samples long.
        """
        starts, stops = self.joined()
        following = np.searchsorted(stops, sample, "right")  # the first stretch that ends after the window starts
        start = np.append(starts, NEVER)[following]
        stop = np.append(stops, NEVER)[following]
        touched = start < sample + span
        covered = (start <= sample) & (stop >= sample + span)
        return touched, covered
