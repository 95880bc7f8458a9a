"""A search for one delay at which two antennas' signs are correlated.

A pair's coherence score is a mean over all bins, so it misses a signal that fills few of them, or that one antenna
barely hears. Such a signal still correlates the pair at the delay between them. The FFT of A * conj(B) gives each
segment's correlation r at every delay, and the delay at which their sum is largest is the peak. Its height is

    |sum of r| / sqrt(sum of |r - mean of r|^2)

in standard errors. The error is taken from how the segments differ, so it holds for noise of any colour.
"""

import math
from typing import NamedTuple

import numpy as np

from streamsense.onebit.coherence import APART, WEIGHTS, Spectra
from streamsense.onebit.compiling import inline
from streamsense.onebit.ring import aligned_zeros
from streamsense.onebit.segment_fft import CONJUGATE, FLOATS, ROW, SEGMENTS, fft, places_of_bins
from streamsense.onebit.simd import LANES, lane_sum, load, muladd, splat, store, swap

# The search takes several times as long as a score, so it needs one of these hints. Noise gives each in few excerpts.
_HINT_SHARE = 0.2  # of the way from 1 to the limit that the pair's score has gone
_HINT_SQUARED = 0.25  # |c|^2 in one bin

# Coupling and spectral lines can make a peak too. These are the standard errors by which it must stand above them.
_ABOVE_NO_DELAY = 4.0
_ABOVE_LINES = 3.0
_LEAST_LEAD = 0.3  # of the peak, by which it must do so too, since a strong line has next to no error

_SIGN_POWER = 2  # of a snapshot whose I and Q are each 1 or -1
_REAL_PART = np.array([1, 0] * LANES, np.float32)
_IMAGINARY_PART = np.array([0, 1] * LANES, np.float32)


class Search(NamedTuple):
    """The rules of the search, and its room to work in.

    limit:       the height that the peak of noise does not reach.
    strong_size: the size from which a peak is a signal even if it comes from spectral lines.
    pairs:       bool, (channels, antennas, antennas); those that are searched.
    scored:      int64; the number of the bin at each of the places in `Spectra.scored`.
    products:    float32, (bins, ROW); A * conj(B) in each bin, and then r at each delay. The first row has no delay.
    """

    limit: float
    strong_size: float
    pairs: np.ndarray
    scored: np.ndarray
    products: np.ndarray


class Peak(NamedTuple):
    """The largest |sum of r| over the delays, its standard error, and |sum of r| at no delay."""

    size: float
    error: float
    at_no_delay: float


def make_search(spectra: Spectra, limit: float, strong_correlation: float, pairs: np.ndarray) -> Search:
    """Make the search for these spectra. From `strong_correlation` on, spectral lines count as a signal."""
    bins = len(spectra.turns)
    size_of_equal_signs = _SIGN_POWER * SEGMENTS * bins**2
    products = aligned_zeros((bins, SEGMENTS)).view(np.float32)
    return Search(
        limit, strong_correlation * size_of_equal_signs, pairs, places_of_bins(bins)[spectra.scored], products
    )


@inline
def is_worth_searching(spectra: Spectra, share: float) -> bool:
    """Say whether the pair that was last scored gives a hint. Its score went `share` of the way from 1 to its limit."""
    strong_bins = 0
    for number in range(len(spectra.cross)):
        real = spectra.cross[number, 0]
        imaginary = spectra.cross[number, 1]
        strong_bins += real * real + imaginary * imaginary > _HINT_SQUARED
    return share > _HINT_SHARE or strong_bins > 0


@inline
def has_delayed_peak(search: Search, spectra: Spectra, first: int, second: int) -> bool:
    """Say whether two antennas that have been transformed have a peak that only a delayed signal can give.

    What they share at no delay is left to the Rao test. A weak peak must also not come from spectral lines.
    """
    peak = _peak_between(search, spectra, first, second, 0)
    if peak.size <= search.limit * peak.error:
        return False
    if peak.at_no_delay > _well_under(peak, _ABOVE_NO_DELAY):
        return False
    if peak.size > search.strong_size:
        return True
    return not _comes_from_lines(search, spectra, first, second, peak)


@inline
def _comes_from_lines(search: Search, spectra: Spectra, first: int, second: int, peak: Peak) -> bool:
    """Say whether segments that lie apart have about as high a peak, at most distances, as they do under lines."""
    rivals = 0
    for apart in APART:
        control = _peak_between(search, spectra, first, second, apart)
        if control.size > _well_under(peak, _ABOVE_LINES):
            rivals += 1
    return rivals > len(APART) / 2


@inline
def _peak_between(search: Search, spectra: Spectra, first: int, second: int, apart: int) -> Peak:
    """Give the peak between each segment of the first antenna and the one `apart` later of the second."""
    _correlate(search, spectra, first, second, apart)
    return _find_peak(search.products)


@inline
def _well_under(peak: Peak, errors: float) -> float:
    """Give the largest size that the peak clearly stands above."""
    return peak.size - max(errors * peak.error, _LEAST_LEAD * peak.size)


@inline
def _correlate(search: Search, spectra: Spectra, first: int, second: int, apart: int) -> None:
    """Fill `search.products` with r, between each segment of the first and the one `apart` later of the second."""
    bins = len(spectra.turns)
    for at in range(0, bins * ROW, FLOATS):
        store(search.products, at, splat(np.float32(0)))
    for number, place in enumerate(spectra.scored):
        for column in range(0, ROW, FLOATS):
            a = load(spectra.values, (first * bins + place) * ROW + column) * load(WEIGHTS, apart * ROW + column)
            b = load(spectra.values, (second * bins + place) * ROW + column + 2 * apart)
            straight = a * b
            crossed = swap(a) * b * load(CONJUGATE, 0)
            real = (straight + swap(straight)) * load(_REAL_PART, 0)
            product = muladd(crossed + swap(crossed), load(_IMAGINARY_PART, 0), real)
            store(search.products, search.scored[number] * ROW + column, product)
    fft(search.products, 0, spectra.turns)


@inline
def _find_peak(correlations: np.ndarray) -> Peak:
    """Find the peak. Its error is at least the mean one of all delays, since 32 segments may agree by chance."""
    largest = 0.0
    at_no_delay = 0.0
    scatter_at_peak = 0.0
    total_scatter = 0.0
    for row in range(len(correlations)):
        sums = splat(np.float32(0))
        power = splat(np.float32(0))
        for column in range(0, ROW, FLOATS):
            value = load(correlations, row * ROW + column)
            sums = sums + value
            power = muladd(value, value, power)
        real = lane_sum(sums * load(_REAL_PART, 0))
        imaginary = lane_sum(sums * load(_IMAGINARY_PART, 0))
        squared = real * real + imaginary * imaginary
        scatter = max(0.0, lane_sum(power) - squared / SEGMENTS)
        total_scatter += scatter
        if row == 0:
            at_no_delay = squared
        if squared > largest:
            largest = squared
            scatter_at_peak = scatter
    scatter = max(scatter_at_peak, total_scatter / len(correlations))
    return Peak(math.sqrt(largest), math.sqrt(scatter), math.sqrt(at_no_delay))
