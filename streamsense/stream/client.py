"""A controller's view of a sensor, in which a channel is unknown unless there is fresh word that it is not."""

import math
import operator
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Self

from streamsense import units
from streamsense.errors import InputError, RunError
from streamsense.settings import DEFAULT_ENDPOINT, parse_value
from streamsense.stream.asking import Asker, Clearance
from streamsense.stream.control_link import ControlLink, Exchange, carry_out
from streamsense.stream.expiry import MAX_LEAD, Now, as_unknown
from streamsense.stream.messages import ORIGINS, State
from streamsense.stream.requests import DEFAULT_CONTROL
from streamsense.stream.security import KeyPath
from streamsense.stream.state_feed import StateFeed
from streamsense.stream.subscriber import subscribe
from streamsense.stream.trust import RANKINGS, Trust

_LONGEST_WAIT = 1  # seconds; a longer wait is made of several


class BaseClient:
    """The queries that both clients have. None of them waits for the sensor, and any thread may make them."""

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        *,
        origins: str | Iterable[str] = ("live",),
        key: KeyPath = None,
        server_key: KeyPath = None,
        control: str | None = None,
    ) -> None:
        """Connect to a sensor, which need not be running yet.

        origins: which of "live", "replay" and "sim" to believe.
        key:     this client's secret key file, and `server_key` the sensor's public one, if the sensor has keys.
        control: the sensor's --control, for `clear`, `transmit` and `cancel`.
        """
        believed = _parse_origins(origins)
        self._link = None if control is None else ControlLink(control, key, server_key)
        self._asker = Asker(self._link, believed) if self._link else None
        if self._link:
            weakref.finalize(self, self._link.close).atexit = False
        trust = Trust(believed)
        subscription = subscribe(endpoint, "state", key=key, server_key=server_key)
        self._feed = StateFeed(subscription, trust)
        finalizer = weakref.finalize(self, self._feed.close)
        finalizer.atexit = False

    def state(self, channel: int | str = 0, *, max_age: float | None = None) -> State:
        """A channel's state by its number or, by a label, the worst among its channels, with the label's frequencies.

        max_age: seconds since the channel was last observed, beyond which `idle` counts as unknown. Default: any.
        """
        limit = _seconds("max_age", max_age)
        with self._feed.current() as now:
            if isinstance(channel, str):
                state = self._feed.trust.labelled(channel, now)
            else:
                state = self._feed.trust.state(_channel_number(channel), now)
            if state.verdict == "idle" and not self._is_fresh(state, limit, now):
                return as_unknown(state, "stale")
        return state

    def is_idle(self, channel: int | str = 0, *, max_age: float | None = None) -> bool:
        """Whether `state` is idle. False means occupied or unknown."""
        return self.state(channel, max_age=max_age).verdict == "idle"

    def idle_channels(self, *, max_age: float | None = None, by: str = "since") -> list[int]:
        """The numbers of the idle channels, with the best first. `max_age` is in seconds, as for `state`.

        by: "since" puts the longest idle first. "duty" puts the lowest duty first and a null one last, and of equals
            the longest idle.
        """
        ranking = parse_value("by", partial(units.choice, options=tuple(RANKINGS)), by)
        limit = _seconds("max_age", max_age)
        with self._feed.current() as now:
            return [state.channel for state in self._feed.trust.idle(now, ranking) if self._is_fresh(state, limit, now)]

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
        """Disconnect. Every channel is unknown from now on."""
        self._feed.close()
        if self._link:
            self._link.close()

    def _is_fresh(self, state: State, max_age: float, now: Now) -> bool:
        """Whether an idle state is recent enough. Call this while the feed is held."""
        if _is_recent(state, max_age, now):
            return True
        self._feed.trust.explain_staleness(state)
        return False

    def _clearing(self, channel: int | str, duration: float | str, timeout: float | str | None) -> Exchange[Clearance]:
        """The steps of `clear`, less the waiting itself."""
        fields = {"channel": channel, "duration": duration, "timeout": timeout}
        return self._asking().clear(fields, self._feed.trust.sensor)

    def _declaring(self, start: float, stop: float, channel: int | str | None) -> Exchange[object]:
        return self._asking().declare("transmit", {"start": start, "stop": stop, "channel": channel})

    def _cancelling(self, channel: int | str | None, start: float | None) -> Exchange[object]:
        return self._asking().declare("cancel", {"channel": channel, "start": start})

    def _asking(self) -> Asker:
        if self._asker is None:
            raise InputError(f'This needs the sensor\'s control socket. Give the client control="{DEFAULT_CONTROL}".')
        return self._asker

    def _waits(self, timeout: float | None, wake: Callable[[], object], changes: list[State]) -> Iterator[float]:
        """The steps of `wait_for_change`, less the waiting itself, which a thread and asyncio each do their own way.

        The caller waits for the seconds that are yielded, or until `wake` is called from any thread. The iteration ends
        when something has been put into `changes`, or after `timeout` seconds.
        """
        feed = self._feed
        deadline = time.monotonic() + _seconds("timeout", timeout)
        try:
            while True:
                with feed.current() as now:
                    changes.extend(feed.trust.changes(now))
                    feed.wakers.add(wake)
                if changes:
                    return
                if feed.closed:
                    raise RunError("This client is closed, so nothing will change. Make a new one.")
                if now.monotonic >= deadline:
                    return
                yield min(_LONGEST_WAIT, deadline - now.monotonic)
        finally:
            with feed.current():
                feed.wakers.discard(wake)


