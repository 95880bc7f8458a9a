"""One p-value for each channel in each time slot, for fusion.

It is the smallest of the slot's windows', allowing for their number. A sum would be more sensitive, but would multiply
a small error in the null law by the square root of all the windows of all the sensors, and it would dilute a burst.

One antenna has no p-values. Its slots still go out, with NaN: they name its channels and the tests that fired, and
`fuse` takes its verdict from its state.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamsense.onebit.codes import BY_RAO, IDLE, OCCUPIED, REASON_OF, TEST_OF, TRANSMITTING
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.stream.messages import HEARD_SOMETHING
from streamsense.theory.combining import smallest_of

# By a decision's code: that code if it says that something was heard, and otherwise IDLE.
_HEARD = np.array([code if REASON_OF.get(code) in HEARD_SOMETHING else IDLE for code in range(256)], np.uint8)


@dataclass
class Slot:
    """The windows of one group of channels that end within one slot.

    index:    the slot starts this many slots after 1970.
    least:    each channel's smallest p-value, or NaN for a channel with an unknown window or with one antenna.
    count:    how many of each channel's windows count.
    found_by: for each channel, a test other than Rao's that made a window occupied, or else BY_RAO.
    heard:    each channel's weightiest code of a window in which a guard heard something, or else IDLE.
    """

    index: int
    setup: Setup
    least: np.ndarray
    count: np.ndarray
    found_by: np.ndarray
    heard: np.ndarray

    @property
    def tests(self) -> list[str | None] | None:
        """The name of each channel's `found_by`, or None if no channel has one."""
        if (self.found_by == BY_RAO).all():
            return None
        return [None if test == BY_RAO else TEST_OF[test] for test in self.found_by.tolist()]

    @property
    def reasons(self) -> list[str | None] | None:
        """The name of each channel's `heard`, or None if no channel has one."""
        if (self.heard == IDLE).all():
            return None
        return [REASON_OF[code] for code in self.heard.tolist()]

    @property
    def p_values(self) -> np.ndarray:
        return np.where(self.count > 0, smallest_of(self.least, self.count), np.nan)


class Slots:
    """Sorts consecutive batches into slots of that many seconds."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._open: dict[Setup, Slot] = {}  # by the setup of its group

    def add(self, batch: Batch) -> list[Slot]:
        """Give the slots that the batch completes. A gap ends one early. With no sample rate there are none."""
        setup = batch.setup
        if batch.gap or not setup.tuning.rate:
            return self.finish()
        sample = batch.sample[:: len(setup.channels)]
        ends = np.append(sample, sample[-1] + setup.stride) + setup.span  # of these windows, and of the next to come
        indices = (batch.epoch + ends / setup.tuning.rate) // self._seconds
        index = indices[:-1]
        next_index = indices[-1]

        p_values, counted = _counted_p_values(batch, sample)
        starts = np.flatnonzero(np.diff(index, prepend=-math.inf))
        leasts = np.minimum.reduceat(p_values, starts)
        counts = np.add.reduceat(counted, starts, dtype=np.int64)
        found_by = np.where(batch.code == OCCUPIED, batch.found_by, BY_RAO)
        tests = np.maximum.reduceat(found_by.reshape(p_values.shape), starts)
        heard = np.maximum.reduceat(_HEARD[batch.code].reshape(p_values.shape), starts)
        done = []
        if any(group.whole is not setup.whole for group in self._open):
            done += self.finish()
        for row, start in enumerate(starts.tolist()):
            done += self._extend(Slot(int(index[start]), setup, leasts[row], counts[row], tests[row], heard[row]))
        if next_index != index[-1]:
            done += self._end(setup)
        return done

    def finish(self) -> list[Slot]:
        """End the open slots, and give those that have something to say."""
        return [slot for group in list(self._open) for slot in self._end(group)]

    def _end(self, group: Setup) -> list[Slot]:
        """End a group's open slot, and give it in a list unless it has nothing to say."""
        last = self._open.pop(group, None)
        return [last] if last and (last.count.any() or last.tests) else []

    def _extend(self, part: Slot) -> list[Slot]:
        """Add some windows to their group's open slot if they belong to it. Otherwise end that, and open theirs."""
        slot = self._open.get(part.setup)
        if slot and slot.index == part.index:
            slot.least = np.minimum(slot.least, part.least)
            slot.count = slot.count + part.count
            slot.found_by = np.maximum(slot.found_by, part.found_by)
            slot.heard = np.maximum(slot.heard, part.heard)
            return []
        done = self._end(part.setup)
        self._open[part.setup] = part
        return done


def _counted_p_values(batch: Batch, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the p-values, with 1 for those that do not count, and which do. Both are (windows, channels)."""
    setup = batch.setup
    p_values = batch.p_value.reshape(len(sample), -1)
    # Windows that overlap are not independent, so only some count.
    apart = sample // setup.stride % math.ceil(setup.window / setup.hop) == 0
    listening = batch.code.reshape(len(sample), -1) != TRANSMITTING
    counted = listening & (apart[:, None] | np.isnan(p_values))
    return np.where(counted, p_values, 1.0), counted
