"""The fused channels: which frequency range each is, and what every sensor says of it."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from streamsense.channel_plan import Reach
from streamsense.fusion.ballots import Ballots
from streamsense.stream.expiry import Expiry, Now
from streamsense.stream.messages import HEARD_SOMETHING, Verdict

log = logging.getLogger(__name__)

MAX_CHANNELS = 4096
_MAX_CACHED = 10**6  # ways in which the sensors have described a channel
_MAX_BANDWIDTH = 1e12  # hertz
_MAX_FREQUENCY = 1e13  # hertz
_SAME = 0.01  # of a channel's width: receivers round their frequencies and rates differently


class Voter(NamedTuple):
    """One channel of one run of a sensor. `channel` is the sensor's own number for it."""

    sensor: str
    run: str
    channel: int


@dataclass(frozen=True, slots=True)
class Vote:
    """A sensor's newest state of a channel.

    lead:    the most seconds by which the sensor's clock was seen to be ahead.
    sensors: the sensor's own name or, if it fuses, the names of those that went into the state.
    reach:   the frequencies that the sensor senses, which may differ a little from the fused channel's.
    """

    verdict: Verdict
    expiry: Expiry
    lead: float
    origin: str
    sensors: tuple[str, ...]
    labels: tuple[str, ...]
    reason: str | None
    reach: Reach | None

    def says_the_same(self, other: "Vote") -> bool:
        return (self.verdict, self.reason, self.origin) == (other.verdict, other.reason, other.origin)


class Finding(NamedTuple):
    """What a sensor found that no p-value shows: a test's or a reason's `name`. It holds `until` a monotonic time."""

    name: str | None = None
    until: float = -math.inf

    def at(self, now: Now) -> str | None:
        """The name while the finding holds, and None afterwards."""
        return self.name if now.monotonic < self.until else None


@dataclass
class Fused:
    """A channel of the fusing sensor, with its present state. Frequency and bandwidth are in hertz.

    parts:   the other channels that lie mostly within this one, so that what occupies them occupies it.
    wholes:  the other channels of which this one is a part.
    ballots: what the sensors that give no p-values said of it.
    found:   the test by which a summary last said that it is occupied.
    doubt:   the reason for which a sensor last said that it has heard something here.
    labels:  those that it bears beyond what its present votes give it.
    """

    number: int
    frequency: float | None
    bandwidth: float
    heard: float = -math.inf  # when anyone last spoke of it, on the monotonic clock
    votes: dict[Voter, Vote] = field(default_factory=dict)
    parts: list["Fused"] = field(default_factory=list)
    wholes: list["Fused"] = field(default_factory=list)
    witnesses: dict[str, str] = field(default_factory=dict)  # the origin of each sensor with a p-value in the last slot
    ballots: Ballots = field(default_factory=Ballots)
    found: Finding = field(default_factory=Finding)
    doubt: Finding = field(default_factory=Finding)
    labels: list[str] = field(default_factory=list)
    verdict: Verdict = "unknown"
    reason: str | None = "starting"
    origin: str = "replay"  # never live before a live sensor is heard
    since: float | None = None  # the Unix time at which the verdict began
    observed: float | None = None  # the Unix time at which the last slot with a verdict ended
    duty: float | None = None  # the occupied share of the last minute's slots with a verdict
    decisions: int = 0  # how many have been published
    states: int = 0  # how many have been published

    def voters(self, now: Now, *verdicts: Verdict) -> dict[str, str]:
        """The origin, by name, of each sensor whose state has one of these verdicts and has not expired."""
        return {
            name: vote.origin
            for vote in self.votes.values()
            if vote.verdict in verdicts and not vote.expiry.has_passed(now)
            for name in vote.sensors
        }

    def contributors(self, now: Now) -> dict[str, str]:
        """The origin, by name, of each sensor that went into the last slot or has a known state."""
        return self.witnesses | self.voters(now, "idle", "occupied")

    @property
    def nested(self) -> list["Fused"]:
        """This channel, its wholes and its parts, each once: two of about the same range are both to each other."""
        return list({each.number: each for each in (self, *self.wholes, *self.parts)}.values())

    def is_said_occupied(self, now: Now) -> bool:
        """Whether a sensor's state says so now, or a summary did within the hold."""
        return bool(self.found.at(now) or self.voters(now, "occupied"))

    def hold_doubt(self, until: float) -> None:
        """Make the doubt last until that monotonic time, if a vote says that its sensor has heard something."""
        reason = weightiest(vote.reason for vote in self.votes.values())
        if reason:
            self.doubt = Finding(reason, until)

    def cast_ballots(self, slot: int) -> None:
        """Note the known states as standing in the slot with that number. Expired votes must have been dropped."""
        for vote in self.votes.values():
            if vote.verdict != "unknown":
                self.ballots.cast(slot, vote.sensors, vote.origin, vote.verdict == "occupied")

    def drop_expired_votes(self, now: Now) -> None:
        self.votes = {voter: vote for voter, vote in self.votes.items() if not vote.expiry.has_passed(now)}


