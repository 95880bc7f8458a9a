"""What the dashboard knows of its sensors, within fixed bounds. It has no socket, and is told the time."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from streamsense.dashboard.contact import Contact
from streamsense.dashboard.trace import Trace, column_at
from streamsense.dashboard.visits import Visits, scans
from streamsense.stream.counting import totals_in
from streamsense.stream.expiry import Expiry, Now
from streamsense.stream.identity import VALID_FOR
from streamsense.stream.messages import ORIGINS, Counts, State, Status
from streamsense.stream.secrecy import hide_secrets
from streamsense.stream.trust import Trust

MAX_SENSORS = 32
MAX_CHANNELS = 2048  # over all sensors
_ROOM_FOR_UNCOVERED = MAX_CHANNELS // 2  # parts of labels come first, and must not crowd the channels out
MAX_EVENTS = 40
SILENCE = 3.0  # seconds without news after which a sensor is silent, or a channel of a speaking sensor is gone


class Event(NamedTuple):
    """A change of a channel's verdict. `time` is Unix seconds, and `frequency` is hertz."""

    time: float
    sensor: str
    channel: int
    label: str | None
    frequency: float | None
    verdict: str
    reason: str | None


@dataclass
class Channel:
    """One channel of a sensor. `state` is its newest message, and `verdict` and `reason` are what is believed now."""

    state: State
    expiry: Expiry
    heard: float = 0.0  # when the state came, on the monotonic clock
    verdict: str = "unknown"
    reason: str | None = None
    since: float | None = None  # when the verdict began, on the wall clock
    trace: Trace = field(default_factory=Trace)


def _trust_in_any_origin() -> Trust:
    """A simulation or a replay is believed too, since nobody transmits on the page's word."""
    return Trust(ORIGINS)


@dataclass
class Sensor:
    """All that is known of the sensor of one name. Its times are on the monotonic clock."""

    name: str
    run: str
    origin: str = ""
    status: Status | None = None
    heard: float = -math.inf  # when its last state or status came
    clash: float = -math.inf  # until when two sensors are taken to share this name
    former_runs: deque[str] = field(default_factory=lambda: deque(maxlen=MAX_SENSORS))
    channels: dict[int, Channel] = field(default_factory=dict)
    trust: Trust = field(default_factory=_trust_in_any_origin)
    visits: Visits = field(default_factory=Visits)
    scans: bool = False  # whether it goes round several bands

    def review_scanning(self) -> None:
        states = (channel.state for channel in self.channels.values())
        sensed = sum(1 for state in states if state.reason != "retune" and not state.is_uncovered)
        self.scans = scans(self.status, sensed)

    @property
    def is_too_old_for_counts(self) -> bool:
        return self.status is not None and "counts" not in self.status.on_request

    def is_heard(self, now: Now) -> bool:
        """Whether the sensor has spoken lately, and has not said that it stopped."""
        if self.status is not None and not self.status.running:
            return False
        return now.monotonic - self.heard < SILENCE

    def has_a_namesake(self, now: Now) -> bool:
        return now.monotonic < self.clash

    def follow_run(self, run: str, now: Now) -> bool:
        """Take a new run for a restart, and the return of a former one for a second sensor of this name.

        Returns whether a message of this run is to be taken in.
        """
        if run == self.run:
            return True
        if run in self.former_runs and self.is_heard(now):
            self.clash = now.monotonic + SILENCE
            self.trust.blind = "same_name"
            return False
        self.former_runs.append(self.run)
        self.run = run
        self.status = None
        self.trust = _trust_in_any_origin()
        self.visits = Visits()
        return True

    def drop_ended_channels(self, now: Now) -> None:
        """Drop the channels that were not repeated while others were. A sensor that falls silent keeps them all."""
        newest = max((channel.heard for channel in self.channels.values()), default=0)
        for number, channel in list(self.channels.items()):
            if min(newest, now.monotonic) - channel.heard > SILENCE:
                del self.channels[number]


class Witness(Protocol):
    """Is told all that a board believes, as it comes to believe it."""

    def judged(self, sensor: Sensor, channel: Channel, now: Now) -> None: ...

    def visited(self, sensor: Sensor, channel: Channel, seconds: float) -> None: ...

    def reviewed(self, now: Now) -> None: ...


