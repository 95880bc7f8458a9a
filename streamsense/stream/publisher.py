"""The sensor's end of the stream: an XPUB socket that knows what is subscribed to."""

import threading
import time
from collections.abc import Iterable
from typing import Self

import zmq

from streamsense.errors import InputError
from streamsense.stream import endpoints
from streamsense.stream.connections import Connections
from streamsense.stream.messages import asks_for
from streamsense.stream.security import Keys, secure_server

HIGH_WATER = 65536  # messages queued per subscriber: about 30 MB of decisions, or over a second at 50,000 a second
LINGER = 0.5  # seconds for the last messages to leave, when a subscriber is not waited for
_GRACE = 0.1  # seconds for the rest of a new subscriber's subscriptions
_TICK = 0.05  # seconds between looks at `stop`
_MAX_SUBSCRIPTION = 1024  # bytes; ZeroMQ disconnects a peer that sends more
_MAX_CHANGES = 1000  # per poll, so that a busy peer cannot hold the caller
_CLOSING_TICK = 0.01  # seconds between looks at whether the last messages have left

# An XPUB socket reports a change of subscription as one of these bytes, followed by the prefix.
_SUBSCRIBE = b"\x01"
_UNSUBSCRIBE = b"\x00"


class Publisher:
    """Publishes frames. It is for one thread, but any thread may set `stop`.

    A subscriber that falls HIGH_WATER messages behind loses the next ones, unless `patient`: then sending and closing
    wait for it until `stop` is set. With `keys`, only their clients get in. `option` is named in errors.
    """

    def __init__(
        self,
        endpoint: str,
        patient: bool = False,
        stop: threading.Event | None = None,
        keys: Keys | None = None,
        option: str = "--publish",
    ) -> None:
        self._patient = patient
        self._stop = stop or threading.Event()
        self._prefixes: set[bytes] = set()  # that someone subscribes to
        self._unreported: list[bytes] = []  # new subscriptions that `poll` has yet to return
        self._wanted: dict[bytes, bool] = {}  # the answers of `wants` since the subscriptions last changed
        self._connections = Connections()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.xpub_verbose = True
        self._socket.xpub_nodrop = patient
        self._socket.maxmsgsize = _MAX_SUBSCRIPTION
        self._socket.sndhwm = HIGH_WATER
        self._socket.sndtimeo = round(_TICK * 1000)  # XPUB always polls as writable, so the send itself must wait
        secure_server(self._socket, keys)
        try:
            self.endpoint = endpoints.bind(self._socket, endpoint, option)
        except InputError:
            self._context.destroy(linger=0)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def subscribed(self) -> bool:
        """Whether anyone subscribed to anything, as of the last `poll`."""
        return bool(self._prefixes)

    def wants(self, topic_prefix: bytes) -> bool:
        """Whether any subscription asks for a message under this prefix, as of the last `poll`."""
        wanted = self._wanted.get(topic_prefix)
        if wanted is None:
            wanted = any(asks_for(prefix, topic_prefix) for prefix in self._prefixes)
            self._wanted[topic_prefix] = wanted
        return wanted

    def poll(self, timeout: float = 0) -> list[bytes]:
        """Take in changes of subscription, waiting up to `timeout` seconds for one. Returns the new prefixes.

        A prefix is returned for each subscriber that asks for it, even if another already has.
        """
        if self._unreported:
            timeout = 0
        self._take_in(timeout)
        new = self._unreported
        self._unreported = []
        return new

    def wait_for_subscriber(self) -> bool:
        """Wait until someone subscribes (True) or `stop` is set (False). The next `poll` reports the prefixes."""
        while not self._prefixes and not self._stop.is_set():
            self._take_in(_TICK)
        deadline = time.monotonic() + _GRACE
        while not self._stop.is_set() and time.monotonic() < deadline:
            self._take_in(deadline - time.monotonic())
        return not self._stop.is_set()

    def send(self, frame: bytes) -> None:
        """Publish one frame. Only a patient publisher ever waits."""
        self.send_all((frame,))

    def send_all(self, frames: Iterable[bytes]) -> None:
        """Publish frames in order. Only a patient publisher ever waits."""
        send = self._socket.send  # looked up once, since there may be very many frames
        for frame in frames:
            while True:
                try:
                    send(frame)
                    break
                except zmq.Again:  # only when patient
                    if self._stop.is_set():
                        self._socket.xpub_nodrop = False  # the subscribers that keep up still get the rest

    def close(self) -> None:
        """Deliver what is queued: for up to LINGER or, if patient, for as long as it takes or until `stop`."""
        if self._socket.closed:
            return
        if self._patient and not self._stop.is_set():
            self._close_patiently()
        else:
            self._context.destroy(linger=round(LINGER * 1000))

    def _close_patiently(self) -> None:
        """Close once every subscriber has taken everything, or once `stop` is set."""
        self._take_in(0)
        self._connections.hold()
        self._socket.close(linger=-1)  # without limit
        # Nothing interrupts a lingering context, so it ends in a thread that can be left behind.
        ending = threading.Thread(target=self._context.term, name="publisher-close", daemon=True)
        ending.start()
        try:
            while ending.is_alive() or not self._connections.delivered():
                if self._stop.is_set():
                    break
                time.sleep(_CLOSING_TICK)
            ending.join(LINGER)
        finally:
            self._connections.release()

    def _take_in(self, timeout: float) -> None:
        """Apply the changes of subscription that have come, after waiting up to `timeout` seconds for one."""
        if timeout > 0:
            self._socket.poll(max(1, round(timeout * 1000)))
        for _ in range(_MAX_CHANGES):
            if not endpoints.readable(self._socket):
                return
            self._apply(self._socket.recv(copy=False))

    def _apply(self, frame: zmq.Frame) -> None:
        """Apply one change of subscription. Any other frame is ignored."""
        change = frame.bytes
        if change.startswith(_SUBSCRIBE):
            prefix = change.removeprefix(_SUBSCRIBE)
            self._connections.note(frame)
            self._prefixes.add(prefix)
            self._unreported.append(prefix)
        elif change.startswith(_UNSUBSCRIBE):
            # XPUB reports an unsubscription only for a prefix's last subscriber, so a set is enough.
            self._prefixes.discard(change.removeprefix(_UNSUBSCRIBE))
        self._wanted.clear()
