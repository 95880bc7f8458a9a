"""Holds the sensors' summaries until their slot closes, and then fuses their p-values."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamsense.fusion.ballots import Ballot
from streamsense.fusion.roster import Fused, Roster, weightiest
from streamsense.settings import Settings
from streamsense.stream.expiry import Now
from streamsense.stream.messages import MAX_DELAY, Summary
from streamsense.text import printable
from streamsense.theory.combining import fused, smallest_of
from streamsense.theory.null import MIN_P_VALUE

log = logging.getLogger(__name__)

MAX_SENSORS = 4096
_MAX_PARTS = 1024  # summaries of one sensor in a slot
_CATCH_UP = 5.0  # seconds: after a longer pause, or a step of the clock, slots start again from now
_SAME_SLOT = 1.001  # a sensor's slot may be this many times ours, for rounding, and still count as the same
_CURE_LETTERS = 12  # at the end of a warning; they tell its kind, since the figures come earlier

_Parts = dict[int, Summary]  # one sensor's summaries in a slot, by their `seq`


class Found(NamedTuple):
    """By the fused channel's number: a test that found it occupied, and the reason if a guard heard something."""

    tests: dict[int, str]
    reasons: dict[int, str]


@dataclass
class Closed:
    """The result of one slot. The array and the lists have an entry for each channel of the roster.

    index:     the slot's number, counted from Unix time 0.
    p_values:  float64, (channels,); NaN where no sensor gave one, or too few saw the channel.
    witnesses: the origin, by name, of every sensor that went into the p-value.
    ballots:   what the sensors with no p-values said.
    antennas:  how many antennas all of those have together.
    via:       the fusing sensors that the summaries came through.
    found:     what the summaries say beyond their p-values.
    """

    index: int
    p_values: np.ndarray
    witnesses: list[dict[str, str]]
    ballots: list[Ballot]
    antennas: list[int]
    via: set[str]
    found: Found


class _Input(NamedTuple):
    """What one sensor sent for a slot. `names` is its own name or, if it fuses, those of the sensors behind it."""

    names: set[str]
    summaries: list[Summary]


