"""An excerpt's level and coherence in each bin, by Welch's method with a Hann taper and no overlap."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from streamsense.blocks import is_one_bit
from streamsense.onebit.levels import full_scale
from streamsense.pipeline.front.filters import hann
from streamsense.pipeline.spectra.excerpts import AVERAGES, Excerpt

NOISE_COHERENCE = 1 / AVERAGES  # the mean that noise alone gives, whatever its colour and the number of antennas
_BEYOND_LIMIT = 0.001  # the share of bins in which noise alone is above `coherence_limit`
_DEEPEST = 1e-15  # of the strongest bin's power; below it there is only rounding
_FLAT_RUN = 64  # snapshots of one value, which only a dead antenna gives, or a recorder that filled in a loss
_ONE_BIT_EVIDENCE = 256  # snapshots
_AT_ONCE = 16  # antennas in a matrix product; a larger one wakes BLAS's threads, which cost more than they save


class Measured(NamedTuple):
    """One excerpt's spectrum. Of n bins, number k is centred on (k / n - 1 / 2) times the rate from the band's centre.

    antennas:  the source's numbers of those that went into it.
    one_bit:   the samples have no level of their own, so `power` is scaled to sum to 1.
    power:     (bins,); the antennas' mean, as a share of full scale. It sums to their mean power, less any offset.
    coherence: (bins,); the magnitude-squared coherence, averaged over all pairs of antennas. None with one antenna.
    """

    antennas: tuple[int, ...]
    one_bit: bool
    power: np.ndarray
    coherence: np.ndarray | None


def measure(excerpt: Excerpt, health: Mapping[int, str]) -> Measured | None:
    """Measure an excerpt, or give None if no antenna is fit for that.

    An antenna is left out if `health` calls it excluded, or if in this excerpt it stands still or is not finite.
    """
    samples = np.concatenate(excerpt.pieces)
    use = np.array(excerpt.setup.use)
    with np.errstate(all="ignore"):
        signals = _complex_rows(samples)
        stands_still = _stands_still(signals)
        spectra = _transform(signals, excerpt.bins)
        powers = (spectra.real**2 + spectra.imag**2).mean(axis=1)
        totals = powers.sum(axis=1)
    is_excluded = np.array([health.get(antenna) == "excluded" for antenna in excerpt.setup.use])
    is_fit = np.isfinite(totals) & (totals > 0) & ~stands_still & ~is_excluded
    if not is_fit.any():
        return None
    if not is_fit.all():
        spectra = spectra[is_fit]
        powers = powers[is_fit]

    one_bit = is_one_bit(samples[:_ONE_BIT_EVIDENCE, is_fit])
    power = np.fft.fftshift(powers.mean(axis=0, dtype=float))
    power /= power.sum() if one_bit else full_scale(samples.dtype) ** 2
    coherence = None
    if len(spectra) > 1:
        coherence = np.fft.fftshift(_mean_coherence(spectra, powers))
    return Measured(tuple(use[is_fit].tolist()), one_bit, np.maximum(power, _DEEPEST * power.max()), coherence)


@functools.cache
def coherence_limit(antennas: int) -> float:
    """Give the coherence that independent noise on two or more antennas exceeds in one bin in a thousand.

    One pair's follows Beta(1, AVERAGES - 1). Any two pairs are independent, so the mean over P pairs has a P-th of that
    variance, and the beta law with its mean and variance is taken for it.
    """
    pairs = math.comb(antennas, 2)
    weight = pairs * (AVERAGES + 1) - 1  # the sum of the law's two parameters
    return float(special.betaincinv(NOISE_COHERENCE * weight, (1 - NOISE_COHERENCE) * weight, 1 - _BEYOND_LIMIT))


def _complex_rows(samples: np.ndarray) -> np.ndarray:
    """Give samples of (snapshots, antennas, 2) as a new array of complex64, (antennas, snapshots)."""
    interleaved = samples.astype(np.float32, order="C").view(np.complex64)[:, :, 0]
    return np.ascontiguousarray(interleaved.T)


def _stands_still(signals: np.ndarray) -> np.ndarray:
    """Say of each antenna whether it keeps one value throughout any of the runs into which the excerpt divides."""
    runs = signals.view(np.int64).reshape(len(signals), -1, _FLAT_RUN)
    return (runs == runs[:, :, :1]).all(axis=2).any(axis=1)


def _transform(signals: np.ndarray, bins: int) -> np.ndarray:
    """Give each segment's transform, (antennas, AVERAGES, bins), in the order of an FFT. It overwrites `signals`.

    Each antenna's offset is taken out first. Any two offsets would be fully coherent, and a receiver has them anyway.
    """
    signals -= signals.mean(axis=1, keepdims=True)
    segments = signals.reshape(len(signals), AVERAGES, bins)
    segments *= _taper(bins)
    return np.fft.fft(segments, norm="forward")


@functools.cache
def _taper(bins: int) -> np.ndarray:
    """Give a Hann taper that leaves the power of noise as it is."""
    taper = hann(bins)
    return (taper / np.sqrt(np.mean(taper**2))).astype(np.complex64)


def _mean_coherence(spectra: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Give the mean over all pairs, bin by bin, from `spectra` of (antennas, AVERAGES, bins) and their `powers`."""
    antennas = len(spectra)
    lengths = np.sqrt(AVERAGES * np.maximum(powers, np.finfo(np.float32).tiny))
    units = np.ascontiguousarray((spectra * (1 / lengths)[:, None]).transpose(2, 0, 1))
    conjugates = units.conj().transpose(0, 2, 1)
    if antennas <= _AT_ONCE:
        products = units @ conjugates
    else:
        # The product the other way round has the same sum of squares, and is a sum over the antennas.
        products = np.zeros((len(units), AVERAGES, AVERAGES), np.complex64)
        for first in range(0, antennas, _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            products += conjugates[:, :, some] @ units[:, some]
    parts = products.view(np.float32).reshape(len(products), -1)
    with_themselves = antennas  # each antenna's coherence with itself is 1
    return ((np.vecdot(parts, parts) - with_themselves) / (antennas * (antennas - 1))).clip(0, 1)
