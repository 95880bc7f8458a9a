"""Publishes what the pipeline decides, and the sensor's status."""

import itertools
import math
import time

from streamsense.blocks import Source
from streamsense.daemon.trigger import Trigger
from streamsense.occupancy.slots import Slots
from streamsense.occupancy.state import ChannelState, StateTracker
from streamsense.occupancy.tally import Tally
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sensor.messages import MessageMaker
from streamsense.sensor.sensitivity import Sensitivity
from streamsense.sources.live import LiveReader
from streamsense.stream.identity import STATE_PERIOD
from streamsense.stream.messages import Counters, State, Status, StatusSettings, encode, topic
from streamsense.stream.pmt import state_frame
from streamsense.stream.publisher import Publisher

_SHED_PRESSURE = 0.35  # of a live source's backlog, above which decisions are not sent


class Announcer:
    """pmt: a second publisher, of states alone, for GNU Radio."""

    def __init__(
        self,
        source: Source,
        pipeline: Pipeline,
        receiver: LiveReader | None,
        publisher: Publisher,
        pmt: Publisher | None,
    ) -> None:
        self.sensor, self._source = MessageMaker(pipeline.settings.sensor, source.origin), source.name
        self._pipeline, self._receiver, self._publisher, self._pmt = pipeline, receiver, publisher, pmt
        self._tracker = StateTracker(pipeline.settings, pipeline.setup, live=receiver is not None)
        self.tally, self._shed, self._statuses = Tally(), 0, 0
        kinds = "decision", "state", "summary"
        self._decisions, self._states, self._summaries = (topic(kind, self.sensor.name) for kind in kinds)
        self._slots = Slots(pipeline.settings.slot)
        self._repeated, self._sensitivity = -math.inf, Sensitivity()
        self.trigger: Trigger | None = None

    def start(self) -> None:
        self._started = self.reported = time.monotonic()
        self._worked = time.process_time()

    def decisions(self, batch: Batch) -> None:
        """States go first: they are what a radio acts on."""
        self._send_states(changed := self._tracker.add(batch))
        if self.trigger:
            for sample in sorted(state.sample for state in changed if state.verdict == "occupied"):
                self.trigger.fire(sample, batch.setup)
            self.trigger.passed(int(batch.sample[-1]))
        self.tally.add(batch)
        self._sensitivity.add(batch)
        wanted = self._publisher.wants(self._decisions)
        behind = self._receiver is not None and self._receiver.backlog.pressure() > _SHED_PRESSURE
        summarised = self._publisher.wants(self._summaries) and not behind
        for slot in self._slots.add(batch) if summarised else self._slots.finish():
            self._publisher.send(encode(self.sensor.summary(slot, self._pipeline.settings.slot)))
        if wanted and (batch.gap or not behind):
            topics = [b"%b%d/" % (self._decisions, number) for number in batch.setup.numbers.tolist()]
            self._publisher.send_all(map(encode, self.sensor.decisions(batch), itertools.cycle(topics)))
        else:
            self.sensor.skip(batch)
            self._shed += len(batch) * wanted

    def repeat_states(self) -> None:
        """If it is time, or someone has just subscribed to them."""
        new = any(self._states.startswith(each) or each.startswith(self._states) for each in self._publisher.poll())
        if (self._pmt and self._pmt.poll()) or new or time.monotonic() - self._repeated >= STATE_PERIOD:
            self._repeated = time.monotonic()
            self._tracker.expire()
            self._send_states(self._tracker.states())

    def end_states(self) -> None:
        newest = max((state.observed for state in self._tracker.states() if state.observed), default=None)
        self._send_states(self._tracker.forget("stopped", newest))

    def has_channel(self, number: int) -> bool:
        return any(state.number == number for state in self._tracker.states())

    def current_states(self) -> list[State]:
        return [self.sensor.state(state, counted=False) for state in self._tracker.states()]

    def _send_states(self, states: list[ChannelState]) -> None:
        for message in map(self.sensor.state, states):
            self._publisher.send(encode(message))
            if self._pmt:
                self._pmt.send(state_frame(message))

    def status(self, ending: str | None = None) -> Status:
        status = self.describe(ending)
        self.reported, self._worked, self._statuses = time.monotonic(), time.process_time(), self._statuses + 1
        self._publisher.send(encode(status))
        return status

    def describe(self, ending: str | None = None) -> Status:
        now, setup = time.monotonic(), self._pipeline.setup
        health = self._pipeline.judge.health()
        return Status(
            *self.sensor.header,
            seq=self._statuses,
            sent=time.time(),
            source=self._source,
            running=ending is None,
            reason=ending,
            uptime=round(now - self._started, 3),
            load=round((time.process_time() - self._worked) / max(now - self.reported, 0.01), 4),
            settings=StatusSettings(
                antennas=setup.antennas,
                window=setup.window,
                hop=setup.hop,
                pfa=setup.pfa,
                noise=setup.noise,
                rate=setup.tuning.rate,
                frequency=setup.tuning.frequency,
                threshold=self._pipeline.judge.threshold,
                gain=setup.tuning.gain,
                channels=setup.split,
            ),
            counters=self._counters(),
            health=health,
            sensitivity=self._sensitivity.decibels(setup, health),
        )

    def _counters(self) -> Counters:
        counted = self._pipeline.counters() | {"dropped": 0}
        if live := self._receiver:
            # Read in this order, a block on its way is always found waiting.
            dropped, received = live.backlog.dropped, live.received
            counted["waiting"] += received - dropped - counted["received"]
            counted |= {
                "received": received,
                "dropped": dropped,
                "lost": live.lost,
                "reconnections": live.reconnections,
            }
        if self.trigger:
            counted |= {"captures": self.trigger.folder.written, "failed_captures": self.trigger.folder.failed}
        return Counters(**counted, **self.tally.totals(), shed=self._shed)
