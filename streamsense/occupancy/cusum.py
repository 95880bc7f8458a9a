"""The sequential test that turns windows into a state: Page's CUSUM, on the chi-square score T of each p-value.

A step is the log-likelihood ratio of a weak signal against noise whose T is MARGIN times what it should be. The mean of
its exponential is then at most 1, so the sum reaches h no more often than once in exp(h) windows. Overlapping windows
each count for their share of new samples, which by Hölder's inequality keeps that bound.
"""

import math
from typing import NamedTuple

import numpy as np

from streamsense.onebit.codes import IDLE, OCCUPIED, STARTING, TRANSMITTING
from streamsense.onebit.compiling import kernel
from streamsense.pipeline.setup import Setup

MARGIN = 1.1  # a small error in the null law would otherwise multiply rare alarms
MIN_HOLD = 200  # windows
_WEAK = 0.8  # the signal that the test is best at: T raised by this many of its standard deviations
_LOW, _STEP, _CEILING = 0.5, 0.6, 1.5  # times h. One strong window ends the hold, and two raise the alarm.
_UNTIMED_RATE = 1e6  # snapshots a second, for turning times into windows when the source has no rate

# For each channel. `verdict` is a decision's code; `spike` counts the windows since the last capped step.
EVIDENCE = np.dtype([("sum", float), ("quiet", int), ("blind", int), ("verdict", int), ("newest", int), ("spike", int)])


class Limits(NamedTuple):
    """share: of a window that is new. hold: in windows. slope, cost: by antennas; a step is slope * T - cost."""

    h: float
    share: float
    hold: int
    slope: np.ndarray
    cost: np.ndarray


def design(setup: Setup, interval: float, hold: float, duty: float = 1.0) -> Limits:
    """For a false alarm every `interval` seconds, of which a channel is observed for the share `duty`."""
    share, per_second = min(1, setup.hop / setup.window), (setup.tuning.rate or _UNTIMED_RATE) / setup.stride
    windows = max(math.ceil(hold * per_second), math.ceil(MIN_HOLD / share))
    return tuned(setup.antennas, share, interval * duty * per_second, windows)


def tuned(antennas: int, share: float, interval: float, hold: int) -> Limits:
    """The same, with `interval` and `hold` in windows."""
    # Noise must stay low for a whole hold, or the state would never be idle.
    h = max(math.log(interval), 1.5 * math.log(hold * share))
    k = np.maximum(np.arange(antennas + 1) * np.arange(-1, antennas), 2)
    gain = 1 + _WEAK * np.sqrt(2 / k)
    return Limits(h, float(share), hold, (1 - 1 / gain) / (2 * MARGIN), k / 2 * np.log(gain))


def fresh_evidence(channels: int) -> np.ndarray:
    return np.array([(0, 0, 0, STARTING, -1, 2**40)] * channels, EVIDENCE)


@kernel
def accumulate(
    design: Limits,
    evidence: np.ndarray,
    code: np.ndarray,
    statistic: np.ndarray,
    antennas: np.ndarray,
    changes: np.ndarray,
) -> int:
    """Take in a batch's columns. Each change of verdict goes into `changes` as (decision, verdict); returns how many.

    Sets `newest` to the last decision that was evidence, or -1.
    """
    count, channels = 0, len(evidence)
    for channel in range(channels):
        e = evidence[channel]
        e.newest = -1
        for at in range(channel, len(code), channels):
            verdict = e.verdict
            if code[at] <= OCCUPIED:
                step = min(design.slope[antennas[at]] * statistic[at] - design.cost[antennas[at]], _STEP * design.h)
                e.sum = min(max(e.sum + design.share * step, 0.0), _CEILING * design.h)
                e.spike += 1
                if step >= _STEP * design.h:
                    # Pulses far apart would never add up. Noise has next to no chance of two within a hold.
                    e.sum = max(e.sum, design.h) if 1 / design.share < e.spike <= design.hold else e.sum
                    e.spike = 0
                e.quiet, e.blind, e.newest = e.quiet + 1 if e.sum < _LOW * design.h else 0, 0, at
                verdict = OCCUPIED if e.sum >= design.h else IDLE if e.quiet >= design.hold else verdict
            elif code[at] != TRANSMITTING:
                # A carrier near the centre is unknown in some windows and occupied in others: let it stay occupied.
                e.quiet, e.blind = 0, e.blind + 1
                if verdict in (IDLE, STARTING) or e.blind >= design.hold:
                    verdict, e.sum = code[at], 0.0 if e.blind >= design.hold else e.sum
            if verdict != e.verdict:
                e.verdict, changes[count, 0], changes[count, 1] = verdict, at, verdict
                count += 1
    return count
