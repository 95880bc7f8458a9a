"""Figure 1: the ROC of the Rao test and of the one-bit EMR, with thresholds from trials of noise alone."""

import numpy as np

from streamsense_sim.paper.baselines import one_bit_emr
from streamsense_sim.paper.curves import Rows, exceeding, rows
from streamsense_sim.paper.model import draw, mix, rao
from streamsense_sim.paper.trials import Trials

WINDOW = 1000
SNR = -7  # dB
POINTS_A_DECADE = 10  # of the false-alarm rate
FILES = ("figure1",)

_DECADES = 3
_DETECTORS = {"rao": rao, "one_bit_emr": one_bit_emr}


def run(trials: Trials) -> tuple[Rows]:
    """Give the rows of the figure."""
    pfa = np.logspace(-_DECADES, 0, _DECADES * POINTS_A_DECADE + 1)
    pd = {}
    for name, (on_noise, on_signal) in zip(_DETECTORS, trials.run(_trial, WINDOW), strict=True):
        thresholds = np.quantile(on_noise, 1 - pfa)
        pd[name] = exceeding(on_signal, thresholds)
    return (rows(pfa=pfa, **pd),)


def _trial(rng: np.random.Generator, count: int) -> np.ndarray:
    """Give each detector's statistics on noise alone, and then with the signal: (detectors, 2, count)."""
    signal, noise = draw(rng, count, WINDOW)
    samples = mix(signal, noise, SNR)
    return np.array([(statistic(noise), statistic(samples)) for statistic in _DETECTORS.values()])
