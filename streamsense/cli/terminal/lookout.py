"""What the live view knows of each sensor, from its states and statuses, in bounded memory."""

import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from streamsense.stream.messages import Message, State, Status

_MAX_SENSORS, _MAX_CHANNELS = 64, 65536  # remembered at once; channels are for each sensor
_STATUSES = 11  # a second apart: the duty cycle is that of the last ten seconds
_SILENT = 3.0  # seconds without a message


class Sight(NamedTuple):
    """One sensor now. States are by channel, and unknown if they can no longer be trusted.

    statuses: the last few, oldest first. silent: seconds since its last message, or 0 while it speaks.
    """

    name: str
    origin: str
    states: list[State]
    statuses: list[Status]
    silent: float


@dataclass
class _Sensor:
    run: str
    origin: str
    heard: float = 0.0  # this and the time beside each state are on the monotonic clock
    states: dict[int, tuple[State, float]] = field(default_factory=dict)
    statuses: deque[Status] = field(default_factory=lambda: deque(maxlen=_STATUSES))


class Lookout:
    """One thread may `take` while another calls `look`."""

    def __init__(self) -> None:
        self._sensors: dict[str, _Sensor] = {}
        self._lock = threading.Lock()

    def take(self, message: Message) -> None:
        """Any kind but a state or a status is ignored."""
        if not isinstance(message, State | Status):
            return
        with self._lock:
            sensor = self._sensors.get(message.sensor)
            if sensor is None and len(self._sensors) >= _MAX_SENSORS:
                del self._sensors[min(self._sensors, key=lambda name: self._sensors[name].heard)]
            if sensor is None or sensor.run != message.run:
                sensor = self._sensors[message.sensor] = _Sensor(message.run, message.origin)
            sensor.heard = time.monotonic()
            if isinstance(message, Status):
                sensor.statuses.append(message)
            elif message.channel in sensor.states or len(sensor.states) < _MAX_CHANNELS:
                sensor.states[message.channel] = message, sensor.heard
            if isinstance(message, Status) and message.running:
                # A running sensor repeats every channel that it has: the others ended with a retune.
                sensor.states = {
                    number: (state, heard)
                    for number, (state, heard) in sensor.states.items()
                    if sensor.heard - heard < (state.valid_for if state.reason == "retune" else _SILENT * 2)
                }

    def look(self) -> list[Sight]:
        """By name."""
        with self._lock:
            copies = [
                (name, each.origin, each.heard, dict(each.states), list(each.statuses))
                for name, each in self._sensors.items()
            ]
        sights, wall, now = [], time.time(), time.monotonic()
        for name, origin, heard, held, statuses in sorted(copies):
            stopped, states = bool(statuses) and not statuses[-1].running, []
            for _, (state, came) in sorted(held.items()):
                if stopped or max(wall - state.sent, now - came) >= state.valid_for:
                    state = replace(state, verdict="unknown", reason="stopped" if stopped else "expired", since=None)
                states.append(state)
            sights.append(Sight(name, origin, states, statuses, now - heard if now - heard >= _SILENT else 0))
        return sights
