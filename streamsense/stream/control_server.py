"""The sensor's end of the control socket."""

import contextlib
import logging
import math
import socket
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Self

import zmq

from streamsense.errors import InputError, RunError
from streamsense.stream import endpoints
from streamsense.stream.messages import to_json
from streamsense.stream.requests import DEFAULT_CONTROL, FORM, MAX_REQUEST, Clear, GetStatus, Request, decode
from streamsense.stream.security import Keys, secure_server
from streamsense.text import printable

_MAX_PARTS = 8  # frames kept of one message: the peer's name, an envelope and the request
_FRAMES_A_CALL = 24  # eight requests from REQ sockets
_HIGH_WATER = 256  # requests, and replies, queued per peer
_NUDGES_AT_ONCE = 4096
_LINGER_MS = 100  # for the last replies to leave

Reply = dict[str, Any]
# A reply that takes time is a future, which the thread that serves must also be the one to fulfil.
Handler = Callable[[Request], Reply | Future[Reply]]

log = logging.getLogger(__name__)


def check_endpoint(endpoint: str, keys: Keys | None) -> None:
    """Raise InputError unless the control socket may be bound there."""
    address = endpoints.in_full(endpoint, "--control")
    if keys is None and not endpoints.is_local(address):
        raise InputError(
            f"--control {address} would let anyone on the network change this sensor. "
            f"Give --key and --allow, or a local endpoint such as {DEFAULT_CONTROL}."
        )


class ControlServer:
    """A socket that takes requests and answers them. It is for one thread. With `keys`, only their clients get in."""

    def __init__(self, endpoint: str, keys: Keys | None = None) -> None:
        check_endpoint(endpoint, keys)
        self._parts: list[bytes] = []  # of the message that is being read, which may take several calls of `serve`
        self._context = zmq.Context()
        self._nudged, self._nudge = socket.socketpair()
        self._nudged.setblocking(False)
        self._nudge.setblocking(False)
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.maxmsgsize = MAX_REQUEST
        self._socket.rcvhwm = _HIGH_WATER
        self._socket.sndhwm = _HIGH_WATER
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._nudged.fileno(), zmq.POLLIN)
        secure_server(self._socket, keys)
        try:
            self.endpoint = endpoints.bind(self._socket, endpoint, "--control")
        except InputError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._context.destroy(linger=_LINGER_MS)
        self._nudge.close()
        self._nudged.close()

    def wait(self, seconds: float) -> None:
        """Wait for a request, for at most that long, and no longer than until `nudge` is called or if it has been."""
        ready = self._poller.poll(math.ceil(1000 * seconds))
        if any(each is not self._socket for each, _ in ready):
            self._nudged.recv(_NUDGES_AT_ONCE)

    def nudge(self) -> None:
        """End the present `wait`, or the next. Any thread may call this."""
        with contextlib.suppress(OSError):  # enough nudges wait already, or the server has closed
            self._nudge.send(b"\0")

    def serve(self, handler: Handler) -> None:
        """Answer a few of the requests that wait, and never block. An InputError from `handler` is an error reply."""
        for _ in range(_FRAMES_A_CALL):
            if not endpoints.readable(self._socket):
                return
            frame = self._socket.recv(copy=False)
            if len(self._parts) <= _MAX_PARTS:
                self._parts.append(frame.bytes)
            if not frame.more:
                envelope, body = _open_envelope(self._parts)
                self._parts = []
                self._reply(envelope, _answer(body, handler))

    def _reply(self, envelope: list[bytes], reply: Reply | Future[Reply]) -> None:
        if isinstance(reply, Future):
            reply.add_done_callback(lambda later: self._reply(envelope, {"ok": True} | later.result()))
        elif not self._socket.closed:
            # A ROUTER drops, and does not wait, if the peer has gone or does not read.
            self._socket.send_multipart([*envelope, to_json(reply)])


def _open_envelope(parts: list[bytes]) -> tuple[list[bytes], list[bytes]]:
    """Split a message into the frames that address its reply, and its body. One with too many frames has no body."""
    # The peer's name comes first. A REQ socket's envelope then ends in an empty frame; a DEALER may send none.
    body_start = 1
    if b"" in parts[:-1]:
        body_start = parts.index(b"") + 1
    envelope = parts[:body_start]
    if len(parts) > _MAX_PARTS:
        return envelope, []
    return envelope, parts[body_start:]


def _answer(body: list[bytes], handler: Handler) -> Reply | Future[Reply]:
    """Carry out the request in a message's body, and return the reply. Whatever goes wrong is a reply too."""
    request = None
    try:
        request = _read_request(body)
        reply = handler(request)
        return reply if isinstance(reply, Future) else {"ok": True} | reply
    except (InputError, RunError) as error:
        cause = str(error)
    except Exception as error:  # no request may stop the sensing
        cause = f"A request failed unexpectedly ({error!r:.200}). Check the sensor's status."
        log.error("%s", cause)
    refusal = {"ok": False, "error": printable(cause)}
    if isinstance(request, Clear):
        refusal["clear"] = False
    return refusal


def _read_request(body: list[bytes]) -> Request:
    """The request in a message's body. Raises InputError if there is none, or if it has expired."""
    if len(body) != 1:
        raise InputError(f"The request is not one frame. {FORM}")
    (frame,) = body
    request = decode(frame)
    if isinstance(request, GetStatus) or request.expires is None:
        return request
    now = time.time()
    if now > request.expires:
        raise InputError(
            f"The request expired before the sensor came to it, at {now:.3f} on its clock. "
            "Allow more time, and check that the clocks agree."
        )
    return request
