"""Listen before talk: requests that wait for a stretch of fresh samples, and learn whether all of it was idle.

Places are the source's sample numbers, and times are on the monotonic clock. It belongs to the thread that reads
decisions. A batch costs nothing for a channel that nobody listens to, and little more for many listeners than for one.
"""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamsense.onebit.codes import IDLE, REASON_OF
from streamsense.pipeline.decisions import Batch

MAX_LISTENERS = 1024  # that wait at once


class Outcome(NamedTuple):
    """What listening came to. `reason` is None if the channels are clear, and `channel` is the one that gave it.

    heard: if they are clear, the sample up to which all of them were heard.
    """

    reason: str | None
    channel: int | None = None
    heard: int = 0


@dataclass(eq=False)
class Listener:
    """One request, for `length` samples from number `start` on, in each of its channels.

    tell:    gets the outcome, once.
    waiting: the channels that have yet to be heard for long enough.
    """

    channels: frozenset[int]
    start: int
    length: int
    deadline: float
    tell: Callable[[Outcome], object]
    waiting: set[int] = field(default_factory=set)
    is_told: bool = False


class _Ear:
    """The listeners of one channel.

    in_order: all of them, by their starts. Those that are told drop out when they come to the front.
    ends:     a heap of (the sample up to which it must hear, a tie-break, a listener that still waits).
    since:    where the idle windows began that reach up to the newest, or None if the newest was not idle.
    """

    def __init__(self) -> None:
        self.in_order: deque[Listener] = deque()
        self.ends: list[tuple[int, int, Listener]] = []
        self.since: int | None = None
        self.reached = 0  # the end of the newest idle window
        self.newest_reason: str | None = None  # why the newest window was not idle


class Listeners:
    """The requests that wait. Each is told as soon as its outcome is known.

    is_scan: a retune only interrupts the listening, which begins again at the next visit.
    """

    def __init__(self, is_scan: bool) -> None:
        self._is_scan = is_scan
        self._ears: dict[int, _Ear] = {}  # by the channel's number
        self._untold: set[Listener] = set()
        self._satisfied: list[Listener] = []  # that have heard enough, and wait for the rest of what has come
        self._next_deadline = math.inf
        self._serials = itertools.count()

    def __len__(self) -> int:
        return len(self._untold)

    @property
    def next_deadline(self) -> float:
        """The time by which `expire` must next be called."""
        return self._next_deadline

    def add(self, listener: Listener) -> None:
        """Take a request, whose channels' states are all idle."""
        if len(self._untold) >= MAX_LISTENERS:
            listener.tell(Outcome("busy"))
            return
        for channel in listener.channels & self._ears.keys():  # a clock that is corrected must not upset their order
            _drop_the_told(self._ears[channel])
            if self._ears[channel].in_order:
                listener.start = max(listener.start, self._ears[channel].in_order[-1].start)
        self._untold.add(listener)
        self._next_deadline = min(self._next_deadline, listener.deadline)
        listener.waiting = set(listener.channels)
        for channel in listener.channels:
            ear = self._ears.setdefault(channel, _Ear())
            ear.in_order.append(listener)
            heapq.heappush(ear.ends, (listener.start + listener.length, next(self._serials), listener))

    def hear(self, batch: Batch) -> None:
        """Take in the next batch."""
        if not self._untold:
            self._ears.clear()
        elif batch.gap == "retune" and self._is_scan:
            for ear in self._ears.values():
                ear.since = None
        elif batch.gap:
            self.refuse_all(batch.gap)
        elif len(batch):
            numbers = batch.setup.numbers.tolist()
            for place, number in enumerate(numbers):
                if number in self._ears:
                    own = slice(place, None, len(numbers))
                    self._hear_channel(number, batch.code[own], batch.sample[own], batch.setup.span)

    def refuse(self, channel: int, reason: str) -> None:
        """Tell every listener of a channel that it is not clear."""
        if channel in self._ears:
            self._tell(list(self._ears[channel].in_order), Outcome(reason, channel))

    def refuse_all(self, reason: str) -> None:
        """Tell every listener that its channels are not clear."""
        self._tell(list(self._untold), Outcome(reason))

    def confirm(self) -> None:
        """Tell those who have heard enough. Call this only when all that has come is decided, and is in the states."""
        satisfied = self._satisfied
        self._satisfied = []
        for listener in satisfied:
            if listener.is_told:
                continue
            newest = (Outcome(self._ears[channel].newest_reason, channel) for channel in sorted(listener.channels))
            heard = min(self._ears[channel].reached for channel in listener.channels)
            self._tell([listener], next((each for each in newest if each.reason), Outcome(None, heard=heard)))

    def expire(self, now: float) -> None:
        """Tell those whose time is up."""
        if now < self._next_deadline:
            return
        self._tell([listener for listener in self._untold if listener.deadline <= now], Outcome("timeout"))
        self._next_deadline = min((listener.deadline for listener in self._untold), default=math.inf)

    def _hear_channel(self, channel: int, codes: np.ndarray, starts: np.ndarray, span: int) -> None:
        """Go through one channel's windows, which begin at `starts`, a run of idle ones at a time."""
        ear = self._ears[channel]
        run_begins = 0
        for window in np.flatnonzero(codes != IDLE).tolist():
            if window > run_begins:
                self._hear_idle(channel, int(starts[run_begins]), int(starts[window - 1]), span)
            run_begins = window + 1
            ear.since = None
            ear.newest_reason = REASON_OF[int(codes[window])] or "occupied"
            self._refuse_touched(channel, int(starts[window]) + span, ear.newest_reason)
            if not ear.in_order:
                del self._ears[channel]
                return
        if run_begins < len(codes):
            self._hear_idle(channel, int(starts[run_begins]), int(starts[-1]), span)
        _drop_the_told(ear)
        if not ear.in_order:
            del self._ears[channel]

    def _hear_idle(self, channel: int, first: int, last: int, span: int) -> None:
        """Take in consecutive idle windows, from the one that starts at `first` to the one that starts at `last`."""
        ear = self._ears[channel]
        ear.newest_reason = None
        if ear.since is None:
            ear.since = first
        reached = last + span
        ear.reached = reached
        while ear.ends and ear.ends[0][0] <= reached:
            _, serial, listener = heapq.heappop(ear.ends)
            if listener.is_told:
                continue
            end = max(listener.start, ear.since) + listener.length
            has_a_whole_window = last >= listener.start
            if end > reached or not has_a_whole_window:
                heapq.heappush(ear.ends, (max(end, reached + 1), serial, listener))
                continue
            listener.waiting.discard(channel)
            if not listener.waiting:
                self._satisfied.append(listener)

    def _refuse_touched(self, channel: int, end: int, reason: str) -> None:
        """Tell those who still listen to a channel, and began before the `end` of a window that was not idle."""
        ear = self._ears[channel]
        begun = itertools.takewhile(lambda listener: listener.start < end, ear.in_order)
        self._tell([listener for listener in begun if channel in listener.waiting], Outcome(reason, channel))
        _drop_the_told(ear)

    def _tell(self, listeners: Iterable[Listener], outcome: Outcome) -> None:
        for listener in listeners:
            if not listener.is_told:
                listener.is_told = True
                self._untold.discard(listener)
                listener.tell(outcome)


def _drop_the_told(ear: _Ear) -> None:
    while ear.in_order and ear.in_order[0].is_told:
        ear.in_order.popleft()
    while ear.ends and ear.ends[0][2].is_told:
        heapq.heappop(ear.ends)
