"""The fused channels: which frequency range each is, and what every sensor says of it."""

import logging
import math
from dataclasses import dataclass, field

log = logging.getLogger(__name__)

MAX_CHANNELS = 4096
_MAX_CACHED = 10**6
_SAME = 0.01  # of a channel's width: receivers round their frequencies and rates differently


@dataclass(frozen=True, slots=True)
class Vote:
    """A sensor's state. `sensors` is its own name or, if it fuses, those that went into it."""

    verdict: str
    expires: float  # on the monotonic clock
    origin: str
    sensors: tuple[str, ...]
    labels: tuple[str, ...]


@dataclass
class Fused:
    """parts: the other channels that lie mostly within this one, so that what occupies them occupies it."""

    number: int
    frequency: float | None
    bandwidth: float
    heard: float = -math.inf  # when anyone last spoke of it, on the monotonic clock
    votes: dict[tuple[str, str, int], Vote] = field(default_factory=dict)
    parts: list["Fused"] = field(default_factory=list)
    wholes: list["Fused"] = field(default_factory=list)
    witnesses: dict[str, str] = field(default_factory=dict)  # the origin of each sensor in the last slot
    verdict: str = "unknown"
    reason: str | None = "starting"
    origin: str = "replay"  # never live before a live sensor is heard
    since: float | None = None
    observed: float | None = None
    decisions: int = 0
    states: int = 0


class Roster:
    def __init__(self) -> None:
        self.channels: list[Fused] = []
        self._found: dict[tuple[float | None, float, int], Fused | None] = {}

    def find(self, frequency: float | None, bandwidth: float | None, number: int, create: bool = True) -> Fused | None:
        """By frequency range or, for sensors that know no frequency, by their channel's number."""
        if bandwidth is None or not 0 < bandwidth <= 1e12 or not 0 <= abs(frequency or 0) <= 1e13:
            return None
        key = frequency, bandwidth, number if frequency is None else 0
        if key in self._found or (frequency is None and not create) or len(self._found) >= _MAX_CACHED:
            return self._found.get(key)
        near = (
            each
            for each in self.channels
            if frequency is not None
            and each.frequency is not None
            and max(abs(each.frequency - frequency), abs(each.bandwidth - bandwidth)) <= _SAME * bandwidth
        )
        return self._found.setdefault(key, next(near, None) or self._add(frequency, bandwidth))

    def _add(self, frequency: float | None, bandwidth: float) -> Fused | None:
        if len(self.channels) >= MAX_CHANNELS:
            log.warning(f"The sensors have over {MAX_CHANNELS} different channels, and the rest are left out.")
            return None
        if frequency is None:
            log.warning("A sensor states no frequency, so its channels are matched by number. Give it --frequency.")
        new = Fused(len(self.channels), frequency, bandwidth)
        for old in self.channels:
            if frequency is not None and old.frequency is not None:
                shared = min((bandwidth + old.bandwidth) / 2 - abs(frequency - old.frequency), bandwidth, old.bandwidth)
                for part, whole in (new, old), (old, new):
                    if shared >= part.bandwidth / 2:
                        whole.parts.append(part)
                        part.wholes.append(whole)
        self.channels.append(new)
        return new
