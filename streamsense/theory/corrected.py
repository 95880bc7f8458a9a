"""The null law of the measured statistic: the paper's Beta law at the effective window, corrected in its far tail.

The Beta has too little skew. At a Pfa of 10^-D it gives about exp(2.5 D (D - 1) / n) times too many alarms, so its
threshold is taken at a Pfa that much lower. The factor is an empirical fit, for Pfa from 1e-2 to 1e-6.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike

from streamsense.theory.null import beta_quantile, beta_tail

_SKEW = 2.5
_POINTS = 1024  # of a table, which then interpolates to about one part in a million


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
def threshold_table(antennas: int, window: int, pfa: float) -> tuple[np.ndarray, np.ndarray]:
    """Values of kappa, and the threshold at each, where the effective window is window / kappa."""
    kappa = np.geomspace(1, min(65, window / 1.5), _POINTS)
    return kappa, corrected_quantile(pfa, antennas, window / kappa)
