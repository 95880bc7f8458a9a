"""Carries a sensor's states from the socket into a client's `Trust`, so that none waits in a queue."""

import contextlib
import select
import threading
import time
from collections.abc import Callable, Iterator

from streamsense.stream import endpoints
from streamsense.stream.expiry import Now
from streamsense.stream.messages import State
from streamsense.stream.subscriber import Subscription
from streamsense.stream.trust import Trust

_TICK = 0.1  # seconds; the reader's longest wait
_MAX_DRAIN = 0.5  # seconds of reading, after which a query gives up on reaching the newest state


class StateFeed:
    """Takes states into `trust` on every query and, between queries, in a thread of its own. Any thread may use it.

    trust:  to be used only within `current`.
    wakers: functions that are called, from any thread, when there is a change to collect or the feed has closed. They
            too are added and removed only within `current`.
    """

    def __init__(self, subscription: Subscription, trust: Trust) -> None:
        self.trust = trust
        self.closed = False
        self.wakers: set[Callable[[], object]] = set()
        self._subscription = subscription
        self._socket = subscription._socket
        self._lock = threading.RLock()  # the garbage collector may close from a thread that holds it
        self._arrivals = select.poll()
        self._arrivals.register(self._socket.fileno(), select.POLLIN)
        self._reader = threading.Thread(target=self._read, name="streamsense-client", daemon=True)
        self._reader.start()

    @contextlib.contextmanager
    def current(self, review: bool = False) -> Iterator[Now]:
        """Hold `trust` still, with everything that has arrived in it, and give the time.

        review: look for changes even if nothing has arrived and no state is due to expire.
        """
        with self._lock:
            has_news = self._drain()
            now = Now.read()
            if review or has_news or now.monotonic >= self.trust.due:
                has_changes = self.trust.review(now)
                if has_changes or self.closed:
                    for wake in list(self.wakers):
                        wake()
            yield Now.read()  # a review of many channels takes time

    def close(self) -> None:
        """Make every channel unknown, and wake whoever waits. The reader's thread then closes the socket."""
        with self._lock:
            self.closed = True
            self.trust.blind = "closed"
        if threading.current_thread() is not self._reader:
            with self.current(review=True):
                pass

    def _drain(self) -> bool:
        """Read all that waits. Returns whether a review is needed: something came, or `trust` is or was blind."""
        came = False
        deadline = time.monotonic() + _MAX_DRAIN
        while not self.closed and endpoints.readable(self._socket):
            came = True
            message = self._subscription.receive(0)
            if isinstance(message, State):
                self.trust.take(message, Now.read())
            if time.monotonic() > deadline:
                self.trust.blind = "overload"
                return True
        was_blind = self.trust.blind is not None
        self.trust.blind = "closed" if self.closed else None
        return came or was_blind

    def _read(self) -> None:
        """The reader's thread. However it ends, the feed is closed."""
        try:
            while not self.closed:
                with self.current(review=True) as now:
                    seconds = min(_TICK, self.trust.due - now.monotonic)
                self._arrivals.poll(max(1, seconds * 1000))
        finally:
            with self._lock:
                self.close()
                self._subscription.close()
                self.trust.continuity.close()
