"""The chance that the product's test detects a Gaussian signal, cheap enough to average over many channels.

T is taken as a multiple of a non-central chi-square, fitted to its mean and variance. At low SNR that is the paper's
law; at high SNR it follows the moments, as the Beta law does. benchmarks/plan.py compares it with the pipeline.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from streamsense.theory.corrected import STRONG, corrected_quantile, lags
from streamsense.theory.non_null import coherence, sign_mean, snapshot_moments
from streamsense.theory.null import beta_quantile

_EXACT_ANTENNAS = 8  # up to here, one channel's exact variance takes a few milliseconds
_COLOUR_LAGS = 4096  # beyond which the noise's autocorrelation adds nothing
_NORMAL_FROM = 1e4  # a non-centrality at which the law is normal to within 0.002, and slow to sum


class Signal(NamedTuple):
    """What T's moments need of each channel, (count,): see `Test.pd`.

    strength: the mean |rho|^2 of the signs, over pairs.
    """

    antennas: int
    strength: np.ndarray
    fixed_variance: np.ndarray
    growing_variance: np.ndarray
    exact: bool


def signal_of(covariances: np.ndarray, exact_if_cheap: bool = True) -> Signal:
    """covariances: complex, (count, m, m). The mean is exact. So is the variance for one small array.

    Otherwise the variance has a closed form: good to a few percent at low SNR, and to about 15% at high SNR.
    """
    p, m = coherence(covariances), covariances.shape[-1]
    k, identity = m * (m - 1), np.eye(m)
    rho = (sign_mean(p.real) + 1j * sign_mean(p.imag)) * (1 - identity)
    power = rho.real**2 + rho.imag**2
    strength = power.sum(axis=(1, 2)) / k
    if exact_if_cheap and len(p) == 1 and m <= _EXACT_ANTENNAS:
        mu, second = snapshot_moments(p[0])
        spread = second - np.outer(mu, mu)
        return Signal(m, strength, np.array([np.sum(spread**2) / 2]), np.array([mu @ spread @ mu]), True)
    # Different pairs covary much as the correlation coefficients of Gaussians do, which the delta method gives. A
    # pair's own variance, the second line, is then replaced by that of signs.
    slope = (rho - identity * power.sum(axis=2, keepdims=True)) @ (rho + identity)
    own = power + (rho**2).real ** 2 - 2 * power**2 - power * (1 - power) ** 2
    growing = 4 * (np.einsum("cab,cba->c", slope, slope).real + own.sum(axis=(1, 2)))
    shared = (m - 2) * strength * (1 - np.sqrt(strength)) ** 2  # from pairs with an antenna in common
    return Signal(m, strength, 2 * k * (1 - strength + shared) ** 2, np.maximum(growing, 0), False)


def fitted_tail(statistic: np.ndarray, mean: np.ndarray, variance: np.ndarray, freedom: int) -> np.ndarray:
    """The tail of c times a non-central chi-square with these moments, or of a Gamma law if none is so wide.

    The arrays are all (count,).
    """
    variance = np.maximum(variance, 1e-12)
    tail = special.ndtr(score := (mean - statistic) / np.sqrt(variance))
    room = mean**2 - freedom * variance / 2
    wide = room <= 0
    tail[wide] = special.gammaincc((mean**2 / variance)[wide], (statistic * mean / variance)[wide])
    scale = variance / 2 / (mean + np.sqrt(np.maximum(room, 0)))
    centrality = mean / scale - freedom
    skewed = ~wide & (centrality < _NORMAL_FROM) & (score < 8)
    tail[skewed] = 1 - special.chndtr((statistic / scale)[skewed], freedom, np.maximum(centrality[skewed], 0))
    return tail


@dataclass(frozen=True)
class Test:
    """One window's test.

    kappa:     the colour that `measured` finds in the noise, on average; None for `white`.
    snapshots: the independent snapshots that the window is truly worth.
    """

    window: int
    pfa: float
    kappa: float | None
    snapshots: float

    @classmethod
    def white(cls, window: int, pfa: float) -> "Test":
        return cls(window, pfa, None, window)

    @classmethod
    def measured(cls, window: int, pfa: float, bandwidth: float) -> "Test":
        """For noise, and a signal, that evenly fill the share `bandwidth` of the band around its centre."""
        n, lag = window, np.arange(1, min(window, _COLOUR_LAGS))
        auto, overlap = sign_mean(np.sinc(bandwidth * lag)), 1 - lag / n
        in_mean = 1 + 2 * np.sum(overlap * auto)  # snapshots' worth of power that goes with the mean
        found = (overlap * (n * auto - in_mean) / (n - in_mean))[: lags(n)]
        snapshots = (n - in_mean) ** 2 / (n * (1 + 2 * np.sum(overlap * auto**2)) - in_mean**2)
        return cls(n, pfa, 1 + 2 * np.sum(found**2), snapshots)

    def can_say_idle(self, antennas: int) -> bool:
        """`measured` does not if a strong signal, with |rho|^2 of 1/3, would stay below the threshold."""
        if self.kappa is None:
            return True
        effective = self.window / self.kappa
        strong = antennas * (antennas - 1) * (effective - 1) * STRONG
        return bool(effective > 2 and corrected_quantile(self.pfa, antennas, effective) <= strong)

    def pd(self, signal: Signal) -> float:
        """The chance of `occupied`, averaged over the channels."""
        m, n = signal.antennas, self.snapshots
        k = m * (m - 1)
        mean = k * (1 + (n - 1) * signal.strength)
        variance = (n - 1) / n * (signal.fixed_variance + (n - 1) * signal.growing_variance)
        if self.kappa is None:
            limit = np.full_like(mean, beta_quantile(self.pfa, m, n))
        else:
            effective = self.window / self._kappa_found(self.kappa, signal.strength)
            limit = corrected_quantile(self.pfa, m, effective.mean()) * n / (effective - 1)
        return float(fitted_tail(limit, mean, variance, k).mean())

    def _kappa_found(self, kappa: float, strength: np.ndarray) -> np.ndarray:
        """Its mean: a signal makes the antennas' errors alike, which raises it, and so does the floor at 1."""
        terms = 2 * lags(self.window)
        error = kappa * math.sqrt(terms) / self.window
        score = (kappa * (1 + terms * strength / self.window) - 1) / error
        return 1 + error * (score * special.ndtr(score) + np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi))
