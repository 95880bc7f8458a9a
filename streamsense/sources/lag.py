"""Tells when a live source is behind, says why, and decides when only a new connection can cure it."""

import logging
import math

from streamsense.blocks import Block, Source
from streamsense.sources.clock import BEHIND, SampleClock

log = logging.getLogger(__name__)

_CATCH_UP_SECONDS = 1.0  # that a source is given to drain its own queue
_ON_TIME = BEHIND / 2  # seconds of delay under which it has caught up
_SLEEP_SECONDS = 1.5  # without a return from the source, which promises one in 0.2 s
_RUSH = 0.05  # seconds that samples must gain on the clock to show that they were queued
_DRAINED_SECONDS = 2.0  # without such a gain, after which a queue is taken to be empty
_SILENT_BREAKS = ("reconnected", "restarted", "overflow", "lost_samples")  # in which a source gave no sign of life
_LOOSE_TIE_SECONDS = 10.0  # after a guessed loss, in which a prompter block corrects the times at once


class _Probation:
    """Watches the samples after a long break, whose age nothing tells.

    They may have waited in the sender's buffers since the break began. Such samples come in a rush, and fresh ones at
    the pace of the air. A block's origin is its arrival less its place in the signal, so it falls during a rush.
    """

    def __init__(self, origin: float, break_seconds: float, now: float) -> None:
        self.has_seen_a_rush = False
        self._unbroken_origin = origin - break_seconds  # what it would be if nothing had been lost
        self._lowest = origin
        self._lowest_at = now

    def is_passed(self, origin: float, now: float) -> bool:
        """Take in the origin of a block that came at the monotonic time `now`, and say whether the doubt ends."""
        if origin < self._lowest - _RUSH:
            self.has_seen_a_rush = True
            self._lowest = origin
            self._lowest_at = now
        has_caught_up = origin < self._unbroken_origin + _RUSH
        return has_caught_up or now - self._lowest_at > _DRAINED_SECONDS


class Lag:
    """Follows the delay of a live source's blocks. It belongs to the receiver's thread."""

    def __init__(self, source: Source, clock: SampleClock) -> None:
        self.complaint: str | None = None  # what was last logged of being behind. Any thread may read it.
        self._source = source
        self._clock = clock
        self._behind_since: float | None = None  # monotonic time
        self._guessed_at = -math.inf  # the monotonic time of the last loss that only the clock told of
        self._probation: _Probation | None = None
        self._warned_of_no_rate = False

    def is_behind(self, rate: float | None, now: float) -> bool:
        """Say whether the block that the clock has just timed is too old, and warn when that begins."""
        if not rate:
            self._warn_of_no_rate()
        elif self._clock.delay < _ON_TIME:
            self._behind_since = None
        elif self._behind_since is None and self._clock.delay > BEHIND:
            self._behind_since = now
            self._warn(rate)
        return self._behind_since is not None

    def has_waited(self, block: Block, guessed: int, now: float) -> bool:
        """Say whether a block that the clock has just timed is old, though it seems on time.

        guessed: the snapshots before it that were taken for lost, which is why it seems so.
        """
        rate = block.tuning.rate
        if not rate:
            return False
        origin = now - (block.first + block.length + block.ahead) / rate
        if guessed:
            self._guessed_at = now
        if self._probation or now - self._guessed_at < _LOOSE_TIE_SECONDS:
            self._clock.keep_out_of_the_future()
        if guessed > BEHIND * rate and block.gap in _SILENT_BREAKS:
            self._probation = _Probation(origin, guessed / rate, now)
        probation = self._probation
        if probation is None:
            return False
        was_known = probation.has_seen_a_rush
        if probation.is_passed(origin, now):
            self._probation = None
        if probation.has_seen_a_rush and not was_known:
            self._complain(
                f"After a break, samples from {self._source.name} come faster than {rate:g} a second, so they may be "
                "old. The state is unknown until that ends. If it goes on, give the sender's own rate with --rate."
            )
        return probation.has_seen_a_rush

    def needs_new_connection(self, now: float) -> bool:
        """Say whether the source has had its time to catch up. Connecting again drops the sender's queue."""
        if self._behind_since is None or not self._source.repeatable:
            return False
        return now - self._behind_since > _CATCH_UP_SECONDS

    def slept(self, seconds: float, rate: float | None) -> bool:
        """Say whether so long a look away has left a queue whose age cannot be told, for want of a rate."""
        return not rate and self._source.repeatable and seconds > _SLEEP_SECONDS

    def _warn(self, rate: float) -> None:
        name = self._source.name
        if self._clock.is_behind_by_a_pause:
            self._complain(
                f"{name} is {self._clock.delay:.1f} s behind, as it or this program was held up. "
                "The state is unknown until fresh samples come."
            )
            return
        pace = self._clock.pace
        self._complain(
            f"{name} is behind: samples come slower than {rate:g} a second, at about {pace:.3g}. If that is the "
            f"sender's own rate, give it with --rate. If not, the link is too slow and the sender queues or loses "
            "samples: use a faster link, a lower rate or a smaller sample type. The state is unknown meanwhile."
        )

    def _complain(self, text: str) -> None:
        self.complaint = text
        log.warning(text)

    def _warn_of_no_rate(self) -> None:
        if not self._warned_of_no_rate:
            self._warned_of_no_rate = True
            log.warning(
                f"{self._source.name} has no sample rate, so old samples from a slow link would pass for fresh. "
                "Give --rate."
            )
