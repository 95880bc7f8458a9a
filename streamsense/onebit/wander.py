"""Slow wander of each antenna's own, such as 1/f noise, which a long window is tested without.

A few of the lowest frequencies then carry much of the variance of rho, and no kappa mends that tail. So the mean of
each BLOCK snapshots is taken out of z, the signs less their mean and of unit norm. With u the blocks' sums of z,

    W_ab = sum of u_a * conj(u_b) / BLOCK      v_a = W_aa      gain_a = 1 / sqrt(1 - v_a)
    rho_ab becomes (rho_ab - W_ab) * gain_a * gain_b           a(l) becomes about (a(l) - v (1 - l / BLOCK)) * gain^2

That would also hide a carrier near the centre. So it is done only if the window shows slow power that one signal
cannot explain, and if no W_ab is larger than such noise would make it. Complex values lie in pairs of lanes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.ring import Ring, aligned_zeros, padded
from streamsense.onebit.scm import Counts, bit_count, real_lanes, sum_of_signs, times_conjugate, word_at
from streamsense.onebit.signs import WORD_BITS
from streamsense.onebit.simd import LANES, load, muladd, splat, store

BLOCK = 2 * WORD_BITS
LEAST_WINDOW = 16 * BLOCK  # in a shorter one, the window's own mean takes out enough

_FIRST_HALF = 2 ** (WORD_BITS // 2) - 1  # of a word
# These are over the root of the blocks. Flat noise on two antennas shows the first in under one window in 1,000. The
# second is lower, because the windows in which 1/f noise looks least its own are those in which it gives false alarms.
_EVIDENCE_TO_START = 3.5
_EVIDENCE_TO_GO_ON = 1.5
_MOST_SHARE = 0.5  # an antenna whose v is larger hears a signal
# In 1/f noise, a pair's |W| exceeds this over ln(blocks) times its unshared slow power less than once in 10^9 windows.
_BEYOND_CHANCE = 9.0
_FOR_SLOPES = 2.0  # the step between a block's two words shows about half of what is left; fitted on a hump
_MOST_HIDDEN = 0.08  # the |rho| at which two antennas fire at the default window and Pfa

# Overlapping windows are not each measured. These are the measurements in the time of one window.
_LOOKS_IF_ABSENT = 2
_LOOKS_IF_PRESENT = 128

# The rows of `Wander.antennas`.
_SUMS = 0  # u / sqrt(BLOCK) of the latest block
_SHARE = 1  # v: at first that of I and that of Q, and then their sum in both lanes
_FLAT = 2  # likewise, the v that noise would give if it were as dense at the centre as at a 64th of the rate
_SLOPE = 3  # at first the same of the step between a block's two words; then by what share that exceeds _FLAT
_GAIN = 4
_ROWS = 5

# The places in `Wander.held`.
_DUE = 0  # the position in the ring from which a window is measured again
_DROPPED = 1  # 1 if the wander is taken out, and otherwise 0


class Wander(NamedTuple):
    """The wander as it was last measured.

    products: float64, (antennas, lanes); W, laid out like `Counts.pairs`.
    antennas: float64, (_ROWS, lanes).
    held:     int64, (2,).
    """

    products: np.ndarray
    antennas: np.ndarray
    held: np.ndarray

    def forget(self) -> None:
        """Have the wander measured afresh in the next window."""
        self.held[:] = 0


def make_wander(antennas: int) -> Wander:
    """Make the wander of antennas that have shown none."""
    lanes = padded(antennas)
    return Wander(aligned_zeros((antennas, lanes), float), aligned_zeros((_ROWS, lanes), float), np.zeros(2, np.int64))


@inline
def is_dropped(wander: Wander) -> bool:
    """Say whether the latest window is tested without its wander."""
    return wander.held[_DROPPED] == 1


@inline
def follow_wander(
    ring: Ring, counts: Counts, wander: Wander, means: np.ndarray, scales: np.ndarray, start: int, window: int
) -> bool:
    """Measure the wander of the window from `start` if that is due, and say whether `is_dropped` has changed.

    means, scales: (lanes,); the signs' mean, and what gives them unit norm, which is 0 for an antenna not in use.
    """
    if start < wander.held[_DUE]:
        return False
    blocks = window // BLOCK
    _sum_blocks(ring, counts, wander, means, scales, start, blocks)
    was_dropped = is_dropped(wander)
    dropped = _is_noise(wander, scales, blocks)
    looks = _LOOKS_IF_PRESENT if dropped else _LOOKS_IF_ABSENT
    wander.held[_DROPPED] = 1 if dropped else 0
    wander.held[_DUE] = start + window // looks
    return dropped != was_dropped


@inline
def steady_rho(wander: Wander, rho: Any, antenna: int, lane: int) -> Any:
    """Take the wander out of one antenna's rho with a vector of others."""
    _, lanes = wander.products.shape
    gains = load(wander.antennas, _GAIN * lanes + lane) * wander.antennas[_GAIN, 2 * antenna]
    return (rho - load(wander.products, antenna * lanes + lane)) * gains


@inline
def steady_lag(wander: Wander, autocorrelation: Any, lag: int, lane: int) -> Any:
    """Take the wander out of a vector of antennas' a(l), at a lag of up to BLOCK."""
    _, lanes = wander.products.shape
    gain = load(wander.antennas, _GAIN * lanes + lane)
    slow = load(wander.antennas, _SHARE * lanes + lane) * real_lanes() * (1 - lag / BLOCK)
    return (autocorrelation - slow) * gain * gain


