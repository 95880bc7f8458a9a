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
_CERTAIN_FROM = 8  # standard deviations by which the mean may exceed a statistic before the skew no longer matters
_MIN_VARIANCE = 1e-12  # keeps a T that never varies from dividing by zero


class Signal(NamedTuple):
    """What the moments of T need to know of a signal. Each array has a value for each of its channels, (count,).

    With m antennas and n independent snapshots:

        E[T] = m (m - 1) (1 + (n - 1) * strength)
        Var[T] = (n - 1) / n * (fixed_variance + (n - 1) * growing_variance)

    strength: the mean |rho|^2 of the signs, over the pairs of antennas.
    exact:    whether the variance is exact. The mean always is.
    """

    antennas: int
    strength: np.ndarray
    fixed_variance: np.ndarray
    growing_variance: np.ndarray
    exact: bool


def signal_of(covariances: np.ndarray, exact_if_cheap: bool = True) -> Signal:
    """Describe the signal whose channels have these covariances, complex (count, antennas, antennas).

    The variance is exact for one channel to a few antennas, if `exact_if_cheap`. Otherwise it has a closed form, which
    is good to a few percent at low SNR, and to about 15% at high SNR.
    """
    count, antennas, _ = covariances.shape
    scaled = coherence(covariances)
    freedom = antennas * (antennas - 1)
    off_diagonal = 1 - np.eye(antennas)
    rho = (sign_mean(scaled.real) + 1j * sign_mean(scaled.imag)) * off_diagonal
    power = rho.real**2 + rho.imag**2
    strength = power.sum(axis=(1, 2)) / freedom

    if exact_if_cheap and count == 1 and antennas <= _EXACT_ANTENNAS:
        mean, second_moments = snapshot_moments(scaled[0])
        spread = second_moments - np.outer(mean, mean)
        fixed = np.array([np.sum(spread**2) / 2])
        growing = np.array([mean @ spread @ mean])
        return Signal(antennas, strength, fixed, growing, exact=True)

    shared = (antennas - 2) * strength * (1 - np.sqrt(strength)) ** 2  # from pairs with an antenna in common
    fixed = 2 * freedom * (1 - strength + shared) ** 2
    return Signal(antennas, strength, fixed, _growing_variance(rho, power), exact=False)


