"""The null law of the measured statistic: the paper's Beta law at the effective window, corrected in its far tail.

The Beta has too little skew. At a Pfa of 10^-D and an effective window of n snapshots it gives about
exp(2.5 D (D - 1) / n) times too many alarms, so its threshold is taken at a Pfa that much lower. The factor is an
empirical fit, for Pfa from 1e-2 to 1e-6, and errs towards fewer alarms from there to 1e-9. Arguments that are arrays
broadcast.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from streamsense.theory.null import beta_quantile, beta_tail

# The signs of a strong signal have |rho|^2 of 1/2 or more. A window that would not fire at this cannot say `idle`.
STRONG = 1 / 3
_SKEW = 2.5
_MAX_LAGS = 32
_POINTS = 1024  # of a table, between which thresholds are interpolated


def lags(window: int) -> int:
    """Say at how many lags colour is measured. Fewer miss part of kappa; more cost sensitivity to narrow signals."""
    return min(_MAX_LAGS, math.isqrt(window))


def excess(pfa: float, window: ArrayLike) -> np.ndarray:
    """Return the natural logarithm of the factor by which the uncorrected Beta law exceeds its Pfa."""
    decades = -np.log10(pfa)
    return _SKEW * max(0, decades * (decades - 1)) / np.asarray(window)


def corrected_quantile(pfa: float, antennas: ArrayLike, window: ArrayLike) -> np.ndarray:
    """Return the measured T that noise exceeds with probability `pfa`, in an effective window of `window` snapshots."""
    lowered_pfa = pfa * np.exp(-excess(pfa, window))
    return beta_quantile(lowered_pfa, antennas, window)


def corrected_tail(statistic: ArrayLike, antennas: ArrayLike, window: ArrayLike) -> np.ndarray:
    """Return the p-value of a measured T, which is the Pfa whose corrected threshold is `statistic`."""
    plain_decades = -np.log10(beta_tail(statistic, antennas, window))
    skew = _SKEW / np.log(10) / np.asarray(window)
    # This is the positive root D of plain_decades = D + skew * D * (D - 1).
    decades = 2 * plain_decades / (1 - skew + np.sqrt((1 - skew) ** 2 + 4 * skew * plain_decades))
    return 10 ** -np.minimum(plain_decades, decades)


@functools.lru_cache(maxsize=256)
def threshold_table(antennas: int, window: int, pfa: float) -> tuple[float, np.ndarray]:
    """Return a step, and the thresholds for kappa from 1 up in such steps. The effective window is window / kappa.

    The array is shared between callers, who must not change it.
    """
    largest_kappa = 1 + 2 * lags(window)
    kappa, step = np.linspace(1, largest_kappa, _POINTS, retstep=True)
    return float(step), corrected_quantile(pfa, antennas, window / kappa)
