"""The part of kappa that lies beyond the lags that are always counted, as a factor on every pair's kappa.

With c(l) the mean over pairs of Re a_a(l) * conj(a_b(l)), that part is 2 * c(l) summed over the further lags. The mean
of c(l) over the later half of the counted lags, the "plateau", shows whether there is any. It matters in two cases.

A narrow hump in the noise has a high plateau. Then c(l) is sampled up to lag 128; it is smooth wherever the hump lies.
A tone has a high plateau too, but its c(l) does not die away, and it is left alone.

Noise with sharp edges has a c(l) that falls as 1 / l^2, so as much lies beyond the counted lags as in their later half.
The mean's removal hides about kappa / n of kappa more. Together that is a hundredth or two, which only many antennas
can tell, and only they are troubled by.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.ring import Ring, aligned_zeros, padded
from streamsense.onebit.scm import Counts, bit_count, complex_product, product_bits, real_lanes, word_at
from streamsense.onebit.signs import WORD_BITS
from streamsense.onebit.simd import LANES, lane_sum, load, muladd, splat, store, swap
from streamsense.onebit.wander import Wander, is_dropped, steady_lag

_LEAST_WINDOW = 1024  # in which a hump is looked for; it has 32 lags
_FEW_ANTENNAS = 16
_COLOURED = 1.05  # a mean kappa that white noise does not reach
_MOST_FOR_EDGES = 0.04  # of kappa

_FARTHEST = 128
_SAMPLED = 16  # lags in each octave
_LEAST_SHARE = 0.03  # of kappa, that the later half of the counted lags must hold
_LEAST_SIGMAS = 6.0  # by which the plateau must stand out from that of noise without a hump
_DIED_AWAY = 0.4  # times the plateau, in the last octave
_MAKE_UP = 1.2  # for what lies further still
_GAP = 512  # over the window, is added to that at the centre, where the mean's removal leaves a narrow gap in a hump

# A narrow signal is a hump that the antennas share. In a short window chance can make a hump look shared, so kappa is
# raised by up to this share even then, unless T is so many standard deviations, and so much more, above its mean.
_MOST_IF_SHARED = 0.2
_SURE_SIGMAS = 8.0
_SURE_MARGIN = 32.0
_SHARED = 0.5  # the mean |rho|^2 over the plateau, which is 1 for a signal
_STRONG = 1 / 9  # a mean |rho|^2 that is never put down to a hump

# A radar's pulse dies away as a hump does. But it rules the signs of a word or two, which a hump of noise never does.
_PULSE_LAG = 16
_PULSE_LEVEL = 0.25  # of c(l) within one word, where 1 is a pure tone
_PULSE_OVER_PLATEAU = 8.0

# Windows that mostly overlap share a measurement, of which there are this many in the time of one window. With fewer,
# a verdict would depend on which windows the gate lets through.
_LOOKS = 8
_HELD = np.dtype([("due", int), ("beyond", float)])  # from which position to measure again, and what was last found


class FarLags(NamedTuple):
    """What is kept of the far lags. `held` is _HELD, (1,), and `row` is float64, (lanes,), for a(l) at one lag."""

    held: np.ndarray
    row: np.ndarray

    def forget(self) -> None:
        """Have the far lags counted in the next window that needs them."""
        self.held["due"] = 0


class Seen(NamedTuple):
    """What the counted lags show of the `window` snapshots from `start`, on `used` antennas.

    means, scales: (lanes,); the signs' mean, and what gives them unit norm, which is 0 for an antenna not in use.
    in_use:        (lanes,); 1 for an antenna in use, and otherwise 0.
    kappa:         its mean over the pairs.
    plain:         T with a kappa of 1.
    """

    start: int
    window: int
    used: int
    means: np.ndarray
    scales: np.ndarray
    in_use: np.ndarray
    kappa: float
    plain: float


def make_far_lags(antennas: int) -> FarLags:
    """Make the far lags of antennas that have not needed them yet."""
    return FarLags(np.zeros(1, _HELD), aligned_zeros((padded(antennas),), float))


@inline
def far_factor(
    ring: Ring, counts: Counts, far: FarLags, wander: Wander, autocorrelation: np.ndarray, lags: int, seen: Seen
) -> float:
    """Give the factor, 1 or more, by which kappa is too small. Row l - 1 of `autocorrelation` holds a(l)."""
    if seen.window < _LEAST_WINDOW and seen.used <= _FEW_ANTENNAS:
        return 1.0
    _, lanes = autocorrelation.shape
    later_half = 0.0
    real_sums = splat(0.0)
    for row in range(lags // 2, lags):
        later_half += 2 * _mean_over_pairs(autocorrelation, row * lanes, seen)
        for lane in range(0, lanes, LANES):
            wanted = real_lanes() * load(seen.in_use, lane)
            real_sums = muladd(load(autocorrelation, row * lanes + lane), wanted, real_sums)

    beyond = 0.0
    if seen.used > _FEW_ANTENNAS and seen.kappa > _COLOURED:
        for_the_mean = seen.kappa * (seen.kappa - 1) / seen.window
        beyond = min(max(later_half, 0.0) + for_the_mean, _MOST_FOR_EDGES * seen.kappa)
    if seen.window >= _LEAST_WINDOW and later_half > _LEAST_SHARE * seen.kappa:
        plateau = later_half / lags
        at_the_centre = (lane_sum(real_sums) / (_SAMPLED * seen.used)) ** 2 / plateau  # from 0 to about 1
        make_up = _MAKE_UP + min(at_the_centre, 1.0) * _GAP / seen.window
        beyond = max(beyond, _of_a_hump(ring, counts, far, wander, seen, plateau, make_up))
    return 1 + beyond / seen.kappa


@inline
def _of_a_hump(
    ring: Ring, counts: Counts, far: FarLags, wander: Wander, seen: Seen, plateau: float, make_up: float
) -> float:
    """Give what a hump adds to kappa beyond lag 32, or 0 if the plateau is chance, a line, a pulse or a signal."""
    freedom = seen.used * (seen.used - 1)
    chance = seen.kappa * math.sqrt(seen.kappa / (_SAMPLED * freedom)) / seen.window
    strength = seen.plain / (freedom * (seen.window - 1))
    looks_shared = strength > _SHARED * plateau
    is_sure = seen.plain / seen.kappa > freedom + _SURE_SIGMAS * math.sqrt(2 * freedom) + _SURE_MARGIN
    if plateau < _LEAST_SIGMAS * chance or strength > _STRONG or (looks_shared and is_sure):
        return 0.0
    if looks_shared and _strongest_word(ring, counts, far, seen) > max(_PULSE_LEVEL, _PULSE_OVER_PLATEAU * plateau):
        return 0.0

    held = far.held[0]
    if seen.start >= held.due:
        held.due = seen.start + seen.window // _LOOKS
        held.beyond = 0.0
        for last in (_FARTHEST, _FARTHEST // 2):
            level = _mean_in_octave(ring, counts, far, wander, seen, last)
            if last == _FARTHEST and level > _DIED_AWAY * plateau:
                break
            held.beyond += make_up * last * level  # the octave has half that many lags, and each counts twice
    return min(held.beyond, _MOST_IF_SHARED * seen.kappa) if looks_shared else held.beyond


@inline
def _strongest_word(ring: Ring, counts: Counts, far: FarLags, seen: Seen) -> float:
    """Give the largest c(_PULSE_LAG) that any of the window's whole words has alone."""
    strongest = 0.0
    for position in range(seen.start + _PULSE_LAG, seen.start + seen.window - WORD_BITS + 1, WORD_BITS):
        for lane in range(0, 2 * len(counts.pairs), LANES):
            u_and_v = _lag_counts(ring, counts, position, _PULSE_LAG, lane)
            store(far.row, lane, _centred(u_and_v, WORD_BITS, seen, lane) * (seen.window / WORD_BITS))
        strongest = max(strongest, _mean_over_pairs(far.row, 0, seen))
    return strongest


