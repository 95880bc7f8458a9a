"""Decisions against the truth: Pd, Pfa, events found and missed, and the delay to detection."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from streamsense.blocks import Transmission
from streamsense.onebit.codes import IDLE, OCCUPIED
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.theory.binomial import clopper_pearson

_NEVER = 2**63 - 1
_Event = tuple[int, float | None, float | None]  # a transmission's start and edges


def edges(setup: Setup, index: int) -> tuple[float, float] | None:
    """Of the channel at that place in the band, in hertz; from the centre if that is unknown. None with no rate."""
    if not (rate := setup.tuning.rate):
        return None
    width = rate / setup.split
    low = (setup.tuning.frequency or 0) - rate / 2 + index * width
    return low, low + width


def _cover(start: np.ndarray, stop: np.ndarray, sample: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray]:
    """For each window, whether these transmissions touch it, and whether together they fill it. Sorted by start."""
    if not len(start):
        return np.zeros(len(sample), bool), np.zeros(len(sample), bool)
    reach = np.maximum.accumulate(stop)
    begins = np.flatnonzero(np.r_[True, start[1:] > reach[:-1]])
    start, stop = start[begins], np.maximum.reduceat(stop, begins)
    k = np.searchsorted(stop, sample, "right")  # the first that ends after the window starts
    start, stop = np.r_[start, _NEVER][k], np.r_[stop, _NEVER][k]
    return start < sample + span, (start <= sample) & (stop >= sample + span)


def _rate(hits: int, windows: int, share: float) -> dict[str, Any]:
    """With Clopper and Pearson's 95% interval. An overlapping window counts for its `share` of new samples."""
    if not windows:
        return {"value": None, "low": None, "high": None, "occupied": 0, "windows": 0}
    low, high = clopper_pearson(hits * share, (windows - hits) * share)
    return {"value": hits / windows, "low": low, "high": high, "occupied": hits, "windows": windows}


class Score:
    """Scores consecutive batches, in bounded memory."""

    def __init__(self, truth: Callable[[int, int], Iterable[Transmission]]) -> None:
        self._truth = truth
        self._signal, self._noise = np.zeros(2, int), np.zeros(2, int)  # windows, by IDLE and OCCUPIED
        self._partial = self._unknown = self._events = self._found = 0
        self._delays = self._total_delay = self._longest_delay = 0  # in samples
        self._current: dict[_Event, bool] = {}  # whether it has been found
        self._first: int | None = None  # the first sample sensed
        self._stop = _NEVER  # the end of the last window, unless a gap followed

    def add(self, batch: Batch) -> None:
        self._unknown += int((batch.code > OCCUPIED).sum())
        if batch.gap:
            self._stop = _NEVER
            return
        setup, span = batch.setup, batch.setup.span
        sample, codes = batch.sample[:: len(setup.channels)], batch.code.reshape(batch.windows, -1).T
        first, self._stop = min(self._stop, int(sample[0])), int(sample[-1]) + span
        self._first = first if self._first is None else self._first
        known = sorted(self._truth(first, self._stop), key=lambda each: each.start)
        start, stop = np.array([(each.start, each.stop) for each in known], np.int64).reshape(-1, 2).T
        low, high = np.array([(each.low, each.high) for each in known], float).reshape(-1, 2).T
        sensed, detected = np.zeros(len(known), bool), np.full(len(known), _NEVER)
        for channel, code in zip(setup.channels, codes, strict=True):
            bottom, top = edges(setup, channel.index) or (math.nan, math.nan)
            overlap = np.minimum(high, top) - np.maximum(low, bottom)  # NaN, with no edges, passes both tests
            inside = ~(overlap < np.minimum(high - low, top - bottom) / 2 * (1 - 1e-9))
            near = inside | (overlap > (top - bottom) * 1e-9)
            touched, _ = _cover(start[near], stop[near], sample, span)
            _, filled = _cover(start[inside], stop[inside], sample, span)
            self._signal += np.bincount(code[filled], minlength=2)[:2]
            self._noise += np.bincount(code[~touched], minlength=2)[:2]
            self._partial += int((touched & ~filled & (code <= OCCUPIED)).sum())
            alarms = sample[code == OCCUPIED]
            alarm = np.r_[alarms, _NEVER][np.searchsorted(alarms + span, start, "right")]
            detected = np.where(near & (alarm < stop), np.minimum(detected, alarm), detected)
            sensed |= near
        self._count_events(known, sensed, detected, span)

    def _count_events(self, known: list[Transmission], sensed: np.ndarray, detected: np.ndarray, span: int) -> None:
        keys = [(each.start, each.low, each.high) for each in known]
        self._current = {key: self._current[key] for key in keys if key in self._current}
        for key, in_band, alarm in zip(keys, sensed.tolist(), detected.tolist(), strict=True):
            if not in_band or self._current.get(key):
                continue
            self._events += key not in self._current
            self._current[key] = found = alarm != _NEVER
            self._found += found
            if found and key[0] >= (self._first or 0):  # not one that was on the air before we began
                delay = alarm + span - key[0]
                self._delays, self._total_delay = self._delays + 1, self._total_delay + delay
                self._longest_delay = max(self._longest_delay, delay)

    def as_dict(self, setup: Setup) -> dict[str, Any]:
        """A delay runs from a transmission's start to the end of the first occupied window that touches it."""
        share, rate = min(1, setup.hop / setup.window), setup.tuning.rate
        delay: dict[str, float | None] | None = None
        if self._delays:
            samples = {"mean": self._total_delay / self._delays, "max": self._longest_delay}
            delay = {f"{name}_samples": value for name, value in samples.items()}
            delay |= {f"{name}_seconds": rate and value / rate for name, value in samples.items()}
        return {
            "pd": _rate(int(self._signal[OCCUPIED]), int(self._signal[[IDLE, OCCUPIED]].sum()), share),
            "pfa": _rate(int(self._noise[OCCUPIED]), int(self._noise[[IDLE, OCCUPIED]].sum()), share),
            "partial": self._partial,
            "unknown": self._unknown,
            "events": self._events,
            "found": self._found,
            "missed": self._events - self._found,
            "delay": delay,
        }
