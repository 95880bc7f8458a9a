"""Numbers one connection's snapshots, and finds the breaks in them."""

import math

_ROUNDING = 2.0  # nanoseconds, between two timestamps that are each rounded
_BUFFERED = 2.0  # seconds that a device and its driver may hold; a longer jump than time allows is a clock being set
_DRIFT = 300e-6  # seconds a second: more than any crystal is off
_CATCH_UP = 0.1  # seconds in which a reader empties the driver's buffers


class Numbering:
    """Only `next` and `gap` are for its reader.

    next: the number of the snapshot to come.
    gap:  why the newest read does not continue the one before, until its reader clears that.
    """

    def __init__(self, rate: float, silence: float) -> None:
        """silence: seconds without samples that count as a loss where no timestamp says otherwise."""
        self.next = 0
        self._stamped = False  # the newest read had a timestamp that had moved on
        self.gap: str | None = None
        self._rate, self._period, self._silence = rate, 1e9 / rate, silence
        self._tolerance = max(self._period / 2, _ROUNDING)
        self._stamp: int | None = None  # the newest timestamp, in nanoseconds
        self._stamp_at = 0  # the snapshot that it belongs to
        self._heard = self._since = math.inf  # monotonic: the last read, and the first since a loss of unknown size
        self._origin = math.inf  # the monotonic time of snapshot 0, by the read that came soonest

    def add(self, count: int, stamp: int | None, now: float) -> None:
        """A read of `count` snapshots, the first of them at `stamp`, came at the monotonic time `now`."""
        waited, self._heard = now - self._heard, now
        if stamp is None or stamp == self._stamp:
            self._stamped = False
            if self.gap or waited > self._silence:
                self._lose_count(now)
        else:
            if self._stamp is not None:
                self._stamped = True
                # From one stamp to the next, so that a rate that is read back inexactly adds up to nothing.
                ahead = stamp - self._stamp - (self.next - self._stamp_at) * self._period
                if self._tolerance < ahead < (waited + _BUFFERED) * 1e9:
                    self.gap = self.gap or "lost_samples"
                    self.next += round(ahead / self._period)
                elif abs(ahead) > self._tolerance:
                    self._lose_count(now)
            self._stamp, self._stamp_at = stamp, self.next
        self.next += count
        if waited < 0:  # the first read
            self._since, waited = now, 0
        self._origin = min(self._origin + _DRIFT * waited, now - self.next / self._rate)

    def _lose_count(self, now: float) -> None:
        self.gap, self._origin, self._since = self.gap or "lost_samples", math.inf, now

    def frozen(self) -> bool:
        """Whether it has given timestamps, but no new one for a second of samples."""
        return self._stamp is not None and self.next - self._stamp_at > self._rate

    def epoch(self) -> float | None:
        """The device's time of snapshot 0, in seconds."""
        return None if self._stamp is None else self._stamp / 1e9 - self._stamp_at / self._rate

    def reached(self, moment: float, device_time: int | None) -> bool:
        """Whether the next snapshot was taken after a moment, given as a monotonic time and on the device's clock."""
        if self._origin + self.next / self._rate < moment or self._heard < self._since + _CATCH_UP:
            return False
        if self._stamp is None or device_time is None or not self._stamped or self._heard > moment + _BUFFERED:
            return self._heard < math.inf
        return self._stamp + (self.next - self._stamp_at) * self._period >= device_time
