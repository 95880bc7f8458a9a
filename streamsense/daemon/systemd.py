"""If systemd started us, it is told that we are ready, alive and stopping: see sd_notify(3)."""

import contextlib
import math
import os
import socket
import time


class Supervisor:
    """This is the daemon's line to systemd. Without systemd, its methods do nothing."""

    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        if self._address.startswith("@"):  # a socket in the abstract namespace
            self._address = "\0" + self._address.removeprefix("@")
        self._interval = _watchdog_timeout() / 2  # seconds between pings, as sd_watchdog_enabled(3) advises
        self._pinged = -math.inf  # on the monotonic clock

    def tell(self, text: str) -> None:
        """Send a notice, such as "READY=1". It never waits, and one that cannot be sent is dropped."""
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(text.encode(), socket.MSG_DONTWAIT, self._address)

    def alive(self) -> None:
        """Ping the watchdog, if that is due. Call it from the detector's own loop, so that a hang there is seen."""
        if math.isinf(self._interval):
            return
        now = time.monotonic()
        if now - self._pinged >= self._interval:
            self._pinged = now
            self.tell("WATCHDOG=1")


def _watchdog_timeout() -> float:
    """Give the seconds that systemd waits for a ping from this process, or infinity if it expects none."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    our_pid = str(os.getpid())
    watched_pid = os.environ.get("WATCHDOG_PID", our_pid)
    if microseconds.isdigit() and watched_pid == our_pid:
        return int(microseconds) / 1e6
    return math.inf
