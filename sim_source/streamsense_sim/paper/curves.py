"""From statistics to the rows of a figure or a table."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

Rows = list[dict[str, Any]]  # each row has a value under the name of every column
Tail = Callable[[np.ndarray], np.ndarray]  # a law's probability of exceeding each threshold

THRESHOLDS = 200  # the points of a curve, and those that an error is the mean over
_LEAST_PROBABILITY = 1e-6  # keeps the probit of 0 and of 1 finite


class Tails(NamedTuple):
    """The probability of exceeding each threshold, in the trials and by two laws. Each field is (thresholds,)."""

    threshold: np.ndarray
    simulated: np.ndarray
    beta: np.ndarray
    chi_square: np.ndarray


class PaperErrors(NamedTuple):
    """The mean squared errors that the paper prints for its two laws."""

    beta: float
    chi_square: float


def rows(**columns: Any) -> Rows:
    """Turn columns into rows. A column is an array, or one value for all rows."""
    arrays = [np.atleast_1d(column) for column in columns.values()]
    lists = [array.tolist() for array in np.broadcast_arrays(*arrays)]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def exceeding(statistics: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Give the share of `statistics` above each threshold."""
    not_above = np.searchsorted(np.sort(statistics), thresholds, side="right")
    return 1 - not_above / len(statistics)


def tails(statistics: np.ndarray, thresholds: np.ndarray, beta: Tail, chi_square: Tail) -> Tails:
    """Put the trials' statistics beside the two laws, at each threshold."""
    return Tails(thresholds, exceeding(statistics, thresholds), beta(thresholds), chi_square(thresholds))


def errors(curve: Tails, trials: int, paper: PaperErrors) -> dict[str, float]:
    """Give each law's mean squared gap to the trials beside the paper's, and the floor that an exact law would have."""
    simulated = curve.simulated
    return {
        "beta": np.mean((curve.beta - simulated) ** 2),
        "paper_beta": paper.beta,
        "chi_square": np.mean((curve.chi_square - simulated) ** 2),
        "paper_chi_square": paper.chi_square,
        "floor": np.mean(simulated * (1 - simulated)) / trials,
    }


def crossing(snr: np.ndarray, pd: np.ndarray, goal: float) -> float:
    """Give the SNR at which Pd first reaches `goal`, or NaN if that is outside the SNRs given.

    It interpolates on the probit scale, where the curve is nearly straight.
    """
    reached = pd >= goal
    if reached[0] or not reached.any():
        return np.nan
    after = int(np.argmax(reached))
    around = slice(after - 1, after + 1)
    probits = special.ndtri(np.clip(pd[around], _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
    return float(np.interp(special.ndtri(goal), probits, snr[around]))
