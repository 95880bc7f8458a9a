"""Keeps subscribers' connections open until they have taken everything.

ZeroMQ's linger ends once the kernel has the bytes. A slow subscriber can still lose them: on a Unix socket it discards
what it has not read when the other end hangs up, and the kernel in time gives up on a closed TCP connection.
"""

import contextlib
import fcntl
import os
import select
import stat
import termios

import zmq


class Connections:
    def __init__(self) -> None:
        self._seen: dict[int, os.stat_result] = {}
        self._held: list[int] = []

    def note(self, frame: zmq.Frame) -> None:
        """Remember the connection that this frame came on, if it is still there."""
        with contextlib.suppress(OSError, zmq.ZMQError):
            descriptor = int(frame.get(zmq.SRCFD))
            if stat.S_ISSOCK((identity := os.fstat(descriptor)).st_mode):
                self._seen[descriptor] = identity

    def hold(self) -> None:
        """Keep the connections open when ZeroMQ closes them."""
        for descriptor, identity in self._seen.items():
            with contextlib.suppress(OSError):
                if os.path.samestat(os.fstat(descriptor), identity):  # a number is used again after a disconnection
                    self._held.append(os.dup(descriptor))

    def delivered(self) -> bool:
        return not any(map(_has_bytes_in_flight, self._held))

    def release(self) -> None:
        while self._held:
            os.close(self._held.pop())


def _has_bytes_in_flight(descriptor: int) -> bool:
    hang_up = select.poll()
    hang_up.register(descriptor, select.POLLHUP)
    try:
        return not hang_up.poll(0) and any(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))
    except OSError:  # a system that does not say
        return False
