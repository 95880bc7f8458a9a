"""A live source, made dependable: never blocked, watched for stalls, and connected again after any fault."""

import contextlib
import logging
import threading
import time
from collections.abc import Generator

import numpy as np

from streamsense.blocks import Block, Source
from streamsense.errors import InputError, ReceiverError, RunError
from streamsense.settings import Settings
from streamsense.sources.backlog import Backlog
from streamsense.sources.clock import SampleClock

log = logging.getLogger(__name__)

_BLOCK_SECONDS = 0.016
_NOTICE_SECONDS = 0.5  # between unknown decisions while blind
_FIRST_RETRY, _LAST_RETRY = 0.1, 5.0  # seconds; it doubles
_STALLS_TO_RECONNECT = 4  # times --stall-timeout
_HUNG_SECONDS = 30.0  # in one call to a driver, which may have firmware to load
_MAX_HUNG = 8
_CLOSE_SECONDS = 0.7
_JITTER = 0.02  # seconds of lateness that are not taken for a loss


class _Ended(Exception):
    """A source that cannot be opened again has ended."""


class LiveReader:
    """Reads a live source in a thread of its own. `blocks` numbers and times its samples over all connections.

    patient: connect again for ever. Otherwise a receiver that is absent or goes away is an error.
    received, lost: snapshots that the source delivered, and that it is known or estimated to have lost.
    """

    def __init__(self, source: Source, settings: Settings, patient: bool = False) -> None:
        self._source, self._settings, self._patient = source, settings, patient
        self.backlog, self._clock = Backlog(), SampleClock()
        self.received = self.lost = self.reconnections = 0
        self._next, self._tuning = 0, source.tuning
        self._trouble = "connecting"  # why nothing comes, if nothing does
        self._heard = self._returned = time.monotonic()  # when the source last said something, and last returned
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []  # the last is in charge; any others hang in the driver

    def blocks(self, size: int) -> Generator[Block, None, None]:
        """As a source's. While there is nothing to give, a block with no snapshots comes twice a second."""
        self._heard = noticed = time.monotonic()
        self._start(size)
        try:
            while not self._stop.is_set():
                if block := self.backlog.get(0.05):
                    yield block
                    continue
                now = time.monotonic()
                quiet = now - self._heard > self._settings.stall_timeout or self._trouble == "disconnected"
                if quiet and now - noticed >= _NOTICE_SECONDS:
                    noticed = now
                    yield self._notice(self._trouble)
                if self._trouble == "disconnected" and now - self._heard > 3 * _HUNG_SECONDS and self._hung():
                    raise RunError(f"A call to the driver of {self._source.name} hangs, and holds it. Start again.")
                if now - self._returned > _HUNG_SECONDS:
                    self._start(size)
        except _Ended:
            return
        finally:
            self.stop()
            self._threads[-1].join(_CLOSE_SECONDS)

    def stop(self) -> None:
        self._stop.set()

    def _start(self, size: int) -> None:
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if self._threads:
            if len(self._threads) >= _MAX_HUNG or not self._patient:
                raise RunError(f"The driver of {self._source.name} hangs. Unplug the receiver, and start again.")
            log.warning(f"The driver of {self._source.name} hangs. Opening it again.")
        self._returned = time.monotonic()
        self._threads.append(threading.Thread(target=self._work, args=(size,), name="receiver", daemon=True))
        self._threads[-1].start()

    def _hung(self) -> bool:
        return any(thread.is_alive() for thread in self._threads[:-1])

    def _in_charge(self) -> bool:
        return not self._stop.is_set() and threading.current_thread() is self._threads[-1]

    def _notice(self, reason: str) -> Block:
        """Says that we are blind now."""
        rate, nothing = self._tuning.rate, np.empty((0, self._source.antennas, 2), self._source.dtype)
        return Block(nothing, self._next, self._tuning, reason, time.time() - self._next / rate if rate else None)

    def _work(self, size: int) -> None:
        delay, complaint = _FIRST_RETRY, None
        try:
            while self._in_charge():
                before = self.received
                try:
                    self._receive(size, announce=complaint is not None)
                except (ReceiverError, InputError) as fault:
                    if isinstance(fault, InputError) and not self.received:  # later, it is the receiver that changed
                        raise
                    if not self._patient or (self._settings.require_receiver and not self.received):
                        raise
                    if self.received > before:
                        delay, complaint = _FIRST_RETRY, None
                    if not self._in_charge():
                        return
                    if self._trouble != "disconnected":
                        self._trouble = "disconnected"
                        self.backlog.put(self._notice(self._trouble))
                    if complaint != (complaint := str(fault)):
                        log.warning(f"{fault} Trying again until it works.")
                self._returned = time.monotonic()
                self._stop.wait(delay)
                delay = min(2 * delay, _LAST_RETRY)
        except BaseException as ending:
            if self._in_charge():
                self.backlog.end(ending)

    def _receive(self, size: int, announce: bool) -> None:
        """One connection, until it fails or we stop."""
        source, offset, heard = self._source, None, None
        if self._tuning.rate:
            size = min(size, max(1024, int(self._tuning.rate * _BLOCK_SECONDS) // 64 * 64))
        with contextlib.closing(source.blocks(size)) as blocks:
            for block in blocks:
                now = time.monotonic()
                if not self._in_charge():
                    return
                self._returned, heard = now, heard or now
                if len(block.samples):
                    if offset is None and announce:
                        log.info(f"Receiving from {source.name}.")
                    offset = self._deliver(block, offset, now)
                elif block.gap:
                    self.backlog.put(self._notice(block.gap))
                elif now - heard > _STALLS_TO_RECONNECT * self._settings.stall_timeout:
                    raise ReceiverError(f"{source.name} sends no samples. Check that it is running.")
                else:
                    continue
                self._heard = heard = now
                self._trouble = "stalled"
        raise ReceiverError(f"{source.name} has ended.") if source.repeatable else _Ended()

    def _deliver(self, block: Block, offset: int | None, now: float) -> int:
        """Queue a copy. `offset` turns this connection's sample numbers into ours; returns the new one."""
        count, rate, gap = len(block.samples), block.tuning.rate, block.gap
        if offset is None:
            offset, gap = self._next - block.first, gap or ("reconnected" if self.received else None)
            self.reconnections += bool(self.received)
        first = block.first + offset
        if first < self._next:
            first, gap = self._next, gap or "lost_samples"
        if gap and first == self._next and rate and rate == self._tuning.rate:
            missing = self._clock.missing(first + count + block.ahead, now)  # the source does not know how many
            first += missing if missing > _JITTER * rate else 0
        end = first + count + block.ahead
        epoch = self._clock.epoch(end, rate, now, bool(gap) or first > self._next) if rate else None
        if epoch and rate and block.epoch is not None:
            stated = block.epoch - (first - block.first) / rate
            epoch = stated if abs(stated - epoch) < 1 else epoch  # a device set to Unix time knows best
        self.lost, self.received = self.lost + first - self._next, self.received + count
        self._next, self._tuning = first + count, block.tuning
        self.backlog.put(Block(block.samples.copy(order="K"), first, block.tuning, gap, epoch))
        return first - block.first
