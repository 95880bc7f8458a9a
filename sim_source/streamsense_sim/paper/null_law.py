"""Figure 2 and Table I: the law of T on noise alone, against the Beta and the chi-square."""

from functools import partial

import numpy as np

from streamsense.theory.null import beta_tail, chi_square_tail
from streamsense_sim.paper.curves import THRESHOLDS, PaperErrors, Rows, errors, rows, tails
from streamsense_sim.paper.model import ANTENNAS, gaussian, rao
from streamsense_sim.paper.trials import Trials

# The errors that the paper prints for each window.
PAPER = {
    16: PaperErrors(beta=5.44e-6, chi_square=2.09e-5),
    32: PaperErrors(beta=8.03e-7, chi_square=1.88e-6),
    64: PaperErrors(beta=1.23e-7, chi_square=3.38e-7),
}
WINDOW = max(PAPER)
FILES = ("figure2", "table1")

_GRID = np.linspace(20, 110, THRESHOLDS)  # the thresholds on T


def run(trials: Trials) -> tuple[Rows, Rows]:
    """Give the rows of the figure, and of the table."""
    figure = []
    table = []
    chi_square = partial(chi_square_tail, antennas=ANTENNAS)
    for window, statistics in zip(PAPER, trials.run(_trial, WINDOW), strict=True):
        beta = partial(beta_tail, antennas=ANTENNAS, window=window)
        curve = tails(statistics, _GRID, beta, chi_square)
        figure += rows(window=window, **curve._asdict())
        table += rows(window=window, **errors(curve, trials.count, PAPER[window]))
    return figure, table


def _trial(rng: np.random.Generator, count: int) -> np.ndarray:
    """Give T of `count` trials for each window: (windows, count). One draw serves every window."""
    noise = gaussian(rng, count, WINDOW, ANTENNAS)
    return np.array([rao(noise[:, :window]) for window in PAPER])
