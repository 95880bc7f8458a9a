"""Sensors' summaries, held until their slot closes and then fused."""

import logging
import math
from dataclasses import dataclass, field

import numpy as np

from streamsense.fusion.roster import Fused, Roster
from streamsense.settings import Settings
from streamsense.stream.lines import printable
from streamsense.stream.messages import Summary
from streamsense.theory.combining import fused, smallest_of
from streamsense.theory.null import MIN_P_VALUE

log = logging.getLogger(__name__)

MAX_SENSORS = 4096
_MAX_PARTS = 1024  # summaries of one sensor in a slot
_CATCH_UP = 5.0  # seconds: after a longer pause, or a step of the clock, slots start again from now


@dataclass
class Closed:
    """A slot's result. For each channel: its p-value or NaN, and the origin of every sensor that went into it."""

    index: int
    p_values: np.ndarray
    witnesses: list[dict[str, str]]
    antennas: list[int]
    via: set[str] = field(default_factory=set)


def _names(summary: Summary) -> set[str]:
    return {summary.sensor} if summary.sensors is None else {name for names in summary.sensors for name in names}


class Gatherer:
    """late: summaries that came after their slot had closed, or from too far in the future.
    delay: seconds from a slot's end to its closing: the lateness, on top of that of any fuse among the inputs.
    """

    def __init__(self, settings: Settings, roster: Roster, wall: float) -> None:
        self._settings, self._roster, self.late = settings, roster, 0
        self._next, self.delay = math.floor(wall / settings.slot), settings.lateness
        self._open: dict[int, dict[str, dict[int, Summary]]] = {}
        self._warned: set[tuple[str, str]] = set()

    def take(self, summary: Summary, wall: float, monotonic: float) -> None:
        settings, middle = self._settings, summary.time + summary.slot / 2
        if summary.delay + settings.lateness > self.delay:
            self.delay = min(summary.delay + settings.lateness, 60)
        if not self._next * settings.slot <= middle <= wall + settings.skew + summary.slot:
            self.late += 1
            if abs(off := middle - wall) > min(settings.skew, settings.lateness) and not summary.delay:
                cure = "--skew" if off > 0 else "--lateness"
                self.warn(
                    summary.sensor, f"is {off:+.3g} s off, and left out. Synchronise the clocks, or raise {cure}."
                )
            return
        if summary.slot > settings.slot * 1.001:
            self.warn(summary.sensor, f"has longer slots than ours, and misses some. Give --slot {summary.slot:g}s.")
        inputs = self._open.setdefault(max(self._next, math.floor(middle / settings.slot)), {})
        if summary.sensor not in inputs and len(inputs) >= MAX_SENSORS:
            return self.warn("", f"and others are left out: the limit is {MAX_SENSORS}.")
        parts = inputs.setdefault(summary.sensor, {})
        if parts and next(iter(parts.values())).run != summary.run:
            return self.warn(summary.sensor, "is the name of two sensors, which count as one. Give each its --sensor.")
        if len(parts) < _MAX_PARTS:
            parts[summary.seq] = summary  # so one that is heard twice counts once
        for channel in self._channels(summary):
            if channel:
                channel.heard = monotonic

    def close(self, wall: float) -> Closed | None:
        """The next slot, if its time is up."""
        slot, lateness = self._settings.slot, self.delay
        overdue = wall - lateness - (self._next + 1) * slot
        if not -lateness - slot - _CATCH_UP < overdue < _CATCH_UP:
            self._next, self._open = math.floor(wall / slot), {}
        elif overdue >= 0:
            self._next += 1
            return self._fuse(self._next - 1, self._open.pop(self._next - 1, {}))
        return None

    def _channels(self, summary: Summary) -> list[Fused | None]:
        return list(map(self._roster.find, summary.frequencies, summary.bandwidths, summary.channels))

    def _fuse(self, index: int, inputs: dict[str, dict[int, Summary]]) -> Closed:
        size, counted = len(self._roster.channels), set[str]()
        least, parts = np.ones((len(inputs), size)), np.zeros((len(inputs), size))
        closed = Closed(index, least, [{} for _ in range(size)], [0] * size)
        named = [(set().union(*map(_names, each.values())), each) for each in inputs.values()]
        # A sensor may come both by itself and through another fuse. The inputs with the most sensors go first.
        for row, (names, summaries) in enumerate(sorted(named, key=lambda each: -len(each[0]))):
            if names & counted:
                continue
            counted |= names
            for summary in summaries.values():
                closed.via.update(summary.via)
                for k, (channel, p) in enumerate(zip(self._channels(summary), summary.p_values, strict=True)):
                    if channel and p is not None:
                        at = row, channel.number
                        closed.antennas[channel.number] += summary.antennas * (not parts[at])
                        least[at], parts[at] = min(least[at], max(p, MIN_P_VALUE)), parts[at] + 1
                        for name in summary.sensors[k] if summary.sensors else (summary.sensor,):
                            closed.witnesses[channel.number][name] = summary.origin
        closed.p_values = fused(np.where(parts > 0, smallest_of(least, parts), np.nan))
        closed.p_values[[len(each) < self._settings.min_sensors for each in closed.witnesses]] = np.nan
        return closed

    def warn(self, sensor: str, trouble: str) -> None:
        if (key := (sensor, trouble[-12:])) not in self._warned and len(self._warned) < MAX_SENSORS:
            self._warned.add(key)
            log.warning(printable(f"Sensor {sensor[:128]} {trouble}"))
