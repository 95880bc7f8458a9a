"""The plain twin of the kernels: the statistics from their definitions, one window at a time."""

import numpy as np


def signs(samples):
    """Complex signs, (antennas, snapshots), of samples shaped (snapshots, antennas, 2) in any type."""
    middle = 2 ** (8 * samples.itemsize - 1) if samples.dtype.kind == "u" else 0
    s = np.where(samples < middle, -1.0, 1.0)
    return (s[..., 0] + 1j * s[..., 1]).T


def windows(y, window, hop):
    return [y[:, start : start + window] for start in range(0, y.shape[1] - window + 1, hop)]


def white(y):
    products = np.triu(y @ y.conj().T, 1)
    return (products.real**2 + products.imag**2).sum() / (2 * y.shape[1])


def noise(rng, antennas, snapshots):
    return rng.standard_normal((antennas, 2 * snapshots), np.float32).view(np.complex64)


def assert_binomial(hits, trials, probability, low=1.0, high=1.0):
    """Within `low` to `high` times the probability, and four sigmas more: that fails one seed in 15,000."""
    least, most = trials * probability * low, trials * probability * high
    assert least - 4 * least**0.5 <= hits <= most + 4 * most**0.5, f"{hits / trials / probability:.2f} times"
