"""Figure 3 and Table II: the law of T on one fixed channel, against the Beta and the non-central chi-square."""

from functools import partial

import numpy as np

from streamsense.theory.non_null import beta_tail, low_snr_tail
from streamsense_sim.paper.curves import THRESHOLDS, Rows, errors, rows, tails
from streamsense_sim.paper.trials import ANTENNAS, Trials, channels, draw, mix, rao

# The errors that the paper prints for each SNR and window: of the Beta, and of the non-central chi-square.
PAPER = {
    (-5, 64): (8.62e-7, 1.63e-6),
    (-5, 128): (7.57e-7, 2.41e-6),
    (-5, 256): (1.52e-7, 2.54e-6),
    (5, 64): (1.65e-6, 5.95e-4),
    (5, 128): (5.43e-7, 1.40e-3),
    (5, 256): (7.99e-7, 2.20e-3),
}
WINDOW = max(window for _, window in PAPER)
FILES = ("figure3", "table2")


def _trial(h: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
    signal, noise = draw(rng, count, WINDOW, h)
    return np.array([rao(mix(signal[:, :window], noise[:, :window], snr)) for snr, window in PAPER])


def run(trials: Trials) -> tuple[Rows, Rows]:
    figure, table = [], []
    h = channels(trials.rng())
    spatial = h.astype(complex) @ h.conj().T
    for ((snr, window), paper), statistics in zip(PAPER.items(), trials.run(partial(_trial, h), WINDOW), strict=True):
        covariance = 10 ** (snr / 10) * spatial + np.eye(ANTENNAS)
        beta, chi_square = (partial(law, covariance=covariance, window=window) for law in (beta_tail, low_snr_tail))
        span = np.linspace(statistics.min(), statistics.max(), THRESHOLDS)
        # Equally likely steps of the Beta law. The trials' own quantiles would all sit on the lattice of T.
        even = np.interp((np.arange(THRESHOLDS) + 0.5) / THRESHOLDS, 1 - beta(span), span)
        gaps = errors(tails(statistics, even, beta, chi_square), trials.count, paper)
        figure += rows(snr_db=snr, window=window, **tails(statistics, span, beta, chi_square))
        table += rows(snr_db=snr, window=window, **gaps)
    return figure, table
