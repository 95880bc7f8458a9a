"""A socket for each endpoint, so that the dashboard knows where a message came from, and why none comes."""

import errno
from collections import deque
from collections.abc import Sequence
from typing import Self

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamsense.dashboard.contact import Contact, Stage
from streamsense.errors import InputError
from streamsense.stream.endpoints import connect, readable
from streamsense.stream.expiry import Now
from streamsense.stream.messages import Message, State, Status, decode, topic
from streamsense.stream.security import KeyPath, secure_client
from streamsense.stream.subscriber import configure

_MOST_UNREADABLE = 200  # frames that are skipped in one call, so that a flood of them holds nothing up
_EVENTS = (
    zmq.Event.CONNECTED
    | zmq.Event.CLOSED
    | zmq.Event.DISCONNECTED
    | zmq.Event.HANDSHAKE_SUCCEEDED
    | zmq.Event.HANDSHAKE_FAILED_AUTH
    | zmq.Event.HANDSHAKE_FAILED_PROTOCOL
    | zmq.Event.HANDSHAKE_FAILED_NO_DETAIL
)


class Links:
    """Subscribes to some kinds of message at every endpoint, and keeps a Contact of each. It is for one thread.

    Call `review` several times a second: ZeroMQ stops working if its reports of the connections are left unread.
    """

    def __init__(self, endpoints: Sequence[str], kinds: Sequence[str], key: KeyPath, server_key: KeyPath) -> None:
        self._context = zmq.Context()
        self._poller = zmq.Poller()
        self._contacts: dict[zmq.Socket, Contact] = {}
        self._ready: deque[zmq.Socket] = deque()  # the sockets that have a frame, each in its turn
        try:
            for endpoint in endpoints:
                self._open(endpoint, kinds, key, server_key)
        except InputError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def contacts(self) -> list[Contact]:
        return list(self._contacts.values())

    def receive(self, timeout: float) -> Message | None:
        """The next message of any endpoint, or None if none comes in `timeout` seconds."""
        for _ in range(_MOST_UNREADABLE):
            if not self._ready:
                self._ready.extend(sock for sock, _ in self._poller.poll(round(1000 * timeout)))
            if not self._ready:
                return None
            message = self._take(self._ready.popleft())
            if message is not None:
                return message
        return None

    def review(self, now: Now) -> None:
        """Bring each contact's stage up to date with what ZeroMQ has reported."""
        for sock, contact in self._contacts.items():
            monitor = sock.get_monitor_socket()
            while readable(monitor):
                report = recv_monitor_message(monitor)
                contact.reach(_next_stage(contact.stage, report["event"], report["value"]), now)

    def close(self) -> None:
        for sock in self._contacts:
            monitor = sock.get_monitor_socket()
            sock.disable_monitor()  # first, because a report that nobody can take would block ZeroMQ
            monitor.close(linger=0)
        self._context.destroy(linger=0)

    def _take(self, sock: zmq.Socket) -> Message | None:
        """Read one frame and tell its contact. The result is None if the frame holds no message."""
        contact = self._contacts[sock]
        try:
            message = decode(sock.recv(zmq.NOBLOCK))
        except zmq.Again:
            return None
        except ValueError as cause:
            contact.unreadable = str(cause)
            return None
        if isinstance(message, State | Status):
            contact.hear(message, Now.read())
        return message

    def _open(self, endpoint: str, kinds: Sequence[str], key: KeyPath, server_key: KeyPath) -> None:
        sock = self._context.socket(zmq.SUB)
        sock.get_monitor_socket(_EVENTS)
        self._contacts[sock] = Contact(endpoint, has_keys=key is not None, since=Now.read().monotonic)
        self._poller.register(sock, zmq.POLLIN)
        configure(sock)
        for kind in kinds:
            sock.subscribe(topic(kind))
        secure_client(sock, key, server_key)
        connect(sock, endpoint)


def _next_stage(stage: Stage, event: int, value: int) -> Stage:
    """The stage after one of ZeroMQ's reports. A failed greeting stands while the next is tried."""
    match event:
        case zmq.Event.CLOSED:  # an attempt to connect has failed
            return Stage.ABSENT
        case zmq.Event.CONNECTED if stage is Stage.ABSENT:
            return Stage.GREETING
        case zmq.Event.HANDSHAKE_SUCCEEDED:
            return Stage.OPEN
        case zmq.Event.HANDSHAKE_FAILED_AUTH:
            return Stage.REFUSED
        case zmq.Event.HANDSHAKE_FAILED_NO_DETAIL if value == errno.EAGAIN:  # the greeting has timed out
            return Stage.MUTE
        case zmq.Event.HANDSHAKE_FAILED_NO_DETAIL | zmq.Event.HANDSHAKE_FAILED_PROTOCOL:
            return Stage.HUNG_UP
        case zmq.Event.DISCONNECTED if stage is Stage.GREETING:  # as after the greeting of another kind of socket
            return Stage.HUNG_UP
        case zmq.Event.DISCONNECTED if stage is Stage.OPEN:
            return Stage.ABSENT
    return stage
