"""One p-value for each channel in each time slot, for fusion.

It is the smallest of the slot's windows', allowing for their number. A sum would be more sensitive, but would multiply
a small error in the null law by the square root of all the windows of all the sensors, and it would dilute a burst.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamsense.onebit.codes import TRANSMITTING
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.theory.combining import smallest_of


@dataclass
class Slot:
    """The windows that end within it. `least` is NaN for a channel with an unknown one."""

    index: int  # its start is this many slots after 1970
    setup: Setup
    least: np.ndarray
    count: np.ndarray

    @property
    def p_values(self) -> np.ndarray:
        return np.where(self.count > 0, smallest_of(self.least, self.count), np.nan)


class Slots:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._open: Slot | None = None

    def add(self, batch: Batch) -> list[Slot]:
        """The slots that the batch completes. A gap ends one early. With no sample rate there are none."""
        setup, rate = batch.setup, batch.setup.tuning.rate
        if batch.gap or not rate:
            return self.finish()
        channels = len(setup.channels)
        sample = batch.sample[::channels]
        index = (batch.epoch + (np.append(sample, sample[-1] + setup.stride) + setup.span) / rate) // self._seconds
        p = batch.p_value.reshape(-1, channels)
        # Windows that overlap are not independent, so only some count.
        apart = sample // setup.stride % math.ceil(setup.window / setup.hop) == 0
        counted = (batch.code.reshape(-1, channels) != TRANSMITTING) & (apart[:, None] | np.isnan(p))
        p, done = np.where(counted, p, 1.0), []
        starts = [0, *(np.flatnonzero(np.diff(index[:-1])) + 1).tolist()]
        for at, least, count in zip(
            starts, np.minimum.reduceat(p, starts), np.add.reduceat(1 * counted, starts), strict=True
        ):
            if self._open and (self._open.index != index[at] or self._open.setup is not setup):
                done += self.finish()
            if self._open:
                least, count = np.minimum(least, self._open.least), count + self._open.count
            self._open = Slot(int(index[at]), setup, least, count)
        return done + self.finish() if index[-1] != index[-2] else done

    def finish(self) -> list[Slot]:
        last, self._open = self._open, None
        return [last] if last and last.count.any() else []
