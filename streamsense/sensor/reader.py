"""The two ways to bring a source's blocks into a pipeline: in a thread of their own, or in the caller's."""

import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from streamsense.blocks import Block, Blocks, Source
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sources.gathering import Leeway, gathered
from streamsense.sources.playing import Playback, Retiming

_BLOCK_BYTES = 2**22  # large enough that Python's share of a block is small
_PACED_SECONDS = 0.002  # in a block of a paced source, where whole hops allow
_LONGEST_PACED_SECONDS = 0.1
_JOIN_SECONDS = 0.1  # beyond those that the source is given to close


def snapshots_in(size: int, source: Source) -> int:
    """Give how many of a source's snapshots fit into `size` bytes, in whole words and at least one."""
    snapshot_bytes = 2 * source.antennas * source.dtype.itemsize
    return max(64, size // snapshot_bytes // 64 * 64)


def block_size(source: Source, pipeline: Pipeline, speed: float = math.inf) -> int:
    """Give how many snapshots to ask of the source at a time, when it is played at `speed` times real time."""
    size = pipeline.block_size
    is_packed = bool(source.tuning.applied.antennas)
    if not is_packed:
        size = min(size, snapshots_in(_BLOCK_BYTES, source))
    # A scan's blocks divide its dwell, whatever the speed.
    if math.isfinite(speed) and source.tuning.rate and not pipeline.settings.scan:
        snapshots_a_second = source.tuning.rate * speed
        stride = pipeline.setup.groups[0].stride
        hops = max(1, int(snapshots_a_second * _PACED_SECONDS / stride))
        size = min(size, hops * stride, math.ceil(snapshots_a_second * _LONGEST_PACED_SECONDS))
    return size


def _gathering(source: Source, leeway: Leeway, most: int) -> Source:
    """Give the source with its blocks gathered as the leeway allows, up to `most` snapshots."""

    def blocks(size: int) -> Blocks:
        with contextlib.closing(source.blocks(size)) as short_blocks:
            yield from gathered(short_blocks, leeway, most)

    return replace(source, blocks=blocks)


class ReadingThread:
    """Hands a source's blocks to `write` in a thread that can be left behind, since a read may never return.

    `write` gets None after the last block, unless the source failed, and `done` is called in any case.

    playback: the clock by which it is paced. Without one, it reads as fast as it can.
    failure:  what the source or `write` raised.
    """

    def __init__(
        self,
        source: Source,
        size: int,
        write: Callable[[Block | None], object],
        done: Callable[[], object],
        playback: Playback | None = None,
    ) -> None:
        self.failure: BaseException | None = None
        self._playback = playback or Playback(math.inf)
        self._close_seconds = source.close_seconds
        self._stop = threading.Event()
        arguments = source, size, write, done
        self._thread = threading.Thread(target=self._read, args=arguments, name="reader", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()

    def join(self) -> None:
        """Wait for the thread to close its source, but no longer than the source is given for that."""
        self._thread.join(self._close_seconds + _JOIN_SECONDS)

    def _read(
        self,
        source: Source,
        size: int,
        write: Callable[[Block | None], object],
        done: Callable[[], object],
    ) -> None:
        try:
            with contextlib.closing(source.blocks(size)) as blocks:
                for block in self._playback.paced(blocks, self._stop):
                    if self._stop.is_set():
                        break
                    write(block)
            write(None)
        except BaseException as failure:
            self.failure = failure
        finally:
            done()


class Reader(Protocol):
    """Brings a source's blocks into a pipeline, and its decisions out."""

    @property
    def failure(self) -> BaseException | None:
        """What ended the source, if it did not end by itself."""

    @property
    def finished(self) -> bool:
        """Whether the source has ended and every decision has been read."""

    def read(self, timeout: float, most: int) -> Batch | None:
        """Give the next decisions, at most that many, or None if none came within `timeout` seconds."""

    def due(self, sample: int) -> float:
        """Give the monotonic time at which a paced source was due to reach a sample. It is infinite for any other."""

    def stop(self) -> None:
        """Read no more of the source. What is in the ring can still be decided."""

    def close(self) -> None:
        """Stop, and let the source close what it opened."""


class ThreadedReader:
    """Reads ahead in a thread of its own, so that reading and deciding go on at once.

    speed:      a multiple of real time; infinite for no pacing.
    wall_clock: snapshots that have no time of their own are timed from the first block, and not from 1970.
    leeway:     for how long the short blocks of a paced source may be gathered.
    retime:     all snapshots are timed as they are played, whatever time they have of their own.

    `taken` is the number of the sample after those that the source has given, and `written` that of the one after those
    in the pipeline.
    """

    def __init__(
        self, source: Source, pipeline: Pipeline, speed: float, wall_clock: bool, leeway: Leeway, retime: bool = False
    ) -> None:
        self._pipeline = pipeline
        self.taken = 0
        self.written = 0
        self._wall_clock = wall_clock
        self._retiming = Retiming() if retime else None
        self._playback = Playback(speed)
        size = block_size(source, pipeline, speed)
        # A pipe may fall silent, and a slow replay would hold its samples for longer than the leeway.
        if 1 <= speed < math.inf and source.repeatable:
            source = _gathering(source, leeway, block_size(source, pipeline))
        self._thread = ReadingThread(source, size, self._write, pipeline.close, self._playback)

    @property
    def failure(self) -> BaseException | None:
        return self._thread.failure

    @property
    def finished(self) -> bool:
        return self._pipeline.finished

    def read(self, timeout: float, most: int) -> Batch | None:
        return self._pipeline.read(timeout, most)

    def due(self, sample: int) -> float:
        return self._playback.due(sample)

    def sample_due(self, moment: float) -> int:
        """Give the sample that a paced source is due to reach at a monotonic time near now, or 0 for any other."""
        return self._playback.sample_due(moment)

    def stop(self) -> None:
        self._thread.stop()
        self._pipeline.close()

    def close(self) -> None:
        self.stop()
        self._thread.join()

    def _write(self, block: Block | None) -> None:
        started = self._playback.started
        if block and self._retiming and started is not None:
            block = self._retiming.retimed(block, started)
        elif block and block.epoch is None and self._wall_clock:
            block = replace(block, epoch=started)
        if block:
            self.taken = block.first + block.length
        self._pipeline.write(block)
        self.written = self.taken


class InlineReader:
    """Reads in the caller's thread, a block at a time, and only once the block before has been decided.

    A change of settings therefore always takes effect at the same sample.
    """

    def __init__(self, source: Source, pipeline: Pipeline) -> None:
        self.failure: BaseException | None = None
        self._pipeline = pipeline
        self._blocks = source.blocks(block_size(source, pipeline))
        self._early: deque[Batch] = deque()  # decided in the middle of a block, to make room in the ring

    @property
    def finished(self) -> bool:
        return not self._early and self._pipeline.finished

    def read(self, timeout: float, most: int) -> Batch | None:
        while not self.finished:
            if self._early:
                return self._early.popleft()
            batch = self._pipeline.read(0, most)
            if batch is not None:
                return batch
            self._write_next_block()
        return None

    def due(self, sample: int) -> float:
        return math.inf

    def stop(self) -> None:
        self._pipeline.close()

    def close(self) -> None:
        self.stop()
        self._blocks.close()

    def _write_next_block(self) -> None:
        try:
            block = next(self._blocks, None)
            self._pipeline.write(block, self._make_room)
        except Exception as failure:
            self.failure = failure
            block = None
        if block is None:
            self.stop()

    def _make_room(self) -> None:
        self._early.extend(iter(self._pipeline.read, None))
