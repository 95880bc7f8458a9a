"""The Rao statistic with each antenna's offset and the noise's colour measured from the same window.

With z the signs less their mean, scaled to unit norm, and a(l) an antenna's autocorrelation at lag l:

    rho_ab = sum of z_a * conj(z_b)         kappa_ab = max(1, 1 + 2 Re sum over l of a_a(l) * conj(a_b(l)))
    T = 2 * sum over pairs of (n / kappa_ab - 1) * |rho_ab - standing_ab|^2

kappa is how much colour inflates the variance of rho; the -1 pays for the mean. Complex values lie in pairs of lanes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.ring import Ring, aligned_zeros, padded
from streamsense.onebit.scm import LAG_STEP, Counts, first_lags, is_folded, lag_rows, move, word_at
from streamsense.onebit.simd import (
    LANES,
    lane_sum,
    larger,
    load,
    load_pair,
    lower_half,
    muladd,
    real,
    splat,
    store,
    swap,
    tally,
    total,
    upper_half,
)
from streamsense.onebit.white import FIRST_LANES

# The variance of an antenna's complex signs is 2 when healthy, and at most 1 when a comparator is stuck or the offset
# is above the noise. One that has been left out must do better than that, or it would come and go.
BAD_VARIANCE, RECOVERED_VARIANCE = 1.0, 1.25
UNUSABLE, BLIND = -1, 0  # in place of the number of antennas, for a window that has no statistic

_CONJUGATE = np.array([1.0, -1.0] * LANES)
_MEAN, _SCALE, _USED, _STUCK_AT = range(4)


class Model(NamedTuple):
    """What `measured_statistics` keeps beside the counts.

    is_channel: of the filter bank. No mean is removed, since carriers sit at channels' centres, and health is given.
    bad:      int64, (antennas,). For how many windows running each has been bad, up to `patience`: then it is left out.
    standing: (antennas, lanes). The correlation to subtract, laid out like `Counts.pairs`.
    rho_sum:  the same shape. The sum of rho over the windows that had a statistic.
    totals:   how many those were, and the sum of their kappa.
    """

    lags: int
    patience: int
    is_channel: bool
    bad: np.ndarray
    standing: np.ndarray
    rho_sum: np.ndarray
    totals: np.ndarray
    antennas: np.ndarray  # _MEAN, _SCALE and _USED of each, and _STUCK_AT: its mean when it went bad
    auto: np.ndarray  # scratch: a(l)


def make_model(antennas: int, lags: int, patience: int, is_channel: bool = False) -> Model:
    lanes = padded(antennas)
    standing, rho_sum, each, auto = (aligned_zeros((k, lanes), float) for k in (antennas, antennas, 4, lag_rows(lags)))
    return Model(lags, patience, is_channel, np.zeros(antennas, np.int64), standing, rho_sum, np.zeros(2), each, auto)


@inline
def _check_antennas(counts: Counts, model: Model, window: int) -> tuple[int, float]:
    """Set each antenna's mean and scale. Returns how many are in use, or BLIND, and their least variance."""
    used, least, suspect, each = 0, 2.0, False, model.antennas
    for a in range(len(model.bad)):
        i, q = 1 - 2 * counts.ones[2 * a] / window, 1 - 2 * counts.ones[2 * a + 1] / window
        # An offset that turns is a carrier near the centre, not a fault: the count starts again.
        if not model.bad[a] or i * each[_STUCK_AT, 2 * a] + q * each[_STUCK_AT, 2 * a + 1] < -0.5:
            model.bad[a], each[_STUCK_AT, 2 * a], each[_STUCK_AT, 2 * a + 1] = 0, i, q
        variance, left_out = 2 - i * i - q * q, model.bad[a] >= model.patience
        good = variance > (RECOVERED_VARIANCE if left_out else BAD_VARIANCE)
        suspect |= not good and not left_out
        model.bad[a] = 0 if good else min(model.bad[a] + 1, model.patience)
        used, least = used + good, min(least, variance) if good else least
        each[_MEAN, 2 * a], each[_MEAN, 2 * a + 1] = i, q
        each[_SCALE, 2 * a] = each[_SCALE, 2 * a + 1] = 1 / math.sqrt(window * variance) if good else 0.0
        each[_USED, 2 * a] = each[_USED, 2 * a + 1] = good
    return BLIND if suspect or used < 2 else used, least


@inline
def _take_antennas(model: Model, window: int, good: int) -> None:
    for plane in range(2 * len(model.bad)):
        model.antennas[_USED, plane] = good >> (plane >> 1) & 1
        model.antennas[_SCALE, plane] = model.antennas[_USED, plane] / math.sqrt(2 * window)


@inline
def _product(u_and_v: Any, terms: int) -> Any:
    """The complex sum that two counts stand for."""
    sums = terms - 2.0 * real(u_and_v)
    return muladd(sums, load(_CONJUGATE, 0), swap(sums))


@inline
def _count(bits: Any) -> Any:
    return total(tally(splat(0), bits))


