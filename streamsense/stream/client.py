"""A controller's view of a sensor, in which a channel is unknown unless there is fresh word that it is not."""

import contextlib
import math
import operator
import select
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Self

from msgspec.structs import replace

from streamsense import units
from streamsense.errors import InputError, RunError
from streamsense.settings import DEFAULT_ENDPOINT, parse_value
from streamsense.stream import endpoints
from streamsense.stream.messages import ORIGINS, State
from streamsense.stream.security import KeyPath
from streamsense.stream.subscriber import Subscription, subscribe
from streamsense.stream.trust import MAX_LEAD, Now, Trust

_TICK = 0.1  # seconds; the reader's longest wait
_MAX_DRAIN = 0.5  # seconds of reading, after which a query gives up on reaching the newest state


class _Feed:
    """Takes states into `trust`, on every query and, between queries, in a thread, so that none waits in a queue."""

    def __init__(self, subscription: Subscription, trust: Trust) -> None:
        self.trust, self.closed = trust, False
        self.wakers: set[Callable[[], object]] = set()
        self._subscription, self._socket = subscription, subscription._socket
        self._lock = threading.RLock()  # the garbage collector may close from a thread that holds it
        self._arrivals = select.poll()
        self._arrivals.register(self._socket.fileno(), select.POLLIN)
        self._reader = threading.Thread(target=self._read, name="streamsense-client", daemon=True)
        self._reader.start()

    @contextlib.contextmanager
    def current(self, review: bool = False) -> Iterator[Now]:
        """Holds `trust` still, with everything that has arrived in it."""
        with self._lock:
            review |= self._drain()
            now = Now.read()
            if (review or now.monotonic >= self.trust.due) and (self.trust.review(now) or self.closed):
                for wake in list(self.wakers):
                    wake()
            yield Now.read()

    def close(self) -> None:
        with self._lock:
            self.closed, self.trust.blind = True, "closed"
        if threading.current_thread() is not self._reader:
            with self.current(review=True):
                pass

    def _drain(self) -> bool:
        """Returns whether anything came."""
        came, deadline = False, time.monotonic() + _MAX_DRAIN
        while not self.closed and endpoints.readable(self._socket):
            came = True
            if isinstance(message := self._subscription.receive(0), State):
                self.trust.take(message, Now.read())
            if time.monotonic() > deadline:
                self.trust.blind = "overload"
                return True
        was_blind = self.trust.blind is not None
        self.trust.blind = "closed" if self.closed else None
        return came or was_blind

    def _read(self) -> None:
        try:
            while not self.closed:
                with self.current(review=True) as now:
                    wait = min(_TICK, self.trust.due - now.monotonic)
                self._arrivals.poll(max(1, wait * 1000))
        finally:
            with self._lock:
                self.close()
                self._subscription.close()
                self.trust.continuity.close()


class BaseClient:
    """The queries, none of which waits for the sensor. They may be made from any thread."""

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        *,
        origins: str | Iterable[str] = ("live",),
        key: KeyPath = None,
        server_key: KeyPath = None,
    ) -> None:
        """Connect to a sensor, which need not be running yet.

        origins: which of "live", "replay" and "sim" to believe.
        key:     this client's secret key file, and `server_key` the sensor's public one, if the sensor has keys.
        """
        names = origins if isinstance(origins, Iterable) and not isinstance(origins, str) else [origins]
        trusted = tuple(parse_value("origins", partial(units.choice, options=ORIGINS), name) for name in names)
        if not trusted:
            raise InputError('With no origins every channel would be unknown. Give some, such as origins=["live"].')
        self._feed = _Feed(subscribe(endpoint, "state", key=key, server_key=server_key), Trust(trusted))
        weakref.finalize(self, self._feed.close).atexit = False

    def state(self, channel: int | str = 0, *, max_age: float | None = None) -> State:
        """A channel's state by its number or, by a label, the worst state among the label's channels.

        max_age: seconds since the channel was last observed, beyond which `idle` counts as unknown. Default: any.
        """
        trust, limit = self._feed.trust, _seconds("max_age", max_age)
        with self._feed.current() as now:
            state = trust.labelled(channel, now) if isinstance(channel, str) else trust.state(_number(channel), now)
        if state.verdict == "idle" and not _recent(state, limit, now):
            return replace(state, verdict="unknown", reason="stale", since=None)
        return state

    def is_idle(self, channel: int | str = 0, *, max_age: float | None = None) -> bool:
        """Whether `state` is idle. False means occupied or unknown."""
        return self.state(channel, max_age=max_age).verdict == "idle"

    def idle_channels(self, *, max_age: float | None = None) -> list[int]:
        """The numbers of the idle channels, longest idle first."""
        limit = _seconds("max_age", max_age)
        with self._feed.current() as now:
            return [state.channel for state in self._feed.trust.idle(now) if _recent(state, limit, now)]

    @property
    def lost(self) -> int:
        """How many states were sent and never arrived."""
        with self._feed.current():
            return self._feed.trust.lost

    @property
    def restarts(self) -> int:
        """How often the sensor has started again."""
        with self._feed.current():
            return self._feed.trust.restarts

    def close(self) -> None:
        """Every channel is unknown from now on."""
        self._feed.close()

    def _waits(self, timeout: float | None, wake: Callable[[], object], changes: list[State]) -> Iterator[float]:
        """Yields seconds to wait, or until `wake` is called. Ends with `changes` filled, unless the time is up."""
        feed, deadline = self._feed, time.monotonic() + _seconds("timeout", timeout)
        try:
            while True:
                with feed.current() as now:
                    changes += feed.trust.changes(now)
                    feed.wakers.add(wake)
                if not changes and feed.closed:
                    raise RunError("This client is closed, so nothing will change. Make a new one.")
                if changes or now.monotonic >= deadline:
                    return
                yield min(1, deadline - now.monotonic)
        finally:
            with feed.current():
                feed.wakers.discard(wake)


class Client(BaseClient):
    """Says which channels of one sensor are idle now. Whatever is in doubt is unknown. See docs/controllers.md."""

    def wait_for_change(self, timeout: float | None = None) -> list[State]:
        """The states that changed or expired since the last call, as they are now. Empty after `timeout` seconds."""
        woken = threading.Event()
        changes: list[State] = []
        for seconds in self._waits(timeout, woken.set, changes):
            woken.wait(seconds)
            woken.clear()
        return changes

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _seconds(name: str, value: float | None) -> float:
    return math.inf if value is None or value == math.inf else parse_value(name, units.seconds, value)


def _number(channel: int) -> int:
    try:
        return operator.index(channel)
    except TypeError:
        raise InputError(f"A channel cannot be {channel!r:.80}. Give its number, or a label as text.") from None


def _recent(state: State, max_age: float, now: Now) -> bool:
    return max_age == math.inf or (state.observed is not None and -MAX_LEAD <= now.wall - state.observed <= max_age)
