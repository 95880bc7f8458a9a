"""A client's lasting connections to a sensor's control socket, so that a request does not wait for a handshake."""

import contextlib
import math
import threading
import time
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple, TypeVar

import zmq

from streamsense.errors import RunError
from streamsense.stream import endpoints
from streamsense.stream.messages import to_json
from streamsense.stream.replies import MAX_REPLY, no_reply, read_reply
from streamsense.stream.requests import Request
from streamsense.stream.security import KeyPath, secure_client

_MOST_KEPT = 64  # connections that are not in use
_LONGEST_WAIT = 0.1  # seconds, so that a wait soon notices that the link was closed

Result = TypeVar("Result")


class Wait(NamedTuple):
    """An exchange can go on once the socket is ready for the event, or after that many milliseconds."""

    socket: zmq.Socket
    event: int
    milliseconds: int


# The steps of a request, less the waiting itself, which a thread and asyncio each do their own way.
Exchange = Generator[Wait, None, Result]


class ControlLink:
    """Lends each request a connection of its own. Any thread may use it, and many requests may wait at once."""

    def __init__(self, endpoint: str, key: KeyPath, server_key: KeyPath) -> None:
        self.address = endpoints.in_full(endpoint, "control")
        self._keys = key, server_key
        self._lock = threading.RLock()  # the garbage collector may close from a thread that holds it
        self._closed = False
        self._spare = [self._connect()]

    def exchange(self, request: Request, deadline: float) -> Exchange[dict[str, Any]]:
        """Give a request's reply by a monotonic deadline. Raise InputError if it is refused, and RunError for none."""
        with self._borrowed() as sock:
            while not self._try_to_send(sock, request):
                yield self._wait(sock, zmq.POLLOUT, deadline)
            while not endpoints.readable(sock):
                yield self._wait(sock, zmq.POLLIN, deadline)
            frame = sock.recv()
        return read_reply(frame, self.address)

    def close(self) -> None:
        """Close every connection. Those in use are closed as their requests give up."""
        with self._lock:
            self._closed = True
            while self._spare:
                self._spare.pop().close()

    @contextlib.contextmanager
    def _borrowed(self) -> Iterator[zmq.Socket]:
        """Lend a connection. One whose request was given up is closed, so that its reply answers no later one."""
        with self._lock:
            self._check_is_open()
            sock = self._spare.pop() if self._spare else self._connect()
        is_reusable = False
        try:
            yield sock
            is_reusable = True
        finally:
            with self._lock:
                if is_reusable and not self._closed and len(self._spare) < _MOST_KEPT:
                    self._spare.append(sock)
                else:
                    sock.close()

    def _connect(self) -> zmq.Socket:
        try:
            sock: zmq.Socket = zmq.Context.instance().socket(zmq.REQ)
        except zmq.ZMQError:
            raise RunError("There is no socket left for another request. Make fewer of them at once.") from None
        try:
            sock.linger = 0
            sock.immediate = True  # nothing is queued for a sensor that is not there
            sock.maxmsgsize = MAX_REPLY
            secure_client(sock, *self._keys)
            endpoints.connect(sock, self.address)
        except BaseException:
            sock.close()
            raise
        return sock

    def _try_to_send(self, sock: zmq.Socket, request: Request) -> bool:
        try:
            sock.send(to_json(request), zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def _wait(self, sock: zmq.Socket, event: int, deadline: float) -> Wait:
        self._check_is_open()
        seconds = deadline - time.monotonic()
        if seconds <= 0:
            raise no_reply(self.address)
        return Wait(sock, event, math.ceil(1000 * min(seconds, _LONGEST_WAIT)))

    def _check_is_open(self) -> None:
        if self._closed:
            raise RunError("This client is closed, so it can ask nothing. Make a new one.")


def carry_out(exchange: Exchange[Result]) -> Result:
    """Run an exchange to its end in this thread."""
    with contextlib.closing(exchange):
        while True:
            try:
                wait = next(exchange)
            except StopIteration as end:
                return end.value
            wait.socket.poll(wait.milliseconds, wait.event)
