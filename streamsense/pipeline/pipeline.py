"""The one pipeline: blocks are written at one end, and decisions are read at the other, by one thread or two."""

import itertools
import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from streamsense.blocks import Block, Tuning
from streamsense.errors import InputError
from streamsense.onebit.comparator import extract, pack
from streamsense.onebit.ring import Ring, make_ring, ring_bytes
from streamsense.pipeline.bands import Bands
from streamsense.pipeline.cautions import warn_if_one_bit
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.front.front_end import FrontEnd
from streamsense.pipeline.judging.judge import Judge
from streamsense.pipeline.setup import Setup
from streamsense.settings import Settings

log = logging.getLogger(__name__)

_SLACK_BYTES = 2**20  # of ring beyond a window, so that bits are counted while they are still in the second-level cache
_MARGIN = 192  # snapshots: counts look one word back from a window, and both ends of the ring move by whole words


@dataclass
class _Stretch:
    """Snapshots with no gap between them. `start` and `end` are positions in the ring."""

    judge: Judge
    front: FrontEnd
    ring: Ring
    start: int
    end: int
    first: int  # the number of the source's first sample in it
    epoch: float
    gap: str | None  # why it does not continue the stretch before, until that has been announced
    windows: int = 0  # decided so far
    received: int = 0  # snapshots from the source
    decided: int = 0  # of those, up to the end of the last window decided

    @property
    def next(self) -> int:
        """The position of the next window."""
        return self.start + self.windows * self.judge.setup.hop

    @property
    def ready(self) -> int:
        """Whole windows that wait."""
        return max(0, (self.end - self.next - self.judge.setup.window) // self.judge.setup.hop + 1)


def _slack(setup: Setup) -> int:
    return _SLACK_BYTES * 64 // ring_bytes(setup.streams, 64)


def _geometry(setup: Setup) -> tuple[int, int]:
    """The streams and snapshots of its ring."""
    return setup.streams, setup.window + setup.overlap + _slack(setup) + _MARGIN


class Pipeline:
    """Comparator, ring and test. `write` and `close` belong to the reader; `read` belongs to the detector."""

    def __init__(
        self, settings: Settings, antennas: int, tuning: Tuning, setup: Setup | None = None, expected: bool = False
    ) -> None:
        """For a source that starts with that many antennas and that tuning. A `setup` overrides the settings.

        expected: that is only a guess until the first samples come, as with a live source.
        """
        self.settings, self._guessing, self._live = settings, expected, expected
        self.bands, self.shape = Bands(settings), (antennas, tuning)
        self.judge = Judge(setup) if setup else (self.bands.expect if expected else self.bands.judge)(self.shape)
        self._ring = make_ring(*_geometry(self.setup))
        self._changed = threading.Condition()  # guards all that both sides use, but not the ring's contents
        self._stretches: deque[_Stretch] = deque()
        # Of the last stretch that was let go: its judge, its first undecided sample and its epoch.
        self._ended: tuple[Judge, int, float] | None = None
        self._closed = False
        self.tap: Callable[[Block], object] | None = None  # gets a copy of all that enters the ring, and each gap
        self._counters = dict.fromkeys(("received", "decided", "lost", "gaps"), 0)

    @property
    def setup(self) -> Setup:
        """Of the newest snapshots."""
        return self.judge.setup

    @property
    def block_size(self) -> int:
        """Snapshots in a block such that both sides can work at once."""
        return _slack(self.setup) // 128 * 64 * self.setup.split

    @property
    def finished(self) -> bool:
        """Closed, with every decision read."""
        with self._changed:
            return self._closed and self._due() is None

    def counters(self) -> dict[str, int]:
        with self._changed:
            return self._counters | {"waiting": sum(s.received - s.decided for s in self._stretches)}

    def compile(self, dtype: np.dtype) -> None:
        """Load or compile the kernels now, so that the first block does not wait for that."""
        front = FrontEnd(self.setup, 0)
        held = max(max(self.setup.use) + 1, self.setup.tuning.applied.streams)
        for made in itertools.chain(front.push(np.zeros((1, held, 2), dtype)), front.finish()):
            pack(made[:0], front.use, self._ring, 0)
        if self.tap or self.setup.tuning.applied.antennas:
            extract(self._ring, self.setup.streams, 0, 0)
        self.judge.windows(self._ring, 0, np.empty(0, np.int64), 0.0)

    def write(self, block: Block | None, when_full: Callable[[], object] | None = None) -> None:
        """Take in a block, or None at the end. While the ring is full, call `when_full` or wait for the detector."""
        if block and self._live and len(block.samples) and not self._guessing:
            block = self._usable(block)
        gap, settings = self._gap_before(block) if block else None, self.settings
        if settings is not self.bands.settings and block and len(block.samples):
            gap = gap if gap not in (None, "retune") else "settings"
        if self._stretches and (gap or block is None):
            self._pack(self._stretches[-1].front.finish(), when_full)
        if block is not None:
            stretch = self._stretch_for(block, gap, settings)
            if gap:
                self._tap(stretch, 0, gap)
            self._pack(stretch.front.push(block.samples), when_full)

    def feed(self, block: Block | None) -> list[Batch]:
        """Write a block and read all that it completes, in one thread."""
        batches: list[Batch] = []

        def drain() -> None:
            batches.extend(iter(self.read, None))

        self.write(block, drain)
        drain()
        return batches

    def change(self, settings: Settings) -> None:
        """From the next block on, after a gap. Check them first with the `bands`."""
        self.settings = settings

    def close(self) -> None:
        """No more blocks will come. A `write` that waits gives up."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def read(self, timeout: float | None = 0, most: int = 16384) -> Batch | None:
        """The next decisions, at most that many. None if there are none within `timeout` seconds, or ever again."""
        with self._changed:
            self._changed.wait_for(lambda: self._due() or self._closed, timeout)
            if (stretch := self._due()) is None:
                return None
            if stretch.gap:
                reason, stretch.gap = stretch.gap, None
                judge, sample, epoch = self._ended or (stretch.judge, stretch.first, stretch.epoch)
                return judge.gap(reason, sample, epoch)  # it is the channels before a gap that go unknown
            setup = stretch.judge.setup
            count = min(stretch.ready, max(1, most // len(setup.channels)))
        if not stretch.windows:
            stretch.judge.restart()
        first = stretch.front.first + stretch.windows * setup.stride
        numbers = np.arange(first, first + count * setup.stride, setup.stride)
        batch = stretch.judge.windows(stretch.ring, stretch.next, numbers, stretch.epoch)
        with self._changed:
            stretch.windows += count
            self._decide(stretch, int(numbers[-1]) + setup.span - stretch.first)
        return batch

    def _decide(self, stretch: _Stretch, upto: int) -> None:
        self._counters["decided"] += upto - stretch.decided
        stretch.decided = upto
        self._changed.notify_all()

    def _due(self) -> _Stretch | None:
        """The stretch with a decision to give. Those that a gap has ended and that have none are let go."""
        while self._stretches:
            stretch = self._stretches[0]
            if stretch.gap or stretch.ready:
                return stretch
            if len(self._stretches) == 1:
                break
            undecided = stretch.front.first + stretch.windows * stretch.judge.setup.stride
            ended = stretch.judge, min(undecided, stretch.first + stretch.received), stretch.epoch
            self._ended = ended if stretch.received else None
            self._decide(stretch, stretch.received)  # the gap's unknown decision answers for the rest
            self._stretches.popleft()
        return None

    def _room(self) -> int:
        oldest = next(stretch for stretch in self._stretches if stretch.ring is self._ring)
        needed = min(max(oldest.start, oldest.next - oldest.judge.setup.overlap), oldest.end)
        return self._ring.capacity - _MARGIN - (self._stretches[-1].end - needed)

    def _pack(self, pieces: Iterable[np.ndarray], when_full: Callable[[], object] | None) -> None:
        stretch = self._stretches[-1]
        for samples in pieces:
            while len(samples) and not self._closed:
                with self._changed:
                    room = self._room()
                if room <= 0:
                    (when_full or self._wait_for_room)()
                    continue
                part, samples = samples[:room], samples[room:]
                pack(part, stretch.front.use, stretch.ring, stretch.end)
                self._tap(stretch, len(part))
                with self._changed:
                    stretch.end += len(part)
                    self._changed.notify_all()

    def _tap(self, stretch: _Stretch, count: int, gap: str | None = None) -> None:
        if self.tap:
            setup = stretch.judge.setup
            signs = extract(stretch.ring, setup.streams, stretch.end, count)
            first = stretch.front.first + (stretch.end - stretch.start) * setup.split
            self.tap(Block(signs, first, setup.recorded, gap, stretch.epoch or None))

    def _wait_for_room(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._room() > 0)

    def _usable(self, block: Block) -> Block:
        """A receiver that comes back as something that the settings do not fit is blind, and may yet recover."""
        try:
            if (shape := (block.antennas, block.tuning)) != self.shape:
                self.bands.judge(shape)
            return block
        except InputError as misfit:
            log.warning(f"{misfit} Until then the verdict is unknown.")
        with self._changed:
            self._counters["received"] += block.length
            self._counters["decided"] += block.length
        return replace(block, samples=block.samples[:0], gap="unsupported")

    def _gap_before(self, block: Block) -> str | None:
        """A change that the source did not mark is a gap too."""
        if block.gap or not self._stretches or self._guessing:
            return block.gap
        if (block.antennas, block.tuning) != self.shape:
            return "retune"
        return None if block.first == self._expected else "lost_samples"

    def _stretch_for(self, block: Block, gap: str | None, settings: Settings) -> _Stretch:
        """The stretch that the block continues, or a new one."""
        shape = (block.antennas, block.tuning)
        changed = len(block.samples) and (shape != self.shape or self._guessing or settings is not self.bands.settings)
        if changed:
            before = self.setup
            if settings is not self.bands.settings:
                self.bands.change(settings)
            self.shape, self.judge, self._guessing = shape, self.bands.judge(shape), False
            if _geometry(self.setup) != _geometry(before):
                self._ring = make_ring(*_geometry(self.setup))
        if self.setup.split > block.tuning.applied.split and not self._counters["received"]:
            warn_if_one_bit(block.samples)
        with self._changed:
            if gap or changed or not self._stretches:
                start, front = 0, FrontEnd(self.setup, block.first)
                if self._stretches:
                    start = (self._stretches[-1].end // 64 + 1) * 64
                    self._counters["lost"] += max(0, block.first - self._expected)
                    self._counters["gaps"] += self._stretches[-1].received > 0
                self._stretches.append(_Stretch(self.judge, front, self._ring, start, start, block.first, 0.0, gap))
                self._changed.notify_all()
            stretch = self._stretches[-1]
            stretch.epoch = block.epoch or 0.0
            stretch.received += block.length
            self._counters["received"] += block.length
            return stretch

    @property
    def _expected(self) -> int:
        """The sample number that continues the last block."""
        return self._stretches[-1].first + self._stretches[-1].received