class Board:
    """Every sensor that the dashboard has heard, and the last changes of state. It is for one thread.

    endpoints: how many are listened to.
    contacts:  what is known of each of them, which the feed keeps up to date.
    version:   a count of the changes of state.
    full:      whether a sensor or a channel has been left out for want of room.
    events:    the last changes of verdict, newest first.
    """

    def __init__(self, endpoints: int) -> None:
        self.endpoints = endpoints
        self.contacts: list[Contact] = []
        self.witness: Witness | None = None
        self.version = 0
        self.full = False
        self.sensors: dict[str, Sensor] = {}
        self.events: deque[Event] = deque(maxlen=MAX_EVENTS)

    def take(self, message: State | Status, now: Now) -> None:
        """Take in a state or a status that has just arrived."""
        sensor = self._sender(message, now)
        if sensor is None:
            return
        is_followed = sensor.follow_run(message.run, now)
        if isinstance(message, Status) and not message.running:
            sensor.clash = -math.inf  # one of the two has gone
        if not is_followed:
            return
        sensor.heard = now.monotonic
        sensor.origin = message.origin
        if isinstance(message, Status):
            hide_secrets(message)  # an older daemon has not
            sensor.status = message
            sensor.review_scanning()
        else:
            self._take_state(sensor, message, now)

    def count(self, counts: Counts, now: Now) -> None:
        """Add counts to the traces of the channels whose states have come. Those that were held up are left out."""
        sensor = self.sensors.get(counts.sensor)
        if sensor is None or sensor.run != counts.run or sensor.has_a_namesake(now):
            return
        if now.wall - counts.sent > VALID_FOR:
            return
        column = column_at(now.monotonic)
        for totals in totals_in(counts):
            channel = sensor.channels.get(totals.channel)
            if channel is None:
                continue
            channel.trace.add(totals, counts, column, sensor.scans)
            if self.witness and sensor.scans:
                self.witness.visited(sensor, channel, totals.measured or 0)

    def review(self, now: Now) -> None:
        """Apply the passing of time. Call it before reading verdicts."""
        for sensor in self.sensors.values():
            sensor.trust.blind = "same_name" if sensor.has_a_namesake(now) else None
            sensor.trust.review(now)
            sensor.drop_ended_channels(now)
            sensor.review_scanning()
            for channel in sensor.channels.values():
                self._judge(sensor, channel, now)
        if self.witness:
            self.witness.reviewed(now)

    def heard(self, now: Now) -> list[str]:
        """The names, in order, of the sensors that are running and have spoken lately."""
        return sorted(name for name, sensor in self.sensors.items() if sensor.is_heard(now))

    def _take_state(self, sensor: Sensor, state: State, now: Now) -> None:
        channel = sensor.channels.get(state.channel)
        if channel is None and not self._has_room_for(state):
            self.full = True
            return
        sensor.trust.take(state, now)
        sensor.visits.take(state, now)
        expiry = sensor.trust.expiry_of(state, now)
        if channel is None or _band(channel.state) != _band(state):
            channel = Channel(state, expiry)
            sensor.channels[state.channel] = channel
        channel.state = state
        channel.expiry = expiry
        channel.heard = now.monotonic
        self._judge(sensor, channel, now)

    def _has_room_for(self, state: State) -> bool:
        if sum(len(sensor.channels) for sensor in self.sensors.values()) >= MAX_CHANNELS:
            return False
        if not state.is_uncovered:
            return True
        channels = (channel for sensor in self.sensors.values() for channel in sensor.channels.values())
        return sum(1 for channel in channels if channel.state.is_uncovered) < _ROOM_FOR_UNCOVERED

    def _judge(self, sensor: Sensor, channel: Channel, now: Now) -> None:
        """Bring the channel's verdict up to date with what is believed, and record an event if that changes it."""
        believed = sensor.trust.state(channel.state.channel, now)
        is_new = channel.since is None
        has_changed = believed.verdict != channel.verdict
        channel.verdict = believed.verdict
        channel.reason = believed.reason
        if self.witness:
            self.witness.judged(sensor, channel, now)
        channel.trace.note(believed.verdict, column_at(now.monotonic))
        if not is_new and not has_changed:
            return
        channel.since = now.wall - _seconds_held(believed)
        self.version += 1
        if has_changed:
            event = Event(
                time=channel.since if is_new else now.wall,
                sensor=sensor.name,
                channel=channel.state.channel,
                label=channel.state.label,
                frequency=channel.state.frequency,
                verdict=believed.verdict,
                reason=believed.reason,
            )
            self.events.appendleft(event)

    def _sender(self, message: State | Status, now: Now) -> Sensor | None:
        """The sensor that sent a message. A new one may take the place of a silent one; None means there is no room."""
        if message.sensor in self.sensors:
            return self.sensors[message.sensor]
        if len(self.sensors) >= MAX_SENSORS:
            quietest = min(self.sensors.values(), key=lambda sensor: sensor.heard)
            if quietest.is_heard(now):
                self.full = True
                return None
            del self.sensors[quietest.name]
        sensor = Sensor(message.sensor, message.run)
        self.sensors[sensor.name] = sensor
        return sensor


def _band(state: State) -> tuple[float | None, float | None]:
    return state.frequency, state.bandwidth


def _seconds_held(state: State) -> float:
    """For how long the state has had its verdict. A replay's clock is not the wall clock, but its differences serve."""
    if state.since is None or state.time is None:
        return 0
    return max(0, state.time - state.since)
