"""Gives the samples of a live source their time."""

import logging
import math
import time

log = logging.getLogger(__name__)

_SLEW = 300e-6  # seconds a second: more than any crystal is off
_PERIOD = 2.0  # seconds over which the least delay is found
_NEAR = 0.02  # seconds; two origins that are closer than this agree
_FAR = 1.0  # seconds; an origin that is further off than this is not explained by drift
_WALL_STEP = 0.005  # seconds; the least change of the system clock that is followed


class SampleClock:
    """Ties sample numbers to the wall clock. It belongs to the receiver's thread.

    From sample to sample, time follows the device. The tie is the origin: the time of sample 0. Each block implies an
    origin, which is late by that block's delay. So the earliest origin that a period's blocks imply shows where the
    two clocks stand, and the tie is slewed towards that.

    The origin is kept on the monotonic clock, so a step of the system clock moves the times once and disturbs nothing.
    """

    def __init__(self) -> None:
        self._rate = 0.0  # snapshots a second; 0 until the first block
        self._origin = 0.0  # the monotonic time of sample 0
        self._error = 0.0  # seconds that are still to be slewed into the origin
        self._slewed_at = 0.0  # monotonic time
        self._period_start = 0.0  # monotonic time
        self._earliest = math.inf  # of the origins that this period's blocks imply
        self._earliest_before = math.inf  # and of those of the last period
        self._wall_offset = time.time() - time.monotonic()
        self._warned = False

    def missing(self, end: int, now: float) -> int:
        """Estimate how many snapshots were lost, if those up to number `end` arrive only at monotonic time `now`."""
        if not self._rate:
            return 0
        due = round((now - self._origin) * self._rate)
        return max(0, due - end)

    def epoch(self, end: int, rate: float, now: float, after_gap: bool) -> float:
        """Give the Unix time of sample 0, if the snapshots up to number `end` had arrived at monotonic time `now`.

        rate:      snapshots a second.
        after_gap: these snapshots do not continue the last, so their numbers may be far off.
        """
        implied = now - end / rate
        far_off = abs(implied - self._origin) > _FAR
        if rate != self._rate or (after_gap and far_off):
            self._tie(implied, rate, now)
        self._earliest = min(self._earliest, implied)
        if now - self._period_start >= _PERIOD:
            self._end_period(now)
        self._slew(now)
        self._follow_system_clock()
        return self._origin + self._wall_offset

    def _tie(self, origin: float, rate: float, now: float) -> None:
        """Start afresh from this origin."""
        self._rate = rate
        self._origin = origin
        self._error = 0.0
        self._start_period(now)

    def _start_period(self, now: float) -> None:
        self._period_start = now
        self._earliest = math.inf

    def _end_period(self, now: float) -> None:
        """Measure the origin's error by the period's least delayed block, and jump where slewing would not do."""
        self._error = self._earliest - self._origin
        steady = abs(self._earliest - self._earliest_before) < _NEAR
        self._earliest_before = self._earliest
        self._start_period(now)

        if abs(self._error) > _FAR:
            self._warn_of_rate()
        far_behind = self._error > _FAR
        in_the_future = steady and self._error < -_NEAR  # which comes from a tie that was made on a late block
        if far_behind or in_the_future:
            self._move_origin(self._error)

    def _slew(self, now: float) -> None:
        """Take as much of the error into the origin as the time since the last call allows."""
        allowed = _SLEW * (now - self._slewed_at)
        self._move_origin(math.copysign(min(abs(self._error), allowed), self._error))
        self._slewed_at = now

    def _move_origin(self, seconds: float) -> None:
        self._origin += seconds
        self._error -= seconds

    def _warn_of_rate(self) -> None:
        if self._warned:
            return
        self._warned = True
        pace = "slower" if self._error > 0 else "faster"
        log.warning(
            f"Samples come {pace} than {self._rate:g} a second. Check --rate; "
            "a source may also be losing samples without saying so."
        )

    def _follow_system_clock(self) -> None:
        """Take over a step of the system clock. Two readings must show it, since a thread can be held up within one."""
        readings = [time.time() - time.monotonic() for _ in range(2)]
        if all(abs(reading - self._wall_offset) > _WALL_STEP for reading in readings):
            self._wall_offset = max(readings)
