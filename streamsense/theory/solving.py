"""Any one of antennas, window, Pfa, Pd and SNR from the other four."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streamsense.settings import MAX_ANTENNAS, MAX_WINDOW, MIN_ANTENNAS, MIN_PFA, MIN_WINDOW
from streamsense.theory.detection import Signal, Test, signal_of
from streamsense.theory.fading import Fading, covariances, typical

MIN_SNR, MAX_SNR = -80, 60  # dB
_SNR_STEPS, _PFA_STEPS = 200, 2000  # in a dB, and in a decade


@dataclass(frozen=True)
class Conditions:
    """All that Pd depends on beside the four quantities. bandwidth: the noise's share of the band."""

    fading: Fading
    noise: str
    bandwidth: float

    def test(self, window: int, pfa: float) -> Test:
        return Test.white(window, pfa) if self.noise == "white" else Test.measured(window, pfa, self.bandwidth)

    def pd(self, antennas: int, window: int, pfa: float, snr: float) -> float:
        """NaN for settings that could never say idle."""
        test = self.test(window, pfa)
        return test.pd(signal_at(self.fading, antennas, snr)) if test.can_say_idle(antennas) else math.nan


@functools.lru_cache(maxsize=8)
def signal_at(fading: Fading, antennas: int, snr: float) -> Signal:
    # The more antennas, the less one channel differs from another.
    return signal_of(covariances(typical(fading, antennas, max(8, 2**13 // antennas**2)), snr))


def _least(enough: Callable[[int], bool], low: int, high: int) -> int | None:
    """The least whole number from `low` to `high` that is enough, or None."""
    if not enough(high):
        return None
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle + 1, high)
    return high


def solve(conditions: Conditions, name: str, pd: float, **others: Any) -> Any:
    """The least antennas, window, pfa or snr within the product's limits that reaches `pd`, or None."""
    ranges: dict[str, tuple[int, int, Callable[[int], Any]]] = {
        "antennas": (MIN_ANTENNAS, MAX_ANTENNAS, int),
        "window": (MIN_WINDOW, MAX_WINDOW, int),
        "pfa": (round(math.log10(MIN_PFA)) * _PFA_STEPS, -1, lambda step: float(f"{10 ** (step / _PFA_STEPS):.4g}")),
        "snr": (MIN_SNR * _SNR_STEPS, MAX_SNR * _SNR_STEPS, lambda step: step / _SNR_STEPS),
    }
    low, high, value = ranges[name]
    found = _least(lambda step: conditions.pd(**others | {name: value(step)}) >= pd, low, high)
    return None if found is None else value(found)


@functools.lru_cache(maxsize=256)
def sensitivity(antennas: int, window: int, pfa: float, kappa: float | None) -> float | None:
    """The SNR, to 0.1 dB, that gives Pd 0.9 for one user over random channels; None if none does.

    kappa: the noise's colour as `measured` finds it, or None for `white`. Uses few channels, to take milliseconds.
    """
    test = Test.white(window, pfa) if kappa is None else Test(window, pfa, kappa, window / kappa - 1)
    if not test.can_say_idle(antennas):
        return None
    gains = typical(Fading(), antennas, min(64, max(1, 2**10 // antennas**2)))

    def enough(tenths: int) -> bool:
        return test.pd(signal_of(covariances(gains, tenths / 10), exact_if_cheap=False)) >= 0.9

    tenths = _least(enough, 10 * MIN_SNR, 10 * MAX_SNR)
    return None if tenths in (None, 10 * MIN_SNR) else (tenths or 0) / 10
