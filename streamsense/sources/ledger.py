"""Numbers, times and counts the snapshots of a live source, over all of its connections."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Block, Source
from streamsense.sources.clock import SampleClock

_JITTER_SECONDS = 0.02  # of lateness that are not taken for a loss
_AGREEMENT_SECONDS = 1.0  # within which a device's clock is taken to be set to Unix time


class Newest(NamedTuple):
    """The newest snapshots of a live source.

    end:   our number of the snapshot after all that have arrived, those of a frame that is still being cut up too.
    frame: how many arrived at once.
    epoch: the Unix time of snapshot 0, or None without a rate.
    """

    end: int = 0
    frame: int = 0
    epoch: float | None = None


class Ledger:
    """Turns the sample numbers of each connection, which start anywhere, into one count that only goes up.

    The receiver's thread enters blocks. Any thread may read the attributes and ask for a notice. All counts are in the
    source's snapshots, as `Block.length` is.

    tuning:        that of the newest snapshots, or the expected one before any have come.
    received:      snapshots that the source delivered.
    lost:          snapshots that it is known or estimated to have lost, also between connections.
    settling:      those of the lost that passed during a retune.
    reconnections: connections that delivered snapshots, after the first that did.
    guessed:       snapshots that only the clock says were lost just before the newest block.
    clock:         knows how late the newest snapshots came. Only the receiver's thread may use it.
    """

    def __init__(self, source: Source) -> None:
        self.tuning = source.tuning
        self.received = 0
        self.lost = 0
        self.settling = 0
        self.reconnections = 0
        self.guessed = 0
        self.newest = Newest()
        self.clock = SampleClock()
        self._no_samples = np.empty((0, source.antennas, 2), source.dtype)
        self._next = 0  # our number of the snapshot after the newest
        self._offset = 0  # from this connection's sample numbers to ours

    def notice(self, reason: str) -> Block:
        """Make a block without snapshots which says that we are blind now, for that reason."""
        tuning = self.tuning
        first = self._next
        epoch = time.time() - first / tuning.rate if tuning.rate else None
        return Block(self._no_samples, first, tuning, reason, epoch)

    def enter(self, block: Block, now: float, opens_connection: bool) -> Block:
        """Count a block that has snapshots, and give it back with our sample number, gap and epoch.

        now:              the monotonic time at which it arrived.
        opens_connection: it holds the first snapshots of its connection.
        """
        gap = block.gap
        if opens_connection:
            self._offset = self._next - block.first
            if self.received:
                self.reconnections += 1
                gap = gap or "reconnected"

        first = block.first + self._offset
        if first < self._next:  # the source's numbers went back, and ours never do
            first = self._next
            gap = gap or "lost_samples"
        if self.clock.has_lost_samples:
            first = self._next
            gap = gap or "lost_samples"
        self.guessed = 0
        if gap and first == self._next:  # the source does not know how many it lost
            self.guessed = self._estimate_loss(block, now)
            first += self.guessed
        epoch = self._epoch(block, first, now, after_gap=bool(gap) or first > self._next)

        self.tuning = block.tuning
        self.received += block.length
        self.lost += first - self._next
        if gap == "retune" and not opens_connection:  # an outage before a new connection is no settling
            self.settling += first - self._next
        self._next = first + block.length
        self._offset = first - block.first
        end = self._next + block.ahead
        frame = self.newest.frame if end == self.newest.end else block.length + block.ahead
        self.newest = Newest(end, frame, epoch)
        return replace(block, first=first, gap=gap, epoch=epoch)

    def write_off(self, block: Block) -> None:
        """Count a block that was entered as lost instead, since it came too late to be used."""
        self.received -= block.length
        self.lost += block.length

    def _estimate_loss(self, block: Block, now: float) -> int:
        """Give the snapshots that were lost before the block, going by how late it is. It is 0 at a new rate."""
        rate = block.tuning.rate
        if not rate or rate != self.tuning.rate:
            return 0
        missing = self.clock.missing(self._next + block.length + block.ahead, now - block.waited)
        return missing if missing > _JITTER_SECONDS * rate else 0

    def _epoch(self, block: Block, first: int, now: float, after_gap: bool) -> float | None:
        """Give the Unix time of our snapshot 0, if the block starts at our number `first`. It is None with no rate."""
        rate = block.tuning.rate
        if not rate:
            return None
        measured = self.clock.epoch(first + block.length + block.ahead, rate, now, after_gap, block.waited)
        if block.epoch is not None:
            stated = block.epoch - (first - block.first) / rate
            if abs(stated - measured) < _AGREEMENT_SECONDS:
                return stated  # a device that is set to Unix time knows best
        return measured
