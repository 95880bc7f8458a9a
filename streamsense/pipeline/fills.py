"""Keeps the tests from samples that a recorder made up, and names the windows that held them.

The writing side marks a fill as unusable in the ring, as the comparator marks NaN. So no test judges it or learns from
it, and a one-bit recording keeps the mark. The reading side then changes the reason from `bad_samples` to `filled`.
"""

import math
import threading
from collections import deque
from typing import NamedTuple

import numpy as np

from streamsense.onebit.codes import BAD_SAMPLES, FILLED
from streamsense.onebit.fill_runs import LONGEST_GROUP, NO_BITS, FillRuns, Turn
from streamsense.onebit.ring import Ring
from streamsense.onebit.signs import WORD_BITS
from streamsense.pipeline.decisions import NO_ANTENNA, Batch, Doubts
from streamsense.pipeline.front.segments import Cut
from streamsense.pipeline.judging.rao import PATIENCE
from streamsense.pipeline.setup import Setup

_AT_ONCE = 2**19  # snapshots, which bounds the room for turns
_NO_FILTER = Cut(size=1, advance=1)


class Fill(NamedTuple):
    """Snapshots `start` up to `stop` of a stretch were filled at the antenna at `place`, or at several: NO_ANTENNA.

    since: where the run began. It counts only from `start`, when it had become too long to be chance.
    """

    start: int
    stop: int
    place: int
    since: int


class FillFinder:
    """Finds the fills in one stretch's samples.

    An antenna whose run has lasted for PATIENCE windows, or since the stretch began, is dead and no longer filled, as
    long as the others are enough to go on. The test of its health then deals with it.

    use: int64; where the antennas of the setup lie in the samples.
    """

    def __init__(self, setup: Setup, use: np.ndarray) -> None:
        self._setup = setup
        self._runs = FillRuns(use, _group_for(setup))
        self._patience = PATIENCE * max(setup.span, setup.stride)
        self._running: dict[int, int] = {}  # where each run that counts began, by place

    def add(self, samples: np.ndarray, bits: np.ndarray = NO_BITS, position: int = 0) -> list[Fill]:
        """Give the fills in the next samples, in order. `bits` and `position` are as for `FillRuns.add`."""
        fills: list[Fill] = []
        for start in range(0, len(samples), _AT_ONCE):
            at = self._runs.snapshots
            for turn in self._runs.add(samples[start : start + _AT_ONCE], bits, position + start):
                fills += self._between(at, turn.snapshot)
                fills += self._take(turn)
                at = turn.snapshot
            fills += self._between(at, self._runs.snapshots)
        return fills

    def compile(self, like: np.ndarray) -> None:
        """Load or compile the kernel for samples of that type."""
        self._runs.add(like[:0])

    def _take(self, turn: Turn) -> list[Fill]:
        """Note a turn. Where a dead antenna comes back, give one snapshot, since a window there is partly filled."""
        if turn.begins:
            self._running[turn.place] = turn.since
            return []
        was_dead = turn.snapshot > self._dead_from(turn.since)
        del self._running[turn.place]
        return [Fill(turn.snapshot, turn.snapshot + 1, turn.place, turn.since)] if was_dead else []

    def _between(self, start: int, stop: int) -> list[Fill]:
        """Give the fill, if there is one, in some snapshots during which no run begins or ends."""
        if not self._running:
            return []
        since = max(self._running.values())
        if self._others_go_on():
            stop = min(stop, self._dead_from(since))
        place = next(iter(self._running)) if len(self._running) == 1 else NO_ANTENNA
        return [Fill(start, stop, place, since)] if start < stop else []

    def _dead_from(self, since: int) -> int:
        return since + self._patience if since else 0

    def _others_go_on(self) -> bool:
        """Say whether the test may be left to deal with the antennas that are in a run."""
        live = self._setup.antennas - len(self._running)
        if self._setup.noise == "white":  # which leaves no antenna out, and would find two dead ones alike
            return len(self._running) == 1 and live >= 2
        return live >= 1


