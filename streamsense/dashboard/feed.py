"""Reads the sensors into the board, in short turns on the server's own loop."""

import asyncio
import contextlib
import time
from collections.abc import Sequence

from streamsense.dashboard.board import MAX_SENSORS, Board
from streamsense.dashboard.link_alarms import AlarmLog
from streamsense.dashboard.links import Links
from streamsense.dashboard.old_sensors import OldSensors
from streamsense.dashboard.spectra import Spectra
from streamsense.errors import InputError
from streamsense.stream.endpoints import in_full
from streamsense.stream.expiry import Now
from streamsense.stream.messages import Counts, State, Status
from streamsense.stream.security import KeyPath
from streamsense.stream.subscriber import Subscription, add_sensor, subscribe

TURN = 0.01  # seconds of reading a socket, or of rest, before other work gets its turn
_REVIEW = 0.1  # seconds between looks for states that expired


class Feed:
    """Subscribes to the sensors at `endpoints`, and keeps `board` up to date while `run` is awaited.

    Only a sensor of the first release is asked for its decisions, on a socket apart, so that they delay no state.
    """

    def __init__(self, endpoints: Sequence[str], key: KeyPath = None, server_key: KeyPath = None) -> None:
        self.endpoints = list(dict.fromkeys(in_full(endpoint, "The endpoint") for endpoint in endpoints))
        if len(self.endpoints) > MAX_SENSORS:
            raise InputError(f"A dashboard takes up to {MAX_SENSORS} endpoints. Start another for the rest.")
        self.board = Board(len(self.endpoints))
        self._alarm_log = AlarmLog()
        self._states = Links(self.endpoints, ["state", "status", "counts"], key, server_key)
        self.board.contacts = self._states.contacts
        self._old_sensors = OldSensors(self.board, lambda topics: self._open(topics, key, server_key))
        self.spectra = Spectra(lambda: self._open(["spectrum"], key, server_key))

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
        with self._states, contextlib.closing(self._old_sensors), contextlib.closing(self.spectra):
            while True:
                has_all_states = self._read()
                has_all_decisions = self._old_sensors.read(TURN)
                now = Now.read()
                self.spectra.read(now)
                if now.monotonic - reviewed >= _REVIEW:
                    reviewed = now.monotonic
                    self._states.review(now)
                    self._old_sensors.review(now)
                    self.board.review(now)
                    self._alarm_log.review(self.board, now)
                await asyncio.sleep(TURN if has_all_states and has_all_decisions else 0)

    def _read(self) -> bool:
        """Read for one turn, and return whether that emptied the queue."""
        start = time.monotonic()
        while time.monotonic() - start < TURN:
            message = self._states.receive(0)
            if message is None:
                return True
            if isinstance(message, Counts):
                self.board.count(message, Now.read())
            elif isinstance(message, State | Status):
                self.board.take(message, Now.read())
        return False
