"""The plain twin of the kernels: the statistics from their definitions, one window at a time."""

import math

import numpy as np
from scipy import stats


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


def measured(y, pfa, standing=0.0):
    """Verdict, statistic and threshold, for a window whose antennas are all healthy."""
    m, n = y.shape
    z = y - y.mean(axis=1, keepdims=True)
    z /= np.sqrt((np.abs(z) ** 2).sum(axis=1, keepdims=True))
    lags = min(32, math.isqrt(n))
    auto = np.array([[np.vdot(row[:-lag], row[lag:]) for lag in range(1, lags + 1)] for row in z])
    below = np.tril_indices(m, -1)
    kappa = (1 + 2 * (auto @ auto.conj().T).real[below]).clip(1)
    statistic = 2 * ((n / kappa - 1) * np.abs(z @ z.conj().T - standing)[below] ** 2).sum()
    effective, k, decades = n / kappa.mean(), m * (m - 1), -math.log10(pfa)
    a, tail = k / 2 - 1 / effective, pfa * math.exp(-2.5 * max(0, decades**2 - decades) / effective)
    threshold = stats.beta(a, (effective - 1) * a, scale=effective * k).isf(tail)
    doubtful = max(threshold, 3 * statistic) > k * (effective - 1) / 3 or (n < 128 and y.var(axis=1).min() < 1.6)
    if statistic <= threshold and doubtful:
        return "unknown", np.nan, threshold
    return "occupied" if statistic > threshold else "idle", statistic, threshold


def noise(rng, antennas, snapshots):
    return rng.standard_normal((antennas, 2 * snapshots), np.float32).view(np.complex64)


def assert_binomial(hits, trials, probability, low=1.0, high=1.0):
    """Within `low` to `high` times the probability, and four sigmas more: that fails one seed in 15,000."""
    least, most = trials * probability * low, trials * probability * high
    assert least - 4 * least**0.5 <= hits <= most + 4 * most**0.5, f"{hits / trials / probability:.2f} times"
