"""Runs of consecutive occupied windows."""

from dataclasses import dataclass

import numpy as np

from streamsense.sensing.decisions import OCCUPIED, Batch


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


class Intervals:
    """Finds the intervals in consecutive batches."""

    def __init__(self) -> None:
        self._open: Interval | None = None

    def add(self, batch: Batch) -> list[Interval]:
        """The intervals that end within the batch."""
        occupied, rate = batch.code == OCCUPIED, batch.setup.tuning.rate
        ended = [] if occupied[0] else self.finish()
        edges = np.flatnonzero(np.diff(occupied, prepend=False, append=False))
        if not len(edges):
            return ended
        begins, ends = edges[::2], edges[1::2]
        peaks = np.maximum.reduceat(np.where(occupied, batch.statistic, 0), begins)
        runs = batch.sample[begins], batch.sample[ends - 1] + batch.window, ends - begins, peaks, ends == len(batch)
        for start, stop, windows, peak, goes_on in zip(*(column.tolist() for column in runs), strict=True):
            run = self._open or Interval(batch.channel, start, stop, 0, 0, rate and batch.epoch + start / rate, None)
            run.stop, run.windows, run.peak = stop, run.windows + windows, max(run.peak, peak)
            run.seconds = rate and (stop - run.start) / rate
            self._open = run
            if not goes_on:
                ended += self.finish()
        return ended

    def finish(self) -> list[Interval]:
        """The interval that is still open, if any."""
        last, self._open = self._open, None
        return [last] if last else []
