"""Each channel's totals of windows and its peak statistic, for the `counts/` message. The work is by the batch."""

import math

import numpy as np

from streamsense.onebit.codes import IDLE, OCCUPIED
from streamsense.pipeline.decisions import Batch
from streamsense.stream.counting import Totals


class BatchCounter:
    """Totals the batches of one sensor, from one `take` to the next."""

    def __init__(self) -> None:
        self._groups: dict[tuple[int, int], _Group] = {}  # by the group's first number and its size

    def add(self, batch: Batch) -> None:
        if not len(batch):
            return
        key = (batch.setup.first_number, len(batch.setup.channels))
        if key not in self._groups:
            self._groups[key] = _Group(batch.setup.numbers)
        self._groups[key].add(batch)

    def take(self) -> list[Totals]:
        """Give the totals of the channels that had a decision, and start again."""
        totals = [each for group in self._groups.values() for each in group.totals()]
        self._groups = {}
        return totals


class _Group:
    """The totals of channels that go in step. Each array has an element for each of the channels' `numbers`."""

    def __init__(self, numbers: np.ndarray) -> None:
        self._numbers = numbers
        self._windows = 0
        self._occupied = np.zeros(len(numbers), np.int64)
        self._idle = np.zeros(len(numbers), np.int64)
        self._measured = np.zeros(len(numbers))  # seconds, or NaN without a rate
        self._peaks = np.full(len(numbers), -math.inf)
        self._thresholds = np.full(len(numbers), math.nan)

    def add(self, batch: Batch) -> None:
        shape = (batch.windows, len(self._numbers))
        codes = batch.code.reshape(shape)
        occupied = (codes == OCCUPIED).sum(axis=0)
        idle = (codes == IDLE).sum(axis=0)
        self._windows += batch.windows
        self._occupied += occupied
        self._idle += idle
        self._measured += (occupied + idle) * (batch.setup.stride / (batch.setup.tuning.rate or math.nan))

        statistics = batch.statistic.reshape(shape)
        thresholds = batch.column("threshold", float).reshape(shape)
        has_ratio = (codes <= OCCUPIED) & np.isfinite(statistics) & (thresholds > 0)
        ratios = np.divide(statistics, thresholds, out=np.full(shape, -math.inf), where=has_ratio)
        greatest = (ratios.argmax(axis=0), np.arange(len(self._numbers)))
        is_higher = ratios[greatest] > self._peaks
        np.copyto(self._peaks, ratios[greatest], where=is_higher)
        np.copyto(self._thresholds, thresholds[greatest], where=is_higher)

    def totals(self) -> list[Totals]:
        unknown = self._windows - self._occupied - self._idle
        whole = [column.tolist() for column in (self._numbers, self._occupied, self._idle, unknown)]
        optional = [_or_none(column) for column in (self._measured, self._peaks, self._thresholds)]
        return list(map(Totals, *whole, *optional))


def _or_none(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
