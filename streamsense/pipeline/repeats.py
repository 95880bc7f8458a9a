"""Finds where a live source repeats itself, as its blocks are written, and keeps that for the frozen guard.

This is done on the raw samples. After a filter, a repeat is no longer exact, and the signs of a strong periodic signal
repeat though its samples do not.
"""

import math
import threading
from collections import deque
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Block
from streamsense.onebit.fingerprints import ECHOES, MOST_SPACINGS, Fingerprints, Schedule
from streamsense.pipeline.setup import Setup

LONGEST_BUFFER = 0.5  # seconds; a shorter period is always found

_LONGEST_FRAME = 4.0  # seconds; a period of one frame is found up to this, as far as _MOST_MARKS allows
_SEARCH_INTERVAL = 0.1  # seconds, at the most
_MARK_COST = 24  # a mark takes about as long as this many snapshots of a search
_LEAST_SPACING = 64  # snapshots
_MOST_MARKS = 2**16  # for each antenna
_SLOTS_A_MARK = 8  # so that most look-ups meet no mark
_SPACINGS_TO_FIND = ECHOES + 3  # from the start of a search to the end of its last echo
_MOST_SPELLS = 2**14  # more can wait only if no guard asks for them
_FRESH_STARTS = ("reconnected", "restarted")  # gaps after which nothing is held against a source
_OPEN = 2**62  # the end of a spell that goes on


class Spell(NamedTuple):
    """The antenna at `place` in `setup.use` was known to repeat from sample number `start` up to `stop`."""

    place: int
    start: int
    stop: int


class Repeats:
    """The spells of one stretch. The writing thread enters each before the samples that showed it reach the ring."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._ended: deque[Spell] = deque(maxlen=_MOST_SPELLS)
        self._starts: dict[int, int] = {}  # of the spells that go on, by place

    def begin(self, place: int, sample: int) -> None:
        with self._lock:
            self._starts[place] = sample

    def end(self, place: int, sample: int) -> None:
        with self._lock:
            self._ended.append(Spell(place, self._starts.pop(place), sample))

    def since(self, sample: int) -> list[Spell]:
        """Give the spells that had not ended by that sample, and forget the others."""
        with self._lock:
            if not (self._ended or self._starts):
                return []
            self._ended = deque((spell for spell in self._ended if spell.stop > sample), _MOST_SPELLS)
            return [*self._ended, *(Spell(place, start, _OPEN) for place, start in self._starts.items())]


class _Plan(NamedTuple):
    """How a setup's source is searched, in the snapshots of its blocks.

    columns: where the antennas in use lie in a block.
    longest: the longest period that is under LONGEST_BUFFER.
    """

    columns: tuple[int, ...]
    longest: int
    schedule: Schedule


class RepeatFinder:
    """Looks through one source's blocks, in the writing thread.

    It remembers samples over losses and retunes, since a scan's dwell may be shorter than the buffer that repeats.
    """

    def __init__(self, setup: Setup) -> None:
        self._repeats: Repeats | None = None  # of the newest stretch
        self._longest = 0  # period to look for: the plan's, or the longest frame so far
        self._follow(_plan_for(setup))

    def compile(self, dtype: np.dtype) -> None:
        """Load or compile the kernels for samples of that type, before the first block."""
        self._fingerprints.search_now()
        self._fingerprints.add(np.empty((0, 0, 2), dtype), 0)

    def add(self, block: Block, setup: Setup, repeats: Repeats) -> None:
        """Look through a block, and enter what it shows in the repeats of its stretch."""
        if not len(block.samples):
            return
        if repeats is not self._repeats:
            self._begin_stretch(block, setup, repeats)
        samples = np.asarray(block.samples)
        decimation = block.tuning.applied.split
        frame = (block.length + block.ahead) // decimation
        self._longest = max(self._longest, frame)
        most = MOST_SPACINGS * self._plan.schedule.spacing
        for start in range(0, len(samples), most):
            for turn in self._fingerprints.add(samples[start : start + most], self._longest):
                enter = repeats.begin if turn.frozen else repeats.end
                enter(turn.place, block.first + (start + turn.snapshot) * decimation)

    def _begin_stretch(self, block: Block, setup: Setup, repeats: Repeats) -> None:
        self._repeats = repeats
        plan = _plan_for(setup)
        if plan != self._plan or block.gap in _FRESH_STARTS:
            self._follow(plan)
        self._fingerprints.search_now()
        for place in self._fingerprints.frozen():
            repeats.begin(place, block.first)

    def _follow(self, plan: _Plan) -> None:
        """Start afresh with that plan."""
        self._plan: _Plan = plan
        self._longest = plan.longest
        marks = plan.longest // plan.schedule.spacing + 1
        slots = 2 ** math.ceil(math.log2(_SLOTS_A_MARK * marks))
        self._fingerprints: Fingerprints = Fingerprints(np.array(plan.columns), plan.schedule, slots)


def _plan_for(setup: Setup) -> _Plan:
    """Plan to read as little as finds a repeat soon, and one that was there from the start before a hold is over."""
    decimation = setup.tuning.applied.split
    rate = setup.nominal_rate / decimation
    longest = max(math.ceil(LONGEST_BUFFER * rate) - 1, 1)
    hold = min((group.hold_windows - 1) * group.stride + group.span for group in setup.groups) // decimation
    interval = min(_SEARCH_INTERVAL * rate, hold / 4)

    cheapest = math.sqrt(_MARK_COST * interval)  # at which marks and searches take the same time
    quick_enough = hold / 4 / _SPACINGS_TO_FIND
    spacing = math.ceil(max(min(cheapest, quick_enough), _LEAST_SPACING, 2 * longest / _MOST_MARKS))

    # One search starts at the last moment from which it can still keep the state from turning idle.
    last_moment = max(hold - _SPACINGS_TO_FIND * spacing, spacing)
    searches = math.ceil(last_moment / max(interval, 4 * spacing))
    memory = min(math.ceil(_LONGEST_FRAME * rate), _MOST_MARKS * spacing)
    return _Plan(_columns(setup), longest, Schedule(spacing, last_moment // searches, memory))


def _columns(setup: Setup) -> tuple[int, ...]:
    """Give where the antennas in use lie in a block. If it was split already, those of the whole band come last."""
    applied = setup.tuning.applied
    if not applied.antennas:
        return setup.use
    whole_band = applied.streams - len(applied.antennas)
    return tuple(whole_band + applied.antennas.index(antenna) for antenna in setup.use)
