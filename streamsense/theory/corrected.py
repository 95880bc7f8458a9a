"""The null law of the measured statistic: the paper's Beta law at the effective window, corrected in its far tail.

The Beta has too little skew. At a Pfa of 10^-D it gives about exp(2.5 D (D - 1) / n) times too many alarms, so its
threshold is taken at a Pfa that much lower. The factor is an empirical fit, for Pfa from 1e-2 to 1e-6.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from streamsense.theory.null import beta_quantile, beta_tail

# The signs of a strong signal have |rho|^2 of 1/2 or more. A window that would not fire at this cannot say `idle`.
STRONG = 1 / 3
_SKEW = 2.5
_POINTS = 1024  # of a table, between which thresholds are interpolated


def lags(window: int) -> int:
    """At which colour is measured. Fewer miss part of kappa; more cost sensitivity to narrow signals."""
    return min(32, math.isqrt(window))


def excess(pfa: float, window: ArrayLike) -> np.ndarray:
    """The natural logarithm of the factor by which the uncorrected Beta law exceeds its Pfa."""
    decades = -np.log10(pfa)
    return _SKEW * max(0, decades * (decades - 1)) / np.asarray(window)


def corrected_quantile(pfa: float, antennas: ArrayLike, window: ArrayLike) -> np.ndarray:
    return beta_quantile(pfa * np.exp(-excess(pfa, window)), antennas, window)


def corrected_tail(statistic: ArrayLike, antennas: ArrayLike, window: ArrayLike) -> np.ndarray:
    """The p-value: the Pfa whose corrected threshold is `statistic`."""
    plain, c = -np.log10(beta_tail(statistic, antennas, window)), _SKEW / np.log(10) / np.asarray(window)
    decades = 2 * plain / (1 - c + np.sqrt((1 - c) ** 2 + 4 * c * plain))  # solves plain = D + c D (D - 1)
    return 10 ** -np.minimum(plain, decades)


@functools.lru_cache(maxsize=256)
def threshold_table(antennas: int, window: int, pfa: float) -> tuple[float, np.ndarray]:
    """A step, and the thresholds for kappa from 1 up in such steps. The effective window is window / kappa."""
    kappa, step = np.linspace(1, 1 + 2 * lags(window), _POINTS, retstep=True)
    return float(step), corrected_quantile(pfa, antennas, window / kappa)
