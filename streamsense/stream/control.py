"""`streamsense.control`: the caller's end of the control socket."""

import json
import math
import time
from typing import Any

import zmq

from streamsense import hertz, units
from streamsense.errors import InputError, RunError
from streamsense.settings import parse_value
from streamsense.stream import endpoints
from streamsense.stream.messages import to_json
from streamsense.stream.replies import MAX_REPLY, no_reply, not_a_sensor, read_reply
from streamsense.stream.requests import (
    DEFAULT_CONTROL,
    MAX_CLEAR_TIMEOUT,
    MAX_REQUEST,
    Clear,
    GetStatus,
    Request,
    Set,
    Transmit,
    decode,
)
from streamsense.stream.security import KeyPath, secure_client

_MAX_TIMEOUT = 86400  # seconds: a day


class _NotGiven(int):
    """A default that can be told from the same number given by the caller."""


_PATIENCE = _NotGiven(2)  # seconds


def control(
    command: str,
    endpoint: str = DEFAULT_CONTROL,
    *,
    timeout: float | str = _PATIENCE,
    key: KeyPath = None,
    server_key: KeyPath = None,
    **fields: Any,
) -> dict[str, Any]:
    """Send one request to a sensor that runs with `--control`, and return its reply.

    command:    "status"; "set", with any of pfa, window, hold, frequency and gain; "transmit", with start and stop as
                Unix times and an optional channel; "cancel"; "relearn"; or "clear", with a channel and a duration.
    timeout:    seconds for the whole call: by default 2, and the duration of a "clear". A request that the sensor has
                not begun by then is never carried out.
    key:        this client's secret key file, and `server_key` the sensor's public one, if the sensor has keys.

    Raises InputError if the request is refused, and RunError if no reply comes. A "clear" that gets no reply is false.
    """
    patience = parse_value("timeout", _timeout, timeout)
    if command == "clear" and timeout is not _PATIENCE:
        fields["timeout"] = min(patience, MAX_CLEAR_TIMEOUT)
    request = as_request(command, fields)
    with zmq.Context() as context, context.socket(zmq.REQ) as sock:
        sock.linger = 0
        sock.immediate = True  # nothing is queued for a sensor that is not there
        sock.maxmsgsize = MAX_REPLY
        secure_client(sock, key, server_key)
        address = endpoints.connect(sock, endpoint)
        if isinstance(request, Clear):
            return _ask_if_clear(sock, address, request)
        deadline = time.monotonic() + patience
        if not isinstance(request, GetStatus) and request.expires is None:
            request.expires = _deadline_on_sensor(sock, address, request, deadline)
        reply = _ask(sock, address, request, deadline)
    if isinstance(request, Set) and request.frequency is not None:  # the sensor's own warning is in another log
        hertz.check("frequency", parse_value("frequency", units.hertz, request.frequency))
    return reply


def as_request(command: str, fields: dict[str, Any]) -> Request:
    """The request that a caller means. Raises InputError if the sensor would not take it for one."""
    return decode(_encode({"command": command} | fields))


def _ask_if_clear(sock: zmq.Socket, address: str, request: Clear) -> dict[str, Any]:
    """Send a `clear` and return the reply, or a false one if none comes. It changes nothing, so it need not expire."""
    try:
        return _ask(sock, address, request, time.monotonic() + request.patience)
    except RunError as failure:
        return {"ok": False, "clear": False, "reason": "timeout", "error": str(failure)}


def _timeout(value: object) -> float:
    seconds = units.seconds(value)
    if not 0 < seconds <= _MAX_TIMEOUT:
        raise ValueError("above zero and at most a day")
    return seconds


def _encode(fields: dict[str, Any]) -> bytes:
    """The caller's fields as the frame of a request, which is not yet known to be a valid one."""
    try:
        # `item` makes a plain number of a NumPy one.
        frame = json.dumps(fields, allow_nan=False, default=lambda value: value.item()).encode()
    except (AttributeError, TypeError, ValueError):
        raise InputError("A field of the request is neither a finite number nor text. Give one of those.") from None
    if len(frame) > MAX_REQUEST // 2:  # leaves room for `expires` and encryption
        raise InputError(f"The request is {len(frame)} bytes long. Give shorter values.")
    return frame


def _deadline_on_sensor(sock: zmq.Socket, address: str, request: Request, deadline: float) -> float:
    """Turn a deadline on our monotonic clock into a Unix time on the sensor's clock."""
    # A transmission's times already rest on a shared clock, and it cannot spare a round trip.
    now = time.time() if isinstance(request, Transmit) else _sensor_time(sock, address, deadline)
    return now + deadline - time.monotonic()


def _sensor_time(sock: zmq.Socket, address: str, deadline: float) -> float:
    """Ask the sensor for the Unix time on its clock."""
    reply = _ask(sock, address, GetStatus(), deadline)
    try:
        return float(reply["status"]["sent"])
    except (KeyError, TypeError):
        raise not_a_sensor(address) from None


def _ask(sock: zmq.Socket, address: str, request: Request, deadline: float) -> dict[str, Any]:
    """Send a request and return the reply, by `deadline` on the monotonic clock. `address` is named in errors."""
    sent = _send(sock, request, deadline)
    if not sent or not _wait_for(sock, zmq.POLLIN, deadline):
        raise no_reply(address)
    return read_reply(sock.recv(), address)


def _send(sock: zmq.Socket, request: Request, deadline: float) -> bool:
    """Send a request once the sensor is connected. Returns whether it was sent by the deadline."""
    if not _wait_for(sock, zmq.POLLOUT, deadline):
        return False
    try:
        sock.send(to_json(request), zmq.NOBLOCK)
    except zmq.Again:
        return False
    return True


def _wait_for(sock: zmq.Socket, event: int, deadline: float) -> bool:
    """Wait until the socket is ready for `event`. Returns whether it was so by the deadline."""
    milliseconds = math.ceil((deadline - time.monotonic()) * 1000)
    return bool(sock.poll(max(0, milliseconds), event))