class Roster:
    """Every channel that the sensors have spoken of. A channel's number is its place in `channels`."""

    def __init__(self) -> None:
        self.channels: list[Fused] = []
        self._found: dict[tuple[float | None, float, int], Fused | None] = {}

    def find(self, frequency: float | None, bandwidth: float | None, number: int, create: bool = True) -> Fused | None:
        """The fused channel that a sensor's channel belongs to, which is added if it is new.

        Channels match by frequency range, in hertz, or by `number` if the sensor knows no frequency. The result is None
        if the range makes no sense, or if there is no room.

        create: whether a channel without a frequency may be added. One with a frequency always is.
        """
        if bandwidth is None or not _is_plausible(frequency, bandwidth):
            return None
        key = (frequency, bandwidth, number if frequency is None else 0)
        if key in self._found:
            return self._found[key]
        if frequency is None and not create:
            return None
        if len(self._found) >= _MAX_CACHED:
            return None
        channel = self._same_range(frequency, bandwidth)
        if channel is None:
            channel = self._add(frequency, bandwidth)
        self._found[key] = channel
        return channel

    def _same_range(self, frequency: float | None, bandwidth: float) -> Fused | None:
        """The first channel whose centre and width differ from these only by rounding."""
        if frequency is None:
            return None
        for channel in self.channels:
            if channel.frequency is None:
                continue
            difference = max(abs(channel.frequency - frequency), abs(channel.bandwidth - bandwidth))
            if difference <= _SAME * bandwidth:
                return channel
        return None

    def _add(self, frequency: float | None, bandwidth: float) -> Fused | None:
        if len(self.channels) >= MAX_CHANNELS:
            log.warning(f"The sensors have over {MAX_CHANNELS} different channels, and the rest are left out.")
            return None
        if frequency is None:
            log.warning("A sensor states no frequency, so its channels are matched by number. Give it --frequency.")
        new = Fused(len(self.channels), frequency, bandwidth)
        for old in self.channels:
            _link_if_nested(new, old)
        self.channels.append(new)
        return new


def weightiest(reasons: Iterable[str | None]) -> str | None:
    """The weightiest of the reasons that say that something was heard, or None if none of them does."""
    heard = [reason for reason in reasons if reason in HEARD_SOMETHING]
    return max(heard, key=HEARD_SOMETHING.index, default=None)


def joint_origin(origins: Iterable[str], otherwise: str) -> str:
    """The origin of what is made from these: live only if they all are, and `otherwise` if there are none."""
    found = set(origins)
    if not found:
        return otherwise
    if found == {"live"}:
        return "live"
    if "sim" in found:
        return "sim"
    return "replay"


def _is_plausible(frequency: float | None, bandwidth: float) -> bool:
    if not 0 < bandwidth <= _MAX_BANDWIDTH:
        return False
    return frequency is None or abs(frequency) <= _MAX_FREQUENCY


def _link_if_nested(one: Fused, other: Fused) -> None:
    """Make each channel a part of the other if at least half of it lies within the other."""
    if one.frequency is None or other.frequency is None:
        return
    distance = abs(one.frequency - other.frequency)
    shared = min((one.bandwidth + other.bandwidth) / 2 - distance, one.bandwidth, other.bandwidth)
    for part, whole in (one, other), (other, one):
        if shared >= part.bandwidth / 2:
            whole.parts.append(part)
            part.wholes.append(whole)
