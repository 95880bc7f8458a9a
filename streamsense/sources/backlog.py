"""The bounded queue behind a live source. This is the one place where samples are dropped."""

import threading
import time
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Block, Signs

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
    """

    def __init__(self) -> None:
        self.dropped = 0
        self._changed = threading.Condition()  # guards all of the state
        self._entries: deque[_Entry] = deque()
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

    def put(self, block: Block) -> None:
        """Queue a copy of the block, since its source may reuse the memory."""
        samples = _copied(block.samples)
        cost = samples.nbytes + _OVERHEAD_BYTES
        with self._changed:
            if self.pressure() >= 1:
                self._drop_all()
            self._entries.append(_Entry(replace(block, samples=samples), time.monotonic(), cost))
            self._bytes += cost
            self._changed.notify()

    def end(self, ending: BaseException) -> None:
        """Make `get` raise `ending` once the queue is empty."""
        with self._changed:
            self._ending = ending
            self._changed.notify()

    def get(self, timeout: float) -> Block | None:
        """Take the oldest block, or give None if there is none within `timeout` seconds."""
        with self._changed:
            self._changed.wait_for(lambda: self._entries or self._ending, timeout)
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
