"""Reads the sensors into the board, in short turns on the server's own loop."""

import asyncio
import time
from collections.abc import Sequence

from streamsense.dashboard.board import MAX_SENSORS, Board
from streamsense.dashboard.link_alarms import AlarmLog
from streamsense.dashboard.links import Links
from streamsense.errors import InputError
from streamsense.stream.endpoints import in_full
from streamsense.stream.expiry import Now
from streamsense.stream.messages import Decision, State, Status
from streamsense.stream.security import KeyPath
from streamsense.stream.subscriber import Subscription, add_sensor, subscribe

TURN = 0.01  # seconds of reading a socket, or of rest, before other work gets its turn
_REVIEW = 0.1  # seconds between looks for states that expired
_LATE = 1.0  # seconds since the queue of decisions was last empty, from which they count as old


class Feed:
    """Subscribes to the sensors at `endpoints`, and keeps `board` up to date while `run` is awaited.

    States have sockets of their own, so that a flood of decisions cannot delay them.
    """

    def __init__(self, endpoints: Sequence[str], key: KeyPath = None, server_key: KeyPath = None) -> None:
        self.endpoints = list(dict.fromkeys(in_full(endpoint, "The endpoint") for endpoint in endpoints))
        if len(self.endpoints) > MAX_SENSORS:
            raise InputError(f"A dashboard takes up to {MAX_SENSORS} endpoints. Start another for the rest.")
        self.board = Board(len(self.endpoints))
        self._states = Links(self.endpoints, ["state", "status"], key, server_key)
        self._alarm_log = AlarmLog()
        self.board.contacts = self._states.contacts
        self._decisions = self._open(["decision"], key, server_key)

    def _open(self, topics: list[str], key: KeyPath, server_key: KeyPath) -> Subscription:
        """Subscribe to these topics of every sensor, on one socket."""
        first, *others = self.endpoints
        subscription = subscribe(first, topics, key=key, server_key=server_key)
        for endpoint in others:
            add_sensor(subscription, endpoint, key, server_key)
        return subscription

    async def run(self) -> None:
        """Read until cancelled, and then close the sockets."""
        reviewed = time.monotonic()
        emptied = time.monotonic()  # when the queue of decisions was last empty
        with self._states, self._decisions:
            while True:
                self._read(self._states, late=False)
                behind = time.monotonic() - emptied > _LATE
                empty = self._read(self._decisions, late=behind)
                now = Now.read()
                if empty:
                    emptied = now.monotonic
                if now.monotonic - reviewed >= _REVIEW:
                    reviewed = now.monotonic
                    self._states.review(now)
                    self.board.review(now)
                    self._alarm_log.review(self.board, now)
                await asyncio.sleep(TURN if empty else 0)

    def _read(self, subscription: Subscription | Links, late: bool) -> bool:
        """Read for one turn, and return whether that emptied the queue. With `late`, decisions count as old."""
        start = Now.read()
        while time.monotonic() - start.monotonic < TURN:
            message = subscription.receive(0)
            if message is None:
                return True
            if isinstance(message, Decision):
                self.board.decide(message, start, late)
            elif isinstance(message, State | Status):
                self.board.take(message, Now.read())
        return False
