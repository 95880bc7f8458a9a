"""The law of the Rao statistic T on noise alone: the paper's Beta law, which matches its first two moments.

With k = m (m - 1), T / (n k) follows Beta(a, (n - 1) a), where a = k / 2 - 1 / n. Arguments broadcast.
"""

import functools
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from streamsense import units
from streamsense.settings import MAX_ANTENNAS, MAX_WINDOW, MIN_ANTENNAS, MIN_WINDOW, OPTIONS, parse_value

MIN_P_VALUE = 1e-300


def _beta(antennas: ArrayLike, window: ArrayLike) -> tuple[Any, Any, Any]:
    """The two shapes, and the scale."""
    m, n = np.asarray(antennas, float), np.asarray(window, float)
    k = m * (m - 1)
    a = k / 2 - 1 / n
    return a, (n - 1) * a, n * k


def beta_tail(statistic: ArrayLike, antennas: ArrayLike, window: ArrayLike) -> np.ndarray:
    """The chance that noise exceeds `statistic`, but at least MIN_P_VALUE. NaN stays NaN."""
    a, b, scale = _beta(antennas, window)
    # The mirrored form is several times faster than `betaincc`, and loses at most n * 1e-16 of the result.
    return np.maximum(special.betainc(b, a, np.maximum(1 - statistic / scale, 0)), MIN_P_VALUE)


def beta_quantile(pfa: ArrayLike, antennas: ArrayLike, window: ArrayLike) -> np.ndarray:
    """The T that noise exceeds with probability `pfa`."""
    a, b, scale = _beta(antennas, window)
    return scale * special.betainccinv(a, b, pfa)


def chi_square_tail(statistic: ArrayLike, antennas: ArrayLike) -> np.ndarray:
    """The same chance in the limit of long windows: chi-square with k degrees of freedom.

    Its variance is too high by one part in n. It is within 0.01 of the Beta law from a window of 64.
    """
    m = np.asarray(antennas, float)
    return special.chdtrc(m * (m - 1), np.maximum(statistic, 0))


@functools.lru_cache(maxsize=256)
def _threshold(antennas: int, window: int, pfa: float) -> float:
    return float(beta_quantile(pfa, antennas, window))


def threshold(antennas: int, window: int, pfa: float) -> float:
    """The paper's threshold on T, for white noise on `antennas` antennas and a window of `window` snapshots."""
    return _threshold(
        parse_value("antennas", partial(units.integer, low=MIN_ANTENNAS, high=MAX_ANTENNAS), antennas),
        parse_value("window", partial(units.integer, low=MIN_WINDOW, high=MAX_WINDOW), window),
        parse_value("pfa", OPTIONS["pfa"].parse, pfa),
    )
