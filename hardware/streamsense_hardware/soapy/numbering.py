"""Numbers one connection's snapshots, and finds the breaks in them."""

import math

NANOSECONDS = 1e9  # in a second; a device's clock and its timestamps count these

_ROUNDING = 2.0  # nanoseconds, between two timestamps that are each rounded
_BUFFERED = 2.0  # seconds that a device and its driver may hold; a longer jump than time allows is a clock being set
_DRIFT = 300e-6  # seconds a second: more than any crystal is off
_CATCH_UP = 0.1  # seconds in which a reader empties the driver's buffers


class Numbering:
    """Follows the reads of a stream, by their timestamps where it has those. It belongs to the receiver's thread.

    rate:    snapshots a second.
    silence: seconds without samples that count as a loss where no timestamp says otherwise.
    next:    the number of the snapshot to come, with those that are known to be lost counted in.
    gap:     why the newest read does not continue the one before, until `take_gap` is called.
    """

    def __init__(self, rate: float, silence: float) -> None:
        self.next = 0
        self.gap: str | None = None
        self._rate = rate
        self._silence = silence
        self._period = NANOSECONDS / rate  # from one snapshot to the next
        self._tolerance = max(self._period / 2, _ROUNDING)  # nanoseconds that a timestamp may be off

        self._stamp: int | None = None  # the newest timestamp, in nanoseconds
        self._stamped_snapshot = 0  # the number of the snapshot that it belongs to
        self._stamps_move = False  # whether the newest read had a timestamp that had moved on

        # These are monotonic times, and are infinite until the first read.
        self._read_at = math.inf  # of the newest read
        self._counting_since = math.inf  # of the first read, or the first after a loss of unknown size
        self._origin = math.inf  # of snapshot 0, going by the read that came soonest

    def add(self, count: int, stamp: int | None, now: float, gap: str | None = None) -> None:
        """Take in a read of `count` snapshots that came at the monotonic time `now`.

        stamp: the device's time of its first snapshot, in nanoseconds, if the driver gave one.
        gap:   why it does not continue the read before, if that is known already.
        """
        if gap:
            self.gap = gap
        if self._read_at == math.inf:
            self._counting_since = now
            waited = 0.0
        else:
            waited = now - self._read_at
        self._read_at = now

        if stamp is None or stamp == self._stamp:
            self._stamps_move = False
            if self.gap or waited > self._silence:
                self._lose_count(now)
        else:
            self._follow_stamp(stamp, waited, now)
        self.next += count
        self._origin = min(self._origin + _DRIFT * waited, now - self.next / self._rate)

    def take_gap(self) -> str | None:
        """Give the gap before the newest read, if there is one, and forget it."""
        gap = self.gap
        self.gap = None
        return gap

    def forget_origin(self, now: float) -> None:
        """Find the time of snapshot 0 again from the monotonic time `now` on, since some may have been lost unsaid."""
        self._origin = math.inf
        self._counting_since = now

    def frozen(self) -> bool:
        """Say whether the driver has given timestamps, but no new one for a second of samples."""
        return self._stamp is not None and self.next - self._stamped_snapshot > self._rate

    def epoch(self) -> float | None:
        """Give the device's time of snapshot 0, in seconds, or None if no read had a timestamp."""
        if self._stamp is None:
            return None
        return self._stamp / NANOSECONDS - self._stamped_snapshot / self._rate

    def reached(self, moment: float, device_time: int | None) -> bool:
        """Say whether the next snapshot was taken after a moment.

        moment:      on the monotonic clock, in seconds.
        device_time: the same moment on the device's clock, in nanoseconds, if it has one.
        """
        if math.inf in (self._read_at, self._origin):
            return False
        if self._read_at < self._counting_since + _CATCH_UP:
            return False  # the reads so far may have come out of the driver's buffers, which makes the origin late
        if self._origin + self.next / self._rate < moment:
            return False
        if self._stamp is None or device_time is None or not self._stamps_move:
            return True
        if self._read_at > moment + _BUFFERED:
            return True  # nothing is held that long, whatever the timestamps say
        return self._stamp + self._since_stamp() >= device_time

    def _since_stamp(self) -> float:
        """Give the nanoseconds from the newest timestamp to the next snapshot."""
        return (self.next - self._stamped_snapshot) * self._period

    def _follow_stamp(self, stamp: int, waited: float, now: float) -> None:
        """Count in the snapshots that a new timestamp shows to be lost, `waited` seconds after the read before."""
        if self._stamp is not None:
            self._stamps_move = True
            # This goes from one stamp to the next, so that a rate that is read back inexactly adds up to nothing.
            jump = stamp - self._stamp - self._since_stamp()
            longest_loss = (waited + _BUFFERED) * NANOSECONDS
            if self._tolerance < jump < longest_loss:
                self.gap = self.gap or "lost_samples"
                self.next += round(jump / self._period)
            elif abs(jump) > self._tolerance:
                self._lose_count(now)
        self._stamp = stamp
        self._stamped_snapshot = self.next

    def _lose_count(self, now: float) -> None:
        """Mark a loss of unknown size, after which the origin must be found again."""
        self.gap = self.gap or "lost_samples"
        self.forget_origin(now)
