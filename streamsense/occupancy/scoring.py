"""Decisions are scored against the truth: Pd, Pfa, events found and missed, and the delay to detection."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamsense.blocks import Transmission
from streamsense.occupancy.transmissions import NEVER, Transmissions, Truth, edges
from streamsense.onebit.codes import IDLE, OCCUPIED
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.theory.binomial import measured_rate


@dataclass
class Delays:
    """Keeps the number, the sum and the longest of some delays, in samples."""

    count: int = 0
    total: int = 0
    longest: int = 0

    def add(self, delay: int) -> None:
        self.count += 1
        self.total += delay
        self.longest = max(self.longest, delay)

    def as_dict(self, rate: float | None) -> dict[str, float | None] | None:
        """Give the mean and the longest, in samples and, with a rate, in seconds. Gives None if there was no delay."""
        if not self.count:
            return None
        mean = self.total / self.count
        return {
            "mean_samples": mean,
            "max_samples": self.longest,
            "mean_seconds": mean / rate if rate else None,
            "max_seconds": self.longest / rate if rate else None,
        }


@dataclass
class _Alarms:
    """Counts the windows of one kind that have a known verdict, and those of them that are occupied."""

    occupied: int = 0
    windows: int = 0

    def add(self, code: np.ndarray) -> None:
        occupied = int(np.count_nonzero(code == OCCUPIED))
        self.occupied += occupied
        self.windows += occupied + int(np.count_nonzero(code == IDLE))

    def as_dict(self, share: float) -> dict[str, Any]:
        """Give the rate with its 95% interval. An overlapping window counts for its `share` of new samples."""
        if not self.windows:
            return {"value": None, "low": None, "high": None, "occupied": 0, "windows": 0}
        rate = measured_rate(self.occupied, self.windows, share)
        return {"value": rate.value, "low": rate.low, "high": rate.high, "occupied": rate.hits, "windows": rate.trials}


class _Event(NamedTuple):
    """A transmission is known from batch to batch by these. Its stop may move, as a gap in it comes to light."""

    start: int
    low: float | None
    high: float | None


class Score:
    """Scores the decisions of consecutive batches, in bounded memory."""

    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        self._signal = _Alarms()  # windows that transmissions fill
        self._noise = _Alarms()  # windows that no transmission touches
        self._partial = _Alarms()  # all others
        self._unknown = 0
        self._events = 0
        self._found = 0
        self._delays = Delays()
        self._is_found: dict[_Event, bool] = {}  # for the transmissions that a later batch may meet again
        self._event_stops: dict[_Event, int] = {}  # of those
        self._first_sensed = NEVER
        self._stops: dict[int, int] = {}  # the end of each group's last window, unless a gap followed

    def add(self, batch: Batch) -> None:
        self._unknown += int(np.count_nonzero(batch.code > OCCUPIED))
        if batch.gap:
            self._stops = {}
            return
        setup = batch.setup
        sample = batch.sample[:: len(setup.channels)]
        known = self._truth_up_to_the_end_of(sample, setup)
        self._forget_events(known, before=int(sample[0]) - setup.lag)
        transmissions = Transmissions.of(known)

        sensed = np.zeros(len(known), bool)
        first_alarm = np.full(len(known), NEVER)
        codes_by_channel = batch.code.reshape(batch.windows, -1).T
        for channel, code in zip(setup.channels, codes_by_channel, strict=True):
            reaches, fills = transmissions.in_channel(edges(setup.tuning, channel))
            touched, _ = transmissions.only(reaches).cover(sample, setup.span)
            _, filled = transmissions.only(fills).cover(sample, setup.span)
            self._signal.add(code[filled])
            self._noise.add(code[~touched])
            self._partial.add(code[touched & ~filled])

            alarm = _first_alarms(transmissions, sample[code == OCCUPIED], setup.span)
            first_alarm = np.where(reaches, np.minimum(first_alarm, alarm), first_alarm)
            sensed |= reaches
        self._count_events(known, sensed, first_alarm, setup.span)

    def as_dict(self, setup: Setup) -> dict[str, Any]:
        """Give the score. A delay runs from a transmission's start to the end of its first occupied window."""
        return {
            "pd": self._signal.as_dict(setup.share),
            "pfa": self._noise.as_dict(setup.share),
            "partial": self._partial.windows,
            "unknown": self._unknown,
            "events": self._events,
            "found": self._found,
            "missed": self._events - self._found,
            "delay": self._delays.as_dict(setup.tuning.rate),
        }

    def _truth_up_to_the_end_of(self, sample: np.ndarray, group: Setup) -> list[Transmission]:
        """Give the transmissions in these windows, and any between them and the last batch, in the order of starts."""
        first = min(self._stops.get(group.first_number, NEVER), int(sample[0]))
        stop = int(sample[-1]) + group.span
        self._stops[group.first_number] = stop
        if self._first_sensed == NEVER:
            self._first_sensed = first
        return sorted(self._truth(first, stop), key=lambda each: each.start)

    def _forget_events(self, known: list[Transmission], before: int) -> None:
        """Forget the transmissions that ended before that sample, unless they are among those `known` now."""
        self._event_stops = {event: stop for event, stop in self._event_stops.items() if stop > before}
        self._event_stops |= {_Event(each.start, each.low, each.high): each.stop for each in known}
        self._is_found = {event: found for event, found in self._is_found.items() if event in self._event_stops}

    def _count_events(self, known: list[Transmission], sensed: np.ndarray, first_alarm: np.ndarray, span: int) -> None:
        """Count each transmission once when it is first in a sensed channel, and once when it is first found."""
        events = [_Event(each.start, each.low, each.high) for each in known]
        for event, is_sensed, alarm in zip(events, sensed.tolist(), first_alarm.tolist(), strict=True):
            if not is_sensed:
                continue
            if event not in self._is_found:
                self._is_found[event] = False
                self._events += 1
            if self._is_found[event] or alarm == NEVER:
                continue
            self._is_found[event] = True
            self._found += 1
            if event.start >= self._first_sensed:  # not one that was on the air before we began
                self._delays.add(alarm + span - event.start)


def _first_alarms(transmissions: Transmissions, alarms: np.ndarray, span: int) -> np.ndarray:
    """Give, for each transmission, the start of the first occupied window that touches it, or NEVER.

    alarms: int64; the starts of a channel's occupied windows, in order. A window is `span` samples long.
    """
    first_to_end_after_its_start = np.searchsorted(alarms + span, transmissions.start, "right")
    alarm = np.append(alarms, NEVER)[first_to_end_after_its_start]
    return np.where(alarm < transmissions.stop, alarm, NEVER)
