"""Joins short blocks into longer ones while nobody waits for each, since much of the work is once for each block."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from streamsense.blocks import Block

_SAME_EPOCH = 50e-6  # seconds; more than a live source's clock is slewed in a tenth of a second


@dataclass
class Leeway:
    """How many seconds of signal may be gathered into one block. Any thread may change that at any time."""

    seconds: float = 0.0

    def snapshots(self, block: Block, most: int) -> int:
        """Give how many snapshots to gather from this block on, up to `most`, or 0 if it is to pass as it is."""
        is_plain = isinstance(block.samples, np.ndarray) and block.tuning.applied.split == 1
        if not (self.seconds and block.tuning.rate and is_plain):
            return 0
        size = min(most, int(self.seconds * block.tuning.rate))
        return size if 0 < 2 * len(block.samples) <= size else 0


class Pile:
    """A copy of consecutive blocks, from `head` on, with room for `size` snapshots. Planar samples stay planar."""

    def __init__(self, head: Block, size: int) -> None:
        samples = np.asarray(head.samples)
        self._head = head
        self._memory = np.empty_like(samples, shape=(size, *samples.shape[1:]))
        self._count = 0
        self.add(head)

    @property
    def nbytes(self) -> int:
        return self._memory.nbytes

    def has_room_for(self, block: Block) -> bool:
        return self._count + len(block.samples) <= len(self._memory)

    def is_continued_by(self, block: Block) -> bool:
        """Say whether the block follows on with no break or change, and fits."""
        head = self._head
        if block.gap or block.first != head.first + self._count:
            return False
        if block.tuning is not head.tuning and block.tuning != head.tuning:
            return False
        if abs((block.epoch or 0) - (head.epoch or 0)) > _SAME_EPOCH:
            return False
        samples = block.samples
        if not isinstance(samples, np.ndarray) or samples.dtype != self._memory.dtype:
            return False
        return samples.shape[1] == self._memory.shape[1] and self.has_room_for(block)

    def add(self, block: Block) -> None:
        end = self._count + len(block.samples)
        self._memory[self._count : end] = block.samples
        self._count = end

    def block(self) -> Block:
        """Give all that it holds as one block."""
        return replace(self._head, samples=self._memory[: self._count])


def gathered(blocks: Iterable[Block], leeway: Leeway, most: int) -> Iterator[Block]:
    """Yield the same snapshots, in blocks of up to `most` as the leeway allows. The source must never have to wait."""
    pile = None
    try:
        for block in blocks:
            if pile and pile.is_continued_by(block):
                pile.add(block)
            else:
                if pile:
                    yield pile.block()
                size = leeway.snapshots(block, most)
                pile = Pile(block, size) if size else None
            if pile is None:
                yield block
            elif not pile.has_room_for(block):
                yield pile.block()
                pile = None
    except Exception:
        if pile:
            yield pile.block()  # what came before the fault is good
        raise
    if pile:
        yield pile.block()
