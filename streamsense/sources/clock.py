"""Gives the samples of a live source their time."""

import logging
import math
import time
from typing import NamedTuple

log = logging.getLogger(__name__)

_SLEW = 300e-6  # seconds a second: more than any crystal is off
_PERIOD = 2.0  # seconds over which the least delay is found
_NEAR = 0.02  # seconds; two origins that are closer than this agree
_SUDDEN = 0.25  # seconds; a delay that grows by more than this from one block to the next comes from a pause
_FAST_PERIODS = 3  # in a row, in which samples come too fast, before that is said
BEHIND = 1.0  # seconds of delay from which a source is behind
_WALL_STEP = 0.005  # seconds; the least change of the system clock that is followed


class _Arrival(NamedTuple):
    """The snapshots up to number `end` had come at the monotonic time `at`."""

    end: int
    at: float


class SampleClock:
    """Ties sample numbers to the wall clock. It belongs to the receiver's thread.

    From sample to sample, time follows the device. The tie is the origin: the time of sample 0. Each block implies an
    origin, which is late by that block's delay. So the earliest origin that a period's blocks imply shows where the
    two clocks stand, and the tie is slewed towards that. It is never moved later by more than a crystal could explain,
    so a source that falls behind shows in its times and in `delay`.

    The origin is kept on the monotonic clock, so a step of the system clock moves the times once and disturbs nothing.

    delay: the seconds by which the newest block came later than the promptest, plus those it is known to have waited.
    """

    def __init__(self) -> None:
        self.delay = 0.0
        self._rate = 0.0  # snapshots a second; 0 until the first block
        self._origin = 0.0  # the monotonic time of sample 0
        self._error = 0.0  # seconds that are still to be slewed into the origin
        self._slewed_at = 0.0  # monotonic time
        self._period_start = 0.0  # monotonic time
        self._earliest = math.inf  # of the origins that this period's blocks imply
        self._earliest_before = math.inf  # and of those of the last period
        self._wall_offset = time.time() - time.monotonic()
        self._is_steady = False  # whether those two agreed when the last period ended
        self._paused = 0.0  # the part of the delay that came all at once
        self._prompt = _Arrival(0, 0.0)  # the last block that came on time
        self._newest = _Arrival(0, 0.0)
        self._fast_periods = 0

    @property
    def pace(self) -> float:
        """The snapshots a second that have come since the source was last on time."""
        seconds = self._newest.at - self._prompt.at
        return (self._newest.end - self._prompt.end) / seconds if seconds > 0 else self._rate

    @property
    def is_behind_by_a_pause(self) -> bool:
        """Whether the delay came all at once, and not because the samples come too slowly."""
        return self.delay > BEHIND and self.delay - self._paused < BEHIND / 2

    @property
    def has_lost_samples(self) -> bool:
        """Whether a pause cost samples that the source did not report: a queue of them would be draining by now."""
        return self.is_behind_by_a_pause and self._is_steady and self._error > BEHIND

    def missing(self, end: int, now: float) -> int:
        """Estimate how many snapshots were lost, if those up to number `end` arrive only at monotonic time `now`."""
        if not self._rate:
            return 0
        due = round((now - self._origin) * self._rate)
        return max(0, due - end)

    def epoch(self, end: int, rate: float, now: float, after_gap: bool, waited: float = 0.0) -> float:
        """Give the Unix time of sample 0, if the snapshots up to number `end` had arrived at monotonic time `now`.

        rate:      snapshots a second.
        after_gap: these snapshots do not continue the last, so their numbers may be far ahead.
        waited:    the seconds of delay that the source knows of, which count even if every block has them.
        """
        implied = now - waited - end / rate
        far_ahead = implied < self._origin - BEHIND
        if rate != self._rate or (after_gap and far_ahead):
            self._tie(implied, rate, now)
        self._earliest = min(self._earliest, implied)
        self._note_delay(waited + implied - min(self._origin, self._earliest), _Arrival(end, now))
        if now - self._period_start >= _PERIOD:
            self._end_period(now)
        self._slew(now)
        self._follow_system_clock()
        return self._origin + self._wall_offset

    def keep_out_of_the_future(self) -> None:
        """Move the tie back at once, if this period's blocks show that it was made on a late one."""
        if self._earliest < self._origin - _NEAR:
            self._origin = self._earliest
            self._error = 0.0

    def _tie(self, origin: float, rate: float, now: float) -> None:
        """Start afresh from this origin."""
        self._rate = rate
        self._origin = origin
        self._error = 0.0
        self._start_period(now)

    def _note_delay(self, delay: float, arrival: _Arrival) -> None:
        if delay - self.delay > _SUDDEN:
            self._paused += delay - self.delay
        self._paused = min(self._paused, delay)
        if delay < _NEAR:
            self._prompt = arrival
        self._newest = arrival
        self.delay = delay

    def _start_period(self, now: float) -> None:
        self._period_start = now
        self._earliest = math.inf

    def _end_period(self, now: float) -> None:
        """Measure the origin's error by the period's least delayed block, and jump where slewing would not do."""
        self._error = self._earliest - self._origin
        gained = self._earliest_before - self._earliest
        self._is_steady = abs(gained) < _NEAR
        self._count_fast_period(gained, now - self._period_start)
        self._earliest_before = self._earliest
        self._start_period(now)
        if self._error < -_NEAR:  # no sample comes from the future: the tie was made on a late block
            self._move_origin(self._error)

    def _slew(self, now: float) -> None:
        """Take as much of the error into the origin as the time since the last call allows."""
        allowed = _SLEW * (now - self._slewed_at)
        self._move_origin(math.copysign(min(abs(self._error), allowed), self._error))
        self._slewed_at = now

    def _move_origin(self, seconds: float) -> None:
        self._origin += seconds
        self._error -= seconds

    def _count_fast_period(self, gained: float, seconds: float) -> None:
        """Say so, once, if the samples keep gaining on the clock, as they did by `gained` in a period that long."""
        if self._fast_periods >= _FAST_PERIODS:
            return
        is_fast = _NEAR < gained < math.inf and self._error < -_NEAR
        self._fast_periods = self._fast_periods + 1 if is_fast else 0
        if self._fast_periods == _FAST_PERIODS:
            pace = self._rate * (1 + gained / seconds)
            log.warning(
                f"Samples come faster than {self._rate:g} a second: about {pace:.3g}. Give the sender's own rate "
                "with --rate, or times and frequencies are wrong."
            )

    def _follow_system_clock(self) -> None:
        """Take over a step of the system clock. Two readings must show it, since a thread can be held up within one."""
        readings = [time.time() - time.monotonic() for _ in range(2)]
        if all(abs(reading - self._wall_offset) > _WALL_STEP for reading in readings):
            self._wall_offset = max(readings)
