"""How the measured colour of one antenna's noise varies from window to window, by Bartlett's formula."""

import functools

import numpy as np
from scipy import linalg, special

_POINTS = 256  # frequencies at which a spectrum is summed
_LEAST_SPECTRUM = 0.02  # of its mean. Signs have more than this everywhere, unless a line drowns the noise.
_NOMINAL_PFA = 1e-3
_MARGIN = 2.0  # on the threshold, since a real receiver's colour wanders


def colour_threshold(parts: int) -> float:
    """Give the distance from the noise's colour, of that many real parts, beyond which a window stands out."""
    return _MARGIN * float(special.chdtri(parts, _NOMINAL_PFA))


def whitener(colour: np.ndarray, window: int, learnt_from: int) -> np.ndarray:
    """Give a matrix W, so that on noise `(measured - colour) @ W` has independent parts with a variance of 1.

    colour:      the noise's autocorrelation at lags 1 and up: the real parts, and then the imaginary parts.
    window:      the snapshots in a measurement.
    learnt_from: those that `colour` was measured from, whose own error adds to the variance.
    """
    lags = len(colour) // 2
    waves = _waves(lags)
    taper = np.tile(1 - np.arange(1, lags + 1) / (lags + 1), 2)  # which keeps the spectrum positive
    spectrum = np.maximum(1 + 2 * (colour * taper) @ waves, _LEAST_SPECTRUM)
    weighted = (waves - np.mean(waves * spectrum, axis=1, keepdims=True)) * spectrum
    covariance = weighted @ weighted.T / _POINTS * (1 / (window - lags / 2) + 1 / learnt_from)
    return linalg.inv(linalg.cholesky(covariance))


@functools.cache
def _waves(lags: int) -> np.ndarray:
    """Give each lag's cosine and then its sine at each frequency, (2 * lags, _POINTS)."""
    angles = 2 * np.pi * np.outer(np.arange(1, lags + 1), np.arange(_POINTS)) / _POINTS
    return np.vstack([np.cos(angles), np.sin(angles)])
