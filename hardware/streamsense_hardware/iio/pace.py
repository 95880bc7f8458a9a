"""Finds by the clock the losses that a board does not report.

iiod gives a buffer only to the clients that have a request waiting. So another reader can take buffers from us, and
nothing overflows.
"""

import math

_DRIFT = 300e-6  # seconds a second: more than any crystal is off
_ON_TIME = 0.015  # seconds of delay, which is less than a buffer at the usual rates
_CATCH_UP_SECONDS = 0.5  # in which samples that were only queued are on time again


class Pace:
    """Follows the delay of an unbroken run of samples against its promptest ones.

    capacity: the most seconds of signal that can be waiting for us.
    """

    def __init__(self, capacity: float) -> None:
        self._capacity = capacity
        self._delay = -math.inf  # before the first samples
        self._arrived_at = 0.0
        self._on_time_at = 0.0

    def shows_loss(self, seconds: float, now: float) -> bool:
        """Take in `seconds` more of signal that came at the monotonic time `now`, and say whether some is missing."""
        elapsed = (now - self._arrived_at) * (1 - _DRIFT)
        self._delay = max(0.0, self._delay + elapsed - seconds)
        self._arrived_at = now
        if self._delay < _ON_TIME:
            self._on_time_at = now
        return self._delay > self._capacity or now - self._on_time_at > _CATCH_UP_SECONDS
