"""Makes counts for the sensors of the first release, which send none, from their decisions."""

import contextlib
import logging
import time
from collections.abc import Callable

from streamsense.dashboard.board import SILENCE, Board
from streamsense.errors import InputError
from streamsense.stream.counting import DecisionCounter, Periods
from streamsense.stream.expiry import Now
from streamsense.stream.messages import VERSION, Decision
from streamsense.stream.subscriber import Subscription, topic_prefix

_LATE = 1.0  # seconds since the queue of decisions was last empty, from which they are too old to count

log = logging.getLogger(__name__)


class OldSensors:
    """Subscribes to the decisions of just those sensors, so that no other has to send any. It is for one thread.

    subscribe: opens one socket for these topics at every endpoint.
    """

    def __init__(self, board: Board, subscribe: Callable[[list[str]], Subscription]) -> None:
        self._board = board
        self._subscribe = subscribe
        self._subscription: Subscription | None = None
        self._counters: dict[str, DecisionCounter] = {}  # by the sensor's name
        self._periods: dict[str, Periods] = {}
        self._emptied = time.monotonic()  # when the queue was last empty

    def review(self, now: Now) -> None:
        """Give the board the counts that are due, and follow the sensors that come, go or are upgraded."""
        names = {name for name, sensor in self._board.sensors.items() if sensor.is_too_old_for_counts}
        if names != self._counters.keys():
            self._listen_to(names, now)
        for name, periods in self._periods.items():
            if periods.is_over(now):
                sensor = self._board.sensors[name]
                header = (VERSION, name, sensor.origin, sensor.run)
                for counts in periods.close(header, self._counters[name].take(), now):
                    self._board.count(counts, now)

    def read(self, seconds: float) -> bool:
        """Count decisions for up to so long, and return whether that emptied the queue."""
        start = Now.read()
        is_behind = start.monotonic - self._emptied > _LATE
        while time.monotonic() - start.monotonic < seconds:
            message = self._subscription.receive(0) if self._subscription else None
            if message is None:
                self._emptied = time.monotonic()
                return True
            if isinstance(message, Decision) and not is_behind:
                self._count(message, start)
        return False

    def close(self) -> None:
        if self._subscription:
            self._subscription.close()
        self._subscription = None

    def _listen_to(self, names: set[str], now: Now) -> None:
        self.close()
        self._counters = {name: DecisionCounter() for name in names}
        self._periods = {name: Periods(now) for name in names}
        topics = []
        for name in names:
            with contextlib.suppress(InputError):  # no sensor of ours has such a name
                topics.append(topic_prefix(f"decision/{name}").decode())
        if not topics:
            return
        try:
            self._subscription = self._subscribe(topics)
        except InputError as error:  # a key's file has gone since the start
            log.warning(f"{error} Until the dashboard is restarted, older sensors have no duty and no statistic.")

    def _count(self, decision: Decision, now: Now) -> None:
        sensor = self._board.sensors.get(decision.sensor)
        counter = self._counters.get(decision.sensor)
        if sensor is None or counter is None or sensor.status is None:
            return
        if decision.run != sensor.run or decision.channel not in sensor.channels:
            return
        hop = sensor.status.settings.hop or decision.window  # `fuse` has no hop
        if not _is_old(decision, now):
            counter.add(decision, _seconds(hop, decision))


def _seconds(snapshots: int, decision: Decision) -> float | None:
    """How long so many of a channel's snapshots last. In that release, a channel is sampled as fast as it is wide."""
    if not decision.bandwidth:
        return None
    return snapshots / decision.bandwidth


def _is_old(decision: Decision, now: Now) -> bool:
    """Whether a decision's own time shows that it was held up. Only a live sensor's times are on the wall clock."""
    if decision.origin != "live" or decision.time is None:
        return False
    return now.wall - decision.time > SILENCE + (_seconds(decision.window, decision) or 0)
