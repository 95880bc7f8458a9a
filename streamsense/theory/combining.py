"""One p-value from several independent ones."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from streamsense.theory.null import MIN_P_VALUE


def smallest_of(p: ArrayLike, count: ArrayLike) -> np.ndarray:
    """Return the chance that the least of `count` p-values is `p` or less (Šidák). The arguments broadcast."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.expm1(count * np.log1p(-np.asarray(p)))


def fused(p: np.ndarray) -> np.ndarray:
    """Combine the sensors' p-values into one for each channel, which is NaN if no sensor has one.

    Fisher's sum gathers weak evidence, but dilutes what one sensor alone hears. So the smallest is tested too, and
    each test has half of the Pfa.

    p: (sensors, channels), with NaN for a sensor that is left out.
    """
    is_known = np.isfinite(p)
    count = np.count_nonzero(is_known, axis=0)
    known = np.where(is_known, p, 1.0)  # a p-value of 1 changes neither the sum nor the smallest
    by_sum = special.chdtrc(2 * np.maximum(count, 1), -2 * np.log(known).sum(axis=0))
    by_smallest = smallest_of(known.min(axis=0, initial=1), count)
    tests = np.minimum(count, 2)  # with one sensor, the two tests are the same
    either = np.minimum(by_sum, by_smallest) * tests
    return np.where(count > 0, either.clip(MIN_P_VALUE, 1), np.nan)
