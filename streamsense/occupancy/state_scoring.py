"""States are scored against the truth: the time wrongly idle, false changes, and the delay to leave idle."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from streamsense.occupancy.durations import Duration
from streamsense.occupancy.scoring import Delays
from streamsense.occupancy.spells import Spell
from streamsense.occupancy.transmissions import Transmissions, Truth, edges
from streamsense.pipeline.setup import Setup

_PIECE = 2**22  # samples of which the truth is asked at once, since a spell can hold any number of transmissions


class StateScore:
    """Scores spells as they end, in bounded memory. Everything is summed over the channels.

    A transmission counts in every channel that it reaches into at all, since a radio there would collide with it.
    """

    def __init__(self, truth: Truth, hold_of: Callable[[Setup], int]) -> None:
        """`hold_of` gives the length of the hold under a setup, in the source's samples."""
        self._truth = truth
        self._hold_of = hold_of
        self._idle = Duration()
        self._wrongly_idle = Duration()
        self._changes = {"occupied": 0, "idle": 0}  # by the verdict that they are to
        self._false_changes = {"occupied": 0, "idle": 0}
        self._delays = Delays()
        self._stayed_idle = 0

    def add(self, spells: list[Spell]) -> None:
        for spell in spells:
            if spell.verdict == "unknown":
                continue
            self._changes[spell.verdict] += 1
            if self._began_falsely(spell):
                self._false_changes[spell.verdict] += 1
            if spell.verdict == "idle":
                self._score_idle(spell)

    def as_dict(self, rate: float | None) -> dict[str, Any]:
        """Give the score. Its lengths in seconds are None without a `rate`."""
        return {
            "idle_samples": self._idle.snapshots,
            "idle_seconds": self._idle.in_unit("seconds") if rate else None,
            "wrongly_idle_samples": self._wrongly_idle.snapshots,
            "wrongly_idle_seconds": self._wrongly_idle.in_unit("seconds") if rate else None,
            "changes": dict(self._changes),
            "false_changes": dict(self._false_changes),
            "left_idle": self._delays.count,
            "stayed_idle": self._stayed_idle,
            "delay": self._delays.as_dict(rate),
        }

    def _began_falsely(self, spell: Spell) -> bool:
        """Say whether the truth contradicts the change with which an idle or occupied spell began."""
        if spell.verdict == "idle":
            on_air = self._in_channel(spell, spell.start - 1, spell.start)
            return bool((on_air.stop > spell.start).any())
        # Evidence adds up for as long as a hold, so a change may rightly come after its transmission has ended.
        earliest = max(spell.resumed, spell.start - self._hold_of(spell.setup))
        return not any(len(self._in_channel(spell, *piece).start) for piece in _pieces(earliest, spell.start))

    def _score_idle(self, spell: Spell) -> None:
        wrong = 0
        for first, stop in _pieces(spell.start, spell.stop):
            on_air = self._in_channel(spell, first, stop)
            starts, stops = on_air.joined()
            wrong += int((np.minimum(stops, stop) - np.maximum(starts, first)).sum())
            self._count_reactions(spell, on_air.only(on_air.start >= first))
        rate = spell.setup.tuning.rate
        self._idle.add(spell.stop - spell.start, spell.seconds)
        self._wrongly_idle.add(wrong, wrong / rate if rate else None)

    def _count_reactions(self, spell: Spell, begun: Transmissions) -> None:
        """Count the transmissions that began in an idle spell, by whether they or the spell ended first."""
        outlasts_spell = begun.stop > spell.stop
        self._stayed_idle += int(np.count_nonzero(~outlasts_spell))
        if spell.is_last:
            return  # the end of sensing is no reaction to a transmission
        for start in begun.start[outlasts_spell].tolist():
            self._delays.add(spell.stop - start)

    def _in_channel(self, spell: Spell, first: int, stop: int) -> Transmissions:
        """Give the transmissions that reach into the spell's channel in the samples from `first` up to `stop`."""
        known = Transmissions.of(self._truth(first, stop))
        reaches, _ = known.in_channel(edges(spell.setup.tuning, spell.channel))
        return known.only(reaches)


def _pieces(start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Cut the samples from `start` up to `stop` into pieces, and yield the start and the stop of each."""
    for first in range(start, stop, _PIECE):
        yield first, min(first + _PIECE, stop)
