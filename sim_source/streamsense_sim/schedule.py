"""When the users are on the air: for a part of every period, or in the pulses of a radar."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamsense_sim import radar
from streamsense_sim.scene import Scene

FOREVER = 2**62  # snapshots; more than any run holds, with room to spare in an int64


class Spell(NamedTuple):
    """The samples from number `start` up to `stop`, in which the users are on the air without a break."""

    start: int
    stop: int


class Schedule:
    """The periods of a scene, and what is sent in each. It never changes, so any thread may use it."""

    def __init__(self, scene: Scene) -> None:
        air = scene.air
        self._scene = scene
        self._air = air
        self._first_period = air.after - scene.start  # the number of the sample at which it starts
        self._duration = FOREVER  # of all periods together
        if air.count is not None:
            self._duration = min(air.count * air.period, FOREVER)
        self._silent = air.snr == -math.inf or air.length == 0

    def is_on(self, first: int, count: int) -> np.ndarray:
        """Say whether the users are on at each snapshot from number `first`: bool, (count,)."""
        on = np.zeros(count, bool)
        if self._silent:
            return on
        if self._air.radar:
            for start, stop in self.spells(first, first + count):
                on[max(start - first, 0) : stop - first] = True
            return on
        since_first_period = first - self._first_period
        into_period = since_first_period % self._air.period
        if self._air.length <= into_period <= self._air.period - count:
            return on  # all of them lie in one pause
        is_under_way = 0 <= since_first_period <= self._duration - count
        if is_under_way and into_period + count <= self._air.length:
            return ~on  # or in one spell
        elapsed = np.arange(since_first_period, since_first_period + count)
        on = (elapsed % self._air.period < self._air.length) & (elapsed < self._duration)
        # With no wait and no end, the periods were under way before the start, and a late antenna still hears them.
        if self._air.after or self._air.count is not None:
            on &= elapsed >= 0
        return on

    def spells(self, first: int, stop: int) -> Iterator[Spell]:
        """Yield each spell on the air that overlaps the samples from `first` up to `stop`."""
        if self._silent:
            return
        for spell in self._spells_of_periods(first, stop):
            if spell.start < stop and spell.stop > first:
                yield spell

    def _spells_of_periods(self, first: int, stop: int) -> Iterator[Spell]:
        """Yield at least the spells of every period that overlaps those samples."""
        air = self._air
        end = self._first_period + self._duration if self._duration < FOREVER else FOREVER
        if air.length == air.period and not air.radar:
            yield Spell(self._first_period, end)
            return
        already_ended = max(0, (first - self._first_period) // air.period)
        starts = range(self._first_period + already_ended * air.period, min(stop, end), air.period)
        for number, start in enumerate(starts, already_ended):
            if air.radar:
                for pulse in radar.pulses(air.radar, self._scene.rate, self._scene.seed, number):
                    yield Spell(start + pulse.start, start + pulse.stop)
            else:
                yield Spell(start, start + air.length)
