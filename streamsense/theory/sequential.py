"""The chance that a CUSUM of the Rao statistic reaches its limit within a number of windows.

The sum is followed on a grid, as a Markov chain (Brook and Evans, Biometrika, 1972), from a start at zero. Each
window's T has the law of `detection.py`. The channel stays the same throughout, so the mean over channels comes last.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamsense.theory.detection import Signal, Test, fitted_tail

_CELL = 0.25  # of the sum, at the most. A step's standard deviation is 0.4 or more, which rounding then widens by 2%.
_NEGLIGIBLE = 1e-3  # of Pd. A run of channels that can move it by no more is not looked into.


class Cusum(NamedTuple):
    """Each window adds `slope * T - cost`, but at most `largest_step`, to a sum that stays at or above zero.

    limit: the sum at which the alarm is raised.
    """

    limit: float
    slope: float
    cost: float
    largest_step: float


def pd_within(cusum: Cusum, test: Test, signal: Signal, windows: float) -> float:
    """Give the chance of an alarm within that many windows of the signal, averaged over its channels.

    windows: their fraction is the part that the signal fills of the window in which it starts.
    """
    whole, part = divmod(windows, 1)
    mean, variance = test.moments(signal)
    freedom = signal.antennas * (signal.antennas - 1)
    # The first window's rho is that part of the others', and T exceeds the noise's by its square.
    first_mean = freedom + part**2 * (mean - freedom)
    first_variance = 2 * freedom + part**2 * (variance - 2 * freedom)
    weakest_first = np.argsort(mean)

    def pd_at(rank: int) -> float:
        channel = weakest_first[rank]
        first = _moves(cusum, first_mean[channel], first_variance[channel], freedom)
        later = _moves(cusum, mean[channel], variance[channel], freedom)
        return float(first[0] @ np.linalg.matrix_power(later, int(whole))[:, -1])

    return min(1.0, _mean_of_rising(pd_at, len(mean)))


def _moves(cusum: Cusum, mean: float, variance: float, freedom: int) -> np.ndarray:
    """Give the chance that one window takes the sum from each cell (row) to each cell (column).

    Cell i is centred on i widths, and cell 0 also takes all below it. The last row and column are the alarm.
    """
    cells = math.ceil(cusum.limit / _CELL + 0.5)
    width = cusum.limit / (cells - 0.5)
    jumps = np.arange(-cells, cells + 1)
    least_step = (jumps - 0.5) * width  # that makes each jump
    least_statistic = np.maximum((least_step + cusum.cost) / cusum.slope, 0)
    at_least = fitted_tail(least_statistic, np.full(len(jumps), mean), np.full(len(jumps), variance), freedom)
    at_least[least_statistic == 0] = 1
    at_least[least_step > cusum.largest_step] = 0

    start, end = np.ogrid[:cells, : cells + 1]
    that_far = at_least[cells + end - start]  # the chance of ending in that cell or above it
    that_far[:, 0] = 1
    moves = np.eye(cells + 1)
    moves[:cells] = -np.diff(that_far, append=0)
    return moves


def _mean_of_rising(value_at: Callable[[int], float], count: int) -> float:
    """Average a function that rises over the whole numbers below `count`, working out few of its values."""
    value = functools.cache(value_at)

    def sum_between(low: int, high: int) -> float:
        """Add up the values strictly between two places."""
        inside = high - low - 1
        if inside * abs(value(high) - value(low)) <= _NEGLIGIBLE * count:
            return inside * (value(low) + value(high)) / 2
        middle = (low + high) // 2
        return sum_between(low, middle) + value(middle) + sum_between(middle, high)

    if count == 1:
        return value(0)
    return (value(0) + sum_between(0, count - 1) + value(count - 1)) / count
