"""Turns each channel's totals of decisions into `counts/` messages, a few times a second."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

from streamsense.stream.expiry import Now
from streamsense.stream.messages import Counts, Decision

COUNTS_PERIOD = 0.25  # seconds
MOST_CHANNELS = 4096  # in one message. A channel takes under 200 bytes, and a subscriber takes frames of up to 1 MiB.
_DECIMALS = 4  # of a peak and a threshold
_MICROSECONDS = 6  # decimals of a time


@dataclass(slots=True)
class Totals:
    """One channel's decisions in one period. Each field is an entry of a list in a `Counts`."""

    channel: int
    occupied: int = 0
    idle: int = 0
    unknown: int = 0
    measured: float | None = None
    peak: float | None = None
    threshold: float | None = None


def totals_in(counts: Counts) -> Iterable[Totals]:
    """Give a message's totals, channel by channel."""
    return map(Totals, *counts.lists)


class DecisionCounter:
    """Totals decisions that come as messages, one by one. A sensor has `occupancy.counts` for its batches."""

    def __init__(self) -> None:
        self._channels: dict[int, Totals] = {}

    def add(self, decision: Decision, seconds: float | None) -> None:
        """Count a decision that stands for so many seconds of signal, or None if that is not known."""
        totals = self._channels.get(decision.channel)
        if totals is None:
            totals = Totals(decision.channel)
            self._channels[decision.channel] = totals
        if seconds is not None and totals.measured is None:
            totals.measured = 0.0
        if decision.verdict == "unknown":
            totals.unknown += 1
            return

        if decision.verdict == "occupied":
            totals.occupied += 1
        else:
            totals.idle += 1
        if seconds is not None and totals.measured is not None:
            totals.measured += seconds
        if decision.statistic is not None and decision.threshold > 0:
            ratio = decision.statistic / decision.threshold
            if totals.peak is None or ratio > totals.peak:
                totals.peak = ratio
                totals.threshold = decision.threshold

    def take(self) -> list[Totals]:
        """Give the totals of the channels that had a decision, and start again."""
        totals = list(self._channels.values())
        self._channels = {}
        return totals


class Periods:
    """Times and numbers the counts of one run. Each period begins where the one before it ended."""

    def __init__(self, now: Now) -> None:
        self._seq = 0
        self.restart(now)

    def restart(self, now: Now) -> None:
        """Begin a period now, after a time in which nothing was counted."""
        self._since = now.wall
        self._due = now.monotonic + COUNTS_PERIOD

    def is_over(self, now: Now) -> bool:
        return now.monotonic >= self._due

    def close(self, header: tuple[int, str, str, str], totals: list[Totals], now: Now) -> list[Counts]:
        """End the period, and give its messages: one, unless there are too many channels for that."""
        parts = [totals[first : first + MOST_CHANNELS] for first in range(0, len(totals), MOST_CHANNELS)] or [[]]
        messages = [
            _message(header, seq, self._since, now.wall, part) for seq, part in zip(itertools.count(self._seq), parts)
        ]
        self._seq += len(messages)
        self._since = now.wall
        periods_over = math.floor((now.monotonic - self._due) / COUNTS_PERIOD) + 1
        self._due += periods_over * COUNTS_PERIOD  # so that a late message does not put off all that follow
        return messages


def _message(header: tuple[int, str, str, str], seq: int, since: float, sent: float, totals: list[Totals]) -> Counts:
    return Counts(
        *header,
        seq=seq,
        since=since,
        sent=sent,
        channels=[each.channel for each in totals],
        occupied=[each.occupied for each in totals],
        idle=[each.idle for each in totals],
        unknown=[each.unknown for each in totals],
        measured=[_rounded(each.measured, _MICROSECONDS) for each in totals],
        peaks=[_rounded(each.peak, _DECIMALS) for each in totals],
        thresholds=[_rounded(each.threshold, _DECIMALS) for each in totals],
    )


def _rounded(value: float | None, decimals: int) -> float | None:
    return None if value is None else round(value, decimals)