class Fills:
    """The fills of one stretch, on their way from the writing thread to the reading thread.

    origin: the number of the source's sample that the stretch's first output stands for.
    cut:    the filter's segments, if there is a filter. A fill spoils every output of a segment that holds some of it.
    """

    def __init__(self, setup: Setup, origin: int, cut: Cut | None) -> None:
        self._groups = setup.groups
        self._origin = origin
        self._cut = cut or _NO_FILTER
        self._lock = threading.Lock()
        # For each group, by its decimation: the fills in its own snapshots, until they are marked and until named.
        self._unmarked: dict[int, deque[Fill]] = {group.decimation: deque() for group in self._groups}
        self._unnamed: dict[int, deque[Fill]] = {group.decimation: deque() for group in self._groups}

    def enter(self, fills: list[Fill]) -> None:
        """Take fills from the finder, before the reading side is given any output that they spoil."""
        cut = self._cut
        for fill in fills:
            start = max(0, (fill.start - cut.size) // cut.advance + 1) * cut.advance
            stop = ((fill.stop - 1) // cut.advance + 1) * cut.advance
            for group in self._groups:
                # A fill between two windows spoils the next, whose guards would look back at it.
                between = max(0, group.hop - group.window)
                spoilt = fill._replace(start=start // group.decimation, stop=-(-stop // group.decimation) + between)
                self._unmarked[group.decimation].append(spoilt)
                with self._lock:
                    self._unnamed[group.decimation].append(spoilt)

    def mark(self, decimation: int, ring: Ring, position: int, first: int, count: int) -> None:
        """Mark the fills among `count` of a group's snapshots, from number `first` on, which is at `position`."""
        waiting = self._unmarked[decimation]
        for fill in waiting:
            if fill.start >= first + count:
                break
            start = max(fill.start, first)
            stop = min(fill.stop, first + count)
            if start < stop:
                _mark_unusable(ring, position + start - first, position + stop - first)
        while waiting and waiting[0].stop <= first + count:
            waiting.popleft()

    def name(self, batch: Batch) -> None:
        """Give the reason `filled` to the windows of a batch that are unusable and hold a fill."""
        setup = batch.setup
        waiting = self._unnamed[setup.decimation]
        if not waiting or not len(batch):
            return
        starts = (batch.sample - self._origin) // setup.decimation
        with self._lock:
            while waiting and waiting[0].stop <= starts[0]:
                waiting.popleft()
            fills = list(waiting)
        for fill in fills:
            if fill.start >= starts[-1] + setup.window:
                break
            first, stop = np.searchsorted(starts, [fill.start - setup.window + 1, fill.stop])
            filled = first + np.flatnonzero(batch.code[first:stop] == BAD_SAMPLES)
            batch.doubts = batch.doubts or Doubts.none(len(batch))
            batch.code[filled] = FILLED
            batch.doubts.code[filled] = FILLED
            batch.doubts.antenna[filled] = fill.place


def _group_for(setup: Setup) -> int:
    """Choose the longest group, which is the cheapest, with which a run that is missed hardly moves the statistic.

    A run of k snapshots on all antennas adds d k^2 / n to the mean of T, where d is its degrees of freedom and n the
    window. For a typical missed run, of a group and a half, that must stay within T's own deviation of sqrt(2 d).
    """
    degrees = setup.antennas * (setup.antennas - 1)
    window = min(group.window for group in setup.groups)
    shift = degrees * (1.5 * LONGEST_GROUP) ** 2 / window
    return LONGEST_GROUP if setup.is_split or shift <= math.sqrt(2 * degrees) else LONGEST_GROUP // 2


def _mark_unusable(ring: Ring, start: int, stop: int) -> None:
    """Mark the snapshots from one position in the ring up to another."""
    rows = np.arange(start // WORD_BITS, (stop - 1) // WORD_BITS + 1)
    marks = np.full(len(rows), -1)
    marks[0] &= -1 << start % WORD_BITS
    if stop % WORD_BITS:
        marks[-1] &= (1 << stop % WORD_BITS) - 1
    ring.unusable[rows % len(ring.unusable)] |= marks
