"""Each channel's duty: the occupied share of the last minute's known windows.

Windows are counted in the whole second in which they end, and the last minute is the present second and the 59 before
it. A channel thus takes 480 bytes, however many windows it has.
"""

import math

import numpy as np

from streamsense.onebit.codes import IDLE, OCCUPIED
from streamsense.pipeline.decisions import Batch

SECONDS = 60
_NEVER = -(2**62)  # the second of a row that has not been used


class LastMinute:
    """The idle and occupied windows of some channels, second by second. Its owner says which second it is."""

    def __init__(self, channels: int) -> None:
        self._seconds = np.full(SECONDS, _NEVER)  # the one that each row counts
        self._occupied = np.zeros((SECONDS, channels), np.uint32)
        self._idle = np.zeros((SECONDS, channels), np.uint32)

    def add(self, second: int, codes: np.ndarray) -> None:
        """Count windows that end in one second.

        codes: uint8, (windows, channels); the decisions' codes. There may be fewer channels than there is room for.
        """
        row = second % SECONDS
        if self._seconds[row] != second:
            self._seconds[row] = second
            self._occupied[row] = 0
            self._idle[row] = 0
        channels = codes.shape[1]
        self._occupied[row, :channels] += (codes == OCCUPIED).sum(axis=0, dtype=np.uint32)
        self._idle[row, :channels] += (codes == IDLE).sum(axis=0, dtype=np.uint32)

    def duties(self, second: int, channels: slice) -> list[float | None]:
        """Give the duty of these channels in the minute up to that second, or None for one with no known window."""
        recent = (self._seconds > second - SECONDS) & (self._seconds <= second)
        occupied = self._occupied[recent, channels].sum(axis=0)
        known = occupied + self._idle[recent, channels].sum(axis=0)
        return [part / whole if whole else None for part, whole in zip(occupied.tolist(), known.tolist(), strict=True)]


class GroupDuty:
    """The duties of one group of a sensor's channels. Its seconds are counted in samples, with lost ones included.

    rate: samples a second.
    """

    def __init__(self, channels: int, rate: float) -> None:
        self._minute = LastMinute(channels)
        self._channels = channels
        self._rate = rate
        self._newest = 0  # the second in which the newest window ended

    def count(self, batch: Batch, first: int, stop: int) -> None:
        """Count a batch's windows from number `first` up to `stop`."""
        if first >= stop:
            return
        codes = batch.code.reshape(-1, self._channels)[first:stop]
        starts = batch.sample[:: self._channels][first:stop]
        span = batch.setup.span
        self._newest = self._second_of(int(starts[-1]) + span)
        if self._second_of(int(starts[0]) + span) == self._newest:
            self._minute.add(self._newest, codes)
            return
        seconds = np.floor((starts + span) / self._rate)
        for second in np.unique(seconds[seconds > self._newest - SECONDS]):
            self._minute.add(int(second), codes[seconds == second])

    def of_channel(self, place: int) -> float | None:
        """Give the duty of the channel at that place in the group, at the end of the newest window."""
        return self._minute.duties(self._newest, slice(place, place + 1))[0]

    def of_all(self, sample: int) -> list[float | None]:
        """Give every channel's duty once the source has reached that sample, or the newest window if that is later."""
        return self._minute.duties(max(self._newest, self._second_of(sample)), slice(None))

    def _second_of(self, sample: int) -> int:
        return math.floor(sample / self._rate)