@inline
def steady_kappa(wander: Wander, kappa: Any, antenna: int, lane: int) -> Any:
    """Add to a vector of kappas what the lags miss once the wander is out.

    Each block has lost one snapshot to its mean, and what is left of the wander is mostly a slope within each block.
    """
    _, lanes = wander.products.shape
    slopes = load(wander.antennas, _SLOPE * lanes + lane) * wander.antennas[_SLOPE, 2 * antenna]
    return (kappa * BLOCK + _FOR_SLOPES * slopes) * (1 / (BLOCK - 1))


@inline
def _sum_blocks(
    ring: Ring, counts: Counts, wander: Wander, means: np.ndarray, scales: np.ndarray, start: int, blocks: int
) -> None:
    """Fill in W, and each plane's part of _SHARE, _FLAT and _SLOPE."""
    products = wander.products
    rows = wander.antennas
    antennas, lanes = products.shape
    for at in range(0, products.size, LANES):
        store(products, at, splat(0.0))
    for at in range(0, rows.size, LANES):
        store(rows, at, splat(0.0))

    for position in range(start, start + blocks * BLOCK, BLOCK):
        for lane in range(0, 2 * antennas, LANES):
            first = word_at(ring, counts, position, lane)
            second = word_at(ring, counts, position + WORD_BITS, lane)
            scale = load(scales, lane) * (1 / math.sqrt(BLOCK))
            first_sum = sum_of_signs(bit_count(first), WORD_BITS)
            second_sum = sum_of_signs(bit_count(second), WORD_BITS)
            sums = (first_sum + second_sum - BLOCK * load(means, lane)) * scale
            store(rows, _SUMS * lanes + lane, sums)
            _add_squares(rows, _SHARE * lanes + lane, sums)
            _add_squares(rows, _SLOPE * lanes + lane, (first_sum - second_sum) * scale)
            _add_squares(rows, _FLAT * lanes + lane, sum_of_signs(bit_count(first ^ _FIRST_HALF), WORD_BITS) * scale)
            _add_squares(rows, _FLAT * lanes + lane, sum_of_signs(bit_count(second ^ _FIRST_HALF), WORD_BITS) * scale)
        for antenna in range(1, antennas):
            i = rows[_SUMS, 2 * antenna]
            q = rows[_SUMS, 2 * antenna + 1]
            for lane in range(0, 2 * antenna, LANES):
                at = antenna * lanes + lane
                store(products, at, load(products, at) + times_conjugate(i, q, load(rows, _SUMS * lanes + lane)))


@inline
def _add_squares(rows: np.ndarray, at: int, values: Any) -> None:
    store(rows, at, muladd(values, values, load(rows, at)))


@inline
def _is_noise(wander: Wander, scales: np.ndarray, blocks: int) -> bool:
    """Finish the rows of `wander.antennas`, and say whether there is wander that the antennas do not share.

    One signal, at whatever gains, leaves the lesser eigenvalue of a pair's slow covariance at that of flat noise.
    """
    rows = wander.antennas
    beyond_chance = _BEYOND_CHANCE / math.log(blocks)
    used = 0
    eigenvalues = 0.0
    likeness = 0.0
    for ours in range(0, 2 * len(wander.products), 2):
        if scales[ours] == 0:
            continue
        used += 1
        share = rows[_SHARE, ours] + rows[_SHARE, ours + 1]
        flat = rows[_FLAT, ours] + rows[_FLAT, ours + 1]
        if share > _MOST_SHARE or flat == 0:
            return False
        rows[_SHARE, ours] = rows[_SHARE, ours + 1] = share
        rows[_FLAT, ours] = rows[_FLAT, ours + 1] = flat
        slope = rows[_SLOPE, ours] + rows[_SLOPE, ours + 1]
        rows[_SLOPE, ours] = rows[_SLOPE, ours + 1] = max(slope / flat - 1, 0.0)
        rows[_GAIN, ours] = rows[_GAIN, ours + 1] = 1 / math.sqrt(1 - share)

        for theirs in range(0, ours, 2):
            if scales[theirs] == 0:
                continue
            shared = math.hypot(wander.products[ours // 2, theirs], wander.products[ours // 2, theirs + 1])
            unshared = math.sqrt(share * rows[_SHARE, theirs]) - shared
            limit = min(beyond_chance * unshared, _MOST_HIDDEN)
            if shared >= limit:
                return False
            likeness += shared / limit

            our_excess = share / flat
            their_excess = rows[_SHARE, theirs] / rows[_FLAT, theirs]
            cross = shared / math.sqrt(flat * rows[_FLAT, theirs])
            eigenvalues += (our_excess + their_excess) / 2 - math.hypot((our_excess - their_excess) / 2, cross)

    # The more antennas there are, the less their mean over the pairs can owe to chance.
    pairs = used * (used - 1) / 2
    evidence = _EVIDENCE_TO_GO_ON if is_dropped(wander) else _EVIDENCE_TO_START
    is_present = eigenvalues / pairs > 1 + evidence * math.sqrt(2 / used / blocks)
    return is_present and likeness / pairs < (1 + 4 / used) / 3
