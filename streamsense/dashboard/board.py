"""What the dashboard knows of its sensors, within fixed bounds. It has no socket, and reads no clock."""

import logging
import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from streamsense.dashboard.trace import STEP, Trace, length
from streamsense.stream.lines import printable
from streamsense.stream.messages import ORIGINS, Decision, State, Status
from streamsense.stream.trust import Now, Trust

MAX_SENSORS, MAX_CHANNELS, MAX_EVENTS = 32, 2048, 40  # channels over all sensors
SILENCE = 3.0  # seconds without news after which a sensor is silent, or a channel of a speaking sensor is gone

log = logging.getLogger(__name__)


class Event(NamedTuple):
    time: float
    sensor: str
    channel: int
    label: str | None
    frequency: float | None
    verdict: str
    reason: str | None


@dataclass
class Channel:
    """`heard` and `expires` are on the monotonic clock. `since` is when `verdict` began, on the wall clock."""

    state: State
    heard: float = 0.0
    expires: float = 0.0
    verdict: str = "unknown"
    reason: str | None = None
    since: float | None = None
    trace: Trace = field(default_factory=Trace)


@dataclass
class Sensor:
    """`heard` and `clash`, until which two sensors are taken to share this name, are on the monotonic clock."""

    name: str
    run: str
    origin: str = ""
    status: Status | None = None
    heard: float = -math.inf
    clash: float = -math.inf
    former_runs: deque[str] = field(default_factory=lambda: deque(maxlen=MAX_SENSORS))
    channels: dict[int, Channel] = field(default_factory=dict)
    trust: Trust = field(default_factory=lambda: Trust(ORIGINS))  # all: nobody transmits on the page's word

    def is_heard(self, now: Now) -> bool:
        return now.monotonic - self.heard < SILENCE and (self.status is None or self.status.running)


class Board:
    """endpoints: how many are listened to. `version` counts the changes of state."""

    def __init__(self, endpoints: int) -> None:
        self.endpoints, self.version, self.full = endpoints, 0, False
        self.sensors: dict[str, Sensor] = {}
        self.events: deque[Event] = deque(maxlen=MAX_EVENTS)

    def take(self, message: State | Status, now: Now) -> None:
        if (sensor := self._sender(message, now)) is None:
            return
        sensor.heard, sensor.origin = now.monotonic, message.origin
        if isinstance(message, Status):
            sensor.status = message
            return
        channel = sensor.channels.get(message.channel)
        if channel is None and sum(len(each.channels) for each in self.sensors.values()) >= MAX_CHANNELS:
            return self._leave_out()
        if channel is None or _band(channel.state) != _band(message):
            channel = sensor.channels[message.channel] = Channel(message)
        sensor.trust.take(message, now)
        channel.state, channel.heard = message, now.monotonic
        channel.expires = now.monotonic + message.valid_for - max(0, now.wall - message.sent)
        self._judge(sensor, channel, now)

    def decide(self, decision: Decision, now: Now, late: bool) -> None:
        sensor = self.sensors.get(decision.sensor)
        if sensor and sensor.run == decision.run and (channel := sensor.channels.get(decision.channel)):
            if decision.origin == "live" and decision.time is not None:
                late = late or now.wall - decision.time > SILENCE + length(decision)
            channel.trace.add(decision, int(now.monotonic / STEP), late or now.monotonic < sensor.clash)

    def review(self, now: Now) -> None:
        """Apply the passing of time. Call it before reading verdicts."""
        for sensor in self.sensors.values():
            sensor.trust.blind = "same_name" if now.monotonic < sensor.clash else None
            sensor.trust.review(now)
            newest = max((channel.heard for channel in sensor.channels.values()), default=0)
            for number, channel in list(sensor.channels.items()):
                if newest - channel.heard > SILENCE and now.monotonic - channel.heard > SILENCE:
                    del sensor.channels[number]
                    continue
                self._judge(sensor, channel, now)

    def _judge(self, sensor: Sensor, channel: Channel, now: Now) -> None:
        state = sensor.trust.state(channel.state.channel, now)
        if state.verdict != channel.verdict or channel.since is None:
            # The samples' clock of a replay is not the wall clock, but its differences serve.
            age = 0 if state.since is None or state.time is None else max(0, state.time - state.since)
            noticed = now.wall - age if channel.since is None else now.wall
            channel.since = now.wall - age
            if state.verdict != channel.verdict:
                place = channel.state.channel, channel.state.label, channel.state.frequency
                self.events.appendleft(Event(noticed, sensor.name, *place, state.verdict, state.reason))
            self.version += 1
        channel.verdict, channel.reason = state.verdict, state.reason

    def _sender(self, message: State | Status, now: Now) -> Sensor | None:
        if message.sensor not in self.sensors:
            if len(self.sensors) >= MAX_SENSORS:
                quietest = min(self.sensors.values(), key=lambda each: each.heard)
                if quietest.is_heard(now):
                    self._leave_out()
                    return None
                del self.sensors[quietest.name]
            self.sensors[message.sensor] = Sensor(message.sensor, message.run)
        sensor = self.sensors[message.sensor]
        if message.run != sensor.run:
            if message.run in sensor.former_runs and now.monotonic - sensor.heard < SILENCE:
                if sensor.clash == -math.inf:
                    log.warning("Two sensors are named %s. Give each its own --sensor.", printable(sensor.name))
                sensor.clash, sensor.trust.blind = now.monotonic + SILENCE, "same_name"
                return None
            sensor.former_runs.append(sensor.run)
            sensor.run, sensor.status, sensor.trust = message.run, None, Trust(ORIGINS)
        return sensor

    def _leave_out(self) -> None:
        if not self.full:
            log.warning(f"A dashboard shows {MAX_SENSORS} sensors and {MAX_CHANNELS} channels. Start another for more.")
        self.full = True


def _band(state: State) -> tuple[float | None, float | None]:
    return state.frequency, state.bandwidth