@inline
def _lag_counts(ring: Ring, counts: Counts, position: int, lag: int, lane: int) -> Any:
    """Count the products of the word at a position with the one `lag` snapshots earlier, for a vector of antennas."""
    now = word_at(ring, counts, position, lane)
    past = word_at(ring, counts, position - lag, lane)
    return bit_count(product_bits(swap(now), now ^ swap(now), past))


@inline
def _centred(u_and_v: Any, terms: int, seen: Seen, lane: int) -> Any:
    """Turn the counts of that many products into their share of a(l), with the window's mean taken out."""
    mean = load(seen.means, lane)
    scale = load(seen.scales, lane)
    centred = complex_product(u_and_v, terms) - terms * (mean * mean + swap(mean * mean)) * real_lanes()
    return centred * scale * scale


@inline
def _mean_in_octave(ring: Ring, counts: Counts, far: FarLags, wander: Wander, seen: Seen, last: int) -> float:
    """Give the mean of c(l) over _SAMPLED lags above half of `last`, from the whole words after the first _FARTHEST."""
    terms = (seen.window - _FARTHEST) // WORD_BITS * WORD_BITS
    first = seen.start + _FARTHEST
    step = last // 2 // _SAMPLED
    total = 0.0
    for lag in range(last // 2 + step // 2, last, step):
        for lane in range(0, 2 * len(counts.pairs), LANES):
            u_and_v = splat(0)
            for position in range(first, first + terms, WORD_BITS):
                u_and_v = u_and_v + _lag_counts(ring, counts, position, lag, lane)
            value = _centred(u_and_v, terms, seen, lane) * ((seen.window - lag) / terms)
            store(far.row, lane, steady_lag(wander, value, lag, lane) if is_dropped(wander) else value)
        total += _mean_over_pairs(far.row, 0, seen)
    return total / _SAMPLED


@inline
def _mean_over_pairs(values: np.ndarray, first: int, seen: Seen) -> float:
    """Give c(l) from the antennas' a(l) at a flat index, as the square of their sum less their squares."""
    sums = splat(0.0)
    squares = splat(0.0)
    for lane in range(0, len(seen.in_use), LANES):
        value = load(values, first + lane) * load(seen.in_use, lane)
        sums = sums + value
        squares = muladd(value, value, squares)
    real = lane_sum(sums * real_lanes())
    imaginary = lane_sum(sums) - real
    return (real * real + imaginary * imaginary - lane_sum(squares)) / (seen.used * (seen.used - 1))
