"""What a history is made of. Every time and duration here is in whole milliseconds, and times are Unix times."""

from dataclasses import dataclass, field
from typing import NamedTuple

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

# Why nothing was recorded for a while.
DOWN = "down"  # no dashboard was running
HELD_UP = "held_up"  # the dashboard's process stood still
CLOCK = "clock"  # the wall clock was stepped, or the machine slept
UNWRITTEN = "unwritten"  # the dashboard listened, and could not write


class Span(NamedTuple):
    """A length of time that the page can show, and the bins in which it is kept.

    kept: how many bins are kept. They are counted and not dated, so that a wrong clock cannot make them all expire.
    """

    length: int
    width: int
    kept: int

    def start(self, now: int) -> int:
        """The start of the span's first bin, when its last one holds `now`."""
        return now - now % self.width + self.width - self.length


SPANS = {
    "minute": Span(MINUTE, SECOND, kept=300),
    "hour": Span(HOUR, 30 * SECOND, kept=720),
    "day": Span(DAY, 10 * MINUTE, kept=432),
    "week": Span(7 * DAY, HOUR, kept=840),
    "month": Span(30 * DAY, 4 * HOUR, kept=2400),
}


class Band(NamedTuple):
    """What a history belongs to: a sensor's frequencies, in hertz, whatever number their channel has today.

    copy: tells apart the channels of one sensor that have the same frequencies, or that state none.
    """

    sensor: str
    origin: str
    frequency: float | None
    bandwidth: float | None
    copy: int


class Name(NamedTuple):
    """What a band's channel is called at present."""

    channel: int
    label: str | None


@dataclass(slots=True)
class Times:
    """How long a channel had each verdict.

    silent:         the part of `unknown` in which its state had expired.
    between_visits: the part of `occupied` and `idle` in which a scan was elsewhere, and the state only remembered.
    """

    occupied: int = 0
    idle: int = 0
    unknown: int = 0
    silent: int = 0
    between_visits: int = 0

    def add(self, other: "Times") -> None:
        self.occupied += other.occupied
        self.idle += other.idle
        self.unknown += other.unknown
        self.silent += other.silent
        self.between_visits += other.between_visits


@dataclass(slots=True)
class Slot:
    """The bins of all channels that start at one time, and for how much of their width the dashboard listened."""

    listened: int = 0
    bins: dict[Band, Times] = field(default_factory=dict)


class Change(NamedTuple):
    """A change in what is believed of a channel.

    first: whether this is how the channel was found, after a start of its sensor or of the dashboard.
    among: how many channels its sensor had.
    """

    time: int
    band: Band
    verdict: str
    reason: str | None
    first: bool
    among: int


class Gap(NamedTuple):
    """A time of which nothing was recorded. After a step back of the clock, `stop` is before `start`.

    start: None for "since this history was last written".
    """

    start: int | None
    stop: int
    cause: str


@dataclass
class Entry:
    """All that was recorded from `start` to `stop`, which is written whole or not at all.

    slots:  by their starts. The recorder's are a second wide.
    events: in the order in which they happened, whatever the clock said.
    """

    start: int
    stop: int
    slots: dict[int, Slot] = field(default_factory=dict)
    events: list[Change | Gap] = field(default_factory=list)
    names: dict[Band, Name] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        """A measure of the memory that it takes."""
        return len(self.events) + sum(1 + len(slot.bins) for slot in self.slots.values())
