"""Keeps subscribers' connections open until they have taken everything.

ZeroMQ's linger ends once the kernel has the bytes. A slow subscriber can still lose them: on a Unix socket it discards
what it has not read when the other end hangs up, and the kernel in time gives up on a closed TCP connection.
"""

import contextlib
import fcntl
import os
import select
import stat
import struct
import termios

import zmq

_C_INT = struct.Struct("i")


class Connections:
    """The connections of one publisher's subscribers. It is for the publisher's thread.

    To close without loss, call `hold`, close the ZeroMQ socket, wait until all is `delivered`, and then `release`.
    """

    def __init__(self) -> None:
        self._seen: dict[int, os.stat_result] = {}  # what each file descriptor was when a frame came on it
        self._held: list[int] = []  # our own copies of the descriptors

    def note(self, frame: zmq.Frame) -> None:
        """Remember the connection that this frame came on, if it is still there."""
        with contextlib.suppress(OSError, zmq.ZMQError):
            descriptor = int(frame.get(zmq.SRCFD))
            identity = os.fstat(descriptor)
            if stat.S_ISSOCK(identity.st_mode):
                self._seen[descriptor] = identity

    def hold(self) -> None:
        """Keep the connections open when ZeroMQ closes them."""
        for descriptor, identity in self._seen.items():
            with contextlib.suppress(OSError):
                if os.path.samestat(os.fstat(descriptor), identity):  # a number is used again after a disconnection
                    self._held.append(os.dup(descriptor))

    def delivered(self) -> bool:
        """Whether every subscriber that is held has taken all its bytes, or has hung up."""
        return not any(map(_has_bytes_in_flight, self._held))

    def release(self) -> None:
        """Let the connections that are held close."""
        while self._held:
            os.close(self._held.pop())


def _has_bytes_in_flight(descriptor: int) -> bool:
    """Whether the kernel still holds bytes for a peer that is still connected."""
    hang_up = select.poll()
    hang_up.register(descriptor, select.POLLHUP)
    try:
        if hang_up.poll(0):
            return False
        answer = fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(_C_INT.size))
    except OSError:  # a system that does not say
        return False
    (queued,) = _C_INT.unpack(answer)
    return queued != 0
