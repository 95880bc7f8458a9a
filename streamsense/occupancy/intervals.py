"""Runs of consecutive occupied windows."""

import heapq
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any

import numpy as np

from streamsense.onebit.codes import OCCUPIED
from streamsense.pipeline.decisions import Batch


@dataclass
class Interval:
    """Samples `start` up to `stop`; `time` is the start's, and `seconds` the length, if there is a rate."""

    channel: int
    start: int
    stop: int
    windows: int
    peak: float  # the largest statistic
    time: float | None
    seconds: float | None
    frequency: float | None
    bandwidth: float | None
    label: str | None  # the channel's, from the channel plan


EVENT_COLUMNS = tuple(field.name for field in fields(Interval))
_ORDER = attrgetter("stop", "channel")  # intervals that stop together end in one batch, whatever its size


def event_row(interval: Interval) -> dict[str, Any]:
    """A row of a table of events, with None for null."""
    return {name: getattr(interval, name) for name in EVENT_COLUMNS}


class Longest:
    """Counts intervals, and keeps the `most` longest."""

    def __init__(self, most: int) -> None:
        self._most, self._kept, self.count = most, list[Interval](), 0

    def add(self, intervals: list[Interval]) -> None:
        self.count += len(intervals)
        self._kept += intervals
        if len(self._kept) > 4 * self._most:
            self._kept = self.chosen()

    def chosen(self, most: int | None = None) -> list[Interval]:
        """In the order of their starts."""
        chosen = heapq.nlargest(most or self._most, self._kept, key=lambda run: (run.windows, -run.start, -run.channel))
        return sorted(chosen, key=attrgetter("start", "channel"))


class Intervals:
    """Finds the intervals in consecutive batches, in the order of their stops, then of their channels."""

    def __init__(self) -> None:
        self._open: dict[int, Interval] = {}

    def add(self, batch: Batch) -> list[Interval]:
        """The intervals that end within the batch."""
        setup, windows, rate = batch.setup, batch.windows, batch.setup.tuning.rate
        # One channel after another, with a window between them that is never occupied.
        peak = np.zeros((len(setup.channels), windows + 1))
        peak[:, :-1] = np.where(batch.code == OCCUPIED, batch.statistic, 0).reshape(windows, -1).T
        going_on = set(setup.numbers[peak[:, 0] > 0].tolist())
        ended = [self._open.pop(number) for number in list(self._open) if number not in going_on]
        edges = np.flatnonzero(np.diff(peak.reshape(-1) > 0, prepend=False))
        if not len(edges):
            return sorted(ended, key=_ORDER)
        (row, begins), ends = np.divmod(edges[::2], windows + 1), edges[1::2] % (windows + 1)
        sample, peaks = batch.sample[:: len(setup.channels)], np.maximum.reduceat(peak.reshape(-1), edges[::2])
        runs = row, sample[begins], sample[ends - 1] + setup.span, ends - begins, peaks, ends == windows
        for k, start, stop, count, top, goes_on in zip(*(column.tolist() for column in runs), strict=True):
            channel, time = setup.channels[k], rate and batch.epoch + start / rate
            run = self._open.pop(number := setup.base + channel.index, None)
            label = channel.labels[0] if channel.labels else None
            run = run or Interval(number, start, stop, 0, 0, time, None, channel.frequency, channel.bandwidth, label)
            run.stop, run.windows, run.peak = stop, run.windows + count, max(run.peak, top)
            run.seconds = rate and (stop - run.start) / rate
            if goes_on:
                self._open[number] = run
            else:
                ended.append(run)
        return sorted(ended, key=_ORDER)

    def finish(self) -> list[Interval]:
        """The intervals that are still open."""
        last, self._open = self._open, {}
        return sorted(last.values(), key=_ORDER)
