"""What the live view knows of each sensor, from its states and statuses, in bounded memory."""

import threading
from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from streamsense.stream.expiry import Expiry, Now, as_unknown, greatest_lead, is_from_the_future
from streamsense.stream.messages import Message, State, Status

_MAX_SENSORS = 64  # remembered at once
_MAX_CHANNELS = 65536  # remembered at once for each sensor
_STATUSES = 11  # kept; they come a second apart, so the duty cycle is that of the last ten seconds
_SILENT = 3.0  # seconds without a message, after which a sensor is called silent
_FORGET = 2 * _SILENT  # seconds after which a channel that a running sensor no longer speaks of is gone


class Sight(NamedTuple):
    """What is known of one sensor now.

    states:   in the order of their channels. One that can no longer be trusted is unknown.
    statuses: the last few, oldest first.
    silent:   seconds since the sensor's last message, or 0 while it speaks.
    """

    name: str
    origin: str
    states: list[State]
    statuses: list[Status]
    silent: float


class _Held(NamedTuple):
    """A channel's newest state. `arrived` is on the monotonic clock."""

    state: State
    arrived: float
    expiry: Expiry
    from_the_future: bool


@dataclass
class _Sensor:
    """One run of a sensor."""

    name: str
    run: str
    origin: str
    heard: float = 0.0  # when its last message came, on the monotonic clock
    lead: float = 0.0  # the most seconds by which its clock was seen to be ahead
    channels: dict[int, _Held] = field(default_factory=dict)
    statuses: deque[Status] = field(default_factory=lambda: deque(maxlen=_STATUSES))

    def take_state(self, state: State, now: Now) -> None:
        self.lead = greatest_lead(state, now, self.lead)
        if state.channel in self.channels or len(self.channels) < _MAX_CHANNELS:
            expiry = Expiry.of(state, now, self.lead)
            self.channels[state.channel] = _Held(state, now.monotonic, expiry, is_from_the_future(state, now))

    def take_status(self, status: Status, now: Now) -> None:
        self.statuses.append(status)
        if not status.running:
            return
        # A running sensor repeats every channel that it has: the others ended with a retune.
        for channel, held in list(self.channels.items()):
            patience = held.state.valid_for if held.state.reason == "retune" else _FORGET
            if now.monotonic - held.arrived >= patience:
                del self.channels[channel]

    def copy(self) -> "_Sensor":
        return replace(self, channels=self.channels.copy(), statuses=self.statuses.copy())

    def sight(self, now: Now) -> Sight:
        states = [self._believed(self.channels[channel], now) for channel in sorted(self.channels)]
        silent = now.monotonic - self.heard
        if silent < _SILENT:
            silent = 0
        return Sight(self.name, self.origin, states, list(self.statuses), silent)

    def _believed(self, held: _Held, now: Now) -> State:
        """The state that is held, made unknown if it can no longer be trusted."""
        if self.statuses and not self.statuses[-1].running:
            return as_unknown(held.state, "stopped")
        if held.expiry.has_passed(now):
            return as_unknown(held.state, "expired")
        if held.from_the_future:
            return as_unknown(held.state, "clock")
        return held.state


class Lookout:
    """The newest states and statuses of every sensor that is heard. One thread may `take` while another `look`s."""

    def __init__(self) -> None:
        self._sensors: dict[str, _Sensor] = {}
        self._lock = threading.Lock()

    def take(self, message: Message) -> None:
        """Take in a message that has just arrived. Any kind but a state or a status is ignored."""
        if not isinstance(message, State | Status):
            return
        with self._lock:
            now = Now.read()
            sensor = self._sender(message)
            sensor.heard = now.monotonic
            if isinstance(message, Status):
                sensor.take_status(message, now)
            else:
                sensor.take_state(message, now)

    def look(self) -> list[Sight]:
        """What is known of each sensor now, in the order of their names."""
        with self._lock:
            copies = [self._sensors[name].copy() for name in sorted(self._sensors)]
        now = Now.read()
        return [sensor.sight(now) for sensor in copies]

    def _sender(self, message: State | Status) -> _Sensor:
        """The record of the message's run. If there is no room for a new sensor, the one silent longest makes way."""
        sensor = self._sensors.get(message.sensor)
        if sensor is None and len(self._sensors) >= _MAX_SENSORS:
            quietest = min(self._sensors.values(), key=lambda each: each.heard)
            del self._sensors[quietest.name]
        if sensor is None or sensor.run != message.run:
            sensor = _Sensor(message.sensor, message.run, message.origin)
            self._sensors[message.sensor] = sensor
        return sensor
