"""`streamsense.control`: the caller's end of the control socket."""

import json
import math
import time
from typing import Any

import msgspec
import zmq

from streamsense import units
from streamsense.errors import InputError, RunError
from streamsense.settings import parse_value
from streamsense.stream import endpoints
from streamsense.stream.lines import printable
from streamsense.stream.messages import to_json
from streamsense.stream.requests import DEFAULT_CONTROL, MAX_REQUEST, GetStatus, Request, Transmit, decode
from streamsense.stream.security import KeyPath, secure_client

_MAX_REPLY = 2**26  # bytes: the states of every channel of a long scan


def control(
    command: str,
    endpoint: str = DEFAULT_CONTROL,
    *,
    timeout: float | str = 2,
    key: KeyPath = None,
    server_key: KeyPath = None,
    **fields: Any,
) -> dict[str, Any]:
    """Send one request to a sensor that runs with `--control`, and return its reply.

    command:    "status"; "set", with any of pfa, window, frequency and gain; or "transmit", with start and stop as
                Unix times and an optional channel.
    timeout:    seconds for the whole call. A request that the sensor has not begun by then is never carried out.
    key:        this client's secret key file, and `server_key` the sensor's public one, if the sensor has keys.

    Raises InputError if the request is refused, and RunError if no reply comes.
    """
    patience = parse_value("timeout", _timeout, timeout)
    request = decode(_encode({"command": command} | fields))
    with zmq.Context() as context, context.socket(zmq.REQ) as sock:
        sock.linger, sock.immediate, sock.maxmsgsize = 0, True, _MAX_REPLY
        secure_client(sock, key, server_key)
        address, deadline = endpoints.connect(sock, endpoint), time.monotonic() + patience
        if not isinstance(request, GetStatus) and request.expires is None:
            # A transmission's times already rest on a shared clock, and it cannot spare a round trip.
            now = time.time() if isinstance(request, Transmit) else _sensor_time(sock, address, deadline)
            request.expires = now + deadline - time.monotonic()
        return _ask(sock, address, request, deadline)


def _timeout(value: object) -> float:
    if not 0 < (seconds := units.seconds(value)) <= 86400:
        raise ValueError("above zero and at most a day")
    return seconds


def _encode(fields: dict[str, Any]) -> bytes:
    try:
        # `item` makes a plain number of a NumPy one.
        frame = json.dumps(fields, allow_nan=False, default=lambda value: value.item()).encode()
    except (AttributeError, TypeError, ValueError):
        raise InputError("A field of the request is neither a finite number nor text. Give one of those.") from None
    if len(frame) > MAX_REQUEST // 2:  # leaves room for `expires` and encryption
        raise InputError(f"The request is {len(frame)} bytes long. Give shorter values.")
    return frame


def _sensor_time(sock: zmq.Socket, address: str, deadline: float) -> float:
    try:
        return float(_ask(sock, address, GetStatus(), deadline)["status"]["sent"])
    except (KeyError, TypeError):
        raise _not_a_sensor(address) from None


def _ask(sock: zmq.Socket, address: str, request: Request, deadline: float) -> dict[str, Any]:
    def ready(event: int) -> bool:
        return bool(sock.poll(max(0, math.ceil((deadline - time.monotonic()) * 1000)), event))

    connected = ready(zmq.POLLOUT)
    if connected:
        try:
            sock.send(to_json(request), zmq.NOBLOCK)
        except zmq.Again:
            connected = False
    if not connected or not ready(zmq.POLLIN):
        raise RunError(
            f"No reply from {address}. Check that a sensor runs with --control there and, if it has keys, "
            "that --key is one that it allows and --server-key is its own."
        )
    try:
        reply = msgspec.json.decode(sock.recv(), type=dict)
    except (ValueError, msgspec.DecodeError, RecursionError):
        raise _not_a_sensor(address) from None
    if reply.get("ok") is True:
        return reply
    if "error" not in reply:
        raise _not_a_sensor(address)
    raise InputError(printable(str(reply["error"]))[:1000])


def _not_a_sensor(address: str) -> RunError:
    return RunError(f"The reply from {address} is not a sensor's. Give the endpoint that the sensor has as --control.")
