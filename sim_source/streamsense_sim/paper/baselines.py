"""The detectors that the Rao test is compared with. Each statistic is scaled to its law on white noise.

`samples` are complex, (..., snapshots, antennas). A `covariance` is their sample covariance, (..., antennas, antennas).
Each statistic has the shape of the leading axes. In the formulae, n is the window and m is the number of antennas.
"""

import numpy as np
from scipy import special

_MATRIX_AXES = (-2, -1)
_I = slice(0, None, 2)  # of the planes I0, Q0, I1, Q1...
_Q = slice(1, None, 2)


def gram(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Give the mean over snapshots of a_i conj(b_j) for two sets of samples: complex128, (..., antennas, antennas)."""
    *_, window, _ = a.shape
    means = (_planes(a).mT @ _planes(b)).astype(float) / window
    real = means[..., _I, _I] + means[..., _Q, _Q]
    imaginary = means[..., _Q, _I] - means[..., _I, _Q]
    return real + 1j * imaginary


def _planes(samples: np.ndarray) -> np.ndarray:
    """View samples as real numbers: (..., snapshots, 2 * antennas), in the order I0, Q0, I1, Q1..."""
    return samples.view(samples.real.dtype)


def one_bit_emr(samples: np.ndarray) -> np.ndarray:
    """Give n times the sum of squared correlations between the 2m real signs.

    On noise it is chi-square with m (2m - 1) degrees of freedom.
    """
    # Half of each sign, negated, takes one pass less to make than the sign, and its products are a quarter of theirs.
    half_signs = (_planes(samples) < 0).astype(np.float32)
    half_signs -= 0.5
    sums = 4 * (half_signs.mT @ half_signs).astype(float)
    *_, window, planes = half_signs.shape
    whole_matrix = (sums**2).sum(_MATRIX_AXES) / window
    diagonal = planes * window
    return (whole_matrix - diagonal) / 2


def emr(covariance: np.ndarray, window: int) -> np.ndarray:
    """Give n m (r - 1), where r is the eigenvalue moment ratio.

    On noise of equal power at every antenna it is chi-square with m^2 - 1 degrees of freedom.
    """
    antennas = covariance.shape[-1]
    second_moment = (abs(covariance) ** 2).sum(_MATRIX_AXES) / antennas
    ratio = second_moment / energy(covariance) ** 2
    return window * antennas * (ratio - 1)


def lmpit(covariance: np.ndarray, window: int) -> np.ndarray:
    """Give the locally most powerful invariant test: n times the sum of squared coherences over i != j.

    On noise it is chi-square with m (m - 1) degrees of freedom, whatever the antennas' gains.
    """
    antennas = covariance.shape[-1]
    power = np.diagonal(covariance, axis1=-2, axis2=-1).real
    coherence = abs(covariance) ** 2 / (power[..., :, None] * power[..., None, :])
    return window * (coherence.sum(_MATRIX_AXES) - antennas)


def energy(covariance: np.ndarray) -> np.ndarray:
    """Give the mean power of a sample. On unit noise it has a Gamma law of shape n m and mean 1."""
    antennas = covariance.shape[-1]
    return np.trace(covariance, axis1=-2, axis2=-1).real / antennas


def one_bit_emr_threshold(antennas: int, pfa: float) -> float:
    """Give the value that `one_bit_emr` exceeds on noise with probability `pfa`."""
    return special.chdtri(antennas * (2 * antennas - 1), pfa)


def emr_threshold(antennas: int, pfa: float) -> float:
    """Give the value that `emr` exceeds on noise with probability `pfa`."""
    return special.chdtri(antennas**2 - 1, pfa)


def lmpit_threshold(antennas: int, pfa: float) -> float:
    """Give the value that `lmpit` exceeds on noise with probability `pfa`."""
    return special.chdtri(antennas * (antennas - 1), pfa)


def energy_threshold(antennas: int, window: int, pfa: float, uncertainty: float = 0) -> float:
    """Give the value that `energy` exceeds with probability `pfa` at most, on noise within `uncertainty` dB of 1."""
    highest_power = 10 ** (uncertainty / 10)
    samples = antennas * window
    return highest_power * special.gammainccinv(samples, pfa) / samples
