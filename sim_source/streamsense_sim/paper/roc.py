"""Figure 1: the ROC of the Rao test and of the one-bit EMR, with thresholds from trials of noise alone."""

import numpy as np

from streamsense_sim.paper.baselines import one_bit_emr
from streamsense_sim.paper.curves import Rows, exceeding, rows
from streamsense_sim.paper.trials import Trials, draw, mix, rao

WINDOW, SNR = 1000, -7
FILES = ("figure1",)


def _trial(rng: np.random.Generator, count: int) -> np.ndarray:
    signal, noise = draw(rng, count, WINDOW)
    both = noise, mix(signal, noise, SNR)
    return np.array([[test(samples) for samples in both] for test in (rao, one_bit_emr)])


def run(trials: Trials) -> tuple[Rows]:
    pfa = np.logspace(-3, 0, 31)
    ours, emr = (exceeding(busy, np.quantile(quiet, 1 - pfa)) for quiet, busy in trials.run(_trial, WINDOW))
    return (rows(pfa=pfa, rao=ours, one_bit_emr=emr),)
