"""For how long each channel's state was each verdict."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from streamsense.occupancy.spells import MAX_CHANNELS, Spell
from streamsense.pipeline.channels import Channel
from streamsense.pipeline.decisions import Batch

_DECIMALS = 12  # of a second: far below a snapshot, and above what sums of floats get wrong


@dataclass
class Duration:
    """A sum of stretches of signal. `seconds` means nothing unless all of them had a rate."""

    snapshots: int = 0
    seconds: float = 0.0

    def add(self, snapshots: int, seconds: float | None) -> None:
        self.snapshots += snapshots
        self.seconds += seconds or 0.0

    def in_unit(self, unit: str) -> float:
        """Give the length in "seconds" or in "snapshots"."""
        return round(self.seconds, _DECIMALS) if unit == "seconds" else self.snapshots


@dataclass
class _Account:
    """The time that one channel spent with each verdict, and the unknown time by its reason."""

    channel: Channel
    verdicts: defaultdict[str, Duration] = field(default_factory=lambda: defaultdict(Duration))
    reasons: defaultdict[str, Duration] = field(default_factory=lambda: defaultdict(Duration))


class Durations:
    """Adds up the spells of each channel, for the first MAX_CHANNELS channels.

    is_complete: no channel had to be left out.
    """

    def __init__(self) -> None:
        self.is_complete = True
        self._accounts: dict[int, _Account] = {}  # by the channel's number
        self._windows: Counter[int] = Counter()  # by the first number of a group
        self._is_timed = True

    @property
    def unit(self) -> str:
        """Lengths are in "seconds" if every spell had a rate, and otherwise in "snapshots"."""
        return "seconds" if self._is_timed else "snapshots"

    @property
    def most_windows(self) -> int:
        """The number of windows of the channel that had the most."""
        return max(self._windows.values(), default=0)

    def count_windows(self, batch: Batch) -> None:
        group = batch.setup.first_number
        has_room = group in self._windows or len(self._windows) < MAX_CHANNELS
        if has_room and not batch.gap:
            self._windows[group] += batch.windows

    def add(self, spells: list[Spell]) -> None:
        for spell in spells:
            if spell.seconds is None:
                self._is_timed = False
            if spell.number in self._accounts or len(self._accounts) < MAX_CHANNELS:
                self._enter(spell)
            else:
                self.is_complete = False

    def rows(self) -> list[dict[str, Any]]:
        """Give each channel's lengths in `unit`, in the order of the channels' numbers."""
        return [self._row(number) for number in sorted(self._accounts)]

    def _enter(self, spell: Spell) -> None:
        if spell.number not in self._accounts:
            self._accounts[spell.number] = _Account(spell.channel)
        account = self._accounts[spell.number]
        account.channel = spell.channel  # a scan learns a channel's frequency only when it gets there
        snapshots = spell.stop - spell.start
        account.verdicts[spell.verdict].add(snapshots, spell.seconds)
        if spell.reason and snapshots:
            account.reasons[spell.reason].add(snapshots, spell.seconds)

    def _row(self, number: int) -> dict[str, Any]:
        account = self._accounts[number]
        channel = account.channel
        return {
            "channel": number,
            "label": channel.labels[0] if channel.labels else None,
            "frequency": channel.frequency,
            "bandwidth": channel.bandwidth,
            "occupied": account.verdicts["occupied"].in_unit(self.unit),
            "idle": account.verdicts["idle"].in_unit(self.unit),
            "unknown": account.verdicts["unknown"].in_unit(self.unit),
            "reasons": {reason: duration.in_unit(self.unit) for reason, duration in account.reasons.items()},
        }
