"""The law of the Rao statistic T with a signal, for m antennas and n independent, circular Gaussian snapshots.

A `covariance` is complex, (m, m), and is that of the samples before the comparators. `statistic` and `window`
broadcast.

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
_NODES = 24  # of the quadrature, which is then good to about 1e-9 up to 30 dB


def coherence(covariance: ArrayLike) -> np.ndarray:
    """Scale every antenna of a covariance, (..., m, m), to unit power. Signs depend on nothing else."""
    covariance = np.asarray(covariance, complex)
    scale = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1).real)
    return covariance / (scale[..., :, None] * scale[..., None, :])


def sign_mean(rho: ArrayLike) -> np.ndarray:
    """Return the mean product of the signs of two real Gaussians with correlation `rho`, by the arcsine law."""
    return 2 / np.pi * np.arcsin(np.clip(rho, -1, 1))


def snapshot_moments(covariance: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the exact mu, (k,), and M, (k, k). Raises InputError for more than MAX_EXACT_ANTENNAS."""
    scaled = coherence(covariance)
    antennas = len(scaled)
    if antennas > MAX_EXACT_ANTENNAS:
        raise InputError(
            f"The exact moments take up to {MAX_EXACT_ANTENNAS} antennas, not {antennas}. Use the low-SNR law."
        )
    # These are the correlations of the m real parts, and then the m imaginary ones.
    rho = np.block([[scaled.real, -scaled.imag], [scaled.imag, scaled.real]])
    of_two, of_four = _sign_products(rho)

    # With s the signs, Re z = s_i s_j + s_i' s_j' and Im z = s_i' s_j - s_i s_j', where i' = i + m.
    # So each number of v is s_a s_b + sign * s_c s_d.
    i, j = np.triu_indices(antennas, 1)
    a = np.concatenate([i, i + antennas])
    b = np.concatenate([j, j])
    c = np.concatenate([i + antennas, i])
    d = np.concatenate([j + antennas, j + antennas])
    sign = np.repeat([1.0, -1.0], len(i))

    mean = of_two[a, b] + sign * of_two[c, d]
    with_each_pair = of_four[a, b] + sign[:, None, None] * of_four[c, d]
    second_moments = with_each_pair[:, a, b] + sign * with_each_pair[:, c, d]
    return mean, second_moments


def _sign_products(rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean products of any two, and of any four, signs of real Gaussians with these correlations."""
    parts = len(rho)
    of_two = sign_mean(rho)
    np.fill_diagonal(of_two, 1)

    quadruples = np.array(list(itertools.combinations(range(parts), 4))).T
    of_distinct = _four_signs(rho, quadruples)
    of_four = np.empty((parts,) * 4)
    each = np.arange(parts)
    for order in itertools.permutations(range(4)):
        of_four[tuple(quadruples[list(order)])] = of_distinct
        of_four.transpose(order)[each, each] = of_two  # a repeated sign cancels
    return of_two, of_four


def _four_signs(rho: np.ndarray, quadruples: np.ndarray) -> np.ndarray:
    """Return the mean product of four different signs, for each column of `quadruples`, (4, count).

    It is integrated along a path on which every correlation grows from 0 as t = 1 - u^2, which smooths the end. Each
    pair a, b of the four adds the mean product of the signs of the other two, c and d, given that a and b are 0.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    u = (nodes + 1) / 2
    _, count = quadruples.shape
    total = np.zeros(count)
    for pair in itertools.combinations(range(4), 2):
        others = [place for place in range(4) if place not in pair]
        a, b, c, d = quadruples[[*pair, *others]]
        ab = rho[a, b]
        ac = rho[a, c]
        ad = rho[a, d]
        bc = rho[b, c]
        bd = rho[b, d]
        cd = rho[c, d]
        straight = np.array([ac * ad + bc * bd, ac * ac + bc * bc, ad * ad + bd * bd])
        crossed = ab * np.array([ac * bd + bc * ad, 2 * ac * bc, 2 * ad * bd])
        for t, weight in zip(1 - u * u, weights * u, strict=True):
            determinant = 1 - (t * ab) ** 2
            # This is what a and b explain of the covariance of c and d, and of the variance of each.
            of_both, of_c, of_d = (straight - t * crossed) * (t * t / determinant)
            partial_correlation = (t * cd - of_both) / np.sqrt((1 - of_c) * (1 - of_d))
            total += weight * ab / np.sqrt(determinant) * sign_mean(partial_correlation)
    return 2 / np.pi * total


def moments(covariance: ArrayLike, window: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the exact mean and variance of T, at any SNR and window."""
    mu, second_moments = snapshot_moments(covariance)
    n = np.asarray(window, float)
    q = mu @ mu
    mean = len(mu) + (n - 1) * q / 2
    fixed = np.sum(second_moments**2) - q * q
    growing = mu @ second_moments @ mu - q * q
    variance = (n - 1) / (2 * n) * (fixed + 2 * (n - 2) * growing)
    return mean, variance


def beta_tail(statistic: ArrayLike, covariance: ArrayLike, window: ArrayLike) -> np.ndarray:
    """Return the chance that T exceeds `statistic`, by the Beta law on 0 to n k that has T's exact mean and variance.

    At any SNR it is within 0.01 for four antennas or more, and 0.03 for two with a window of 64.
    """
    antennas, _ = np.shape(covariance)
    mean, variance = moments(covariance, window)
    top = np.asarray(window, float) * antennas * (antennas - 1)
    sum_of_shapes = mean * (top - mean) / variance - 1
    a = sum_of_shapes * mean / top
    b = sum_of_shapes * (1 - mean / top)
    return special.betaincc(a, b, np.clip(statistic / top, 0, 1))


def low_snr_tail(statistic: ArrayLike, covariance: ArrayLike, window: ArrayLike) -> np.ndarray:
    """Return the chance that T exceeds `statistic`, by the non-central chi-square law.

    `covariance` may also be a stack, (..., m, m). The law needs correlations well below 1 / m. On the paper's scale of
    SNR it is within 0.02 at -5 dB, off by 0.1 at 5 dB, and useless at 15 dB.
    """
    scaled = coherence(covariance)
    antennas = scaled.shape[-1]
    pair_power = np.sum(np.abs(np.triu(scaled, 1)) ** 2, axis=(-2, -1))
    centrality = 2 * np.asarray(window) / ONE_BIT_SAMPLES * pair_power
    return 1 - special.chndtr(np.maximum(statistic, 0), antennas * (antennas - 1), centrality)
