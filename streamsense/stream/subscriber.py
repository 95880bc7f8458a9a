"""The controller's end of the stream: typed messages from a sensor."""

import logging
import math
import re
import time
import weakref
from collections.abc import Iterable
from typing import Self

import zmq

from streamsense import units
from streamsense.errors import InputError
from streamsense.settings import DEFAULT_ENDPOINT, parse_value, suggest
from streamsense.stream import endpoints, messages
from streamsense.stream.messages import Message
from streamsense.stream.security import KeyPath, secure_client

_HIGH_WATER = 16384  # messages queued on this side; the sensor queues more
_MAX_FRAME = 2**20  # bytes; ZeroMQ disconnects a peer that sends more
_TICK_MS = 1000  # the longest single wait; longer ones are made of several
_NOBLOCK = int(zmq.NOBLOCK)
_SENSOR = r"[\w.-]{1,128}"


def subscribe(
    endpoint: str = DEFAULT_ENDPOINT,
    topics: str | Iterable[str] | None = None,
    timeout: float | None = None,
    *,
    key: KeyPath = None,
    server_key: KeyPath = None,
) -> "Subscription":
    """Connect to a sensor, which need not be running yet, and iterate over its messages.

    endpoint: `tcp://host:port`, `host:port` or `ipc://path`.
    topics:   kinds or prefixes, such as "status", "decision/roof" or "decision/roof/0/". Default: everything.
    timeout:  seconds of silence after which the iteration ends. Default: it never does.
    key:      this client's secret key file, and `server_key` the sensor's public one, if the sensor has keys.
    """
    wait = None if timeout in (None, math.inf) else parse_value("timeout", units.seconds, timeout)
    return Subscription(endpoint, _prefixes(topics), wait, key, server_key)


class Subscription:
    """An iterator of messages, and a context manager. For use from one thread."""

    def __init__(
        self,
        endpoint: str,
        prefixes: list[bytes],
        timeout: float | None,
        key: KeyPath = None,
        server_key: KeyPath = None,
    ) -> None:
        self._timeout = timeout
        self._warned = False
        context = zmq.Context()
        self._socket = context.socket(zmq.SUB)
        self._release = weakref.finalize(self, _release, context, self._socket)
        self._release.atexit = False  # another thread may still be reading then
        self._socket.maxmsgsize = _MAX_FRAME
        self._socket.rcvhwm = _HIGH_WATER
        self._socket.sndhwm = 0  # subscriptions beyond this mark would be lost
        # A sensor that loses power never closes its connection, and only a probe shows that it must be made again.
        self._socket.tcp_keepalive, self._socket.tcp_keepalive_idle, self._socket.tcp_keepalive_intvl = 1, 5, 2
        for prefix in prefixes:
            self._socket.subscribe(prefix)
        try:
            self.endpoint = add_sensor(self, endpoint, key, server_key)
        except InputError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Message:
        if self._socket.closed or (message := self.receive(self._timeout)) is None:
            self.close()
            raise StopIteration
        return message

    def receive(self, timeout: float | None) -> Message | None:
        """The next message, or None if none comes in `timeout` seconds. Unreadable frames count as silence."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            try:
                return messages.decode(self._socket.recv(_NOBLOCK))
            except zmq.Again:
                pass
            except ValueError as cause:
                self._warn_once(cause)
            if (left := deadline - time.monotonic()) <= 0:
                return None
            self._socket.poll(math.ceil(min(left * 1000, _TICK_MS)))

    def close(self) -> None:
        self._release()

    def _warn_once(self, cause: ValueError) -> None:
        if not self._warned:
            self._warned = True
            logging.getLogger(__name__).warning(
                "Skipping messages from %s that cannot be read (%s). Is it a sensor, and of this version?",
                self.endpoint,
                cause,
            )


def add_sensor(subscription: Subscription, endpoint: str, key: KeyPath, server_key: KeyPath) -> str:
    """Hear a further sensor on the same socket. Returns the endpoint in full. Not a method, which would be public."""
    secure_client(subscription._socket, key, server_key)
    return endpoints.connect(subscription._socket, endpoint)


def _release(context: zmq.Context, sock: zmq.Socket) -> None:
    sock.close(linger=0)
    context.term()


def _prefixes(topics: str | Iterable[str] | None) -> list[bytes]:
    if topics is None:
        return [b""]
    prefixes = [_prefix(topic) for topic in ([topics] if isinstance(topics, str | bytes) else topics)]
    if not prefixes:
        raise InputError("With no topics nothing would arrive. Give some, or None for everything.")
    return prefixes


def _prefix(topic: str | bytes) -> bytes:
    """A topic's prefix on the wire. It ends in `/`, so that sensor `roof` does not match `roof2`."""
    text = topic.decode(errors="replace") if isinstance(topic, bytes) else str(topic)
    if not text:
        return b""
    first, *rest = text.strip().removesuffix("/").split("/")
    if (kind := first.lower()) not in messages.KINDS:
        raise InputError(f"There is no topic {first[:80]!r}. {suggest(first, messages.KINDS)}")
    whole_sensor = kind in ("status", "summary")
    shape = [_SENSOR] if whole_sensor else [_SENSOR, r"0|[1-9][0-9]{0,8}"]
    if len(rest) > len(shape) or not all(map(re.fullmatch, shape, rest)):
        whole = f"{kind}/roof" if whole_sensor else f"{kind}/roof or {kind}/roof/0"
        raise InputError(f"No message can match the topic {text[:80]!r}. Give one such as {kind} or {whole}.")
    return messages.topic(kind, *rest)
