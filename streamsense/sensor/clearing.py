"""Answers whether a channel is clear now. It tells `Listeners` what is fresh, and turns their outcomes into replies."""

import math
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any

from streamsense.errors import InputError
from streamsense.occupancy.state import ChannelState
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sensor.listening import Listener, Listeners, Outcome
from streamsense.sensor.reader import ThreadedReader
from streamsense.sources.live import LiveReader
from streamsense.stream.expiry import Now
from streamsense.stream.identity import Identity

_ON_ITS_WAY = 0.02  # seconds of signal that may have arrived and not yet be in the pipeline when a reply is true
_DECIMALS = 6


class Clearing:
    """The `clear` requests of one sensor. It belongs to the thread that reads decisions."""

    def __init__(
        self, identity: Identity, pipeline: Pipeline, reader: ThreadedReader, live_reader: LiveReader | None
    ) -> None:
        self.listeners = Listeners(is_scan=len(pipeline.settings.scan) > 1)
        self._identity = identity
        self._pipeline = pipeline
        self._reader = reader
        self._live_reader = live_reader

    def ask(self, states: list[ChannelState], duration: float, timeout: float, now: Now) -> Future[dict[str, Any]]:
        """Begin to listen to the channels that have these states, and give the reply to come. Times are in seconds."""
        setup = self._pipeline.setup
        if setup.dwell is not None and duration >= setup.dwell:
            raise InputError(
                f"The scan stays for only {setup.dwell:g} s at a frequency, so it cannot listen for {duration:g} s. "
                "Give a shorter duration, or run the sensor with a longer --dwell."
            )
        if setup.hop > setup.window:
            raise InputError(
                "The sensor does not hear what lies between its windows, so it cannot say that a channel is clear. "
                "Run it with no --hop above the --window."
            )
        reply: Future[dict[str, Any]] = Future()

        def tell(outcome: Outcome) -> None:
            reply.set_result(self._reply(outcome, now))

        busy = [state for state in states if state.verdict != "idle"]
        if busy:
            worst = min(busy, key=lambda state: state.verdict != "occupied")
            tell(Outcome(worst.reason or "occupied", worst.number))
        elif not setup.tuning.rate:
            raise InputError("The source has no sample rate, so it cannot be listened to for a time. Give --rate.")
        else:
            channels = frozenset(state.number for state in states)
            start = self._first_fresh_sample(setup.tuning.rate, now)
            length = math.ceil(duration * setup.tuning.rate)
            self.listeners.add(Listener(channels, start, length, now.monotonic + timeout, tell))
        return reply

    def follow(self, batch: Batch | None, changes: Iterable[ChannelState], now: Now) -> None:
        """Take in a step: its batch, if it has one, and the states that changed with it."""
        listeners = self.listeners
        for state in changes:
            if state.verdict != "idle":
                listeners.refuse(state.number, state.reason or "occupied")
        if batch is not None:
            listeners.hear(batch)
        listeners.expire(now.monotonic)
        if listeners and self._has_decided_all_that_came():
            listeners.confirm()

    def _first_fresh_sample(self, rate: float, now: Now) -> int:
        """Give the first sample that has not arrived and, by the samples' clock, has not been on the air yet either.

        The clock sees through a queue or a long frame, and the arrivals through a clock that is ahead.
        """
        if not self._live_reader:
            return max(self._reader.taken, self._reader.sample_due(now.monotonic))
        newest = self._live_reader.newest
        if newest.epoch is None:
            return newest.end
        return max(newest.end, math.ceil((now.wall - newest.epoch) * rate))

    def _has_decided_all_that_came(self) -> bool:
        """Say whether the rest of a long frame, or a backlog, could no longer show a transmitter."""
        written = self._reader.written  # read first, so that the pipeline is drained of at least that much
        arrived = self._live_reader.newest.end if self._live_reader else written
        return arrived - written <= _ON_ITS_WAY * self._pipeline.setup.nominal_rate and self._pipeline.is_drained

    def _reply(self, outcome: Outcome, asked: Now) -> dict[str, Any]:
        now = Now.read()
        took = now.monotonic - asked.monotonic
        return {
            "clear": outcome.reason is None,
            "reason": outcome.reason,
            "channel": outcome.channel,
            "age": None if outcome.reason else round(self._age(took), _DECIMALS),
            "unheard": None if outcome.reason else round(self._unheard(outcome.heard, now), _DECIMALS),
            "took": round(took, _DECIMALS),
            "sensor": self._identity.name,
            "origin": self._identity.origin,
        }

    def _age(self, took: float) -> float:
        """Give the seconds since the oldest sample that counted was on the air. Its window may straddle the request."""
        setup = self._pipeline.setup
        frame = self._live_reader.newest.frame if self._live_reader else 0
        return took + max(setup.span + setup.reach, frame) / setup.nominal_rate

    def _unheard(self, heard: int, now: Now) -> float:
        """Give the seconds of signal from sample number `heard` to the present."""
        rate = self._pipeline.setup.nominal_rate
        return max(0, self._first_fresh_sample(rate, now) - heard) / rate
