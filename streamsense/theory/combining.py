"""One p-value from several independent ones."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from streamsense.theory.null import MIN_P_VALUE


def smallest_of(p: ArrayLike, count: ArrayLike) -> np.ndarray:
    """The chance that the least of `count` p-values is `p` or less (Šidák)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.expm1(count * np.log1p(-np.asarray(p)))


def fused(p: np.ndarray) -> np.ndarray:
    """Of (sensors, channels), with NaN for a sensor that is left out. NaN where all are.

    Fisher's sum gathers weak evidence, but dilutes what one sensor alone hears. So the smallest is tested too, and
    each test has half of the Pfa.
    """
    count, known = np.isfinite(p).sum(axis=0), np.where(np.isfinite(p), p, 1.0)
    fisher = special.chdtrc(2 * np.maximum(count, 1), -2 * np.log(known).sum(axis=0))
    either = np.minimum(fisher, smallest_of(known.min(axis=0, initial=1), count)) * np.minimum(count, 2)
    return np.where(count > 0, either.clip(MIN_P_VALUE, 1), np.nan)
