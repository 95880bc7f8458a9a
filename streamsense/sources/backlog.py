"""The bounded queue behind a live source: the one place where samples are dropped."""

import threading
import time
from collections import deque
from dataclasses import replace

from streamsense.blocks import Block

_MAX_BYTES = 160 * 2**20
_MAX_SECONDS = 1.5
_OVERHEAD = 1024  # bytes that a block costs beside its samples


class Backlog:
    """`put` never waits. When it is too full or too old all of it is dropped, which leaves fresh, unbroken samples."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._blocks: deque[tuple[float, Block]] = deque()
        self._bytes, self._overloaded = 0, False
        self._ending: BaseException | None = None
        self.dropped = 0  # snapshots

    def pressure(self) -> float:
        """From 0 when empty to 1 when samples are dropped."""
        with self._changed:
            age = time.monotonic() - self._blocks[0][0] if self._blocks else 0
            return max(self._bytes / _MAX_BYTES, age / _MAX_SECONDS)

    def put(self, block: Block) -> None:
        with self._changed:
            if self.pressure() >= 1:
                self.dropped += sum(len(old.samples) for _, old in self._blocks)
                self._blocks.clear()
                self._bytes, self._overloaded = 0, True
            self._blocks.append((time.monotonic(), block))
            self._bytes += block.samples.nbytes + _OVERHEAD
            self._changed.notify()

    def end(self, ending: BaseException) -> None:
        """What `get` raises once it is empty."""
        with self._changed:
            self._ending = ending
            self._changed.notify()

    def get(self, timeout: float) -> Block | None:
        with self._changed:
            self._changed.wait_for(lambda: self._blocks or self._ending, timeout)
            if not self._blocks:
                if self._ending:
                    raise self._ending
                return None
            _, block = self._blocks.popleft()
            self._bytes -= block.samples.nbytes + _OVERHEAD
            overloaded, self._overloaded = self._overloaded, False
        return replace(block, gap="overload") if overloaded else block
