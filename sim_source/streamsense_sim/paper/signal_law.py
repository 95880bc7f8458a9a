"""Figure 3 and Table II: the law of T on one fixed channel, against the Beta and the non-central chi-square."""

from functools import partial
from typing import NamedTuple

import numpy as np

from streamsense.theory.non_null import beta_tail, low_snr_tail
from streamsense_sim.paper.curves import THRESHOLDS, PaperErrors, Rows, Tail, errors, rows, tails
from streamsense_sim.paper.model import ANTENNAS, channels, draw, mix, rao
from streamsense_sim.paper.trials import Trials


class Case(NamedTuple):
    """One row of Table II. Its fields are also the first columns of both files."""

    snr_db: int
    window: int


# The errors that the paper prints for each case.
PAPER = {
    Case(-5, 64): PaperErrors(beta=8.62e-7, chi_square=1.63e-6),
    Case(-5, 128): PaperErrors(beta=7.57e-7, chi_square=2.41e-6),
    Case(-5, 256): PaperErrors(beta=1.52e-7, chi_square=2.54e-6),
    Case(5, 64): PaperErrors(beta=1.65e-6, chi_square=5.95e-4),
    Case(5, 128): PaperErrors(beta=5.43e-7, chi_square=1.40e-3),
    Case(5, 256): PaperErrors(beta=7.99e-7, chi_square=2.20e-3),
}
WINDOW = max(case.window for case in PAPER)
FILES = ("figure3", "table2")


def run(trials: Trials) -> tuple[Rows, Rows]:
    """Give the rows of the figure, and of the table."""
    channel = channels(trials.rng())
    signal_covariance = channel.astype(complex) @ channel.conj().T  # at 0 dB
    statistics_by_case = trials.run(partial(_trial, channel), WINDOW)

    figure = []
    table = []
    for case, statistics in zip(PAPER, statistics_by_case, strict=True):
        covariance = 10 ** (case.snr_db / 10) * signal_covariance + np.eye(ANTENNAS)
        beta = partial(beta_tail, covariance=covariance, window=case.window)
        chi_square = partial(low_snr_tail, covariance=covariance, window=case.window)
        grid = np.linspace(statistics.min(), statistics.max(), THRESHOLDS)

        drawn = tails(statistics, grid, beta, chi_square)
        figure += rows(**case._asdict(), **drawn._asdict())
        scored = tails(statistics, _equally_likely_steps(beta, grid), beta, chi_square)
        table += rows(**case._asdict(), **errors(scored, trials.count, PAPER[case]))
    return figure, table


def _trial(channel: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
    """Give T of `count` trials for each case: (cases, count). One draw serves every case."""
    signal, noise = draw(rng, count, WINDOW, channel)
    statistics = []
    for case in PAPER:
        samples = mix(signal[:, : case.window], noise[:, : case.window], case.snr_db)
        statistics.append(rao(samples))
    return np.array(statistics)


def _equally_likely_steps(law: Tail, grid: np.ndarray) -> np.ndarray:
    """Give thresholds within `grid` that part the law into equally likely steps.

    The trials' own quantiles would not do, since they all sit on the lattice of T.
    """
    probabilities = (np.arange(THRESHOLDS) + 0.5) / THRESHOLDS
    return np.interp(probabilities, 1 - law(grid), grid)
