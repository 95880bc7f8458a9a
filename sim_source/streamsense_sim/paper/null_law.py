"""Figure 2 and Table I: the law of T on noise alone, against the Beta and the chi-square."""

from functools import partial

import numpy as np

from streamsense.theory.null import beta_tail, chi_square_tail
from streamsense_sim.paper.curves import THRESHOLDS, Rows, errors, rows, tails
from streamsense_sim.paper.trials import ANTENNAS, Trials, gaussian, rao

# The errors that the paper prints for each window: of the Beta, and of the chi-square.
PAPER = {16: (5.44e-6, 2.09e-5), 32: (8.03e-7, 1.88e-6), 64: (1.23e-7, 3.38e-7)}
WINDOW = max(PAPER)
FILES = ("figure2", "table1")


def _trial(rng: np.random.Generator, count: int) -> np.ndarray:
    noise = gaussian(rng, count, WINDOW, ANTENNAS)
    return np.array([rao(noise[:, :window]) for window in PAPER])


def run(trials: Trials) -> tuple[Rows, Rows]:
    figure, table = [], []
    grid = np.linspace(20, 110, THRESHOLDS)
    for (window, paper), statistics in zip(PAPER.items(), trials.run(_trial, WINDOW), strict=True):
        beta = partial(beta_tail, antennas=ANTENNAS, window=window)
        curve = tails(statistics, grid, beta, partial(chi_square_tail, antennas=ANTENNAS))
        figure += rows(window=window, **curve)
        table += rows(window=window, **errors(curve, trials.count, paper))
    return figure, table