@inline
def _autocorrelate(ring: Ring, counts: Counts, model: Model, start: int, window: int) -> None:
    """a(l) = (R - (n + l) |mean|^2 + conj(mean) * head + mean * conj(tail)) / (n * variance).

    R is the sum of products at lag l within the window; head and tail are the sums of its first and last l snapshots.
    """
    lanes, conjugate = len(counts.ones), load(_CONJUGATE, 0)
    i_lanes, behind = 0.5 + 0.5 * conjugate, start + 64 * len(ring.bits) - 64
    for lane in range(0, 2 * len(model.bad), LANES):
        folded, (lag, rows) = is_folded(counts, lane), first_lags(counts, lane)
        first, before = word_at(ring, counts, start, lane), word_at(ring, counts, behind, lane)
        last = word_at(ring, counts, behind + window, lane)
        mean, scale = load(model.antennas, _MEAN * lanes + lane), load(model.antennas, _SCALE * lanes + lane)
        mean, weight = (lower_half(mean), lower_half(scale * scale)) if folded else (mean, scale * scale)
        # conj(mean) * w is i * w + q * swap(w), and mean * w is i * w - q * swap(w). Each sum of signs is its length
        # less twice a count, so a(l) is a constant, a step for each lag, and a multiple of each count and of its swap.
        i = mean * i_lanes + swap(mean * i_lanes)
        q = swap(mean - mean * i_lanes) - (mean - mean * i_lanes)
        power = mean * mean + swap(mean * mean)
        step = weight * i_lanes * (2.0 * (i + q) - 2.0 - power)
        constant = muladd(step, real(lag), weight * i_lanes * (2.0 - power) * window)
        by_one, by_i, by_q = -2.0 * weight, -2.0 * weight * i, swap(-2.0 * weight * q)
        for row in range(rows):
            within = (1 << lag) - 1
            past = before >> (64 - lag)  # what the first `lag` snapshots were counted against, from before the window
            early = (swap(first) ^ past ^ ((first ^ swap(first)) & (past ^ swap(past)))) & within
            inside = real(load(counts.lagged, row * lanes + lane) - _count(early))
            head, tail = real(_count(first & within)), real(_count(last >> (64 - lag)))
            straight = muladd(by_one * conjugate, inside, muladd(by_i, head, muladd(by_i * conjugate, tail, constant)))
            crossed = muladd(by_one, inside, muladd(by_q, head, by_q * conjugate * -1.0 * tail))
            store(model.auto, row * lanes + lane, straight + swap(crossed))
            if folded:
                store(model.auto, (rows + row) * lanes + lane, upper_half(straight + swap(crossed)))
            lag, constant = lag + 1, constant + step
        for row in range(model.lags, len(model.auto)):
            store(model.auto, row * lanes + lane, splat(0.0))


@inline
def _kappa(auto: np.ndarray, a: int, lane: int) -> Any:
    """Of antenna a with a vector of others, in both lanes of each."""
    lags, lanes = auto.shape
    w = x = y = z = splat(0.0)
    for at in range(0, lags * lanes, LAG_STEP * lanes):
        w = muladd(load_pair(auto, at + 2 * a), load(auto, at + lane), w)
        x = muladd(load_pair(auto, at + lanes + 2 * a), load(auto, at + lanes + lane), x)
        y = muladd(load_pair(auto, at + 2 * lanes + 2 * a), load(auto, at + 2 * lanes + lane), y)
        z = muladd(load_pair(auto, at + 3 * lanes + 2 * a), load(auto, at + 3 * lanes + lane), z)
    sums = (w + x) + (y + z)
    return larger(1.0 + 2.0 * (sums + swap(sums)), splat(1.0))


@inline
def _sum_pairs(counts: Counts, model: Model, window: int) -> tuple[float, float]:
    """T, and the sum of kappa."""
    lanes, each, conjugate = len(counts.ones), model.antennas, load(_CONJUGATE, 0)
    statistic = kappas = splat(0.0)
    for a in range(1, len(model.bad)):
        if not each[_USED, 2 * a]:
            continue
        i, q = window * each[_MEAN, 2 * a], window * each[_MEAN, 2 * a + 1]
        for lane in range(0, 2 * a, LANES):
            at, mean = a * lanes + lane, load(each, _MEAN * lanes + lane)
            used = load(each, _USED * lanes + lane) * load(FIRST_LANES, max(0, LANES + lane - 2 * a))
            centred = _product(load(counts.pairs, at), window) - muladd(i * conjugate, mean, q * swap(mean))
            rho = centred * load(each, _SCALE * lanes + lane) * (each[_SCALE, 2 * a] * used)
            store(model.rho_sum, at, load(model.rho_sum, at) + rho)
            excess, kappa = rho - load(model.standing, at) * used, _kappa(model.auto, a, lane)
            statistic = muladd(excess * excess, window / kappa - 1.0, statistic)
            kappas = muladd(kappa, used, kappas)
    return 2 * lane_sum(statistic), lane_sum(kappas) / 2


@kernel
def measured_statistics(
    ring: Ring,
    counts: Counts,
    model: Model,
    start: int,
    window: int,
    hop: int,
    statistic: np.ndarray,
    kappa: np.ndarray,
    variance: np.ndarray,
    antennas: np.ndarray,
    good: np.ndarray,
) -> None:
    """For windows `hop` apart from position `start`: T or NaN, and the mean kappa.

    Also the antennas' least variance, how many are used, and which, a bit each. For a channel, those three are inputs.
    """
    for k in range(len(statistic)):
        move(ring, counts, start + k * hop, window)
        if model.is_channel:
            _take_antennas(model, window, good[k])
        else:
            antennas[k], variance[k] = (UNUSABLE, 2.0) if counts.held[1] else _check_antennas(counts, model, window)
            good[k] = 0
            for a in range(len(model.bad)):
                good[k] |= np.int64(model.antennas[_USED, 2 * a]) << a
        statistic[k], kappa[k], used = np.nan, 1.0, antennas[k]
        if used > 0:
            _autocorrelate(ring, counts, model, start + k * hop, window)
            statistic[k], kappas = _sum_pairs(counts, model, window)
            kappa[k] = kappas / (used * (used - 1) / 2)
            model.totals[0], model.totals[1] = model.totals[0] + 1, model.totals[1] + kappa[k]
