"""The sample covariance matrix of a window of one-bit snapshots, in integer counts.

Two popcounts give the whole product of two antennas a and b. With x = i ^ q for each, and over n snapshots,

    u = count(a.q ^ b.i ^ (a.x & b.x))      v = count(a.i ^ b.q ^ (a.x & b.x))
    sum of a * conj(b) = (U + V) + 1j * (U - V),  where U = n - 2 u and V = n - 2 v.

Vectors run across antennas b, with u in the I lane and v in the Q lane, so no lane is ever summed with another. A lag
is the same product, of an antenna with its own past. Where the last antennas fill only half a vector, it is "folded":
they go in both halves, and the upper half takes the later half of the lags.
"""

from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.ring import Ring, aligned_zeros, bits_from, padded
from streamsense.onebit.simd import (
    HAS_FUNNEL,
    LANES,
    funnel,
    load,
    load_pair,
    lower_half,
    popcount,
    splat,
    store,
    swap,
    tally,
    total,
)

LAG_STEP = 4  # lags are counted this many at a time
_UPPER = np.array([0] * (LANES // 2) + [1] * (LANES // 2))
_CHUNK = 24  # words counted at a time: within `simd.MAX_TALLIES`, and the first-level cache

# In the scratch memory each vector of planes has, for the word before a chunk and each word in it, these three.
_BITS, _SWAPPED, _MIXED, _WORD = 0, LANES, 2 * LANES, 3 * LANES
_COLUMN = (_CHUNK + 1) * _WORD


class Counts(NamedTuple):
    """Counts over the window that was last moved to. Rows have a lane for each plane.

    pairs:  (antennas, lanes). Row a holds u and v against each antenna b < a; other lanes hold anything.
    lagged: (lags, lanes). Row l - 1 holds u and v of each snapshot against the one l before, even one before the
            window: what is there never changes, so it leaves as it entered.
    ones:   (lanes,). Negative values; counted only if there are lags.
    held:   where the window starts (-1 before the first), and its unusable snapshots.
    plane:  the first antenna's I in a row of the ring.
    """

    pairs: np.ndarray
    lagged: np.ndarray
    ones: np.ndarray
    held: np.ndarray
    scratch: np.ndarray
    plane: int


def lag_rows(lags: int) -> int:
    return -(-lags // (2 * LAG_STEP)) * 2 * LAG_STEP


def make_counts(antennas: int, lags: int = 0, plane: int = 0) -> Counts:
    lanes = padded(antennas)
    return Counts(
        pairs=aligned_zeros((antennas, lanes)),
        lagged=aligned_zeros((lag_rows(lags), lanes)),
        ones=aligned_zeros((lanes,)),
        held=np.array([-1, 0], np.int64),
        scratch=aligned_zeros((lanes // LANES * _COLUMN,)),
        plane=plane,
    )


@inline
def is_folded(counts: Counts, lane: int) -> bool:
    return 2 * len(counts.pairs) - lane <= LANES // 2


@inline
def first_lags(counts: Counts, lane: int) -> tuple[Any, int]:
    """The lag of each lane in row 0 of `lagged`, and the rows in use."""
    rows = len(counts.lagged)
    return (1 + load(_UPPER, 0) * (rows // 2), rows // 2) if is_folded(counts, lane) else (splat(1), rows)


@inline
def word_at(ring: Ring, counts: Counts, position: int, lane: int) -> Any:
    """The 64 snapshots from any position on, for one vector of planes."""
    rows, stride = ring.bits.shape
    row, plane = (position >> 6) % rows, counts.plane + lane
    after = row + 1 if row + 1 < rows else 0
    bits = funnel(load(ring.bits, after * stride + plane), load(ring.bits, row * stride + plane), position & 63)
    return lower_half(bits) if is_folded(counts, lane) else bits


@inline
def _stash(scratch: np.ndarray, at: int, bits: Any, folded: bool) -> None:
    bits = lower_half(bits) if folded else bits
    store(scratch, at + _BITS, bits)
    store(scratch, at + _SWAPPED, swap(bits))
    store(scratch, at + _MIXED, bits ^ swap(bits))


@inline
def _gather(ring: Ring, counts: Counts, start: int, words: int, last: int) -> int:
    """Copy a chunk to the scratch memory, to start on a word and end in zeros. Returns its unusable snapshots."""
    rows, stride = ring.bits.shape
    first, shift = (start >> 6) % rows, start & 63
    for lane in range(0, 2 * len(counts.pairs), LANES):
        at, plane, row = lane // LANES * _COLUMN, counts.plane + lane, first
        low, folded = load(ring.bits, row * stride + plane), is_folded(counts, lane)
        if len(counts.lagged):
            before = load(ring.bits, (row - 1 if row else rows - 1) * stride + plane)
            _stash(counts.scratch, at, funnel(low, before, shift), folded)
        for word in range(words):
            row = row + 1 if row + 1 < rows else 0
            high = load(ring.bits, row * stride + plane)
            bits = funnel(high, low, shift) & (last if word == words - 1 else -1)
            _stash(counts.scratch, at + (word + 1) * _WORD, bits, folded)
            low = high

    unusable, row = 0, first
    for word in range(words):
        after = row + 1 if row + 1 < rows else 0
        early, late = ring.unusable[np.uint64(row)], ring.unusable[np.uint64(after)]
        if early | late:
            unusable += popcount(bits_from(early, late, shift) & (last if word == words - 1 else -1))
        row = after
    return unusable


@inline
def _update(array: np.ndarray, index: int, tallies: Any, keep: int, flip: int) -> None:
    """Add tallies to counts, or subtract them if `flip` is -1, or replace the counts if `keep` is 0."""
    store(array, index, (load(array, index) & keep) + ((total(tallies) ^ flip) - flip))


@inline
def _count_pairs(counts: Counts, words: int, keep: int, flip: int) -> None:
    scratch, (antennas, lanes) = counts.scratch, counts.pairs.shape
    for a in range(1, antennas):
        ours = 2 * a // LANES * _COLUMN + 2 * a % LANES
        for lane in range(0, 2 * a, LANES):
            theirs, tallies = lane // LANES * _COLUMN, splat(0)
            for word in range(words):
                at = (word + 1) * _WORD
                both = load_pair(scratch, ours + at + _MIXED) & load(scratch, theirs + at + _MIXED)
                crossed = load_pair(scratch, ours + at + _SWAPPED) ^ load(scratch, theirs + at + _BITS)
                tallies = tally(tallies, crossed ^ both)
            _update(counts.pairs, a * lanes + lane, tallies, keep, flip)


@inline
def _lag(scratch: np.ndarray, at: int, shift: Any) -> Any:
    """The bits of u and v, for a word of the scratch memory against its own past, 64 - shift snapshots before."""
    now, before = load(scratch, at + _BITS), load(scratch, at - _WORD + _BITS)
    past = funnel(now, before, shift) if HAS_FUNNEL else now << (64 - shift) | before >> shift
    return load(scratch, at + _SWAPPED) ^ past ^ (load(scratch, at + _MIXED) & (past ^ swap(past)))


@inline
def _count_lags(counts: Counts, words: int, last: int, keep: int, flip: int) -> None:
    scratch, lanes = counts.scratch, counts.lagged.shape[1]
    for lane in range(0, 2 * len(counts.pairs), LANES):
        first = lane // LANES * _COLUMN + _WORD
        ones = splat(0)
        for word in range(words):
            ones = tally(ones, load(scratch, first + word * _WORD + _BITS))
        _update(counts.ones, lane, ones, keep, flip)

        lags, rows = first_lags(counts, lane)
        for done in range(0, rows, LAG_STEP):
            at, shift = first + (words - 1) * _WORD, 64 - done - lags
            a = tally(splat(0), _lag(scratch, at, shift) & last)
            b = tally(splat(0), _lag(scratch, at, shift - 1) & last)
            c = tally(splat(0), _lag(scratch, at, shift - 2) & last)
            d = tally(splat(0), _lag(scratch, at, shift - 3) & last)
            for word in range(words - 1):
                at = first + word * _WORD
                a = tally(a, _lag(scratch, at, shift))
                b = tally(b, _lag(scratch, at, shift - 1))
                c = tally(c, _lag(scratch, at, shift - 2))
                d = tally(d, _lag(scratch, at, shift - 3))
            _update(counts.lagged, done * lanes + lane, a, keep, flip)
            _update(counts.lagged, (done + 1) * lanes + lane, b, keep, flip)
            _update(counts.lagged, (done + 2) * lanes + lane, c, keep, flip)
            _update(counts.lagged, (done + 3) * lanes + lane, d, keep, flip)


@inline
def move(ring: Ring, counts: Counts, start: int, window: int) -> None:
    """Make the counts those of the `window` snapshots from `start`.

    Where that is less work, add what enters and subtract what leaves. The ring must then still hold the last window
    and the 64 snapshots before it.
    """
    before = counts.held[0]
    sliding = before >= 0 and 0 < start - before < window // 2
    keep = -1 if sliding else 0
    for leaving in range(2 if sliding else 1):
        at = before if leaving else before + window if sliding else start
        end = at + (start - before if sliding else window)
        while at < end:
            count = min(end - at, 64 * _CHUNK)
            words, last = (count + 63) >> 6, (1 << (count & 63)) - 1 if count & 63 else -1
            unusable = _gather(ring, counts, at, words, last)
            counts.held[1] = (counts.held[1] & keep) + (-unusable if leaving else unusable)
            _count_pairs(counts, words, keep, -leaving)
            if len(counts.lagged):
                _count_lags(counts, words, last, keep, -leaving)
            at, keep = at + count, -1
    counts.held[0] = start