class Gatherer:
    """Sorts summaries into slots, and closes each slot when its time is up. It is for one thread, and is told the time.

    late:  how many summaries came after their slot had closed, or from too far in the future.
    delay: seconds from a slot's end to its closing: the lateness, on top of that of any fuse among the inputs.
    """

    def __init__(self, settings: Settings, roster: Roster, wall: float) -> None:
        self.late = 0
        self.delay = settings.lateness
        self._settings = settings
        self._roster = roster
        self._next = math.floor(wall / settings.slot)  # the oldest slot that is still open
        self._open: dict[int, dict[str, _Parts]] = {}  # by slot, and then by sensor
        self._warned: set[tuple[str, str]] = set()

    def take(self, summary: Summary, now: Now) -> None:
        """Put a summary into the slot that holds its middle, or leave it out with a warning."""
        settings = self._settings
        if summary.delay + settings.lateness > self.delay:
            self.delay = min(summary.delay + settings.lateness, MAX_DELAY)

        channels = self._channels(summary)
        _note_how_it_votes(summary, channels)
        middle = summary.time + summary.slot / 2
        earliest = self._next * settings.slot
        latest = now.wall + settings.skew + summary.slot
        if not earliest <= middle <= latest:
            self._count_as_late(summary, offset=middle - now.wall)
            return
        if summary.slot > settings.slot * _SAME_SLOT:
            self.warn(summary.sensor, f"has longer slots than ours, and misses some. Give --slot {summary.slot:g}s.")

        index = max(self._next, math.floor(middle / settings.slot))
        if not self._hold(summary, index):
            return
        for channel in channels:
            if channel is not None:
                channel.heard = now.monotonic

    def close(self, wall: float) -> Closed | None:
        """Close and fuse the next slot, if its time is up at the Unix time `wall`."""
        slot = self._settings.slot
        overdue = wall - self.delay - (self._next + 1) * slot
        clock_stepped_back = overdue <= -self.delay - slot - _CATCH_UP
        if clock_stepped_back or overdue >= _CATCH_UP:
            self._next = math.floor(wall / slot)
            self._open = {}
            for channel in self._roster.channels:
                channel.ballots.clear()
            return None
        if overdue < 0:
            return None
        index = self._next
        self._next += 1
        return self._fuse(index, self._open.pop(index, {}))

    def found_in(self, summaries: Iterable[Summary]) -> Found:
        """What these summaries say beyond their p-values. It does no harm if they share sensors."""
        found = Found({}, {})
        for summary in summaries:
            if _has_one_antenna(summary) or (summary.tests is None and summary.reasons is None):
                continue
            for entry, channel in enumerate(self._channels(summary)):
                if channel is None:
                    continue
                test = summary.tests[entry] if summary.tests else None
                if test:
                    found.tests[channel.number] = test
                said = summary.reasons[entry] if summary.reasons else None
                reason = weightiest([said, found.reasons.get(channel.number)])
                if reason:
                    found.reasons[channel.number] = reason
        return found

    def warn(self, sensor: str, trouble: str) -> None:
        """Log "Sensor NAME `trouble`", once for each sensor and kind of trouble."""
        key = (sensor, trouble[-_CURE_LETTERS:])
        if key not in self._warned and len(self._warned) < MAX_SENSORS:
            self._warned.add(key)
            log.warning(printable(f"Sensor {sensor[:128]} {trouble}"))

    def _count_as_late(self, summary: Summary, offset: float) -> None:
        """Count a summary that fits no open slot. `offset` is the seconds by which its middle is ahead of now."""
        self.late += 1
        tolerance = min(self._settings.skew, self._settings.lateness)
        if abs(offset) > tolerance and not summary.delay:
            option = "--skew" if offset > 0 else "--lateness"
            cure = f"Synchronise the clocks, or raise {option}."
            if summary.origin != "live":
                cure += " If it keeps a recording's or a simulation's own times, run it with --retime."
            self.warn(summary.sensor, f"is {offset:+.3g} s off, and left out. {cure}")

    def _hold(self, summary: Summary, index: int) -> bool:
        """Keep a summary for the slot `index`. Returns whether its sensor was let in."""
        by_sensor = self._open.setdefault(index, {})
        if summary.sensor not in by_sensor and len(by_sensor) >= MAX_SENSORS:
            self.warn("", f"and others are left out: the limit is {MAX_SENSORS}.")
            return False
        parts = by_sensor.setdefault(summary.sensor, {})
        first = next(iter(parts.values()), summary)
        if first.run != summary.run:
            self.warn(summary.sensor, "is the name of two sensors, which count as one. Give each its --sensor.")
            return False
        if len(parts) < _MAX_PARTS:
            parts[summary.seq] = summary  # so one that is heard twice counts once
        return True

    def _channels(self, summary: Summary) -> list[Fused | None]:
        """The fused channel of each of the summary's entries, or None for one that is left out."""
        return list(map(self._roster.find, summary.frequencies, summary.bandwidths, summary.channels))

    def _fuse(self, index: int, by_sensor: dict[str, _Parts]) -> Closed:
        """Make one p-value for each channel: first one of each input's summaries, and then one of all the inputs."""
        inputs = _independent_inputs(by_sensor)
        channels = len(self._roster.channels)
        witnesses: list[dict[str, str]] = [{} for _ in range(channels)]
        antennas = [0] * channels
        via: set[str] = set()
        smallest = np.ones((len(inputs), channels))  # of each input's p-values for each channel
        counts = np.zeros((len(inputs), channels))  # of those p-values

        for row, each in enumerate(inputs):
            for summary in each.summaries:
                via.update(summary.via)
                entries = zip(self._channels(summary), summary.p_values, strict=True)
                for entry, (channel, p_value) in enumerate(entries):
                    if channel is None or p_value is None:
                        continue
                    cell = (row, channel.number)
                    if counts[cell] == 0:
                        antennas[channel.number] += summary.antennas
                    counts[cell] += 1
                    smallest[cell] = min(smallest[cell], max(p_value, MIN_P_VALUE))
                    names = summary.sensors[entry] if summary.sensors else [summary.sensor]
                    for name in names:
                        witnesses[channel.number][name] = summary.origin

        p_values = fused(np.where(counts > 0, smallest_of(smallest, counts), np.nan))
        ballots = [channel.ballots.close(index) for channel in self._roster.channels]
        for number, ballot in enumerate(ballots):
            antennas[number] += len(ballot.seeing)
            if len(witnesses[number]) + len(ballot.seeing) < self._settings.min_sensors:
                p_values[number] = np.nan
        found = self.found_in(summary for parts in by_sensor.values() for summary in parts.values())
        return Closed(index, p_values, witnesses, ballots, antennas, via, found)


def _has_one_antenna(summary: Summary) -> bool:
    """Whether a summary is of a sensor with one antenna.

    Such a sensor's single windows have no known false-alarm rate, so only its state, which weighs them, is heeded.
    """
    return summary.antennas == 1 and summary.sensors is None


def _note_how_it_votes(summary: Summary, channels: list[Fused | None]) -> None:
    """Note which sensors give p-values for the channel of each entry, and what a sensor with one antenna found."""
    for entry, channel in enumerate(channels):
        if channel is None:
            continue
        if summary.p_values[entry] is not None:
            channel.ballots.measuring.update(summary.sensors[entry] if summary.sensors else [summary.sensor])
        elif _has_one_antenna(summary):
            channel.ballots.measuring.discard(summary.sensor)
            if summary.tests and summary.tests[entry]:
                channel.ballots.test = summary.tests[entry]


def _independent_inputs(by_sensor: dict[str, _Parts]) -> list[_Input]:
    """The inputs of a slot, less any that would count a sensor for a second time.

    A sensor may come both by itself and through another fuse. The inputs with the most sensors go first.
    """
    inputs = []
    for parts in by_sensor.values():
        summaries = list(parts.values())
        inputs.append(_Input(_names(summaries), summaries))
    inputs.sort(key=lambda each: len(each.names), reverse=True)

    independent = []
    counted: set[str] = set()
    for each in inputs:
        if counted.isdisjoint(each.names):
            counted |= each.names
            independent.append(each)
    return independent


def _names(summaries: list[Summary]) -> set[str]:
    """The names of all the sensors that went into these summaries."""
    names: set[str] = set()
    for summary in summaries:
        if summary.sensors is None:
            names.add(summary.sensor)
        else:
            names.update(*summary.sensors)
    return names
