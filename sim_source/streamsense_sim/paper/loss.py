"""Figure 4: detection against SNR, and what each detector loses against the LMPIT."""

import numpy as np

from streamsense import threshold
from streamsense_sim.paper import baselines
from streamsense_sim.paper.curves import Rows, crossing, rows
from streamsense_sim.paper.trials import ANTENNAS, Trials, draw, mix, rao

SHORT, PFA = 2000, 0.01
WINDOW = round(SHORT * np.pi**2 / 4)  # 2.47 times as many
UNCERTAINTY = 0.5  # dB either way, over which the energy detector's noise power is uniform
SNRS = np.array([-np.inf, *range(-16, -4)])  # the first is noise alone, for the false-alarm rates
DETECTORS = ("lmpit", "emr", "rao", "one_bit_emr", "rao_longer", "energy_known_noise", "energy_uncertain_noise")
FILES = ("figure4", "losses")


def _trial(rng: np.random.Generator, count: int) -> np.ndarray:
    """bool, (DETECTORS, SNRS, count). One draw serves every detector and SNR."""
    signal, noise = draw(rng, count, WINDOW)
    one_bit = []
    for snr in SNRS:
        samples = mix(signal, noise, snr)
        one_bit.append([rao(samples[:, :SHORT]), baselines.one_bit_emr(samples[:, :SHORT]), rao(samples)])
    short, one_bit_emr, longer = np.swapaxes(one_bit, 0, 1)

    s, w, gain = signal[:, :SHORT], noise[:, :SHORT], 10 ** (SNRS[:, None, None, None] / 20)
    cross = baselines.gram(s, w)
    covariance = gain**2 * baselines.gram(s, s) + gain * (cross + cross.conj().mT) + baselines.gram(w, w)
    energy, drift = baselines.energy(covariance), 10 ** (rng.uniform(-UNCERTAINTY, UNCERTAINTY, count) / 10)
    return np.array(
        [
            baselines.lmpit(covariance, SHORT) > baselines.lmpit_threshold(ANTENNAS, PFA),
            baselines.emr(covariance, SHORT) > baselines.emr_threshold(ANTENNAS, PFA),
            short > threshold(ANTENNAS, SHORT, PFA),
            one_bit_emr > baselines.one_bit_emr_threshold(ANTENNAS, PFA),
            longer > threshold(ANTENNAS, WINDOW, PFA),
            energy > baselines.energy_threshold(ANTENNAS, SHORT, PFA),
            energy * drift > baselines.energy_threshold(ANTENNAS, SHORT, PFA, UNCERTAINTY),
        ]
    )


def run(trials: Trials) -> tuple[Rows, Rows]:
    pd = trials.run(_trial, WINDOW).mean(axis=-1)
    half = np.array([crossing(SNRS[1:], curve[1:], 0.5) for curve in pd])
    return (
        rows(snr_db=SNRS[1:], **dict(zip(DETECTORS, pd[:, 1:], strict=True))),
        rows(detector=DETECTORS, false_alarms=pd[:, 0], snr_db=half, loss_db=half - half[0]),
    )
