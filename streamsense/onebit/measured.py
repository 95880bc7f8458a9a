"""The Rao statistic with each antenna's offset and the noise's colour measured from the same window of n snapshots.

With z the signs less their mean, scaled to unit norm, and a(l) an antenna's autocorrelation at lag l:

    rho_ab = sum of z_a * conj(z_b)         kappa_ab = max(1, 1 + 2 Re sum over l of a_a(l) * conj(a_b(l)))
    T = 2 * sum over pairs of (n / kappa_ab - 1) * |rho_ab - standing_ab|^2

kappa is how much colour inflates the variance of rho; the -1 pays for the mean. Complex values lie in pairs of lanes.
Where no kappa could change the verdict, `gate` lets a window keep the last that was measured.
Two kinds of noise need more than this, and get it only where the window shows them: see `wander` and `far_lags`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.colour import autocorrelate, pair_kappa
from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.far_lags import FarLags, Seen, far_factor, make_far_lags
from streamsense.onebit.gate import Gate, drop_kappa, hold_kappa, lacks_limits, may_keep_kappa
from streamsense.onebit.ring import Ring, aligned_zeros, padded
from streamsense.onebit.scm import (
    Counts,
    complex_product,
    earlier_antennas,
    has_unusable,
    lag_rows,
    move,
    move_lags,
    real_lanes,
    times_conjugate,
)
from streamsense.onebit.simd import LANES, lane_sum, larger, load, muladd, smaller, splat, store, swap
from streamsense.onebit.wander import (
    LEAST_WINDOW,
    Wander,
    follow_wander,
    is_dropped,
    make_wander,
    steady_kappa,
    steady_lag,
    steady_rho,
)

# The variance of an antenna's complex signs is 2 when healthy, and at most 1 when a comparator is stuck or the offset
# is above the noise. One that has been left out must do better than that, or it would come and go.
_FULL_VARIANCE = 2.0
BAD_VARIANCE = 1.0
RECOVERED_VARIANCE = 1.25

# An offset has turned when its dot product with the offset at which the antenna went bad is below this.
_TURNED = -0.5

# These stand in place of the number of antennas, for a window that has no statistic.
UNUSABLE = -1  # it has a NaN or infinite value
BLIND = 0  # an antenna is bad and not yet left out, or fewer than two are good

# The rows of `Model.antennas`.
_MEAN = 0  # of the signs
_SCALE = 1  # what gives the signs unit norm, in both lanes; 0 if the antenna is not in use
_USED = 2  # 1 in both lanes if the antenna is in use, and otherwise 0
_STUCK_AT = 3  # the mean when the antenna went bad
_ROWS = 4

# The places in `Model.totals`.
WINDOWS = 0
KAPPA_SUM = 1
_KAPPA = 2


class Model(NamedTuple):
    """What `measured_statistics` keeps beside the counts. Arrays are float64, but for `bad`.

    lags:       at how many the colour is measured.
    patience:   for how many windows running an antenna must be bad before it is left out.
    is_channel: whether this is a channel of the filter bank. If so, no mean is removed, since carriers sit at channels'
                centres, and the antennas' health is taken from the whole band.
    bad:        int64, (antennas,). For how many windows running each has been bad, up to `patience`.
    standing:   (antennas, lanes). The correlation to subtract, laid out like `Counts.pairs`.
    rho_sum:    (antennas, lanes). The sum of rho over the windows that had a statistic.
    squares:    (antennas, lanes). The squares of the two parts of rho - standing in the latest window.
    weights:    (antennas, lanes). Each pair's n / kappa - 1, as it was last measured.
    totals:     (3,). How many WINDOWS had a statistic, their KAPPA_SUM, and the mean _KAPPA as it was last measured.
    antennas:   (_ROWS, lanes). What is known of each antenna in the latest window.
    autocorrelation: (lags rounded up, lanes). Row l - 1 holds a(l), as it was last measured.
    """

    lags: int
    patience: int
    is_channel: bool
    bad: np.ndarray
    standing: np.ndarray
    rho_sum: np.ndarray
    squares: np.ndarray
    weights: np.ndarray
    totals: np.ndarray
    antennas: np.ndarray
    autocorrelation: np.ndarray
    wander: Wander
    far_lags: FarLags

    def forget(self) -> None:
        """Have nothing that was measured serve for the next window."""
        self.wander.forget()
        self.far_lags.forget()


class Windows(NamedTuple):
    """Windows of `length` snapshots, `hop` apart from position `start` in the ring.

    number: the first one's sample number over the samples between two windows, by which refreshes are scheduled.
    """

    start: int
    length: int
    hop: int
    number: int


class Health(NamedTuple):
    """What the whole band shows of the antennas. Each column is (windows,), and a mask has bit k for antenna k.

    variance: float64; the least variance among the good antennas.
    used:     int64; how many antennas the statistic is made from, or UNUSABLE, or BLIND.
    in_use:   int64; the mask of the antennas whose signs are good. It is 0 for an UNUSABLE window.
    left_out: int64; the mask of the antennas that have been bad for the whole patience.
    """

    variance: np.ndarray
    used: np.ndarray
    in_use: np.ndarray
    left_out: np.ndarray


class Statistics(NamedTuple):
    """What is measured in each window, as float64.

    statistic: T, or NaN if there is none.
    kappa:     its mean over the pairs of antennas, or 1 if there is no statistic.
    """

    statistic: np.ndarray
    kappa: np.ndarray


def make_model(antennas: int, lags: int, patience: int, is_channel: bool = False) -> Model:
    """Make the model of healthy antennas with no standing correlation."""
    lanes = padded(antennas)
    return Model(
        lags=lags,
        patience=patience,
        is_channel=is_channel,
        bad=np.zeros(antennas, np.int64),
        standing=aligned_zeros((antennas, lanes), float),
        rho_sum=aligned_zeros((antennas, lanes), float),
        squares=aligned_zeros((antennas, lanes), float),
        weights=aligned_zeros((antennas, lanes), float),
        totals=np.zeros(3),
        antennas=aligned_zeros((_ROWS, lanes), float),
        autocorrelation=aligned_zeros((lag_rows(lags), lanes), float),
        wander=make_wander(antennas),
        far_lags=make_far_lags(antennas),
    )


def make_health(windows: int) -> Health:
    """Make columns for `measured_statistics` to fill in."""
    return Health(
        variance=np.empty(windows),
        used=np.empty(windows, np.int64),
        in_use=np.empty(windows, np.int64),
        left_out=np.empty(windows, np.int64),
    )


@kernel
def measured_statistics(
    ring: Ring, counts: Counts, model: Model, gate: Gate, windows: Windows, done: int, health: Health, out: Statistics
) -> int:
    """Fill `out`, whose columns are (windows,), after its first `done` windows, and return how many are done then.

    It stops early after a window for whose number of antennas the gate lacks limits.
    The whole band also fills in `health`. A channel reads it, so the whole band must come first.
    """
    window = windows.length
    means = model.antennas[_MEAN]
    scales = model.antennas[_SCALE]
    may_wander = window >= LEAST_WINDOW and not model.is_channel
    for number in range(done, len(out.statistic)):
        position = windows.start + number * windows.hop
        move(ring, counts, position, window)
        if model.is_channel:
            _take_antennas(model, window, health.in_use[number])
        else:
            _check_antennas(counts, model, window, health, number)

        used = health.used[number]
        if used in (UNUSABLE, BLIND):
            out.statistic[number] = np.nan
            out.kappa[number] = 1.0
            drop_kappa(gate)
            continue
        in_use = health.in_use[number]
        if may_wander and follow_wander(ring, counts, model.wander, means, scales, position, window):
            drop_kappa(gate)
        plain = _square_pairs(counts, model, window)
        _measure_first_lag(counts, model, window, gate.first_lag)
        if not may_keep_kappa(gate, plain, in_use, windows.number + number):
            move_lags(ring, counts, window, windows.hop)
            _measure_colour(ring, counts, model, position, window)
            pairs = used * (used - 1) / 2
            seen = Seen(
                position, window, used, means, scales, model.antennas[_USED], _find_kappas(model) / pairs, plain
            )
            factor = far_factor(ring, counts, model.far_lags, model.wander, model.autocorrelation, model.lags, seen)
            model.totals[_KAPPA] = _weigh_pairs(model, window, factor) / pairs
            hold_kappa(gate, plain, in_use, used, window)
        out.statistic[number] = _weighted_sum(model)
        out.kappa[number] = model.totals[_KAPPA]
        model.totals[WINDOWS] += 1
        model.totals[KAPPA_SUM] += model.totals[_KAPPA]
        if lacks_limits(gate, used):
            return number + 1
    return len(out.statistic)


@inline
def _check_antennas(counts: Counts, model: Model, window: int, health: Health, number: int) -> None:
    """Set each antenna's mean and scale from the counts, and fill in `health` for the window with this number."""
    least_variance = _FULL_VARIANCE
    used = 0
    in_use = 0
    suspect = False
    unusable = has_unusable(counts)
    if not unusable:
        for antenna in range(len(model.bad)):
            i = 1 - 2 * counts.ones[2 * antenna] / window
            q = 1 - 2 * counts.ones[2 * antenna + 1] / window
            _set_pair(model, _MEAN, antenna, i, q)
            _follow_offset(model, antenna, i, q)
            variance = _FULL_VARIANCE - i * i - q * q
            left_out = model.bad[antenna] >= model.patience
            needed = RECOVERED_VARIANCE if left_out else BAD_VARIANCE
            if variance > needed:
                model.bad[antenna] = 0
                _use(model, antenna, 1 / math.sqrt(window * variance))
                least_variance = min(least_variance, variance)
                used += 1
                in_use |= 1 << antenna
            else:
                _do_without(model, antenna)
                if not left_out:
                    model.bad[antenna] += 1
                    suspect = True

    if unusable:
        health.used[number] = UNUSABLE
    elif suspect or used < 2:
        health.used[number] = BLIND
    else:
        health.used[number] = used
    health.variance[number] = least_variance
    health.in_use[number] = in_use
    health.left_out[number] = _mask_of_left_out(model)