class Client(BaseClient):
    """Says which channels of one sensor are idle now. Whatever is in doubt is unknown. See docs/controllers.md."""

    def wait_for_change(self, timeout: float | None = None) -> list[State]:
        """Wait for channels that changed or expired since the last call, and return their states as they are now.

        A channel that has changed back is included. The list is empty if nothing changes in `timeout` seconds.
        """
        woken = threading.Event()
        changes: list[State] = []
        for seconds in self._waits(timeout, woken.set, changes):
            woken.wait(seconds)
            woken.clear()
        return changes

    def clear(self, channel: int | str, duration: float | str, *, timeout: float | str | None = None) -> Clearance:
        """Have the sensor listen from now for `duration`, and say whether the channel or the label was idle throughout.

        The answer is false in any doubt, and after `timeout`, which is 2 s more than the duration by default.
        """
        return carry_out(self._clearing(channel, duration, timeout))

    def transmit(self, start: float, stop: float, channel: int | str | None = None) -> None:
        """Declare a transmission of your own, in Unix times. Raises InputError or RunError unless it was noted."""
        carry_out(self._declaring(start, stop, channel))

    def cancel(self, channel: int | str | None = None, start: float | None = None) -> None:
        """End the transmissions that were declared with this channel and this start, or all of them."""
        carry_out(self._cancelling(channel, start))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _parse_origins(origins: str | Iterable[str]) -> tuple[str, ...]:
    """The origins to believe, from one name or several."""
    if isinstance(origins, str) or not isinstance(origins, Iterable):
        origins = [origins]
    parse_origin = partial(units.choice, options=ORIGINS)
    trusted = tuple(parse_value("origins", parse_origin, name) for name in origins)
    if not trusted:
        raise InputError('With no origins every channel would be unknown. Give some, such as origins=["live"].')
    return trusted


def _seconds(name: str, value: float | None) -> float:
    """The argument `name` as a time in seconds. None means no limit, which is infinity."""
    if value is None or value == math.inf:
        return math.inf
    return parse_value(name, units.seconds, value)


def _channel_number(channel: int) -> int:
    try:
        return operator.index(channel)
    except TypeError:
        raise InputError(f"A channel cannot be {channel!r:.80}. Give its number, or a label as text.") from None


def _is_recent(state: State, max_age: float, now: Now) -> bool:
    """Whether the channel is known to have been observed within the last `max_age` seconds."""
    if max_age == math.inf:
        return True
    if state.observed is None:
        return False
    return -MAX_LEAD <= now.wall - state.observed <= max_age