def _growing_variance(rho: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Estimate `Signal.growing_variance` from the signs' rho and |rho|^2, which have zeros on their diagonals.

    Different pairs covary much as the correlation coefficients of Gaussians do, which the delta method gives. A pair's
    own variance is then replaced by that of signs.
    """
    identity = np.eye(rho.shape[-1])
    slope = (rho - identity * power.sum(axis=2, keepdims=True)) @ (rho + identity)
    as_gaussians = np.einsum("cab,cba->c", slope, slope).real
    own_as_signs = power + (rho**2).real ** 2 - 2 * power**2
    own_as_gaussians = power * (1 - power) ** 2
    replacement = (own_as_signs - own_as_gaussians).sum(axis=(1, 2))
    return np.maximum(4 * (as_gaussians + replacement), 0)


def fitted_tail(statistic: np.ndarray, mean: np.ndarray, variance: np.ndarray, freedom: int) -> np.ndarray:
    """Return the chance of exceeding `statistic`, for a multiple of a non-central chi-square with these moments.

    A Gamma law stands in where no such multiple is so wide, and a normal law where that is as good. The arrays are all
    (count,).
    """
    variance = np.maximum(variance, _MIN_VARIANCE)
    score = (mean - statistic) / np.sqrt(variance)
    tail = special.ndtr(score)

    discriminant = mean**2 - freedom * variance / 2
    wide = discriminant <= 0
    gamma_shape = mean**2 / variance
    gamma_statistic = statistic * mean / variance
    tail[wide] = special.gammaincc(gamma_shape[wide], gamma_statistic[wide])

    multiple = variance / 2 / (mean + np.sqrt(np.maximum(discriminant, 0)))
    centrality = mean / multiple - freedom
    skewed = ~wide & (centrality < _NORMAL_FROM) & (score < _CERTAIN_FROM)
    tail[skewed] = 1 - special.chndtr((statistic / multiple)[skewed], freedom, np.maximum(centrality[skewed], 0))
    return tail


@dataclass(frozen=True)
class Test:
    """The test of one window of `window` snapshots, at the false-alarm rate `pfa`.

    kappa:     the colour that `measured` finds in the noise, on average; None for `white`.
    snapshots: the independent snapshots that the window is truly worth.
    """

    window: int
    pfa: float
    kappa: float | None
    snapshots: float

    @classmethod
    def white(cls, window: int, pfa: float) -> "Test":
        """Describe `--noise white` on noise that is white."""
        return cls(window, pfa, kappa=None, snapshots=window)

    @classmethod
    def measured(cls, window: int, pfa: float, bandwidth: float) -> "Test":
        """Describe `--noise measured`, where noise and signal evenly fill the share `bandwidth` around the centre."""
        lag = np.arange(1, min(window, _COLOUR_LAGS))
        autocorrelation = sign_mean(np.sinc(bandwidth * lag))
        overlap = 1 - lag / window
        in_mean = 1 + 2 * np.sum(overlap * autocorrelation)  # snapshots' worth of power that goes with the mean

        without_mean = overlap * (window * autocorrelation - in_mean) / (window - in_mean)
        found_kappa = 1 + 2 * np.sum(without_mean[: lags(window)] ** 2)
        true_kappa = 1 + 2 * np.sum(overlap * autocorrelation**2)
        snapshots = (window - in_mean) ** 2 / (window * true_kappa - in_mean**2)
        return cls(window, pfa, found_kappa, snapshots)

    def can_say_idle(self, antennas: int) -> bool:
        """Say whether `idle` is possible. Under `measured` it is not if a STRONG signal stays below the threshold."""
        if self.kappa is None:
            return True
        effective = self.window / self.kappa
        if effective <= 2:
            return False
        strong_statistic = antennas * (antennas - 1) * (effective - 1) * STRONG
        return bool(corrected_quantile(self.pfa, antennas, effective) <= strong_statistic)

    def moments(self, signal: Signal) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of the T that the test reports, for each of the signal's channels."""
        snapshots = self.snapshots
        freedom = signal.antennas * (signal.antennas - 1)
        mean = freedom * (1 + (snapshots - 1) * signal.strength)
        variance = (snapshots - 1) / snapshots * (signal.fixed_variance + (snapshots - 1) * signal.growing_variance)
        if self.kappa is None:
            return mean, variance
        scale = (self.window / self._kappa_found(self.kappa, signal.strength) - 1) / snapshots
        return scale * mean, scale**2 * variance

    def pd(self, signal: Signal) -> float:
        """Return the chance of `occupied`, averaged over the signal's channels."""
        mean, variance = self.moments(signal)
        if self.kappa is None:
            limit = beta_quantile(self.pfa, signal.antennas, self.snapshots)
        else:
            effective = self.window / self._kappa_found(self.kappa, signal.strength)
            limit = corrected_quantile(self.pfa, signal.antennas, effective.mean())
        freedom = signal.antennas * (signal.antennas - 1)
        return float(fitted_tail(np.full_like(mean, limit), mean, variance, freedom).mean())

    def _kappa_found(self, kappa: float, strength: np.ndarray) -> np.ndarray:
        """Return the mean of the kappa that is measured when a signal is there, for each of its channels.

        A signal makes the antennas' errors alike, which raises the estimate, and so does its floor at 1.
        """
        terms = 2 * lags(self.window)
        error = kappa * math.sqrt(terms) / self.window
        raised = kappa * (1 + terms * strength / self.window)
        score = (raised - 1) / error
        density = np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
        return 1 + error * (score * special.ndtr(score) + density)  # the mean of the larger of 1 and a normal value