@inline
def _follow_offset(model: Model, antenna: int, i: float, q: float) -> None:
    """Start an antenna's count of bad windows again if its mean has turned: that is a carrier near the centre."""
    stuck_i = model.antennas[_STUCK_AT, 2 * antenna]
    stuck_q = model.antennas[_STUCK_AT, 2 * antenna + 1]
    if model.bad[antenna] == 0 or i * stuck_i + q * stuck_q < _TURNED:
        model.bad[antenna] = 0
        _set_pair(model, _STUCK_AT, antenna, i, q)


@inline
def _mask_of_left_out(model: Model) -> int:
    mask = 0
    for antenna in range(len(model.bad)):
        if model.bad[antenna] >= model.patience:
            mask |= 1 << antenna
    return mask


@inline
def _take_antennas(model: Model, window: int, in_use: int) -> None:
    """Have a channel use the antennas in a mask. Their means stay 0."""
    scale = 1 / math.sqrt(_FULL_VARIANCE * window)
    for antenna in range(len(model.bad)):
        if in_use & (1 << antenna):
            _use(model, antenna, scale)
        else:
            _do_without(model, antenna)


@inline
def _use(model: Model, antenna: int, scale: float) -> None:
    _set_pair(model, _USED, antenna, 1.0, 1.0)
    _set_pair(model, _SCALE, antenna, scale, scale)


