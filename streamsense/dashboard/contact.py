"""What is known of one endpoint: how far a connection gets, and who speaks there. It is told the time."""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

from streamsense.stream.expiry import Now
from streamsense.stream.identity import VALID_FOR
from streamsense.stream.messages import State, Status

_MAX_SPEAKERS = 64  # remembered at one endpoint, which may be a proxy of many sensors
_LATE = VALID_FOR / 2  # seconds of age on arrival, from which a state is close to expiring before its repeat


class Stage(enum.Enum):
    """How far the newest attempt to connect has come."""

    ABSENT = enum.auto()  # nothing accepts a connection
    GREETING = enum.auto()  # something has accepted it, and has not answered ZeroMQ's greeting
    MUTE = enum.auto()  # it has not answered in all the time that ZeroMQ gives it
    HUNG_UP = enum.auto()  # it ended the connection during the greeting
    REFUSED = enum.auto()  # it said that our key is not allowed
    OPEN = enum.auto()


class Speaker(NamedTuple):
    """The newest word of one sensor at one endpoint.

    age:        seconds from its `sent` to its arrival. It is negative if the sensor's clock is ahead.
    late_since: the monotonic time since which every message has been late, or None.
    has_ended:  whether that word was the last status of its run.
    """

    run: str
    heard: Now
    age: float
    late_since: float | None
    has_ended: bool


@dataclass
class Contact:
    """One endpoint.

    since:      when the stage began, on the monotonic clock.
    speakers:   by the sensor's name, with the one that spoke last at the end.
    unreadable: why the newest frame could not be read, or None if it could.
    """

    endpoint: str
    has_keys: bool
    since: float
    stage: Stage = Stage.ABSENT
    speakers: dict[str, Speaker] = field(default_factory=dict)
    unreadable: str | None = None

    def reach(self, stage: Stage, now: Now) -> None:
        if stage is not self.stage:
            self.stage = stage
            self.since = now.monotonic
            self.unreadable = None

    def hear(self, message: State | Status, now: Now) -> None:
        """Note a message that has just arrived."""
        before = self.speakers.pop(message.sensor, None)
        age = now.wall - message.sent
        if age <= _LATE:
            late_since = None
        elif before is not None and before.late_since is not None:
            late_since = before.late_since
        else:
            late_since = now.monotonic
        has_ended = isinstance(message, Status) and not message.running
        self.speakers[message.sensor] = Speaker(message.run, now, age, late_since, has_ended)
        self.unreadable = None
        if len(self.speakers) > _MAX_SPEAKERS:
            del self.speakers[next(iter(self.speakers))]
