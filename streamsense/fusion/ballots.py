"""What the sensors that give no p-values, such as those with one antenna, said of a channel in each open slot."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Ballot:
    """The states of such sensors in one slot.

    seeing:   the origin, by name, of each one whose state was idle or occupied.
    occupied: whether any of those states was occupied.
    """

    seeing: dict[str, str] = field(default_factory=dict)
    occupied: bool = False


@dataclass
class Ballots:
    """One fused channel's ballots. A state comes at once and a slot closes later, so each is kept until then.

    A state does not say whether its sensor has p-values, so any sensor that has not given one votes by its state.

    measuring: the names of the sensors that have given a p-value since they began to see the channel.
    test:      the test that a sensor with one antenna last named as having found the channel occupied.
    """

    measuring: set[str] = field(default_factory=set)
    test: str | None = None
    _open: dict[int, Ballot] = field(default_factory=dict)  # by the slot's number

    def cast(self, slot: int, names: Iterable[str], origin: str, occupied: bool) -> None:
        """Note a known state that stands in the slot with that number. `names` are the sensors behind it."""
        if occupied and not self.measuring.isdisjoint(names):
            return  # it may be the p-values' doing, and those are counted already
        seeing = {name: origin for name in names if name not in self.measuring}
        if not seeing:
            return
        # States are looked at about once a slot, and each tells of the time before it came.
        for number in (slot - 1, slot):
            ballot = self._open.setdefault(number, Ballot())
            ballot.seeing |= seeing
            ballot.occupied |= occupied

    def close(self, slot: int) -> Ballot:
        """Give the ballot of the slot with that number, and forget it and all before it."""
        ballot = self._open.get(slot, Ballot())
        if self._open:
            self._open = {number: each for number, each in self._open.items() if number > slot}
        seeing = {name: origin for name, origin in ballot.seeing.items() if name not in self.measuring}
        return Ballot(seeing, ballot.occupied and bool(seeing))

    def clear(self) -> None:
        """Forget every ballot, as the slots start again."""
        self._open = {}
