"""Any one of antennas, window, Pfa, Pd and SNR from the other four."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamsense.settings import MAX_ANTENNAS, MAX_WINDOW, MIN_ANTENNAS, MIN_PFA, MIN_WINDOW
from streamsense.theory.detection import Signal, Test, signal_of
from streamsense.theory.fading import Fading, covariances, typical

MIN_SNR = -80  # dB
MAX_SNR = 60
_SNR_STEPS = 200  # in a dB
_PFA_STEPS = 2000  # in a decade

# Pd is a mean over as many channels as have this many covariances in all. The more antennas, the less one channel
# differs from another.
_PLAN_COVARIANCES = 2**13
_PLAN_MIN_CHANNELS = 8

# `sensitivity` uses fewer channels and larger steps, to take milliseconds.
_QUICK_COVARIANCES = 2**10
_QUICK_MAX_CHANNELS = 64
_QUICK_SNR_STEPS = 10  # in a dB
_SENSITIVITY_PD = 0.9


@dataclass(frozen=True)
class Conditions:
    """All that Pd depends on beside the antennas, window, Pfa and SNR.

    noise:     "measured" or "white".
    bandwidth: the share of the band that the noise fills.
    """

    fading: Fading
    noise: str
    bandwidth: float

    def test(self, window: int, pfa: float) -> Test:
        """Describe the test of one window under these conditions."""
        if self.noise == "white":
            return Test.white(window, pfa)
        return Test.measured(window, pfa, self.bandwidth)

    def pd(self, antennas: int, window: int, pfa: float, snr: float) -> float:
        """Return the chance of `occupied` at `snr` dB, or NaN for settings that could never say idle."""
        test = self.test(window, pfa)
        if not test.can_say_idle(antennas):
            return math.nan
        return test.pd(signal_at(self.fading, antennas, snr))


@functools.lru_cache(maxsize=8)
def signal_at(fading: Fading, antennas: int, snr: float) -> Signal:
    """Describe a signal of `snr` dB over typical channels."""
    count = max(_PLAN_MIN_CHANNELS, _PLAN_COVARIANCES // antennas**2)
    return signal_of(covariances(typical(fading, antennas, count), snr))


class _Steps(NamedTuple):
    """The values of a quantity that are tried, numbered from `first` to `last`. A higher step gives a higher Pd."""

    first: int
    last: int
    value_at: Callable[[int], Any]


def _pfa_at(step: int) -> float:
    """Round the Pfa to four digits, so that the one that is printed is the one that was tried."""
    return float(f"{10 ** (step / _PFA_STEPS):.4g}")


def _snr_at(step: int) -> float:
    return step / _SNR_STEPS


_STEPS = {
    "antennas": _Steps(MIN_ANTENNAS, MAX_ANTENNAS, int),
    "window": _Steps(MIN_WINDOW, MAX_WINDOW, int),
    "pfa": _Steps(round(math.log10(MIN_PFA)) * _PFA_STEPS, -1, _pfa_at),  # step 0 would be a Pfa of 1
    "snr": _Steps(MIN_SNR * _SNR_STEPS, MAX_SNR * _SNR_STEPS, _snr_at),
}


def solve(conditions: Conditions, name: str, pd: float, **others: Any) -> Any:
    """Find the least value of a quantity that reaches `pd`, or None if none within the product's limits does.

    name:   "antennas", "window", "pfa" or "snr".
    others: the other three, by those names.
    """
    return least_value(name, lambda value: conditions.pd(**(others | {name: value})) >= pd)


def least_value(name: str, enough: Callable[[Any], bool]) -> Any:
    """Find the least "antennas", "window", "pfa" or "snr" within the product's limits that is enough, or None."""
    steps = _STEPS[name]
    step = least(lambda step: enough(steps.value_at(step)), steps.first, steps.last)
    return None if step is None else steps.value_at(step)


@functools.lru_cache(maxsize=256)
def sensitivity(antennas: int, window: int, pfa: float, kappa: float | None) -> float | None:
    """Find the SNR, to 0.1 dB, that gives Pd 0.9 for one user over random flat channels, or None if none does.

    kappa: the noise's colour as `measured` finds it, or None for `white`.
    """
    test = Test.white(window, pfa) if kappa is None else Test(window, pfa, kappa, snapshots=window / kappa - 1)
    if not test.can_say_idle(antennas):
        return None
    count = min(_QUICK_MAX_CHANNELS, max(1, _QUICK_COVARIANCES // antennas**2))
    gains = typical(Fading(), antennas, count)

    def enough(step: int) -> bool:
        signal = signal_of(covariances(gains, step / _QUICK_SNR_STEPS), exact_if_cheap=False)
        return test.pd(signal) >= _SENSITIVITY_PD

    lowest = MIN_SNR * _QUICK_SNR_STEPS
    step = least(enough, lowest, MAX_SNR * _QUICK_SNR_STEPS)
    if step is None or step == lowest:  # at the lowest, noise alone fires that often
        return None
    return step / _QUICK_SNR_STEPS


def least(enough: Callable[[int], bool], low: int, high: int) -> int | None:
    """Find, by bisection, the least whole number from `low` to `high` that is enough, or None."""
    if not enough(high):
        return None
    while low < high:
        middle = (low + high) // 2
        if enough(middle):
            high = middle
        else:
            low = middle + 1
    return high
