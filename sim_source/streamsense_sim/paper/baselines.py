"""The detectors that the Rao test is compared with. Each statistic is scaled to its law on white noise.

`samples` are complex, (..., snapshots, antennas). A `covariance` is their sample covariance, (..., antennas, antennas).
"""

import numpy as np
from scipy import special


def gram(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The mean over snapshots of a_i conj(b_j), in double precision."""
    parts = (_real(a).mT @ _real(b)).astype(float) / a.shape[-2]
    return parts[..., ::2, ::2] + parts[..., 1::2, 1::2] + 1j * (parts[..., 1::2, ::2] - parts[..., ::2, 1::2])


def _real(samples: np.ndarray) -> np.ndarray:
    return samples.view(samples.real.dtype)


def one_bit_emr(samples: np.ndarray) -> np.ndarray:
    """n times the sum of squared correlations between the 2m real signs: chi-square with m (2m - 1) degrees."""
    signs = (_real(samples) < 0).astype(np.float32)
    signs -= 0.5
    sums = 4 * (signs.mT @ signs).astype(float)
    window, planes = signs.shape[-2:]
    return ((sums**2).sum((-2, -1)) / window - planes * window) / 2


def emr(covariance: np.ndarray, window: int) -> np.ndarray:
    """n m (the eigenvalue moment ratio - 1): chi-square with m^2 - 1 degrees, if the antennas' noise is equal."""
    ratio = (abs(covariance) ** 2).sum((-2, -1)) / covariance.shape[-1] / energy(covariance) ** 2
    return window * covariance.shape[-1] * (ratio - 1)


def lmpit(covariance: np.ndarray, window: int) -> np.ndarray:
    """n times the sum of squared coherences over i != j: chi-square with m (m - 1) degrees, whatever the gains."""
    power = np.diagonal(covariance, axis1=-2, axis2=-1).real
    coherence = abs(covariance) ** 2 / (power[..., :, None] * power[..., None, :])
    return window * (coherence.sum((-2, -1)) - covariance.shape[-1])


def energy(covariance: np.ndarray) -> np.ndarray:
    """The mean power of a sample: on unit noise, a Gamma law of shape n m and mean 1."""
    return np.trace(covariance, axis1=-2, axis2=-1).real / covariance.shape[-1]


def one_bit_emr_threshold(antennas: int, pfa: float) -> float:
    return special.chdtri(antennas * (2 * antennas - 1), pfa)


def emr_threshold(antennas: int, pfa: float) -> float:
    return special.chdtri(antennas**2 - 1, pfa)


def lmpit_threshold(antennas: int, pfa: float) -> float:
    return special.chdtri(antennas * (antennas - 1), pfa)


def energy_threshold(antennas: int, window: int, pfa: float, uncertainty: float = 0) -> float:
    """Holds `pfa` for any noise power within `uncertainty` dB of 1, by allowing for the highest."""
    return 10 ** (uncertainty / 10) * special.gammainccinv(antennas * window, pfa) / (antennas * window)
