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
_KEEPALIVE_IDLE = 5  # seconds of silence before a connection is probed
_KEEPALIVE_INTERVAL = 2  # seconds between probes
_NOBLOCK = int(zmq.NOBLOCK)
_ON_REQUEST = tuple(messages.topic(kind) for kind in messages.ON_REQUEST)

# These are the parts of a topic that follow its kind.
_SENSOR = r"[\w.-]{1,128}"
_CHANNEL = r"0|[1-9][0-9]{0,8}"

log = logging.getLogger(__name__)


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
    topics:   kinds or prefixes, such as "status", "decision/roof" or "decision/roof/0/". Default: every
              decision, state, status and summary. Any other kind comes only if it is named.
    timeout:  seconds of silence after which the iteration ends. Default: it never does.
    key:      this client's secret key file, and `server_key` the sensor's public one, if the sensor has keys.
    """
    seconds = None
    if timeout is not None and timeout != math.inf:
        seconds = parse_value("timeout", units.seconds, timeout)
    return Subscription(endpoint, _prefixes(topics), seconds, key, server_key)


class Subscription:
    """An iterator of a sensor's messages, and a context manager. `subscribe` makes one. It is for one thread."""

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
        self._named = tuple(prefix for prefix in prefixes if prefix.startswith(_ON_REQUEST))
        context = zmq.Context()
        self._socket = context.socket(zmq.SUB)
        self._release = weakref.finalize(self, _release, context, self._socket)
        self._release.atexit = False  # another thread may still be reading then
        configure(self._socket)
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
        if not self._socket.closed:
            message = self.receive(self._timeout)
            if message is not None:
                return message
        self.close()
        raise StopIteration

    def receive(self, timeout: float | None) -> Message | None:
        """The next message, or None if none comes in `timeout` seconds. Unreadable frames count as silence."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            try:
                frame = self._socket.recv(_NOBLOCK)
                # The empty prefix also lets in what was made at another subscriber's request.
                if not frame.startswith(_ON_REQUEST) or frame.startswith(self._named):
                    return messages.decode(frame)
            except zmq.Again:
                pass
            except ValueError as cause:
                self._warn_once(cause)
            left = deadline - time.monotonic()
            if left <= 0:
                return None
            self._socket.poll(math.ceil(min(left * 1000, _TICK_MS)))

    def close(self) -> None:
        """Disconnect, and drop whatever has not been read. Closing again does nothing."""
        self._release()

    def _warn_once(self, cause: ValueError) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "Skipping messages from %s that cannot be read (%s). Is it a sensor, and of this version?",
                self.endpoint,
                cause,
            )


def add_sensor(subscription: Subscription, endpoint: str, key: KeyPath, server_key: KeyPath) -> str:
    """Hear a further sensor on the same socket, and return its endpoint in full.

    This is not a method, because the methods of a Subscription are public.
    """
    secure_client(subscription._socket, key, server_key)
    return endpoints.connect(subscription._socket, endpoint)


def configure(sock: zmq.Socket) -> None:
    """Set the limits and the keepalive that every subscriber's socket has."""
    sock.maxmsgsize = _MAX_FRAME
    sock.rcvhwm = _HIGH_WATER
    sock.sndhwm = 0  # no limit: subscriptions beyond one would be lost
    # A sensor that loses power never closes its connection, and only a probe shows that it must be made again.
    sock.tcp_keepalive = 1
    sock.tcp_keepalive_idle = _KEEPALIVE_IDLE
    sock.tcp_keepalive_intvl = _KEEPALIVE_INTERVAL


def _release(context: zmq.Context, sock: zmq.Socket) -> None:
    sock.close(linger=0)
    context.term()


def _prefixes(topics: str | Iterable[str] | None) -> list[bytes]:
    """The prefixes on the wire for one topic or several. The empty prefix matches everything."""
    if topics is None:
        return [b""]
    if isinstance(topics, str | bytes):
        return [topic_prefix(topics)]
    prefixes = [topic_prefix(topic) for topic in topics]
    if not prefixes:
        raise InputError("With no topics nothing would arrive. Give some, or None for everything.")
    return prefixes


def topic_prefix(topic: str | bytes) -> bytes:
    """A topic's prefix on the wire. It ends in `/`, so that sensor `roof` does not match `roof2`."""
    text = topic.decode(errors="replace") if isinstance(topic, bytes) else str(topic)
    if not text:
        return b""
    first, *rest = text.strip().removesuffix("/").split("/")
    kind = first.lower()
    if kind not in messages.KINDS:
        raise InputError(f"There is no topic {first[:80]!r}. {suggest(first, messages.KINDS)}")
    if kind in ("decision", "state"):
        patterns = [_SENSOR, _CHANNEL]
        examples = f"{kind} or {kind}/roof or {kind}/roof/0"
    else:
        patterns = [_SENSOR]
        examples = f"{kind} or {kind}/roof"
    if len(rest) > len(patterns) or not all(map(re.fullmatch, patterns, rest)):
        raise InputError(f"No message can match the topic {text[:80]!r}. Give one such as {examples}.")
    return messages.topic(kind, *rest)
