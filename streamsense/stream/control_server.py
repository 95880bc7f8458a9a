"""The sensor's end of the control socket."""

import logging
import time
from collections.abc import Callable
from typing import Any, Self

import zmq

from streamsense.errors import InputError, RunError
from streamsense.stream import endpoints
from streamsense.stream.lines import printable
from streamsense.stream.messages import to_json
from streamsense.stream.requests import DEFAULT_CONTROL, FORM, MAX_REQUEST, GetStatus, Request, decode
from streamsense.stream.security import Keys, secure_server

_MAX_PARTS = 8  # frames kept of one message: the peer's name, an envelope and the request
_FRAMES_A_CALL = 24  # eight requests from REQ sockets
_HIGH_WATER = 64  # requests, and replies, queued per peer
_LINGER_MS = 100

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
    """The sensor's end. For use from one thread."""

    def __init__(self, endpoint: str, keys: Keys | None = None) -> None:
        check_endpoint(endpoint, keys)
        self._parts: list[bytes] = []
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.maxmsgsize = MAX_REQUEST
        self._socket.rcvhwm = self._socket.sndhwm = _HIGH_WATER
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

    def serve(self, handler: Callable[[Request], dict[str, Any]]) -> None:
        """Answer a few of the requests that wait, and never block. An InputError from `handler` is an error reply."""
        for _ in range(_FRAMES_A_CALL):
            if not endpoints.readable(self._socket):
                return
            frame = self._socket.recv(copy=False)
            if len(self._parts) <= _MAX_PARTS:
                self._parts.append(frame.bytes)
            if not frame.more:
                parts, self._parts = self._parts, []
                # A REQ socket's envelope ends in an empty frame. A DEALER may send none.
                split = parts.index(b"") + 1 if b"" in parts[:-1] else 1
                body = parts[split:] if len(parts) <= _MAX_PARTS else []
                # A ROUTER drops, and does not wait, if the peer has gone or does not read.
                self._socket.send_multipart([*parts[:split], _answer(body, handler)])


def _answer(body: list[bytes], handler: Callable[[Request], dict[str, Any]]) -> bytes:
    try:
        if len(body) != 1:
            raise InputError(f"The request is not one frame. {FORM}")
        request = decode(body[0])
        if not isinstance(request, GetStatus) and request.expires is not None and time.time() > request.expires:
            raise InputError(
                f"The request expired before the sensor came to it, at {time.time():.3f} on its clock. "
                "Allow more time, and check that the clocks agree."
            )
        return to_json({"ok": True} | handler(request))
    except (InputError, RunError) as error:
        cause = str(error)
    except Exception as error:  # no request may stop the sensing
        cause = f"A request failed unexpectedly ({error!r:.200}). Check the sensor's status."
        log.error("%s", cause)
    return to_json({"ok": False, "error": printable(cause)})
