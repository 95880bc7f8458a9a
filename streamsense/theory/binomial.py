"""A rate that was measured by counting, and how well the count pins it down."""

from typing import NamedTuple

from scipy import special

_TAIL = 0.025  # of probability on each side of the interval


class Rate(NamedTuple):
    """The share of `trials` that were `hits`, with Clopper and Pearson's exact 95% interval from `low` to `high`.

    With no trials, `value` is None and the interval runs from 0 to 1.
    """

    hits: int
    trials: int
    value: float | None
    low: float
    high: float


def measured_rate(hits: int, trials: int, share: float = 1.0) -> Rate:
    """Give the rate of `hits` among `trials`, with its interval.

    share: the part of a trial that is new. It is below 1 for windows that overlap, which widens the interval.
    """
    low, high = clopper_pearson(hits * share, (trials - hits) * share)
    value = hits / trials if trials else None
    return Rate(hits, trials, value, low, high)


def clopper_pearson(hits: float, misses: float) -> tuple[float, float]:
    """Give the exact 95% interval for the rate of hits. The counts need not be whole."""
    low = float(special.betaincinv(hits, misses + 1, _TAIL)) if hits else 0.0
    high = float(special.betaincinv(hits + 1, misses, 1 - _TAIL)) if misses else 1.0
    return low, high
