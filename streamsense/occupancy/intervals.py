"""Intervals are runs of consecutive occupied windows in one channel. Users know them as events."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.codes import OCCUPIED
from streamsense.pipeline.decisions import Batch

_PRUNE_AT = 4  # times the intervals to be kept, so that the longest are not picked anew for every batch


@dataclass
class Interval:
    """One channel was occupied in the samples from `start` up to `stop`.

    peak:          the largest statistic of its windows, or None if none of them has one.
    time, seconds: the Unix time of its start, and its length. Both are None without a rate.
    label:         the channel's, from the channel plan.
    """

    channel: int
    start: int
    stop: int
    windows: int
    peak: float | None
    time: float | None
    seconds: float | None
    frequency: float | None
    bandwidth: float | None
    label: str | None


EVENT_COLUMNS = tuple(field.name for field in fields(Interval))
_ORDER = attrgetter("stop", "channel")  # intervals that stop together end in one batch, whatever its size


def event_row(interval: Interval) -> dict[str, Any]:
    """Give the interval as a row of a table of events, with None for null."""
    return {name: getattr(interval, name) for name in EVENT_COLUMNS}


class Longest:
    """Counts intervals, and keeps the `most` longest."""

    def __init__(self, most: int) -> None:
        self.count = 0
        self._most = most
        self._kept: list[Interval] = []

    def add(self, intervals: list[Interval]) -> None:
        self.count += len(intervals)
        self._kept += intervals
        if len(self._kept) > _PRUNE_AT * self._most:
            self._kept = self.chosen()

    def chosen(self, most: int | None = None) -> list[Interval]:
        """Give the longest intervals, in the order of their starts. Of two equally long, the earlier is chosen."""
        chosen = heapq.nlargest(most or self._most, self._kept, key=_merit)
        return sorted(chosen, key=attrgetter("start", "channel"))


def _merit(interval: Interval) -> tuple[int, int, int]:
    return interval.windows, -interval.start, -interval.channel


class _Run(NamedTuple):
    """The part of an interval that lies in one batch.

    place:   of its channel, among those of the batch's setup.
    peak:    NaN if none of its windows has a statistic.
    goes_on: it reaches the batch's last window, so the next batch may continue it.
    """

    place: int
    start: int
    stop: int
    windows: int
    peak: float
    goes_on: bool


class Intervals:
    """Finds the intervals in consecutive batches, each group's in the order of their stops, then of their channels."""

    def __init__(self) -> None:
        self._open: dict[int, Interval] = {}  # by the channel's number

    def add(self, batch: Batch) -> list[Interval]:
        """Take in the next batch, and give the intervals that end within it."""
        setup = batch.setup
        first_window = batch.code[: len(setup.channels)]
        continued = set(setup.numbers[first_window == OCCUPIED].tolist())
        if setup.parent:
            of_other_groups = np.delete(setup.parent.numbers, setup.places)
            continued.update(of_other_groups.tolist())
        ended = [self._open.pop(number) for number in self._open.keys() - continued]

        for run in _runs(batch):
            number = setup.base + setup.channels[run.place].index
            interval = self._open.pop(number, None)
            if interval is None:
                interval = _begin(batch, run)
            _extend(interval, run, setup.tuning.rate)
            if run.goes_on:
                self._open[number] = interval
            else:
                ended.append(interval)
        return sorted(ended, key=_ORDER)

    def finish(self) -> list[Interval]:
        """End the intervals that are still open, and give them."""
        ended = sorted(self._open.values(), key=_ORDER)
        self._open = {}
        return ended


def _runs(batch: Batch) -> Iterator[_Run]:
    """Yield the batch's runs of occupied windows, one channel after another."""
    is_occupied = batch.code == OCCUPIED
    if not is_occupied.any():
        return
    occupied = _channel_by_channel(batch, is_occupied)
    statistic = _channel_by_channel(batch, np.where(is_occupied, batch.statistic, np.nan), spacer=np.nan)
    edges = np.flatnonzero(np.diff(occupied, prepend=False))
    rises, falls = edges.reshape(-1, 2).T

    row_length = batch.windows + 1
    places, first_windows = np.divmod(rises, row_length)
    last_windows = (falls - 1) % row_length
    sample = batch.sample[:: len(batch.setup.channels)]
    yield from map(
        _Run,
        places.tolist(),
        sample[first_windows].tolist(),
        (sample[last_windows] + batch.setup.span).tolist(),
        (falls - rises).tolist(),
        np.fmax.reduceat(statistic, rises).tolist(),
        (last_windows == batch.windows - 1).tolist(),
    )


def _channel_by_channel(batch: Batch, column: np.ndarray, spacer: float | bool = False) -> np.ndarray:
    """Reorder a batch's column to hold one channel after another, each followed by a `spacer` that ends its runs."""
    rows = np.full((len(batch.setup.channels), batch.windows + 1), spacer, column.dtype)
    rows[:, :-1] = column.reshape(batch.windows, -1).T
    return rows.ravel()


def _begin(batch: Batch, run: _Run) -> Interval:
    """Give an interval that starts where the run does, and has no window yet."""
    rate = batch.setup.tuning.rate
    channel = batch.setup.channels[run.place]
    return Interval(
        channel=batch.setup.base + channel.index,
        start=run.start,
        stop=run.start,
        windows=0,
        peak=None,
        time=batch.epoch + run.start / rate if rate else None,
        seconds=None,
        frequency=channel.frequency,
        bandwidth=channel.bandwidth,
        label=channel.labels[0] if channel.labels else None,
    )


def _extend(interval: Interval, run: _Run, rate: float | None) -> None:
    interval.stop = run.stop
    interval.windows += run.windows
    if rate:
        interval.seconds = (interval.stop - interval.start) / rate
    if math.isnan(run.peak):
        return
    if interval.peak is None or run.peak > interval.peak:
        interval.peak = run.peak
