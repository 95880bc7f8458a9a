"""Achieved over asked false-alarm rate at 1e-7, by counting, and at 1e-9, by importance sampling. Prints Markdown."""

import argparse
import logging
import math

import numpy as np

import streamsense
from false_alarms import NOISES, Pool
from measuring import print_row
from streamsense.theory.corrected import corrected_quantile

COUNTED_PFA = 1e-7
SAMPLED_PFAS = (1e-3, 1e-7, 1e-9)  # the first two check the sampling against the counts
SAMPLED_SHAPES = [(2, 256), (2, 1024), (4, 256), (4, 1024), (8, 1024)]  # antennas and window
_AT_A_TIME = 200  # windows


def tilted(rng: np.random.Generator, antennas: int, window: int, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Draw windows of signs whose T is about `spread` times that of white noise, and give each its weight.

    Each antenna's signs lean towards a mix of the earlier antennas', by gains drawn afresh for each window. The weight
    is the chance of the signs in white noise, times a guess at the gains' density given the signs, over the chance of
    drawing both. Any guess leaves the weighted mean unbiased, and a good one makes it precise.

    Returns complex64, (windows, antennas, window), and float64, (windows,).
    """
    prior = (spread - 1) / (2 * window)  # the variance of each part of a gain
    posterior = prior / spread
    signs = np.empty((_AT_A_TIME, antennas, window), np.complex64)
    log_weight = np.zeros(_AT_A_TIME)
    for antenna in range(antennas):
        earlier = signs[:, :antenna]
        gains = math.sqrt(prior) * rng.standard_normal((_AT_A_TIME, 2 * antenna)).view(complex)
        lean = np.einsum("wa,wat->wt", gains.astype(np.complex64), earlier).view(np.float32)
        pull = np.tanh(lean)  # the mean of each sign
        drawn = np.where(2 * rng.random(lean.shape, np.float32) - 1 < pull, np.float32(1), np.float32(-1))
        signs[:, antenna] = drawn.view(np.complex64)
        log_weight -= np.log1p(drawn * pull).sum(axis=1, dtype=float)

        guess = posterior * np.einsum("wt,wat->wa", signs[:, antenna], earlier.conj())
        exponents = np.abs(gains) ** 2 / prior - np.abs(gains - guess) ** 2 / posterior
        log_weight += exponents.sum(axis=1) / 2 + antenna * math.log(spread)
    return signs, np.exp(log_weight)


def sampled_ratio(antennas: int, window: int, pfa: float, trials: int) -> str:
    """Give achieved over asked on white noise, with a 95% interval."""
    rng = np.random.default_rng(0)
    spread = float(corrected_quantile(pfa, antennas, window)) / (antennas * (antennas - 1))
    detector = streamsense.Detector(antennas, window=window, pfa=pfa, guards="none")
    scores = []
    for _ in range(0, trials, _AT_A_TIME):
        signs, weights = tilted(rng, antennas, window, spread)
        scores.extend(weights * detector.feed(np.hstack(signs)).occupied / pfa)
    ratio = np.mean(scores)
    margin = 1.96 * np.std(scores) / math.sqrt(len(scores))
    return f"{ratio:.2f} ({ratio - margin:.2f}-{ratio + margin:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1, help="multiplies the number of trials")
    effort = parser.parse_args().effort
    logging.disable(logging.WARNING)  # of settings that are not verified

    print("By importance sampling, on white noise\n")
    print_row("m", "n", *(f"{pfa:g}" for pfa in SAMPLED_PFAS), heading=True)
    for antennas, window in SAMPLED_SHAPES:
        ratios = [sampled_ratio(antennas, window, pfa, round(5000 * effort)) for pfa in SAMPLED_PFAS]
        print_row(antennas, window, *ratios)

    print(f"\nBy counting, at {COUNTED_PFA:g}, with two antennas and a window of 1024\n")
    print_row("noise", "alarms", "windows", "ratio", heading=True)
    for seed, name in enumerate(("white", "all")):
        pool = Pool(NOISES[name], length=2**20, seed=seed)
        (rate,) = pool.rates("measured", 2, 1024, (COUNTED_PFA,), round(10**8 * effort))
        print_row(name, rate.alarms, rate.trials, rate)


if __name__ == "__main__":
    main()
