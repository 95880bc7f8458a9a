"""The one pipeline: blocks are written at one end, and decisions are read at the other, by one thread or two."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamsense.blocks import Block, Tuning
from streamsense.errors import InputError
from streamsense.onebit.comparator import pack
from streamsense.onebit.ring import Ring, make_ring, ring_bytes
from streamsense.sensing.decisions import Batch
from streamsense.sensing.judge import Judge
from streamsense.sensing.setup import Setup, resolve
from streamsense.settings import MAX_MEMORY, Settings

_SLACK_BYTES = 2**20  # of ring beyond a window, so that bits are counted while they are still in the second-level cache
_MARGIN = 192  # snapshots: counts look one word back from a window, and both ends of the ring move by whole words


@dataclass
class _Stretch:
    """Snapshots with no gap between them. `start` and `end` are positions in the ring."""

    judge: Judge
    ring: Ring
    start: int
    end: int
    first: int  # the sample number at `start`
    epoch: float
    gap: str | None  # why it does not continue the stretch before, until that has been announced
    windows: int = 0  # decided so far
    decided: int = 0  # snapshots, up to the end of the last of those

    @property
    def next(self) -> int:
        """The position of the next window."""
        return self.start + self.windows * self.judge.setup.hop

    @property
    def ready(self) -> int:
        """Whole windows that wait."""
        return max(0, (self.end - self.next - self.judge.setup.window) // self.judge.setup.hop + 1)


def _slack(setup: Setup) -> int:
    return _SLACK_BYTES * 64 // ring_bytes(setup.antennas, 64)


def _overlap(setup: Setup) -> int:
    """How far behind its start a window looks, for the snapshots that leave it."""
    return setup.hop if setup.hop < setup.window else 0


class Pipeline:
    """Comparator, ring and test. `write` and `close` belong to the reader; `read` belongs to the detector."""

    def __init__(self, settings: Settings, antennas: int, tuning: Tuning) -> None:
        self.settings = settings
        self._changed = threading.Condition()  # guards all that both sides use, but not the ring's contents
        self._shape = (antennas, tuning)
        self._judge = Judge(resolve(settings, antennas, tuning))
        self._ring = self._make_ring(self.setup)
        self._stretches: deque[_Stretch] = deque()
        self._expected: int | None = None  # the sample number that continues the last block
        self._undecided: int | None = None  # where the last finished stretch stopped giving windows
        self._closed = False
        self._counters = dict.fromkeys(("received", "decided", "dropped", "lost", "gaps"), 0)

    @property
    def setup(self) -> Setup:
        """Of the newest snapshots."""
        return self._judge.setup

    @property
    def threshold(self) -> float:
        return self._judge.threshold

    @property
    def block_size(self) -> int:
        """Snapshots in a block such that both sides can work at once."""
        return _slack(self.setup) // 128 * 64

    @property
    def finished(self) -> bool:
        """Closed, with every decision read."""
        with self._changed:
            return self._closed and self._due() is None

    def counters(self) -> dict[str, int]:
        with self._changed:
            return self._counters | {"waiting": sum(s.end - s.start - s.decided for s in self._stretches)}

    def compile(self, dtype: np.dtype) -> None:
        """Load or compile the kernels now, so that the first block does not wait for that."""
        pack(np.empty((0, self._shape[0], 2), dtype), np.array(self.setup.use), self._ring, 0)
        self._judge.windows(self._ring, 0, np.empty(0, np.int64), 0.0)

    def write(self, block: Block, when_full: Callable[[], object] | None = None) -> None:
        """Take in a block. While the ring is full, call `when_full`, or by default wait for the detector."""
        stretch, samples = self._stretch_for(block), block.samples
        use = np.array(self.setup.use)
        while len(samples) and not self._closed:
            with self._changed:
                room = self._room()
                if room <= 0 and when_full is None:
                    self._changed.wait_for(lambda: self._closed or self._room() > 0)
                    continue
            if room <= 0 and when_full is not None:
                when_full()
                continue
            part, samples = samples[:room], samples[room:]
            pack(part, use, stretch.ring, stretch.end)
            with self._changed:
                stretch.end += len(part)
                self._counters["received"] += len(part)
                self._changed.notify_all()

    def feed(self, block: Block) -> list[Batch]:
        """Write a block and read all that it completes, in one thread."""
        batches: list[Batch] = []

        def drain() -> None:
            batches.extend(iter(self.read, None))

        self.write(block, drain)
        drain()
        return batches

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
                sample = stretch.first if self._undecided is None else min(self._undecided, stretch.first)
                return stretch.judge.gap(reason, sample, stretch.epoch)
            count, setup = min(stretch.ready, most), stretch.judge.setup
        first = stretch.first + stretch.windows * setup.hop
        numbers = np.arange(first, first + count * setup.hop, setup.hop)
        batch = stretch.judge.windows(stretch.ring, stretch.next, numbers, stretch.epoch)
        with self._changed:
            stretch.windows += count
            self._decide(stretch, (stretch.windows - 1) * setup.hop + setup.window)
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
            self._undecided = stretch.first + min(stretch.next, stretch.end) - stretch.start
            self._decide(stretch, stretch.end - stretch.start)  # the gap's unknown decision answers for the rest
            self._stretches.popleft()
        return None

    def _room(self) -> int:
        oldest = next(stretch for stretch in self._stretches if stretch.ring is self._ring)
        needed = min(max(oldest.start, oldest.next - _overlap(oldest.judge.setup)), oldest.end)
        return self._ring.capacity - _MARGIN - (self._stretches[-1].end - needed)

    def _make_ring(self, setup: Setup) -> Ring:
        snapshots = setup.window + _overlap(setup) + _slack(setup) + _MARGIN
        if (size := ring_bytes(setup.antennas, snapshots)) > MAX_MEMORY:
            raise InputError(
                f"These settings need {size / 1e9:.1f} GB, and the limit is {MAX_MEMORY / 1e9:g} GB. "
                "Use a shorter --window or fewer antennas."
            )
        return make_ring(setup.antennas, snapshots)

    def _stretch_for(self, block: Block) -> _Stretch:
        """The stretch that the block continues, or a new one. A change that the source did not mark is a gap too."""
        gap, lost = block.gap, 0 if self._expected is None else block.first - self._expected
        self._expected = block.first + len(block.samples)
        if (shape := (block.samples.shape[1], block.tuning)) != self._shape:
            self._shape, self._judge = shape, Judge(resolve(self.settings, *shape))
            self._ring = self._make_ring(self.setup)
            gap = gap or ("retune" if self._stretches else None)
        gap = gap or ("lost_samples" if lost else None)
        epoch = block.epoch or 0.0
        with self._changed:
            if gap or not self._stretches:
                start = (self._stretches[-1].end // 64 + 1) * 64 if self._stretches else 0
                self._stretches.append(_Stretch(self._judge, self._ring, start, start, block.first, epoch, gap))
                self._counters["gaps"] += bool(gap)
                self._counters["lost"] += max(lost, 0)
                self._changed.notify_all()
            self._stretches[-1].epoch = epoch
            return self._stretches[-1]
