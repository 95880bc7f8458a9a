"""Makes a live source dependable: it is never blocked, is watched for stalls, and is connected again after a fault."""

import contextlib
import logging
import threading
import time

from streamsense.blocks import Block, Blocks, Source
from streamsense.errors import InputError, ReceiverError, RunError
from streamsense.settings import Settings
from streamsense.sources.backlog import Backlog
from streamsense.sources.lag import Lag
from streamsense.sources.ledger import Ledger, Newest

log = logging.getLogger(__name__)

_BLOCK_SECONDS = 0.016  # of signal in a block, where the rate is known
_MIN_BLOCK_SNAPSHOTS = 1024
_WORD_SNAPSHOTS = 64  # whose signs fill one word
_POLL_SECONDS = 0.05  # between looks at the receiver while the backlog is empty
_NOTICE_SECONDS = 0.5  # between unknown decisions while blind
_FIRST_RETRY_SECONDS = 0.1  # before connecting again; it doubles with each failure
_LAST_RETRY_SECONDS = 5.0
_STALLS_TO_RECONNECT = 4  # times the silence that makes a stall
_HUNG_SECONDS = 30.0  # in one call to a driver, which may have firmware to load
_HANGS_TO_GIVE_UP = 3  # times _HUNG_SECONDS, for which a hung call may keep a new connection from the device
_MAX_HUNG_THREADS = 8
_FRAMES_TO_STALL = 1.5  # times the signal that last came at once, if that is longer than --stall-timeout


class _Ended(Exception):
    """A source that cannot be opened again has ended."""


class _Behind(Exception):
    """A connection delivers old samples, and a new one would not."""


