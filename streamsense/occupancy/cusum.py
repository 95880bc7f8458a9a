"""The sequential test that turns windows into a state: Page's CUSUM, on the chi-square score T of each p-value.

A step is the log-likelihood ratio of a weak signal against noise whose T is MARGIN times what it should be. The mean of
its exponential is then at most 1, so the sum reaches the limit h no more often than once in exp(h) windows. Overlapping
windows each count for their share of new samples, which by Hölder's inequality keeps that bound.

A window that another test made occupied takes the largest step, whatever its T. A window that a guard doubts takes
its usual step, so that a signal is found as soon as without guards, but it restarts the hold and ends an `idle`.

With one antenna no law of the statistic can be trusted, so every window that is not occupied takes the same step down.
A pulse or a rise, which would end an array's `idle` at once, then takes the whole limit.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.codes import (
    BY_LEVEL,
    BY_PULSE,
    BY_RAO,
    FROZEN,
    IDLE,
    NO_DOUBT,
    OCCUPIED,
    STARTING,
    TRANSMITTING,
    UNCALIBRATED,
)
from streamsense.onebit.compiling import inline, kernel
from streamsense.pipeline.decisions import Batch, Doubts
from streamsense.pipeline.setup import Setup

MARGIN = 1.1  # a small error in the null law would otherwise multiply rare alarms
NO_DECISION = -1

_WEAK = 0.8  # the signal that the test is best at: T raised by this many of its standard deviations
_LONE_STEP = -1.0  # of a window in which one antenna sees nothing
_LONG_AGO = 2**40  # windows

# These are shares of the limit. One strong window ends the hold, and two raise the alarm.
_QUIET_BELOW = 0.5
LARGEST_STEP = 0.6
_CEILING = 1.5

# A strong transmitter's first windows are occupied and doubted. The state gets as long to turn occupied as it would
# take without guards, within these limits, so that it does not pass through `unknown` before every transmission.
_PATIENT_WINDOWS = 2  # that do not overlap
_PATIENT_SECONDS = 0.02

# What is known of one channel.
EVIDENCE = np.dtype(
    [
        ("sum", float),
        ("calm", int),  # windows running in which the sum has been low
        ("quiet", int),  # the last of those, back to one that a guard doubted
        ("doubt", int),  # the weightiest doubt that has come within about a hold, or NO_DOUBT
        ("since_doubt", int),  # windows since that doubt last came
        ("put_off", int),  # windows for which an `idle` has outlived a doubt
        ("blind", int),  # unknown windows running
        ("verdict", int),  # the state, as a decision's code
        ("newest", int),  # the last decision of the last batch that was evidence, or NO_DECISION
        ("since_strong", int),  # windows since the last one that took the largest step
    ]
)


class Limits(NamedTuple):
    """The constants of the test.

    h:           the sum at which the state turns occupied.
    share:       the part of a window that the one before did not hold, above 0 and up to 1.
    hold:        the quiet windows after which the state turns idle.
    slope, cost: indexed by the number of antennas. A window's step is slope * T - cost.
    patience:    the occupied windows for which an `idle` may outlive a doubt.
    """

    h: float
    share: float
    hold: int
    slope: np.ndarray
    cost: np.ndarray
    patience: int = 0


class Change(NamedTuple):
    """The state of a channel became `code` with the decision at that index in a batch.

    newest: the channel's last decision up to there that was evidence, or NO_DECISION.
    """

    decision: int
    code: int
    newest: int


class Columns(NamedTuple):
    """What the test reads of each decision. They go window by window, with every channel in turn, as in a Batch."""

    code: np.ndarray
    statistic: np.ndarray
    antennas: np.ndarray
    found_by: np.ndarray
    doubt: np.ndarray

    @classmethod
    def of(cls, batch: Batch) -> "Columns":
        statistic = batch.statistic if batch.unvetoed is None else batch.unvetoed
        doubts = batch.doubts or Doubts.none(len(batch))
        antennas = batch.column("antennas", np.int64)
        return cls(batch.code, statistic, antennas, batch.column("found_by", np.uint8), doubts.code)


def limits_for(setup: Setup, interval: float, duty: float = 1.0) -> Limits:
    """Give the limits for one false alarm in `interval` seconds, and `idle` after the setup's hold.

    duty: the share of the time for which a channel is observed, which is below 1 in a scan.
    """
    windows_a_second = setup.nominal_rate / setup.stride
    limits = tuned(setup.antennas, setup.share, interval * duty * windows_a_second, setup.hold_windows)
    if duty < 1:
        return limits  # the next window may be a round away
    patience = min(_PATIENT_WINDOWS / setup.share, _PATIENT_SECONDS * windows_a_second)
    return limits._replace(patience=int(patience))


def tuned(antennas: int, share: float, interval: float, hold: int) -> Limits:
    """Give the limits for one false alarm in `interval` windows, and `idle` after `hold` quiet windows.

    share: the part of a window that the one before did not hold, above 0 and up to 1.
    """
    # Noise must stay low for a whole hold, or the state would never be idle.
    h = max(math.log(interval), 1.5 * math.log(hold * share))
    in_use = np.arange(antennas + 1)
    degrees = np.maximum(in_use * (in_use - 1), 2)  # of freedom of T
    gain = 1 + _WEAK * np.sqrt(2 / degrees)
    slope = (1 - 1 / gain) / (2 * MARGIN)
    cost = degrees / 2 * np.log(gain)
    return Limits(h, float(share), hold, slope, cost)


def fresh_evidence(channels: int) -> np.ndarray:
    """Make the evidence of channels of which nothing is known."""
    evidence = np.zeros(channels, EVIDENCE)
    evidence["verdict"] = STARTING
    evidence["newest"] = NO_DECISION
    evidence["since_strong"] = _LONG_AGO
    return evidence


def accumulate(limits: Limits, evidence: np.ndarray, columns: Columns) -> list[Change]:
    """Add decisions to their channels' evidence, and give the changes of state in the order of the decisions."""
    changes = np.empty((len(columns.code), len(Change._fields)), np.int64)
    count = _accumulate(limits, evidence, columns, changes)
    return sorted(map(Change._make, changes[:count].tolist()))