@inline
def _do_without(model: Model, antenna: int) -> None:
    _set_pair(model, _USED, antenna, 0.0, 0.0)
    _set_pair(model, _SCALE, antenna, 0.0, 0.0)


@inline
def _set_pair(model: Model, row: int, antenna: int, i: float, q: float) -> None:
    """Set an antenna's two lanes in a row of `model.antennas`."""
    model.antennas[row, 2 * antenna] = i
    model.antennas[row, 2 * antenna + 1] = q


@inline
def _vector_of(model: Model, row: int, lane: int) -> Any:
    """Load a vector of antennas from a row of `model.antennas`."""
    _, lanes = model.antennas.shape
    return load(model.antennas, row * lanes + lane)


@inline
def _measure_colour(ring: Ring, counts: Counts, model: Model, start: int, window: int) -> None:
    """Fill in `model.autocorrelation`. Its rows beyond `model.lags` become 0, and so add nothing to kappa."""
    rows, lanes = model.autocorrelation.shape
    for lane in range(0, 2 * len(model.bad), LANES):
        mean = _vector_of(model, _MEAN, lane)
        scale = _vector_of(model, _SCALE, lane)
        autocorrelate(ring, counts, start, window, lane, mean, scale, model.autocorrelation)
        for row in range(model.lags, rows):
            store(model.autocorrelation, row * lanes + lane, splat(0.0))
        if is_dropped(model.wander):
            for row in range(model.lags):
                at = row * lanes + lane
                steady = steady_lag(model.wander, load(model.autocorrelation, at), row + 1, lane)
                store(model.autocorrelation, at, steady)


