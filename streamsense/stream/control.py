"""The control socket: its requests, the sensor's end and the caller's. docs/control.md describes the protocol."""

import json
import logging
import math
import time
from collections.abc import Callable
from typing import Annotated, Any, Self

import msgspec
import zmq

from streamsense import units
from streamsense.errors import InputError, RunError
from streamsense.settings import parse_value, suggest
from streamsense.stream import endpoints
from streamsense.stream.lines import printable
from streamsense.stream.messages import to_json
from streamsense.stream.security import KeyPath, Keys, secure_client, secure_server

DEFAULT_CONTROL = "tcp://127.0.0.1:5751"
MAX_REQUEST = 4096  # bytes; ZeroMQ disconnects a peer that sends a longer frame
MAX_TRANSMISSION = 60  # seconds
_MAX_REPLY = 2**26  # bytes: the states of every channel of a long scan
_MAX_PARTS = 8  # frames kept of one message: the peer's name, an envelope and the request
_FRAMES_A_CALL = 24  # eight requests from REQ sockets
_HIGH_WATER = 64  # requests, and replies, queued per peer
_LINGER_MS = 100
_POLLIN = int(zmq.POLLIN)
_FORM = 'A request is one JSON object in one frame, such as {"command":"status"}.'

log = logging.getLogger(__name__)


class _Request(msgspec.Struct, tag_field="command", forbid_unknown_fields=True):
    pass


class GetStatus(_Request, tag="status"):
    """Ask for the sensor's status and every channel's state."""


class Set(_Request, tag="set"):
    """Change settings, each given as a number or as on the command line. Refused after the Unix time `expires`."""

    pfa: int | float | str | None = None
    window: int | float | str | None = None
    frequency: int | float | str | None = None
    gain: int | float | str | None = None
    expires: float | None = None

    def __post_init__(self) -> None:
        if all(value is None for value in (self.pfa, self.window, self.frequency, self.gain)):
            raise InputError("There is nothing to set. Give pfa, window, frequency or gain")


class Transmit(_Request, tag="transmit"):
    """Declare a transmission from `start` to `stop`, on one channel or all. Refused after `expires`. All Unix times."""

    start: float
    stop: float
    channel: Annotated[int, msgspec.Meta(ge=0)] | None = None
    expires: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.stop - self.start <= MAX_TRANSMISSION:  # false for NaN and infinity too
            raise InputError(f"Give Unix times in seconds, with stop after start by at most {MAX_TRANSMISSION} s")


Request = GetStatus | Set | Transmit
_COMMANDS: dict[str, type[Request]] = {"status": GetStatus, "set": Set, "transmit": Transmit}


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
            if not self._socket.get(zmq.EVENTS) & _POLLIN:  # type: ignore[operator]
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
            raise InputError(f"The request is not one frame. {_FORM}")
        request = _decode(body[0])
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


def _decode(frame: bytes) -> Request:
    try:
        fields = msgspec.json.decode(frame, type=dict)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"The request cannot be read ({error!s:.120}). {_FORM}") from None
    command = fields.get("command")
    if not isinstance(command, str):
        raise InputError(f"The request names no command. {_FORM}")
    if command not in _COMMANDS:
        raise InputError(f"There is no command {command[:80]!r}. {suggest(command[:80], _COMMANDS)}")
    try:
        return msgspec.convert(fields, _COMMANDS[command])
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, InputError):
            raise InputError(f"{error.__cause__}.") from None
        takes = ", ".join(_COMMANDS[command].__struct_fields__) or "no other field"
        raise InputError(f"The request is wrong: {error!s:.160}. {command!r} takes {takes}.") from None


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
    request = _decode(_encode({"command": command} | fields))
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
