"""How alike two antennas' signs are within narrow bins, where no delay between them matters.

An excerpt is SEGMENTS segments, each as long as its FFT. With A and B the spectra of two antennas, in one bin

    c = sum of A * conj(B) over the segments, over the norms of both        score = -(SEGMENTS - 1) * ln(1 - |c|^2)

On noise of any colour that score is exponential with a mean of 1. A pair's score is its mean over the bins, each capped
at BIN_CAP.
"""

import math
from typing import NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.ring import Ring, aligned_zeros, bits_from, row_after
from streamsense.onebit.segment_fft import CONJUGATE, FLOATS, ROW, SEGMENTS, fft, make_turns, places_of_bins
from streamsense.onebit.signs import WORD_BITS
from streamsense.onebit.simd import LANES, lane_sum, load, muladd, popcount, splat, store, swap

BIN_CAP = 6.0  # so that a spur, which fills a few bins, cannot pass for a wide signal

_LEAST_UNSHARED = math.exp(-BIN_CAP / (SEGMENTS - 1))  # 1 - |c|^2 at the cap
_NO_POWER = np.float32(1e-3)  # is added to each bin's power, so that an empty bin scores 0

# Spectral lines are as coherent between segments that lie apart as between those that belong together, and a
# transmitter's signal is not. The median of three distances is safe from a signal that repeats at one of them.
APART = (2, 3, 5)  # segments
_LINE_WEIGHT = 2.0  # the limit rises by this many times what lines add to the score
_FEW_CHANGES = 100  # of sign in an excerpt, at which the limit rises by 1; such noise has too few independent bins
_MOST_WIDENING = 2.0  # times the limit, so that a strong signal always passes, even one that repeats

# Row d weights the products of segments that are d apart: those beyond the last by 0, and the rest to make up for it.
WEIGHTS = np.array(
    [np.repeat(np.arange(SEGMENTS) < SEGMENTS - d, 2) / math.sqrt(1 - d / SEGMENTS) for d in range(max(APART) + 1)],
    np.float32,
)

# A piece is 32 snapshots of one segment in one word, with I in the lower half and Q in the upper. Shifted and masked,
# it is the two float32 of one snapshot.
_PIECE_BITS = 32
_LOWER_HALF = 2**_PIECE_BITS - 1
_SIGN_BITS = int(np.array([-0.0, -0.0], np.float32).view(np.int64)[0])
_ONES = int(np.array([1.0, 1.0], np.float32).view(np.int64)[0])


class Spectra(NamedTuple):
    """The spectra of one excerpt, and the tables that they are made with.

    values:   float32, (antennas, bins, ROW). The FFT leaves the bins in an order of its own.
    as_words: the same memory, as int64.
    turns:    from `make_turns`.
    scored:   int64; the places in `values` of the bins that are scored.
    scales:   float32, (antennas, scored); one over each bin's norm.
    cross:    float64, (scored, 2); c of the pair that was last scored.
    """

    values: np.ndarray
    as_words: np.ndarray
    turns: np.ndarray
    scored: np.ndarray
    scales: np.ndarray
    cross: np.ndarray


def make_spectra(antennas: int, bins: int, scored: np.ndarray) -> Spectra:
    """Make room for spectra of `bins` bins, a power of 4, of which those in `scored` count. 0 is the centre."""
    as_words = aligned_zeros((antennas, bins, SEGMENTS))
    return Spectra(
        values=as_words.view(np.float32),
        as_words=as_words,
        turns=make_turns(bins),
        scored=np.sort(places_of_bins(bins)[scored]),
        scales=np.zeros((antennas, len(scored)), np.float32),
        cross=np.zeros((len(scored), 2)),
    )


