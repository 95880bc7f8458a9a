"""The law of the Rao statistic T on noise alone: the paper's Beta law, which matches its first two moments.

With m antennas, a window of n snapshots and k = m (m - 1) degrees of freedom, T / (n k) follows Beta(a, (n - 1) a),
where a = k / 2 - 1 / n. Arguments that are arrays broadcast.
"""

import functools
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from streamsense import units
from streamsense.settings import MAX_WINDOW, MIN_WINDOW, OPTIONS, parse_value
from streamsense.theory.arrays import parse_antennas

MIN_P_VALUE = 1e-300


class _Beta(NamedTuple):
    """T / scale follows the Beta law with the shapes a and b."""

    a: np.ndarray
    b: np.ndarray
    scale: np.ndarray


def _beta(antennas: ArrayLike, window: ArrayLike) -> _Beta:
    antennas = np.asarray(antennas, float)
    window = np.asarray(window, float)
    freedom = antennas * (antennas - 1)
    a = freedom / 2 - 1 / window
    return _Beta(a, (window - 1) * a, window * freedom)


def beta_tail(statistic: ArrayLike, antennas: ArrayLike, window: ArrayLike) -> np.ndarray:
    """Return the chance that noise exceeds `statistic`, but at least MIN_P_VALUE. NaN stays NaN."""
    law = _beta(antennas, window)
    # The mirrored form is several times faster than `betaincc`, and loses at most n * 1e-16 of the result.
    mirrored = np.maximum(1 - statistic / law.scale, 0)
    return np.maximum(special.betainc(law.b, law.a, mirrored), MIN_P_VALUE)


def beta_quantile(pfa: ArrayLike, antennas: ArrayLike, window: ArrayLike) -> np.ndarray:
    """Return the T that noise exceeds with probability `pfa`."""
    law = _beta(antennas, window)
    return law.scale * special.betainccinv(law.a, law.b, pfa)


def chi_square_tail(statistic: ArrayLike, antennas: ArrayLike) -> np.ndarray:
    """Return the chance that noise exceeds `statistic` in the limit of long windows, where T is chi-square.

    That law's variance is too high by one part in n. It is within 0.01 of the Beta law from a window of 64.
    """
    antennas = np.asarray(antennas, float)
    return special.chdtrc(antennas * (antennas - 1), np.maximum(statistic, 0))


def threshold(antennas: int, window: int, pfa: float) -> float:
    """The paper's threshold on T, for white noise on `antennas` antennas and a window of `window` snapshots.

    Raises InputError if a value is outside the product's limits.
    """
    return _checked_threshold(
        parse_value("antennas", parse_antennas, antennas),
        parse_value("window", partial(units.integer, low=MIN_WINDOW, high=MAX_WINDOW), window),
        parse_value("pfa", OPTIONS["pfa"].parse, pfa),
    )


@functools.lru_cache(maxsize=256)
def _checked_threshold(antennas: int, window: int, pfa: float) -> float:
    return float(beta_quantile(pfa, antennas, window))
