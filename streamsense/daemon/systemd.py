"""Tells systemd, if it started us, that we are ready, alive and stopping: see sd_notify(3)."""

import contextlib
import math
import os
import socket
import time


class Supervisor:
    def __init__(self) -> None:
        address, interval = os.environ.get("NOTIFY_SOCKET", ""), os.environ.get("WATCHDOG_USEC", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        ours = interval.isdigit() and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._interval, self._pinged = int(interval) / 2e6 if ours else math.inf, -math.inf

    def tell(self, text: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(text.encode(), socket.MSG_DONTWAIT, self._address)

    def alive(self) -> None:
        """To be called from the detector's own loop, so that a hang there is seen."""
        if math.isfinite(self._interval) and (now := time.monotonic()) - self._pinged >= self._interval:
            self._pinged = now
            self.tell("WATCHDOG=1")
