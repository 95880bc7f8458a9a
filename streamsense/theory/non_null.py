"""The law of the Rao statistic T with a signal, for independent, circular Gaussian snapshots.

covariance: complex, (m, m), of the samples before the comparators. `statistic` and `window` broadcast.

Let v be one snapshot's k = m (m - 1) numbers Re z_ij and Im z_ij, where z_ij = y_i conj(y_j) for i < j. With
mu = E[v], M = E[v v^T] and q = mu^T mu, which is the paper's Appendix C in short:

    E[T] = k + (n - 1) q / 2
    Var[T] = (n - 1) / (2 n) * (|M|^2 - q^2 + 2 (n - 2) (mu^T M mu - q^2))
"""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from streamsense.errors import InputError

# At low SNR one bit scales each correlation by 2 / pi. This many times the samples makes up for that.
ONE_BIT_SAMPLES = (math.pi / 2) ** 2

MAX_EXACT_ANTENNAS = 24  # the exact variance takes time and memory that grow as m^4
_NODES = 24  # good to about 1e-9 up to 30 dB


def coherence(covariance: ArrayLike) -> np.ndarray:
    """The covariance with every antenna scaled to unit power, which is all that signs depend on: (..., m, m)."""
    covariance = np.asarray(covariance, complex)
    scale = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1).real)
    return covariance / (scale[..., :, None] * scale[..., None, :])


def sign_mean(rho: ArrayLike) -> np.ndarray:
    """The arcsine law: the mean product of the signs of two real Gaussians with correlation `rho`."""
    return 2 / np.pi * np.arcsin(np.clip(rho, -1, 1))


def _four_signs(rho: np.ndarray, quadruples: np.ndarray) -> np.ndarray:
    """The mean product of four different signs, for each column of `quadruples`, (4, count).

    It is integrated along a path on which every correlation grows from 0 as t = 1 - u^2, which smooths the end.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    u, total = (nodes + 1) / 2, np.zeros(quadruples.shape[1])
    for pair in itertools.combinations(range(4), 2):
        a, b, c, d = quadruples[[*pair, *sorted({0, 1, 2, 3} - {*pair})]]
        ab, ac, ad, bc, bd, cd = rho[a, b], rho[a, c], rho[a, d], rho[b, c], rho[b, d], rho[c, d]
        straight = np.array([ac * ad + bc * bd, ac * ac + bc * bc, ad * ad + bd * bd])
        crossed = ab * np.array([ac * bd + bc * ad, 2 * ac * bc, 2 * ad * bd])
        for t, weight in zip(1 - u * u, weights * u, strict=True):
            rest = 1 - (t * ab) ** 2
            both, of_c, of_d = (straight - t * crossed) * (t * t / rest)  # what a and b explain
            total += weight * ab / np.sqrt(rest) * sign_mean((t * cd - both) / np.sqrt((1 - of_c) * (1 - of_d)))
    return 2 / np.pi * total


def snapshot_moments(covariance: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """mu, (k,), and M, (k, k). Exact, for up to MAX_EXACT_ANTENNAS."""
    p = coherence(covariance)
    if (m := len(p)) > MAX_EXACT_ANTENNAS:
        raise InputError(f"The exact moments take up to {MAX_EXACT_ANTENNAS} antennas, not {m}. Use the low-SNR law.")
    rho = np.block([[p.real, -p.imag], [p.imag, p.real]])  # of the m real parts, then the m imaginary ones
    two, four, each = sign_mean(rho), np.empty((2 * m,) * 4), np.arange(2 * m)
    np.fill_diagonal(two, 1)
    quadruples = np.array(list(itertools.combinations(range(2 * m), 4))).T
    distinct = _four_signs(rho, quadruples)
    for order in itertools.permutations(range(4)):
        four[tuple(quadruples[list(order)])] = distinct
        four.transpose(order)[each, each] = two  # a repeated sign cancels
    i, j = np.triu_indices(m, 1)
    # Re z = s_i s_j + s_i' s_j' and Im z = s_i' s_j - s_i s_j', where i' = i + m.
    a, b, c, d = np.r_[i, i + m], np.r_[j, j], np.r_[i + m, i], np.r_[j + m, j + m]
    sign = np.repeat([1.0, -1.0], len(i))
    rows = four[a, b] + sign[:, None, None] * four[c, d]
    return two[a, b] + sign * two[c, d], rows[:, a, b] + sign * rows[:, c, d]


def moments(covariance: ArrayLike, window: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The exact mean and variance of T, at any SNR and window."""
    (mu, second), n = snapshot_moments(covariance), np.asarray(window, float)
    q = mu @ mu
    variance = (n - 1) / (2 * n) * (np.sum(second**2) - q * q + 2 * (n - 2) * (mu @ second @ mu - q * q))
    return len(mu) + (n - 1) * q / 2, variance


def beta_tail(statistic: ArrayLike, covariance: ArrayLike, window: ArrayLike) -> np.ndarray:
    """The chance that T exceeds `statistic`, by the Beta law on 0 to n k that has T's exact mean and variance.

    At any SNR it is within 0.01 for four antennas or more, and 0.03 for two with a window of 64.
    """
    m, (mean, variance) = np.shape(covariance)[0], moments(covariance, window)
    top = np.asarray(window, float) * m * (m - 1)
    size = mean * (top - mean) / variance - 1
    return special.betaincc(size * mean / top, size * (1 - mean / top), np.clip(statistic / top, 0, 1))


def low_snr_tail(statistic: ArrayLike, covariance: ArrayLike, window: ArrayLike) -> np.ndarray:
    """The same chance by the non-central chi-square law. `covariance` may also be a stack, (..., m, m).

    It needs correlations well below 1 / m. On the paper's scale of SNR it is within 0.02 at -5 dB, off by 0.1 at 5 dB,
    and useless at 15 dB.
    """
    p = coherence(covariance)
    m = p.shape[-1]
    centrality = 2 * np.asarray(window) / ONE_BIT_SAMPLES * np.sum(np.abs(np.triu(p, 1)) ** 2, axis=(-2, -1))
    return 1 - special.chndtr(np.maximum(statistic, 0), m * (m - 1), centrality)
