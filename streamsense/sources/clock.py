"""The time of a live source's samples."""

import logging
import math
import time

log = logging.getLogger(__name__)

_SLEW = 300e-6  # seconds a second: more than any crystal is off
_PERIOD = 2.0  # seconds over which the least delay is found
_NEAR, _FAR = 0.02, 1.0  # seconds


class SampleClock:
    """Ties sample numbers to the wall clock.

    From sample to sample, time follows the device. A block arrives late by some delay, and the least delay shows where
    the two clocks stand; the tie is slewed towards that. It is kept on the monotonic clock, so a step of the system
    clock moves the times once and disturbs nothing.
    """

    def __init__(self) -> None:
        self._rate = 0.0
        self._origin = 0.0  # the monotonic time of sample 0
        self._error = 0.0  # that is still to be slewed away
        self._least, self._since, self._last = math.inf, 0.0, 0.0
        self._before = math.inf  # the least of the last period
        self._wall = time.time() - time.monotonic()
        self._warned = False

    def missing(self, end: int, now: float) -> int:
        """How many snapshots were lost, if those up to number `end` arrive only at the monotonic time `now`."""
        return max(0, round((now - self._origin) * self._rate) - end) if self._rate else 0

    def epoch(self, end: int, rate: float, now: float, after_gap: bool) -> float:
        """The Unix time of sample 0, given that the snapshots up to `end` had arrived at `now`."""
        seen = now - end / rate
        if rate != self._rate or (after_gap and abs(seen - self._origin) > _FAR):
            self._rate, self._origin, self._error, self._least, self._since = rate, seen, 0.0, math.inf, now
        self._least = min(self._least, seen)
        if now - self._since >= _PERIOD:
            settled, self._before = abs(self._least - self._before) < _NEAR, self._least
            self._error, self._least, self._since = self._least - self._origin, math.inf, now
            if abs(self._error) > _FAR and not self._warned:
                self._warned = True
                log.warning(
                    f"Samples come {'slower' if self._error > 0 else 'faster'} than {rate:g} a second. Check --rate; "
                    "a source may also be losing samples without saying so."
                )
            # Times in the future come from a tie that was made on a late block.
            if self._error > _FAR or (settled and self._error < -_NEAR):
                self._origin, self._error = self._origin + self._error, 0.0
        step = math.copysign(min(abs(self._error), _SLEW * (now - self._last)), self._error)
        self._origin, self._error, self._last = self._origin + step, self._error - step, now
        return self._origin + self._wall_offset()

    def _wall_offset(self) -> float:
        """Changed only by a step that two readings show, since a thread can be held up in the middle of one."""
        readings = [time.time() - time.monotonic() for _ in range(2)]
        if all(abs(reading - self._wall) > 0.005 for reading in readings):
            self._wall = max(readings)
        return self._wall