class LiveReader:
    """Reads a live source in a thread of its own, the receiver's thread, and hands its blocks on through a backlog.

    A call to a driver cannot be interrupted. If one hangs, its thread is left behind and a new one takes charge.
    Any thread may call `stop`, and read the counters and the `backlog`.

    patient: connect again for ever, and keep to the present: samples that come late are given up. Otherwise a receiver
             that is absent or goes away is an error, and late samples are passed on with their true times.
    """

    def __init__(self, source: Source, settings: Settings, patient: bool = False) -> None:
        self.backlog = Backlog()
        self._source = source
        self._settings = settings
        self._patient = patient
        self._ledger = Ledger(source)
        self._lag = Lag(source, self._ledger.clock)
        self._trouble = "connecting"  # why nothing comes, if nothing does
        self._complaint: str | None = None  # what was last logged of a connection that failed
        self._heard_at = time.monotonic()  # when the source last gave snapshots or a gap
        self._returned_at = time.monotonic()  # when a call to the source last returned
        self._stall_seconds = settings.stall_timeout  # of silence, after which the source has stalled
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []  # the last is in charge; any others hang in the driver

    @property
    def received(self) -> int:
        """The snapshots that the source has delivered, including those that the backlog then dropped."""
        return self._ledger.received

    @property
    def lost(self) -> int:
        """The snapshots that the source is known or estimated to have lost, also between connections."""
        return self._ledger.lost

    @property
    def settling(self) -> int:
        """Those of the `lost` snapshots that passed during a retune."""
        return self._ledger.settling

    @property
    def reconnections(self) -> int:
        """The connections that have delivered snapshots, after the first that did."""
        return self._ledger.reconnections

    @property
    def newest(self) -> Newest:
        """The newest snapshots that have arrived."""
        return self._ledger.newest

    def complaint_about(self, reason: str) -> str | None:
        """Give what was last logged about a reason for `unknown`, or None if nothing was. Any thread may ask."""
        if reason == "disconnected":
            return self._complaint
        if reason == "behind":
            return self._lag.complaint
        return None

    def stop(self) -> None:
        """Make `blocks` end, and the receiver's thread close its connection."""
        self._stop.set()

    def close(self) -> None:
        """Stop, and wait until the connection is closed, or for as long as the source is given to close it."""
        self.stop()
        if self._threads:
            self._threads[-1].join(self._source.close_seconds)

    # The reader's thread

    def blocks(self, size: int) -> Blocks:
        """Yield what `read` does, and `close` at the end."""
        with contextlib.closing(self):
            yield from self.read(size)

    def read(self, size: int) -> Blocks:
        """Yield blocks of at most `size` snapshots, numbered and timed over all connections.

        While the source is stalled or away, a block with a gap and no snapshots comes twice a second. The end
        does not wait for the connection to close, so that a receiver that is slow to leave holds up no decision.
        """
        self._heard_at = time.monotonic()
        noticed_at = self._heard_at
        self._start_thread(size)
        try:
            while not self._stop.is_set():
                block = self.backlog.get(_POLL_SECONDS)
                if block is not None:
                    yield block
                    continue
                now = time.monotonic()
                if self._is_blind(now) and now - noticed_at >= _NOTICE_SECONDS:
                    noticed_at = now
                    yield self._ledger.notice(self._trouble)
                if self._is_held_by_hung_call(now):
                    raise RunError(f"A call to the driver of {self._source.name} hangs, and holds it. Start again.")
                if now - self._returned_at > _HUNG_SECONDS:
                    self._start_thread(size)
        except _Ended:
            return
        finally:
            self.stop()

    def _is_blind(self, now: float) -> bool:
        return self._trouble in ("disconnected", "behind") or now - self._heard_at > self._stall_seconds

    def _is_held_by_hung_call(self, now: float) -> bool:
        """Say whether connecting has failed for long while a thread that was left behind still hangs in the driver."""
        long_away = self._trouble == "disconnected" and now - self._heard_at > _HANGS_TO_GIVE_UP * _HUNG_SECONDS
        return long_away and any(thread.is_alive() for thread in self._threads[:-1])

    def _start_thread(self, size: int) -> None:
        """Put a new receiver's thread in charge. Any earlier one that is still alive hangs in the driver."""
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if self._threads:
            if len(self._threads) >= _MAX_HUNG_THREADS or not self._patient:
                raise RunError(f"The driver of {self._source.name} hangs. Unplug the receiver, and start again.")
            log.warning(f"The driver of {self._source.name} hangs. Opening it again.")
        self._returned_at = time.monotonic()
        thread = threading.Thread(target=self._run_thread, args=(size,), name="receiver", daemon=True)
        self._threads.append(thread)
        thread.start()

    # The receiver's thread

    def _in_charge(self) -> bool:
        """Say whether the calling thread is to go on: it has been neither stopped nor left behind."""
        return not self._stop.is_set() and threading.current_thread() is self._threads[-1]

    def _run_thread(self, size: int) -> None:
        """Receive, and pass whatever ends that on to the reader's thread."""
        try:
            self._keep_connected(size)
        except BaseException as ending:
            if self._in_charge():
                self.backlog.end(ending)

    def _keep_connected(self, size: int) -> None:
        """Make one connection after another, and wait longer after each that delivers nothing."""
        delay = _FIRST_RETRY_SECONDS
        complaint = None  # the fault that was logged last, which is not logged again
        while self._in_charge():
            received_before = self.received
            try:
                self._read_connection(size, announce=complaint is not None)
            except _Behind:
                delay = _FIRST_RETRY_SECONDS
                complaint = None
            except (ReceiverError, InputError) as fault:
                if self._is_fatal(fault):
                    raise
                if not self._in_charge():
                    return
                if self.received > received_before:
                    delay = _FIRST_RETRY_SECONDS
                    complaint = None
                if str(fault) != complaint:
                    complaint = str(fault)
                    self._complaint = f"{fault} Trying again until it works."
                    log.warning(self._complaint)
                if self._trouble != "disconnected":
                    self._trouble = "disconnected"
                    self.backlog.put(self._ledger.notice(self._trouble))
            self._returned_at = time.monotonic()
            self._stop.wait(delay)
            delay = min(2 * delay, _LAST_RETRY_SECONDS)

    def _is_fatal(self, fault: ReceiverError | InputError) -> bool:
        """Say whether a connection's fault ends the run, so that no other connection is tried."""
        if not self._patient:
            return True
        if self.received:
            return False  # the settings have worked, so even an InputError means that the receiver changed
        return isinstance(fault, InputError) or self._settings.require_receiver

    def _read_connection(self, size: int, announce: bool) -> None:
        """Queue the blocks of one connection, until it fails or this thread is no longer in charge.

        announce: log it when the first snapshots come.
        """
        source = self._source
        delivered = False
        begins_frame = True  # whether the next snapshots are the first of those that came at once
        silent_since = None  # counted from the first block, since opening a device may take long
        with contextlib.closing(source.blocks(self._block_size(size))) as blocks:
            for block in blocks:
                now = time.monotonic()
                if not self._in_charge():
                    return
                if delivered and self._patient and self._lag.slept(now - self._returned_at, self._ledger.tuning.rate):
                    self._fall_behind()
                    raise _Behind
                self._returned_at = now
                if silent_since is None:
                    silent_since = now

                if block.length:
                    if announce and not delivered:
                        log.info(f"Receiving from {source.name}.")
                    if begins_frame:
                        self._expect_frames_like(block)
                    begins_frame = not block.ahead
                    is_used = self._pass_on(block, size, now, opens_connection=not delivered)
                    delivered = True
                    if not is_used:
                        silent_since = now
                        continue
                elif block.gap:
                    self.backlog.put(self._ledger.notice(block.gap))
                elif now - silent_since > _STALLS_TO_RECONNECT * self._stall_seconds:
                    raise ReceiverError(f"{source.name} sends no samples. Check that it is running.")
                else:
                    continue  # the source is still waiting
                silent_since = now
                self._heard_at = now
                self._trouble = "stalled"
        if source.repeatable:
            raise ReceiverError(f"{source.name} has ended.")
        raise _Ended

    def _expect_frames_like(self, block: Block) -> None:
        """Allow for the silence between two frames as long as the one that this block begins."""
        if block.tuning.rate:
            frame_seconds = (block.length + block.ahead) / block.tuning.rate
            self._stall_seconds = max(self._settings.stall_timeout, _FRAMES_TO_STALL * frame_seconds)

    def _pass_on(self, block: Block, size: int, now: float, opens_connection: bool) -> bool:
        """Queue a block with snapshots unless it is too late, and say whether it was queued.

        size: the most snapshots that the reader takes in one block.
        """
        block = self._ledger.enter(block, now, opens_connection)
        has_waited = self._lag.has_waited(block, self._ledger.guessed, now)
        is_behind = self._lag.is_behind(block.tuning.rate, now)
        if self._patient and (is_behind or has_waited):
            self._ledger.write_off(block)
            self._fall_behind()
            if self._lag.needs_new_connection(now):
                raise _Behind
            return False
        self.backlog.put(block, size)
        return True

    def _fall_behind(self) -> None:
        if self._trouble != "behind":
            self._trouble = "behind"
            self.backlog.put(self._ledger.notice(self._trouble))

    def _block_size(self, largest: int) -> int:
        """Give the snapshots to ask of the source at a time: few enough that none waits long for its block to fill."""
        rate = self._ledger.tuning.rate
        if not rate:
            return largest
        words = int(rate * _BLOCK_SECONDS) // _WORD_SNAPSHOTS
        return min(largest, max(_MIN_BLOCK_SNAPSHOTS, words * _WORD_SNAPSHOTS))
