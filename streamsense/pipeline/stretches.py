"""What the pipeline's two sides share: the stretches in the rings, their room, the counters and the one lock."""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from streamsense.blocks import Block
from streamsense.onebit.ring import Ring, make_ring, ring_bytes
from streamsense.pipeline.front.front_end import FrontEnd
from streamsense.pipeline.judging.judge import Judge
from streamsense.pipeline.judging.panel import Panel
from streamsense.pipeline.repeats import Repeats
from streamsense.pipeline.setup import ROUND_SECONDS, Setup

_SLACK_BYTES = 2**20  # of ring beyond a window, so that bits are counted while they are still in the second-level cache
_MARGIN = 192  # snapshots: counts look one word back from a window, and both ends of the ring move by whole words


@dataclass
class Counters:
    """Totals of a run, in the source's snapshots but for `gaps`.

    The source's own losses are `lost`, and those of them that passed during a retune are also `settling`.
    """

    received: int = 0
    decided: int = 0
    lost: int = 0
    gaps: int = 0
    settling: int = 0

    @property
    def waiting(self) -> int:
        return self.received - self.decided


class Timing(NamedTuple):
    """The epoch of a stretch's windows from number `window` on. It is the Unix time of snapshot 0."""

    window: int
    epoch: float


@dataclass
class Lane:
    """One group of channels in one stretch. `start` and `end` are positions in its ring.

    A window takes its time from the block that holds its first sample, however many blocks have come since.
    """

    judge: Judge
    ring: Ring
    start: int
    end: int
    origin: int  # the number of the source's sample at `start`
    timings: deque[Timing] = field(default_factory=deque)  # the first is that of the next window
    windows: int = 0  # decided so far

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
        return self.origin + self.windows * self.setup.stride

    @property
    def decided_until(self) -> int:
        """The number of the source's sample after the last window that was decided, or 0 before the first."""
        return self.next_sample - self.setup.stride + self.setup.span if self.windows else 0

    @property
    def ready(self) -> int:
        """How many whole windows wait."""
        return max(0, (self.end - self.next_position - self.setup.window) // self.setup.hop + 1)

    def time_from(self, sample: int, epoch: float) -> None:
        """Give that epoch to the windows that start at `sample` or later."""
        window = max(0, -((self.origin - sample) // self.setup.stride))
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


@dataclass
class Stretch:
    """Snapshots with no gap between them, with a lane for each group of channels.

    Windows are decided in rounds of `round_length` samples: each lane in turn gives those that end in the round. The
    order of the decisions thus depends on the samples alone.
    """

    panel: Panel
    front: FrontEnd
    lanes: list[Lane]
    first: int  # the number of the source's first sample in it
    gap: str | None  # why it does not continue the stretch before, until that has been announced
    round_length: int
    newest_epoch: float = 0.0
    received: int = 0  # snapshots from the source
    decided: int = 0  # of those, up to the end of the last window that every lane has decided
    is_whole: bool = False  # nothing more will be packed
    repeats: Repeats = field(default_factory=Repeats)

    @property
    def setup(self) -> Setup:
        return self.panel.setup

    def next_lane(self, is_whole: bool) -> Lane | None:
        """Give the lane whose turn it is, if a window waits in it. In a whole stretch, no lane is waited for."""
        lanes = [lane for lane in self.lanes if lane.ready] if is_whole else self.lanes
        lane = min(lanes, key=self._round_of, default=None)
        return lane if lane and lane.ready else None

    def left_in_round(self, lane: Lane) -> float:
        """Count the windows that a lane may give before it is another's turn."""
        if len(self.lanes) == 1:
            return math.inf
        round_end = (self._round_of(lane) + 1) * self.round_length
        return (round_end - lane.setup.span) // lane.setup.stride + 1 - lane.windows

    def _round_of(self, lane: Lane) -> int:
        """Give the round in which a lane's next window ends."""
        return (lane.windows * lane.setup.stride + lane.setup.span - 1) // self.round_length


class Gap(NamedTuple):
    """A gap to announce, from `sample` on. The judge is that of a group of channels before it, which go unknown."""

    judge: Judge
    sample: int
    epoch: float
    reason: str


class Windows(NamedTuple):
    """The next `number` windows of a stretch's lane, which share an epoch and may now be decided."""

    stretch: Stretch
    lane: Lane
    number: int
    epoch: float


def slack(group: Setup) -> int:
    """Give the snapshots that a group's ring holds beyond what one window needs."""
    slowest_snapshot = group.whole.decimation // group.decimation  # which is the least that is packed at a time
    return max(_SLACK_BYTES * 64 // ring_bytes(group.streams, 64), 128 * slowest_snapshot)


def half_the_slack(setup: Setup) -> int:
    """Give the source's snapshots that fill half the slack of the ring that fills first, in whole words."""
    return min(slack(group) // 2 // 64 * 64 * group.decimation for group in setup.groups)


def _geometry(setup: Setup) -> list[tuple[int, int, bool]]:
    """Give the streams and the snapshots of each group's ring, and whether it keeps levels."""
    return [
        (group.streams, group.window + group.lookback + slack(group) + _MARGIN, group.needs_levels)
        for group in setup.groups
    ]


def _make_rings(setup: Setup) -> list[Ring]:
    return [make_ring(*geometry) for geometry in _geometry(setup)]


def _round_length(setup: Setup) -> int:
    """Give the source's snapshots in a round. Every ring must hold one while its lane waits for its turn."""
    return min(math.ceil(ROUND_SECONDS * setup.nominal_rate), half_the_slack(setup))


class Stretches:
    """The stretches that are not yet fully decided, oldest first. One thread may write while another reads.

    The lock guards everything here but the rings' contents, of which the two sides never touch the same part.

    panel: that of the newest snapshots, whose groups have the `rings`.
    wake:  is called in the writing thread when there may be more to take, for a reader that waits elsewhere.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.rings = _make_rings(panel.setup)
        self.closed = False
        self.wake: Callable[[], object] | None = None
        self._changed = threading.Condition()
        self._stretches: deque[Stretch] = deque()
        self._counters = Counters()
        self._let_go: list[Gap] = []  # where each lane of the last stretch that was let go ended, less the reason
        self._gaps: deque[Gap] = deque()  # that are being announced, a group at a time

    # Either side.

    def current(self) -> tuple[Panel, Counters]:
        """Give the newest panel and a copy of the counters, as they are at one moment."""
        with self._changed:
            return self.panel, replace(self._counters)

    def close(self) -> None:
        """Say that no more blocks will come. A side that waits gives up."""
        with self._changed:
            self.closed = True
            self._tell_the_reader()

    # The writing side.

    @property
    def newest(self) -> Stretch | None:
        """The stretch that is being written, or None before the first block."""
        with self._changed:
            return self._stretches[-1] if self._stretches else None

    def begin(self, panel: Panel, block: Block, gap: str | None, discarded: int = 0) -> Stretch:
        """Start a stretch where the block starts, and `receive` that block.

        discarded: snapshots just before the block that did come, and could not be used. The gap answers for them.
        """
        first = block.first
        setup = panel.setup
        front = FrontEnd(setup, first)
        rings = self.rings
        if _geometry(setup) != _geometry(self.panel.setup):
            rings = _make_rings(setup)
        with self._changed:
            starts = [0] * len(rings)
            if self._stretches:
                before = self._stretches[-1]
                before.is_whole = True
                if rings is self.rings:
                    starts = [(lane.end // 64 + 1) * 64 for lane in before.lanes]
                skipped = max(0, first - discarded - before.first - before.received)
                self._counters.lost += skipped
                if gap == "retune":
                    self._counters.settling += skipped
                if before.received:
                    self._counters.gaps += 1
            self._counters.received += discarded
            self._counters.decided += discarded
            self.panel = panel
            self.rings = rings
            groups = zip(panel.judges, rings, starts, strict=True)
            lanes = [Lane(judge, ring, start, start, front.first) for judge, ring, start in groups]
            stretch = Stretch(panel, front, lanes, first, gap, _round_length(setup))
            self._stretches.append(stretch)
            self.receive(stretch, block)
            self._tell_the_reader()
            return stretch

    def receive(self, stretch: Stretch, block: Block) -> None:
        """Count a block that continues the newest stretch, and note its epoch."""
        with self._changed:
            stretch.newest_epoch = block.epoch or 0.0
            for lane in stretch.lanes:
                lane.time_from(block.first, stretch.newest_epoch)
            stretch.received += block.length
            self._counters.received += block.length

    def room(self) -> int:
        """Give how many of the slowest group's snapshots may be packed now, and overwrite none that is still needed."""
        with self._changed:
            newest = self._stretches[-1]
            oldest = next(stretch for stretch in self._stretches if stretch.lanes[0].ring is self.rings[0])
            rooms = []
            for old, new in zip(oldest.lanes, newest.lanes, strict=True):
                needed = max(old.start, old.next_position - old.setup.lookback)
                held = new.end - min(needed, old.end)
                rooms.append((new.ring.capacity - _MARGIN - held) * new.setup.decimation)
            return min(rooms) // newest.setup.decimation

    def wait_for_room(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.closed or self.room() > 0)

    def packed(self, stretch: Stretch, count: int) -> None:
        """Hand `count` more of the slowest group's snapshots, and the others' of that time, to the reading side."""
        with self._changed:
            for lane in stretch.lanes:
                lane.end += count * stretch.setup.decimation // lane.setup.decimation
            self._tell_the_reader()

    def end(self, stretch: Stretch) -> None:
        """Say that all of a stretch has been packed."""
        with self._changed:
            stretch.is_whole = True
            self._tell_the_reader()

    def _tell_the_reader(self) -> None:
        self._changed.notify_all()
        if self.wake:
            self.wake()

    # The reading side.

    @property
    def finished(self) -> bool:
        """Whether no more blocks will come, and every decision has been taken."""
        with self._changed:
            return self.closed and self._due() is None

    @property
    def is_drained(self) -> bool:
        """Whether no decision waits to be taken."""
        with self._changed:
            return self._due() is None

    def take(self, timeout: float | None, most: int) -> Gap | Windows | None:
        """Give the next gap, or windows with at most `most` decisions. None means that none came in time."""
        with self._changed:
            self._changed.wait_for(lambda: self._due() or self.closed, timeout)
            stretch = self._due()
            if stretch is None:
                return None
            if stretch.gap:
                places = self._let_go or [_gap_in(lane, stretch.first) for lane in stretch.lanes]
                self._gaps.extend(place._replace(reason=stretch.gap) for place in places)
                stretch.gap = None
            if self._gaps:
                return self._gaps.popleft()
            lane = self._next_lane(stretch)
            assert lane is not None
            epoch, count = lane.next_timing()
            most_windows = max(1, most // len(lane.setup.channels))
            return Windows(stretch, lane, int(min(count, most_windows, stretch.left_in_round(lane))), epoch)

    def decided(self, windows: Windows) -> None:
        """Give the ring's room under those windows back to the writing side."""
        stretch = windows.stretch
        with self._changed:
            windows.lane.windows += windows.number
            until = min(lane.decided_until for lane in stretch.lanes)
            self._count_decided(stretch, max(0, until - stretch.first))

    def _next_lane(self, stretch: Stretch) -> Lane | None:
        return stretch.next_lane(stretch.is_whole or self.closed)

    def _count_decided(self, stretch: Stretch, snapshots: int) -> None:
        self._counters.decided += snapshots - stretch.decided
        stretch.decided = snapshots
        self._changed.notify_all()

    def _due(self) -> Stretch | None:
        """Give the stretch that has a decision to give. Those that a gap has ended and that have none are let go."""
        while self._stretches:
            stretch = self._stretches[0]
            if self._gaps or stretch.gap or self._next_lane(stretch):
                return stretch
            if len(self._stretches) == 1:
                break
            self._let_go = []
            if stretch.received:
                end = stretch.first + stretch.received
                self._let_go = [_gap_in(lane, min(lane.next_sample, end)) for lane in stretch.lanes]
            self._count_decided(stretch, stretch.received)  # the gap's unknown decision answers for the rest
            self._stretches.popleft()
        return None


def _gap_in(lane: Lane, sample: int) -> Gap:
    """Place a gap in a lane, whose reason is still to be filled in."""
    epoch, _ = lane.next_timing()
    return Gap(lane.judge, sample, epoch, "")