@inline
def _measure_first_lag(counts: Counts, model: Model, window: int, out: np.ndarray) -> None:
    """Fill `out`, (lanes,), with each antenna's a(1), but for the small terms that the window's ends add."""
    for lane in range(0, 2 * len(model.bad), LANES):
        mean = _vector_of(model, _MEAN, lane)
        scale = _vector_of(model, _SCALE, lane)
        power = mean * mean + swap(mean * mean)
        centred = complex_product(load(counts.lag_one, lane), window) - window * power * real_lanes()
        store(out, lane, centred * scale * scale)


@inline
def _square_pairs(counts: Counts, model: Model, window: int) -> float:
    """Fill in `model.squares`, add each rho to `model.rho_sum`, and return the plain T, which has a kappa of 1."""
    antennas, lanes = counts.pairs.shape
    squares = splat(0.0)
    for antenna in range(1, antennas):
        sum_i = window * model.antennas[_MEAN, 2 * antenna]
        sum_q = window * model.antennas[_MEAN, 2 * antenna + 1]
        for lane in range(0, 2 * antenna, LANES):
            at = antenna * lanes + lane
            used = _pairs_in_use(model, antenna, lane)
            product = complex_product(load(counts.pairs, at), window)
            centred = product - times_conjugate(sum_i, sum_q, _vector_of(model, _MEAN, lane))
            rho = centred * _vector_of(model, _SCALE, lane) * (model.antennas[_SCALE, 2 * antenna] * used)
            if is_dropped(model.wander):
                rho = steady_rho(model.wander, rho, antenna, lane) * used
            store(model.rho_sum, at, load(model.rho_sum, at) + rho)

            excess = rho - load(model.standing, at) * used
            store(model.squares, at, excess * excess)
            squares = muladd(excess, excess, squares)
    return 2 * (window - 1) * lane_sum(squares)


@inline
def _find_kappas(model: Model) -> float:
    """Put each pair's kappa in place of its weight, and return their sum over the pairs in use."""
    antennas, lanes = model.weights.shape
    kappa_sum = splat(0.0)
    for antenna in range(1, antennas):
        for lane in range(0, 2 * antenna, LANES):
            kappa = pair_kappa(model.autocorrelation, antenna, lane)
            store(model.weights, antenna * lanes + lane, kappa)
            kappa_sum = muladd(kappa, _pairs_in_use(model, antenna, lane), kappa_sum)
    return lane_sum(kappa_sum) / 2  # each kappa is in two lanes


@inline
def _weigh_pairs(model: Model, window: int, factor: float) -> float:
    """Multiply what `_find_kappas` left by a factor, turn it into weights, and return the new sum of kappa.

    Neither the factor nor a dropped wander takes a kappa above 1 + lags. No bound of the gate's is below that.
    """
    antennas, lanes = model.weights.shape
    ceiling = splat(1.0 + model.lags)
    kappa_sum = splat(0.0)
    for antenna in range(1, antennas):
        for lane in range(0, 2 * antenna, LANES):
            at = antenna * lanes + lane
            counted = load(model.weights, at)
            if is_dropped(model.wander):
                kappa = smaller(steady_kappa(model.wander, counted * factor, antenna, lane), ceiling)
            else:
                kappa = larger(smaller(counted * factor, ceiling), counted)
            store(model.weights, at, window / kappa - 1.0)
            kappa_sum = muladd(kappa, _pairs_in_use(model, antenna, lane), kappa_sum)
    return lane_sum(kappa_sum) / 2


@inline
def _weighted_sum(model: Model) -> float:
    """Return T, from the squares and the weights."""
    antennas, lanes = model.weights.shape
    statistic = splat(0.0)
    for antenna in range(1, antennas):
        for lane in range(0, 2 * antenna, LANES):
            at = antenna * lanes + lane
            statistic = muladd(load(model.squares, at), load(model.weights, at), statistic)
    return 2 * lane_sum(statistic)


@inline
def _pairs_in_use(model: Model, antenna: int, lane: int) -> Any:
    """Make a vector that is 1.0 in the lanes of the earlier antennas that make a pair in use with this one."""
    return _vector_of(model, _USED, lane) * earlier_antennas(antenna, lane) * model.antennas[_USED, 2 * antenna]
