"""Publishes what a sensor finds: its states, decisions, summaries, counts and status."""

import itertools
import math
import time

from streamsense.daemon.counts import CountsSender
from streamsense.daemon.spectra import Spectra
from streamsense.occupancy.counts import BatchCounter
from streamsense.occupancy.slots import Slots
from streamsense.pipeline.decisions import Batch
from streamsense.sensor.sensor import Sensor, Step
from streamsense.settings import Settings
from streamsense.stream.identity import STATE_PERIOD, VALID_FOR
from streamsense.stream.messages import State, Status, encode, topic
from streamsense.stream.pmt import state_frame
from streamsense.stream.publisher import Publisher

_SHED_PRESSURE = 0.35  # of a live source's backlog, above which decisions are not sent


class Announcer:
    """Sends one sensor's messages, from the daemon's main thread.

    pmt:  a second publisher, of states alone, for GNU Radio.
    shed: how many decisions were wanted and not sent, in order to keep up.
    """

    def __init__(self, sensor: Sensor, settings: Settings, publisher: Publisher, pmt: Publisher | None) -> None:
        self.shed = 0
        self._sensor = sensor
        self._messages = sensor.messages
        self._slot = settings.slot  # the seconds that each summary covers
        self._slots = Slots(settings.slot)
        self._spectra = Spectra(sensor, settings)
        self._publisher = publisher
        self._pmt = pmt
        self._decision_topic = topic("decision", self._messages.name)
        self._state_topic = topic("state", self._messages.name)
        self._spectrum_topic = topic("spectrum", self._messages.name)
        self._summary_topic = topic("summary", self._messages.name)
        self._counter = BatchCounter()
        self._counts = CountsSender(publisher, self._counter.take, lambda: self._messages.header)
        self._next_repeat = -math.inf  # the monotonic time at which every state is sent again

    @property
    def windows_are_wanted(self) -> bool:
        """Whether anyone subscribes to decisions or summaries."""
        return self._publisher.wants(self._decision_topic) or self._publisher.wants(self._summary_topic)

    @property
    def states_are_wanted(self) -> bool:
        """Whether anyone subscribes to states, in either form."""
        return self._publisher.wants(self._state_topic) or (self._pmt is not None and self._pmt.subscribed)

    def send_step(self, step: Step) -> None:
        """Publish a step. Its states go first, since they are what a radio acts on."""
        self._send_states(step.states)
        if step.batch is not None:
            behind = self._sensor.pressure > _SHED_PRESSURE
            self._send_summaries(step.batch, behind)
            self._send_decisions(step.batch, behind)
            if self._counts.wanted:
                self._counter.add(step.batch)
        self._counts.send_if_due()

    def repeat_states(self) -> None:
        """Publish every state if it is time, or someone has just subscribed to them."""
        new_subscriber = any(map(self._covers_states, self._publisher.poll()))
        new_pmt_subscriber = self._pmt is not None and bool(self._pmt.poll())
        now = time.monotonic()
        if new_subscriber or new_pmt_subscriber or now >= self._next_repeat:
            self._next_repeat = now + STATE_PERIOD
            self._send_states(self._sensor.repeated_states())

    def send_spectrum(self) -> None:
        """Publish the newest spectrum, if there is one. A live source that is behind gets the time instead."""
        wanted = self._publisher.wants(self._spectrum_topic) and self._sensor.pressure <= _SHED_PRESSURE
        spectrum = self._spectra.take(wanted)
        if spectrum:
            self._publisher.send(encode(spectrum))

    def send_status(self, status: Status) -> None:
        """Publish a status. The last of a run comes after the last counts."""
        if not status.running:
            self._counts.send()
        self._publisher.send(encode(status))

    def _covers_states(self, subscription: bytes) -> bool:
        return self._state_topic.startswith(subscription) or subscription.startswith(self._state_topic)

    def _send_states(self, states: list[State]) -> None:
        for state in states:
            self._publisher.send(encode(state))
            if self._pmt:
                self._pmt.send(state_frame(state))
            if state.valid_for < VALID_FOR:  # a reader must still be able to miss one repeat
                sooner = STATE_PERIOD * state.valid_for / VALID_FOR
                self._next_repeat = min(self._next_repeat, time.monotonic() + sooner)

    def _send_summaries(self, batch: Batch, behind: bool) -> None:
        if self._publisher.wants(self._summary_topic) and not behind:
            slots = self._slots.add(batch)
        else:
            slots = self._slots.finish()
        for slot in slots:
            self._publisher.send(encode(self._messages.summary(slot, self._slot)))

    def _send_decisions(self, batch: Batch, behind: bool) -> None:
        """Publish a batch's decisions if anyone wants them. Those that mark a gap are never shed."""
        if not self._publisher.wants(self._decision_topic):
            self._messages.skip(batch)
        elif behind and not batch.gap:
            self._messages.skip(batch)
            self.shed += len(batch)
        else:
            topics = [b"%b%d/" % (self._decision_topic, number) for number in batch.setup.numbers.tolist()]
            self._publisher.send_all(map(encode, self._messages.decisions(batch), itertools.cycle(topics)))
