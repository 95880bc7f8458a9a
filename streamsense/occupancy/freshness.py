"""The one rule for how old the evidence behind a verdict may be.

A verdict leaves the sensor only if its newest evidence was on the air within VALID_FOR, plus a window and a hop. A scan
adds its round, and a declared transmission puts --transmit-limit in place of VALID_FOR. An `idle` from old evidence is
valid for less, so that a reader's patience is not added to the sensor's.
"""

from typing import NamedTuple

from streamsense.pipeline.setup import Setup
from streamsense.settings import Settings
from streamsense.stream.expiry import Now
from streamsense.stream.identity import VALID_FOR

_READERS_GRACE = 0.4  # seconds for which a reader may still believe an `idle` that the sensor would no longer give


class Evidence(NamedTuple):
    """When a channel's newest evidence was on the air.

    observed: on the samples' clock, or None without a rate. For a live source that is Unix time.
    heard:    the monotonic time at which it came or, in a replay, was due to come if that is earlier.
    """

    observed: float | None
    heard: float


class Freshness:
    """Applies the rule to the evidence of one run."""

    def __init__(self, settings: Settings, live: bool, retune_seconds: float) -> None:
        self._live = live
        self._speed = settings.speed
        self._transmit_limit = settings.transmit_limit
        self._scan_round = len(settings.scan) * (settings.dwell + settings.settle + retune_seconds)

    def seconds_left(self, evidence: Evidence, setup: Setup, muted: bool, now: Now) -> float:
        """Give the time for which a verdict may still leave the sensor. It is negative once the evidence is overdue.

        muted: the newest window lay in a declared transmission.
        """
        next_window = (setup.span + setup.stride) / setup.tuning.rate if setup.tuning.rate else 0.0
        limit = self._transmit_limit if muted else VALID_FOR
        return limit + next_window + self._scan_round - self._age(evidence, now)

    def _age(self, evidence: Evidence, now: Now) -> float:
        """Give the seconds since the evidence. In a replay that is slower than real time, they are the signal's."""
        waited = now.monotonic - evidence.heard
        if not self._live:
            return waited * min(1, self._speed)
        if evidence.observed is None:
            return waited
        return max(waited, now.wall - evidence.observed)


def validity(seconds_left: float) -> float:
    """Give the `valid_for` of an `idle` that may leave the sensor for that much longer."""
    return min(VALID_FOR, round(seconds_left + _READERS_GRACE, 3))
