"""The noise's colour: each antenna's autocorrelation over a window of n snapshots, and the kappa that follows from it.

    a(l) = (R - (n + l) |mean|^2 + conj(mean) * head + mean * conj(tail)) / (n * variance)

R is the sum of products at lag l within the window; head and tail are the sums of its first and last l snapshots.
Complex values lie in pairs of lanes, and `lane` names a vector by its first plane.
"""

from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.ring import Ring, bits_below
from streamsense.onebit.scm import LAG_STEP, Counts, bit_count, first_lags, is_folded, product_bits, real_lanes, word_at
from streamsense.onebit.signs import WORD_BITS
from streamsense.onebit.simd import (
    CONJUGATE,
    as_reals,
    larger,
    load,
    load_pair,
    lower_half,
    muladd,
    splat,
    store,
    swap,
    upper_half,
)


class _Terms(NamedTuple):
    """The vectors that make a(l) out of counts.

    Each sum of signs is its length less twice a count. So a(l) is a `constant`, a `step` for each lag, and a multiple
    of each count and of its swap. The counts of R are multiplied `by_one`, and those of head and tail `by_i` and
    `by_q`, because conj(mean) * w is i * w + q * swap(w), and mean * w is i * w - q * swap(w).
    """

    constant: Any
    step: Any
    by_one: Any
    by_i: Any
    by_q: Any


@inline
def autocorrelate(
    ring: Ring, counts: Counts, start: int, window: int, lane: int, mean: Any, scale: Any, out: np.ndarray
) -> None:
    """Write a(l) of one vector of antennas into row l - 1 of `out`, which is float64 and shaped like `counts.lagged`.

    counts: those of the `window` snapshots from `start`.
    mean:   the complex mean of each antenna's signs.
    scale:  1 / sqrt(n * variance), in both of an antenna's lanes.
    """
    _, lanes = out.shape
    folded = is_folded(counts, lane)
    weight = scale * scale
    if folded:
        mean = lower_half(mean)
        weight = lower_half(weight)
    terms = _terms_for(mean, weight, window)

    word_before = start + WORD_BITS * len(ring.bits) - WORD_BITS  # a turn of the ring later, so never negative
    before = word_at(ring, counts, word_before, lane)
    first = word_at(ring, counts, start, lane)
    last = word_at(ring, counts, word_before + window, lane)

    lag, rows = first_lags(counts, lane)
    constant = muladd(terms.step, as_reals(lag), terms.constant)
    for row in range(rows):
        in_head = bits_below(lag)
        # The first `lag` snapshots were counted against some from before the window, which are no part of R.
        outside = product_bits(swap(first), first ^ swap(first), before >> (WORD_BITS - lag)) & in_head
        inside = as_reals(load(counts.lagged, row * lanes + lane) - bit_count(outside))
        head = as_reals(bit_count(first & in_head))
        tail = as_reals(bit_count(last >> (WORD_BITS - lag)))

        value = _combine(terms, constant, inside, head, tail)
        store(out, row * lanes + lane, value)
        if folded:
            store(out, (rows + row) * lanes + lane, upper_half(value))
        lag = lag + 1
        constant = constant + terms.step


@inline
def pair_kappa(autocorrelation: np.ndarray, antenna: int, lane: int) -> Any:
    """Return the kappa of one antenna with each of a vector of others, in both lanes of each.

    LAG_STEP sums are kept, so that none waits for another.
    """
    rows, lanes = autocorrelation.shape
    first = second = third = fourth = splat(0.0)
    for row_start in range(0, rows * lanes, LAG_STEP * lanes):
        ours = row_start + 2 * antenna
        theirs = row_start + lane
        first = _add_product(first, autocorrelation, ours, theirs)
        second = _add_product(second, autocorrelation, ours + lanes, theirs + lanes)
        third = _add_product(third, autocorrelation, ours + 2 * lanes, theirs + 2 * lanes)
        fourth = _add_product(fourth, autocorrelation, ours + 3 * lanes, theirs + 3 * lanes)
    sums = (first + second) + (third + fourth)
    real_part = sums + swap(sums)
    return larger(1.0 + 2.0 * real_part, splat(1.0))


@inline
def _add_product(sums: Any, autocorrelation: np.ndarray, ours: int, theirs: int) -> Any:
    """Add one antenna's a(l) times a vector of others', lane by lane. Both are given as flat indices."""
    return muladd(load_pair(autocorrelation, ours), load(autocorrelation, theirs), sums)


@inline
def _terms_for(mean: Any, weight: Any, window: int) -> _Terms:
    """Work out what is the same at every lag. `weight` is 1 / (n * variance)."""
    i_lanes = real_lanes()
    only_i = mean * i_lanes
    only_q = mean - only_i
    i = only_i + swap(only_i)  # (i, i) in each pair of lanes
    q = swap(only_q) - only_q  # (q, -q)
    power = mean * mean + swap(mean * mean)
    return _Terms(
        constant=weight * i_lanes * (2.0 - power) * window,
        step=weight * i_lanes * (2.0 * (i + q) - 2.0 - power),
        by_one=-2.0 * weight,
        by_i=-2.0 * weight * i,
        by_q=swap(-2.0 * weight * q),
    )


@inline
def _combine(terms: _Terms, constant: Any, inside: Any, head: Any, tail: Any) -> Any:
    """Make a(l) from the counts of R, head and tail. `constant` includes the steps up to this lag."""
    conjugate = load(CONJUGATE, 0)
    straight = muladd(terms.by_i * conjugate, tail, constant)
    straight = muladd(terms.by_i, head, straight)
    straight = muladd(terms.by_one * conjugate, inside, straight)
    crossed = terms.by_q * conjugate * -1.0 * tail
    crossed = muladd(terms.by_q, head, crossed)
    crossed = muladd(terms.by_one, inside, crossed)
    return straight + swap(crossed)