@kernel
def _accumulate(limits: Limits, evidence: np.ndarray, columns: Columns, changes: np.ndarray) -> int:
    """Write each change of state into a row of `changes`, as a Change, and return how many there are."""
    count = 0
    for channel in range(len(evidence)):
        known = evidence[channel]
        known.newest = NO_DECISION
        for decision in range(channel, len(columns.code), len(evidence)):
            code = columns.code[decision]
            if code == TRANSMITTING:
                continue
            if code <= OCCUPIED or code >= FROZEN or columns.doubt[decision] == UNCALIBRATED:
                _weigh(limits, known, _step(limits, columns, decision))
                _note_doubt(limits, known, columns.doubt[decision])
                verdict = _verdict(limits, known, code)
                known.newest = decision
            else:
                verdict = _go_blind(limits, known, code)
            if verdict != known.verdict:
                known.verdict = verdict
                for field, value in enumerate(Change(decision, verdict, known.newest)):
                    changes[count, field] = value
                count += 1
    return count


@inline
def _step(limits: Limits, columns: Columns, decision: int) -> float:
    """Give what a window with a verdict adds to the sum, were none of it shared with another window."""
    largest = LARGEST_STEP * limits.h
    if columns.found_by[decision] in (BY_PULSE, BY_LEVEL):
        return limits.h / limits.share
    if columns.found_by[decision] != BY_RAO:
        return largest
    antennas = columns.antennas[decision]
    if antennas == 1:
        return _LONE_STEP
    return min(limits.slope[antennas] * columns.statistic[decision] - limits.cost[antennas], largest)


@inline
def _weigh(limits: Limits, known: Any, step: float) -> None:
    """Add a window's step to a channel's evidence."""
    known.sum = min(max(known.sum + limits.share * step, 0.0), _CEILING * limits.h)
    known.blind = 0
    known.since_strong += 1
    if step >= LARGEST_STEP * limits.h:
        # Pulses far apart would never add up. Noise has next to no chance of two within a hold.
        if 1 / limits.share < known.since_strong <= limits.hold:
            known.sum = max(known.sum, limits.h)
        known.since_strong = 0

    if known.sum < _QUIET_BELOW * limits.h:
        known.calm += 1
        known.quiet += 1
    else:
        known.calm = 0
        known.quiet = 0


@inline
def _note_doubt(limits: Limits, known: Any, doubt: int) -> None:
    """Note what the guards made of a window. A doubt gives way to a weightier one, or to any once it is a hold old."""
    known.since_doubt += 1
    if known.since_doubt > limits.hold:
        known.doubt = NO_DOUBT
    if doubt == NO_DOUBT:
        return
    known.quiet = 0
    if doubt >= known.doubt:
        known.doubt = doubt
        known.since_doubt = 0


@inline
def _verdict(limits: Limits, known: Any, code: int) -> int:
    """Give the state that follows from a channel's evidence, after a window with that code."""
    if known.sum >= limits.h:
        known.put_off = 0
        return OCCUPIED
    if known.quiet >= limits.hold:
        known.doubt = NO_DOUBT
        return IDLE
    if known.doubt == NO_DOUBT:
        return known.verdict
    if known.verdict == OCCUPIED:
        # Where it would have turned idle, it turns unknown, unless the doubt ended when the signal did.
        doubt_outlasts_signal = known.since_doubt < known.calm
        return known.doubt if known.calm >= limits.hold and doubt_outlasts_signal else OCCUPIED
    if known.verdict in (IDLE, STARTING) and code == OCCUPIED and known.put_off < limits.patience:
        known.put_off += 1
        return known.verdict
    known.put_off = 0
    return known.doubt


@inline
def _go_blind(limits: Limits, known: Any, code: int) -> int:
    """Note an unknown window in a channel's evidence, and give the state that follows."""
    known.calm = 0
    known.quiet = 0
    known.doubt = NO_DOUBT
    known.blind += 1
    if known.blind >= limits.hold:
        known.sum = 0.0
        return code
    if known.verdict in (IDLE, STARTING):
        return code
    # A carrier near the centre is unknown in some windows and occupied in others: let it stay occupied.
    return known.verdict