def make_excerpts(channels: int, antennas: int, bins: int) -> np.ndarray:
    """Make room for the signs of an excerpt of each channel: int64, (channels, antennas, pieces, SEGMENTS)."""
    return np.zeros((channels, antennas, bins // _PIECE_BITS, SEGMENTS), np.int64)


@inline
def copy_segment(ring: Ring, position: int, excerpts: np.ndarray, channel: int, segment: int) -> bool:
    """Copy a channel's signs from `position` on into a segment of its excerpt, and say whether all are usable."""
    _, antennas, pieces, _ = excerpts.shape
    rows = len(ring.unusable)
    row = position // WORD_BITS % rows
    shift = position % WORD_BITS
    unusable = 0
    for piece in range(0, pieces, 2):
        following = row_after(row, rows)
        unusable |= bits_from(ring.unusable[row], ring.unusable[following], shift)
        for antenna in range(antennas):
            plane = 2 * (channel * antennas + antenna)
            i = bits_from(ring.bits[row, plane], ring.bits[following, plane], shift)
            q = bits_from(ring.bits[row, plane + 1], ring.bits[following, plane + 1], shift)
            excerpts[channel, antenna, piece, segment] = (i & _LOWER_HALF) | (q << _PIECE_BITS)
            excerpts[channel, antenna, piece + 1, segment] = ((i >> _PIECE_BITS) & _LOWER_HALF) | (q & ~_LOWER_HALF)
        row = following
    return unusable == 0


@inline
def transform(excerpts: np.ndarray, channel: int, antenna: int, spectra: Spectra) -> None:
    """Fill in one antenna's spectra and scales from a channel's excerpt."""
    _, antennas, pieces, _ = excerpts.shape
    bins = len(spectra.turns)
    for snapshot in range(bins):
        piece = (channel * antennas + antenna) * pieces + snapshot // _PIECE_BITS
        shift = _PIECE_BITS - 1 - snapshot % _PIECE_BITS
        for segment in range(0, SEGMENTS, LANES):
            signs = load(excerpts, piece * SEGMENTS + segment) << shift
            store(spectra.as_words, (antenna * bins + snapshot) * SEGMENTS + segment, (signs & _SIGN_BITS) | _ONES)
    fft(spectra.values, antenna * bins * ROW, spectra.turns)

    for number, place in enumerate(spectra.scored):
        power = splat(np.float32(0))
        for column in range(0, ROW, FLOATS):
            value = load(spectra.values, (antenna * bins + place) * ROW + column)
            power = muladd(value, value, power)
        spectra.scales[antenna, number] = np.float32(1) / np.sqrt(lane_sum(power) + _NO_POWER)


@inline
def pair_score(spectra: Spectra, first: int, second: int, apart: int) -> float:
    """Score two antennas that have been transformed, and leave their c in `spectra.cross`.

    apart: each segment of the first is compared with the one this many later of the second.
    """
    bins = len(spectra.turns)
    for number, place in enumerate(spectra.scored):
        straight = splat(np.float32(0))
        crossed = splat(np.float32(0))
        for column in range(0, ROW, FLOATS):
            a = load(spectra.values, (first * bins + place) * ROW + column) * load(WEIGHTS, apart * ROW + column)
            b = load(spectra.values, (second * bins + place) * ROW + column + 2 * apart)
            straight = muladd(a, b, straight)
            crossed = muladd(swap(a), b, crossed)
        scale = spectra.scales[first, number] * spectra.scales[second, number]
        spectra.cross[number, 0] = scale * lane_sum(straight)
        spectra.cross[number, 1] = scale * lane_sum(crossed * load(CONJUGATE, 0))
    return _score_about(spectra.cross, 0.0, 0.0)


@inline
def is_confirmed(excerpts: np.ndarray, channel: int, spectra: Spectra, first: int, second: int, limit: float) -> bool:
    """Say whether the pair that was last scored passes the limit for a reason that a receiver's noise cannot give.

    In noise with strong lines, or so narrow that its signs seldom change, the bins are far from independent. The
    segments' ends then look like a correlation at zero delay, which is left to the Rao test, and the limit is widened.
    """
    score = delayed_score(spectra)
    if score <= limit or score > _MOST_WIDENING * limit:
        return score > limit
    total = 0.0
    lowest = BIN_CAP
    highest = 0.0
    for apart in APART:
        control = pair_score(spectra, first, second, apart)
        total += control
        lowest = min(lowest, control)
        highest = max(highest, control)
    median = total - lowest - highest
    changes = min(_sign_changes(excerpts, channel, first), _sign_changes(excerpts, channel, second))
    return score > limit + _LINE_WEIGHT * max(0.0, median - 1) + (_FEW_CHANGES / (changes + 1)) ** 2


@inline
def _sign_changes(excerpts: np.ndarray, channel: int, antenna: int) -> int:
    """Count how often an antenna's I or Q changes sign within the pieces of an excerpt."""
    changes = 0
    for piece in range(excerpts.shape[2]):
        for segment in range(SEGMENTS):
            signs = excerpts[channel, antenna, piece, segment]
            changes += popcount((signs ^ (signs >> 1)) & ~_SIGN_BITS)
    return changes


@inline
def delayed_score(spectra: Spectra) -> float:
    """Score the last pair again without its correlation at zero delay, which is the mean of c over the bins."""
    bins = len(spectra.cross)
    real = 0.0
    imaginary = 0.0
    for number in range(bins):
        real += spectra.cross[number, 0]
        imaginary += spectra.cross[number, 1]
    return _score_about(spectra.cross, real / bins, imaginary / bins)


@inline
def _score_about(cross: np.ndarray, real: float, imaginary: float) -> float:
    """Give the mean score of c less a constant. The bins are multiplied together, so that one logarithm serves."""
    unshared = 1.0
    for number in range(len(cross)):
        x = cross[number, 0] - real
        y = cross[number, 1] - imaginary
        unshared *= max(1 - x * x - y * y, _LEAST_UNSHARED)
    return -(SEGMENTS - 1) * math.log(unshared) / len(cross)
