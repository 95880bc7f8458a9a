"""The bounded queue behind a live source. This is the one place where samples are dropped."""

import threading
import time
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Block, Signs
from streamsense.sources.gathering import Leeway, Pile

_MAX_BYTES = 160 * 2**20
_MAX_SECONDS = 1.5  # that the oldest block may have waited
_OVERHEAD_BYTES = 1024  # that a block costs beside its samples


class _Entry(NamedTuple):
    block: Block
    queued: float  # monotonic time, in seconds
    cost: int  # bytes


class Backlog:
    """A queue of blocks from the receiver's thread to the reader's, which never makes the receiver wait.

    When it is too full or too old, all that it holds is dropped. That leaves fresh, unbroken samples, of which the
    first block has the gap `overload`.

    dropped: the source's snapshots that have been dropped so far.
    leeway:  for how long blocks are gathered into one, before the reader is woken.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self.leeway = Leeway()
        self._changed = threading.Condition()  # guards all of the state
        self._entries: deque[_Entry] = deque()
        self._pile: Pile | None = None  # the newest blocks, which are not yet an entry
        self._piled_at = 0.0  # the monotonic time at which the first of those came
        self._bytes = 0
        self._overloaded = False  # whether blocks were dropped since the last one was taken
        self._ending: BaseException | None = None

    def pressure(self) -> float:
        """Say how near the queue is to dropping samples, from 0 when it is empty to 1. Any thread may ask."""
        with self._changed:
            if not self._entries:
                return 0.0
            age = time.monotonic() - self._entries[0].queued
            return max(self._bytes / _MAX_BYTES, age / _MAX_SECONDS)

    def put(self, block: Block, most: int = 0) -> None:
        """Queue a copy of the block, since its source may reuse the memory. Up to `most` snapshots may be gathered."""
        size = self.leeway.snapshots(block, most)
        if size:
            self._gather(block, size)
            return
        samples = _copied(block.samples)
        with self._changed:
            self._close_pile()
            self._enter(replace(block, samples=samples), time.monotonic(), samples.nbytes)

    def end(self, ending: BaseException) -> None:
        """Make `get` raise `ending` once the queue is empty."""
        with self._changed:
            self._close_pile()
            self._ending = ending
            self._changed.notify()

    def get(self, timeout: float) -> Block | None:
        """Take the oldest block, or give None if there is none within `timeout` seconds and the leeway."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._entries or self._ending, timeout + self.leeway.seconds):
                self._close_pile()
            if self._entries and time.monotonic() - self._entries[0].queued > _MAX_SECONDS:
                self._drop_all()  # as after a pause of the whole process, when nothing has been put since
            if not self._entries:
                if self._ending:
                    raise self._ending
                return None
            entry = self._entries.popleft()
            self._bytes -= entry.cost
            if self._overloaded:
                self._overloaded = False
                return replace(entry.block, gap="overload")
            return entry.block

    def _gather(self, block: Block, size: int) -> None:
        """Add a block to the pile, or begin a pile of `size` snapshots with it."""
        with self._changed:
            if self._pile and self._pile.is_continued_by(block):
                self._pile.add(block)
            else:
                self._close_pile()
                self._pile = Pile(block, size)
                self._piled_at = time.monotonic()
            if not self._pile.has_room_for(block):
                self._close_pile()

    def _close_pile(self) -> None:
        if self._pile:
            self._enter(self._pile.block(), self._piled_at, self._pile.nbytes)
            self._pile = None

    def _enter(self, block: Block, queued: float, nbytes: int) -> None:
        """Make an entry of a block that is ours to keep, and wake the reader."""
        if self.pressure() >= 1:
            self._drop_all()
        cost = nbytes + _OVERHEAD_BYTES
        self._entries.append(_Entry(block, queued, cost))
        self._bytes += cost
        self._changed.notify()

    def _drop_all(self) -> None:
        self.dropped += sum(entry.block.length for entry in self._entries)
        self._entries.clear()
        self._bytes = 0
        self._overloaded = True


def _copied(samples: np.ndarray | Signs) -> np.ndarray | Signs:
    """Copy samples in the form that they have: planar ones stay planar, and `Signs` stay packed."""
    if isinstance(samples, Signs):
        return samples.cropped()
    return samples.copy(order="K")
