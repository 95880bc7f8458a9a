"""Figure 4: detection against SNR, and what each detector loses against the LMPIT."""

import numpy as np

from streamsense import threshold
from streamsense_sim.paper import baselines
from streamsense_sim.paper.curves import Rows, crossing, rows
from streamsense_sim.paper.model import ANTENNAS, draw, mix, rao
from streamsense_sim.paper.trials import Trials

PFA = 0.01
SHORT = 2000  # the window of every detector but `rao_longer`
WINDOW = round(SHORT * np.pi**2 / 4)  # 2.47 times as many snapshots, which make up for the one bit
UNCERTAINTY = 0.5  # dB either way, over which the energy detector's noise power is uniform
SNRS = np.array([-np.inf, *range(-16, -4)])  # dB
DETECTORS = ("lmpit", "emr", "rao", "one_bit_emr", "rao_longer", "energy_known_noise", "energy_uncertain_noise")
FILES = ("figure4", "losses")

# These index SNRS. Noise alone gives the false-alarm rates.
_NOISE_ALONE = 0
_WITH_SIGNAL = slice(1, None)


def run(trials: Trials) -> tuple[Rows, Rows]:
    """Give the rows of the figure, and of the table of losses."""
    alarm_rates = trials.run(_trial, WINDOW).mean(axis=-1)  # (DETECTORS, SNRS)
    snrs = SNRS[_WITH_SIGNAL]
    pd = dict(zip(DETECTORS, alarm_rates[:, _WITH_SIGNAL], strict=True))
    snr_needed = np.array([crossing(snrs, curve, goal=0.5) for curve in pd.values()])
    losses = snr_needed - snr_needed[DETECTORS.index("lmpit")]

    figure = rows(snr_db=snrs, **pd)
    table = rows(detector=DETECTORS, false_alarms=alarm_rates[:, _NOISE_ALONE], snr_db=snr_needed, loss_db=losses)
    return figure, table


def _trial(rng: np.random.Generator, count: int) -> np.ndarray:
    """Give the alarms of `count` trials: bool, (DETECTORS, SNRS, count). One draw serves every detector and SNR."""
    signal, noise = draw(rng, count, WINDOW)
    noise_drift = 10 ** (rng.uniform(-UNCERTAINTY, UNCERTAINTY, count) / 10)
    alarms = _one_bit_alarms(signal, noise) | _unquantised_alarms(signal[:, :SHORT], noise[:, :SHORT], noise_drift)
    return np.array([alarms[detector] for detector in DETECTORS])


def _one_bit_alarms(signal: np.ndarray, noise: np.ndarray) -> dict[str, np.ndarray]:
    """Give the alarms of each detector that sees only signs: bool, (SNRS, trials)."""
    short = []
    longer = []
    emr = []
    for snr in SNRS:
        samples = mix(signal, noise, snr)
        short.append(rao(samples[:, :SHORT]))
        longer.append(rao(samples))
        emr.append(baselines.one_bit_emr(samples[:, :SHORT]))
    return {
        "rao": np.array(short) > threshold(ANTENNAS, SHORT, PFA),
        "rao_longer": np.array(longer) > threshold(ANTENNAS, WINDOW, PFA),
        "one_bit_emr": np.array(emr) > baselines.one_bit_emr_threshold(ANTENNAS, PFA),
    }


def _unquantised_alarms(signal: np.ndarray, noise: np.ndarray, noise_drift: np.ndarray) -> dict[str, np.ndarray]:
    """Give the alarms of each detector that sees whole samples: bool, (SNRS, trials).

    noise_drift: (trials,); the factor by which the power differs from what the uncertain energy detector expects.
    """
    covariance = _covariances(signal, noise)
    energy = baselines.energy(covariance)
    return {
        "lmpit": baselines.lmpit(covariance, SHORT) > baselines.lmpit_threshold(ANTENNAS, PFA),
        "emr": baselines.emr(covariance, SHORT) > baselines.emr_threshold(ANTENNAS, PFA),
        "energy_known_noise": energy > baselines.energy_threshold(ANTENNAS, SHORT, PFA),
        "energy_uncertain_noise": energy * noise_drift > baselines.energy_threshold(ANTENNAS, SHORT, PFA, UNCERTAINTY),
    }


def _covariances(signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Give the sample covariance at every SNR from three products in all: (SNRS, trials, ANTENNAS, ANTENNAS)."""
    gain = 10 ** (SNRS[:, None, None, None] / 20)
    of_signal = baselines.gram(signal, signal)
    of_noise = baselines.gram(noise, noise)
    cross = baselines.gram(signal, noise)
    return gain**2 * of_signal + gain * (cross + cross.conj().mT) + of_noise
