"""What the pipeline's two sides share: the stretches in the ring, its room, the counters and the one lock."""

import threading
from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from streamsense.blocks import Block
from streamsense.onebit.ring import Ring, make_ring, ring_bytes
from streamsense.pipeline.front.front_end import FrontEnd
from streamsense.pipeline.judging.judge import Judge
from streamsense.pipeline.repeats import Repeats
from streamsense.pipeline.setup import Setup

_SLACK_BYTES = 2**20  # of ring beyond a window, so that bits are counted while they are still in the second-level cache
_MARGIN = 192  # snapshots: counts look one word back from a window, and both ends of the ring move by whole words


@dataclass
class Counters:
    """Totals of a run, in the source's snapshots but for `gaps`. The source's own losses are `lost`."""

    received: int = 0
    decided: int = 0
    lost: int = 0
    gaps: int = 0

    @property
    def waiting(self) -> int:
        return self.received - self.decided


class Timing(NamedTuple):
    """The epoch of a stretch's windows from number `window` on. It is the Unix time of snapshot 0."""

    window: int
    epoch: float


@dataclass
class Stretch:
    """Snapshots with no gap between them. `start` and `end` are positions in the ring.

    A window takes its time from the block that holds its first sample, however many blocks have come since.
    """

    judge: Judge
    front: FrontEnd
    ring: Ring
    start: int
    end: int
    first: int  # the number of the source's first sample in it
    gap: str | None  # why it does not continue the stretch before, until that has been announced
    timings: deque[Timing] = field(default_factory=deque)  # the first is that of the next window
    newest_epoch: float = 0.0
    windows: int = 0  # decided so far
    received: int = 0  # snapshots from the source
    decided: int = 0  # of those, up to the end of the last window decided
    repeats: Repeats = field(default_factory=Repeats)

    @property
    def setup(self) -> Setup:
        return self.judge.setup

    @property
    def next_position(self) -> int:
        """Where the next window starts in the ring."""
        return self.start + self.windows * self.setup.hop

    @property
    def next_sample(self) -> int:
        """The number of the source's sample at which the next window starts."""
        return self.front.first + self.windows * self.setup.stride

    @property
    def ready(self) -> int:
        """How many whole windows wait."""
        return max(0, (self.end - self.next_position - self.setup.window) // self.setup.hop + 1)

    def time_from(self, sample: int, epoch: float) -> None:
        """Give that epoch to the windows that start at `sample` or later."""
        self.newest_epoch = epoch
        window = max(0, -((self.front.first - sample) // self.setup.stride))
        if self.timings and self.timings[-1].window == window:
            self.timings.pop()
        if not self.timings or self.timings[-1].epoch != epoch:
            self.timings.append(Timing(window, epoch))

    def next_timing(self) -> tuple[float, int]:
        """Give the epoch of the next window, and how many of the windows that wait have it."""
        while len(self.timings) > 1 and self.timings[1].window <= self.windows:
            self.timings.popleft()
        current = self.timings[0]
        if len(self.timings) == 1:
            return current.epoch, self.ready
        following = self.timings[1]
        return current.epoch, min(self.ready, following.window - self.windows)


class Gap(NamedTuple):
    """A gap to announce, from `sample` on. The judge is that of the channels before it, which go unknown."""

    judge: Judge
    sample: int
    epoch: float
    reason: str


class Windows(NamedTuple):
    """The next `number` windows of a stretch, which share an epoch and may now be decided."""

    stretch: Stretch
    number: int
    epoch: float


def slack(setup: Setup) -> int:
    """Give the snapshots that the ring holds beyond what one window needs."""
    return _SLACK_BYTES * 64 // ring_bytes(setup.streams, 64)


def _geometry(setup: Setup) -> tuple[int, int, bool]:
    """Give the streams and the snapshots of a setup's ring, and whether it keeps levels."""
    return setup.streams, setup.window + setup.lookback + slack(setup) + _MARGIN, setup.needs_levels


class Stretches:
    """The stretches that are not yet fully decided, oldest first. One thread may write while another reads.

    The lock guards everything here but the ring's contents, of which the two sides never touch the same part.

    judge: that of the newest snapshots, whose ring is `ring`.
    """

    def __init__(self, judge: Judge) -> None:
        self.judge = judge
        self.ring = make_ring(*_geometry(judge.setup))
        self.closed = False
        self._changed = threading.Condition()
        self._stretches: deque[Stretch] = deque()
        self._counters = Counters()
        self._let_go: Gap | None = None  # where the last stretch that was let go ended, less the reason

    # Either side.

    def current(self) -> tuple[Judge, Counters]:
        """Give the newest judge and a copy of the counters, as they are at one moment."""
        with self._changed:
            return self.judge, replace(self._counters)

    def close(self) -> None:
        """Say that no more blocks will come. A side that waits gives up."""
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    # The writing side.

    @property
    def newest(self) -> Stretch | None:
        """The stretch that is being written, or None before the first block."""
        with self._changed:
            return self._stretches[-1] if self._stretches else None

    def begin(self, judge: Judge, block: Block, gap: str | None, discarded: int = 0) -> Stretch:
        """Start a stretch where the block starts, and `receive` that block.

        discarded: snapshots just before the block that did come, and could not be used. The gap answers for them.
        """
        first = block.first
        ring = self.ring
        if _geometry(judge.setup) != _geometry(self.judge.setup):
            ring = make_ring(*_geometry(judge.setup))
        front = FrontEnd(judge.setup, first)
        with self._changed:
            start = 0
            if self._stretches:
                before = self._stretches[-1]
                start = (before.end // 64 + 1) * 64
                self._counters.lost += max(0, first - discarded - before.first - before.received)
                if before.received:
                    self._counters.gaps += 1
            self._counters.received += discarded
            self._counters.decided += discarded
            self.judge = judge
            self.ring = ring
            stretch = Stretch(judge, front, ring, start, start, first, gap)
            self._stretches.append(stretch)
            self.receive(stretch, block)
            self._changed.notify_all()
            return stretch

    def receive(self, stretch: Stretch, block: Block) -> None:
        """Count a block that continues the newest stretch, and note its epoch."""
        with self._changed:
            stretch.time_from(block.first, block.epoch or 0.0)
            stretch.received += block.length
            self._counters.received += block.length

    def room(self) -> int:
        """Give how many snapshots may be packed now without overwriting any that a window still needs."""
        with self._changed:
            oldest = next(stretch for stretch in self._stretches if stretch.ring is self.ring)
            needed = max(oldest.start, oldest.next_position - oldest.setup.lookback)
            held = self._stretches[-1].end - min(needed, oldest.end)
            return self.ring.capacity - _MARGIN - held

    def wait_for_room(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.closed or self.room() > 0)

    def packed(self, stretch: Stretch, count: int) -> None:
        """Hand `count` more snapshots of the ring to the reading side."""
        with self._changed:
            stretch.end += count
            self._changed.notify_all()

    # The reading side.

    @property
    def finished(self) -> bool:
        """Whether no more blocks will come, and every decision has been taken."""
        with self._changed:
            return self.closed and self._due() is None

    def take(self, timeout: float | None, most: int) -> Gap | Windows | None:
        """Give the next gap, or windows with at most `most` decisions. None means that none came in time."""
        with self._changed:
            self._changed.wait_for(lambda: self._due() or self.closed, timeout)
            stretch = self._due()
            if stretch is None:
                return None
            epoch, count = stretch.next_timing()
            if stretch.gap:
                place = self._let_go or Gap(stretch.judge, stretch.first, epoch, "")
                gap = place._replace(reason=stretch.gap)
                stretch.gap = None
                return gap
            most_windows = max(1, most // len(stretch.setup.channels))
            return Windows(stretch, min(count, most_windows), epoch)

    def decided(self, windows: Windows) -> None:
        """Give the ring's room under those windows back to the writing side."""
        stretch = windows.stretch
        with self._changed:
            stretch.windows += windows.number
            last_start = stretch.next_sample - stretch.setup.stride
            self._count_decided(stretch, last_start + stretch.setup.span - stretch.first)

    def _count_decided(self, stretch: Stretch, snapshots: int) -> None:
        self._counters.decided += snapshots - stretch.decided
        stretch.decided = snapshots
        self._changed.notify_all()

    def _due(self) -> Stretch | None:
        """Give the stretch that has a decision to give. Those that a gap has ended and that have none are let go."""
        while self._stretches:
            stretch = self._stretches[0]
            if stretch.gap or stretch.ready:
                return stretch
            if len(self._stretches) == 1:
                break
            self._let_go = None
            if stretch.received:
                undecided = min(stretch.next_sample, stretch.first + stretch.received)
                epoch, _ = stretch.next_timing()
                self._let_go = Gap(stretch.judge, undecided, epoch, "")
            self._count_decided(stretch, stretch.received)  # the gap's unknown decision answers for the rest
            self._stretches.popleft()
        return None
