"""From statistics to the rows of a figure or a table."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

Rows = list[dict[str, Any]]
Tail = Callable[[np.ndarray], np.ndarray]
THRESHOLDS = 200  # of a curve, and of an error


def rows(**columns: Any) -> Rows:
    """Columns, each an array or one value for all, as rows."""
    values = (column.tolist() for column in np.broadcast_arrays(*map(np.atleast_1d, columns.values())))
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def exceeding(statistics: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """The share of `statistics` above each threshold."""
    return 1 - np.searchsorted(np.sort(statistics), thresholds, side="right") / len(statistics)


def tails(statistics: np.ndarray, grid: np.ndarray, beta: Tail, chi_square: Tail) -> dict[str, np.ndarray]:
    simulated = exceeding(statistics, grid)
    return {"threshold": grid, "simulated": simulated, "beta": beta(grid), "chi_square": chi_square(grid)}


def errors(curve: dict[str, np.ndarray], trials: int, paper: Sequence[float]) -> dict[str, float]:
    """The mean squared gap of each law in `tails`, beside the paper's two; and the floor, an exact law's mean gap."""
    simulated = curve["simulated"]
    return {
        "beta": np.mean((curve["beta"] - simulated) ** 2),
        "paper_beta": paper[0],
        "chi_square": np.mean((curve["chi_square"] - simulated) ** 2),
        "paper_chi_square": paper[1],
        "floor": np.mean(simulated * (1 - simulated)) / trials,
    }


def crossing(snr: np.ndarray, pd: np.ndarray, goal: float) -> float:
    """The SNR at which Pd first reaches `goal`, on the probit scale, where it is nearly straight. NaN if outside."""
    after = int(np.argmax(pd >= goal))
    if not after:
        return np.nan
    near = slice(after - 1, after + 1)
    return float(np.interp(special.ndtri(goal), special.ndtri(np.clip(pd[near], 1e-6, 1 - 1e-6)), snr[near]))
