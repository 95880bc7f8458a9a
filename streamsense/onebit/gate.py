"""The gate, which lets a window keep the last kappa that was measured where no kappa could change its verdict.

Counting lags is most of the work of `measured`. But kappa is at least 1, and lag 1 alone bounds it from above. With z
of unit norm, its shifts by l and l + 1 have the inner product a(1), so by Bessel's inequality

    |a(l)|^2 + |a(l + 1)|^2 <= 1 + |a(1)|        and then        kappa <= 1 + 2 * ceil(lags / 2) * (1 + |a(1)|)

for the antenna with the largest |a(1)|. So a window whose plain T, which is T with a kappa of 1, is low enough is idle
whatever its other lags hold, and one whose plain T is high enough is occupied. Such a window keeps the last kappa if
that was measured on the same side, with the same antennas and about the same a(1), and no refresh is due.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.ring import aligned_zeros, padded
from streamsense.onebit.simd import LANES, lane_sum, larger, load, splat, store, swap

REFRESH = 32  # kappa is measured in every window whose number is a multiple of this

# The sides on which a window's plain T can lie.
_UNDECIDED = 0
_SURELY_IDLE = 1
_SURELY_OCCUPIED = 2

_DRIFT_SIGMAS = 3.0  # on white noise, an antenna's a(1) differs between two windows by more than this once in 8,000
_EDGE_TERMS = 6.0  # n * a(1) is taken without the terms for the window's two ends, which come to less than this

# What is known of the window in which kappa was last measured.
_HELD = np.dtype(
    [
        ("side", int),
        ("in_use", int),  # the mask of its antennas
        ("idle_below", float),  # the limits that hold while a(1) stays near that window's
        ("occupied_above", float),
    ]
)


class Limits(NamedTuple):
    """The plain T below which a window is idle, and above which it is occupied, as far as kappa has a say.

    Both are float64, (antennas + 1, 2 + 2 * lags), by the antennas in use and by a whole number that no pair's kappa
    exceeds. A row is NaN until it is needed, and no window keeps a kappa by such a row.
    """

    idle_below: np.ndarray
    occupied_above: np.ndarray


class Gate(NamedTuple):
    """What one channel's gate carries from window to window.

    drift:          by how much an antenna's a(1) may move before kappa is measured again.
    held:           _HELD, (1,).
    first_lag:      float64, (lanes,). Each antenna's a(1) in the latest window, or 0 if it is not in use.
    held_first_lag: the same, of the window in which kappa was last measured.
    """

    limits: Limits
    drift: float
    held: np.ndarray
    first_lag: np.ndarray
    held_first_lag: np.ndarray

    def forget(self) -> None:
        """Have kappa measured in the next window."""
        self.held["side"] = _UNDECIDED


def make_limits(antennas: int, lags: int) -> Limits:
    """Make limits of which no row is known yet."""
    shape = (antennas + 1, 2 + 2 * lags)
    return Limits(np.full(shape, np.nan), np.full(shape, np.nan))


def make_gate(limits: Limits, antennas: int, window: int) -> Gate:
    """Make a gate that holds no kappa yet. Channels may share their limits."""
    lanes = padded(antennas)
    return Gate(
        limits=limits,
        drift=_DRIFT_SIGMAS * math.sqrt(2 / window),
        held=np.zeros(1, _HELD),
        first_lag=aligned_zeros((lanes,), float),
        held_first_lag=aligned_zeros((lanes,), float),
    )


@inline
def may_keep_kappa(gate: Gate, plain: float, in_use: int, number: int) -> bool:
    """Say whether the window with this number, plain T and mask of antennas may keep the last kappa."""
    held = gate.held[0]
    if number % REFRESH == 0 or held.side == _UNDECIDED or in_use != held.in_use:
        return False
    return _side_of(held, plain) == held.side and not _has_drifted(gate)


@inline
def hold_kappa(gate: Gate, plain: float, in_use: int, used: int, window: int) -> None:
    """Note that kappa has been measured in the latest window, from the `used` antennas in the mask `in_use`."""
    largest = 0.0
    for lane in range(0, len(gate.first_lag), 2):
        largest = max(largest, gate.first_lag[lane] ** 2 + gate.first_lag[lane + 1] ** 2)
    for lane in range(0, len(gate.first_lag), LANES):
        store(gate.held_first_lag, lane, load(gate.first_lag, lane))

    first_lag_bound = math.sqrt(largest) + gate.drift + _EDGE_TERMS / window
    any_kappa = gate.limits.idle_below.shape[1] - 1  # 1 + 2 * lags
    pairs_of_lags = (any_kappa + 1) // 4
    kappa_bound = min(math.ceil(1 + 2 * pairs_of_lags * (1 + first_lag_bound)), any_kappa)

    held = gate.held[0]
    held.in_use = in_use
    held.idle_below = gate.limits.idle_below[used, kappa_bound]
    held.occupied_above = gate.limits.occupied_above[used, kappa_bound]
    held.side = _side_of(held, plain)


@inline
def drop_kappa(gate: Gate) -> None:
    """Have kappa measured in the next window that has a statistic."""
    gate.held[0].side = _UNDECIDED


@inline
def lacks_limits(gate: Gate, used: int) -> bool:
    """Say whether the limits for that many antennas have yet to be worked out."""
    return math.isnan(gate.limits.idle_below[used, 1])


@inline
def _side_of(held: Any, plain: float) -> int:
    if plain < held.idle_below:
        return _SURELY_IDLE
    if plain > held.occupied_above:
        return _SURELY_OCCUPIED
    return _UNDECIDED


@inline
def _has_drifted(gate: Gate) -> bool:
    """Say whether any antenna's a(1) has moved too far since kappa was measured."""
    beyond = splat(0.0)
    for lane in range(0, len(gate.first_lag), LANES):
        moved = load(gate.first_lag, lane) - load(gate.held_first_lag, lane)
        squares = moved * moved
        beyond = larger(squares + swap(squares) - gate.drift * gate.drift, beyond)
    return lane_sum(beyond) > 0
