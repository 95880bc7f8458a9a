"""Turns sample numbers into seconds from sample 0, in a source whose rate may change."""

import bisect
from operator import attrgetter
from typing import NamedTuple

from streamsense.pipeline.decisions import Batch


class _Pace(NamedTuple):
    """From that sample on, which lies so many seconds in, the source has that rate."""

    sample: int
    seconds: float
    rate: float


class Elapsed:
    """Follows the batches of one source. `rate` is the one that it is expected to start with, if that is known."""

    def __init__(self, rate: float | None) -> None:
        self._paces = [_Pace(0, 0.0, rate)] if rate else []
        self._any_window = False

    @property
    def has_several_rates(self) -> bool:
        return len(self._paces) > 1

    def add(self, batch: Batch) -> None:
        rate = batch.setup.tuning.rate
        if batch.gap or not rate:
            return
        if not self._any_window:
            self._any_window = True
            self._paces = [_Pace(0, 0.0, rate)]
        elif rate != self._paces[-1].rate:
            self._paces.append(_Pace(batch.origin, self.seconds(batch.origin) or 0.0, rate))

    def seconds(self, sample: int) -> float | None:
        """Give the time of a sample, or None without a rate."""
        if not self._paces:
            return None
        place = bisect.bisect_right(self._paces, sample, key=attrgetter("sample")) - 1
        pace = self._paces[max(place, 0)]
        return pace.seconds + (sample - pace.sample) / pace.rate
