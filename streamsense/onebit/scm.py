"""The sample covariance matrix of a window of one-bit snapshots, in integer counts.

Two popcounts give the whole product of two antennas a and b. With x = i ^ q for each, and over n snapshots,

    u = count(a.q ^ b.i ^ (a.x & b.x))      v = count(a.i ^ b.q ^ (a.x & b.x))
    sum of a * conj(b) = (U + V) + 1j * (U - V),  where U = n - 2 u and V = n - 2 v.

Vectors run across antennas b, with u in the I lane and v in the Q lane, so no lane is ever summed with another. A lag
is the same product, of an antenna with its own past. Where the last antennas fill only half a vector, it is "folded":
they go in both halves, and the upper half takes the later half of the lags.

A parameter called `lane` names a vector by its first plane, and so is a multiple of LANES.
"""

from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.ring import ALL_BITS, Ring, aligned_zeros, bits_below, bits_from, padded, rounded_up, row_after
from streamsense.onebit.signs import WORD_BITS
from streamsense.onebit.simd import (
    CONJUGATE,
    HAS_FUNNEL,
    LANES,
    as_reals,
    funnel,
    load,
    load_pair,
    lower_half,
    muladd,
    popcount,
    splat,
    store,
    swap,
    tally,
    total,
)

LAG_STEP = 4  # lags are counted this many at a time
_CHUNK_WORDS = 24  # words counted at a time: within `simd.MAX_TALLIES`, and the first-level cache
_CHUNK_SNAPSHOTS = WORD_BITS * _CHUNK_WORDS

_IN_UPPER_HALF = np.array([0] * (LANES // 2) + [1] * (LANES // 2))
_ONES_THEN_ZEROS = np.array([1.0] * LANES + [0.0] * LANES)  # from index LANES - k on, the first k lanes are 1

# The places in `Counts.held`.
_START = 0
_UNUSABLE = 1
_LAGS_START = 2
_GATHERED = 3
_NO_WINDOW = -1  # in place of the start

# In the scratch memory each vector of planes has a column. That has an entry for the word before a chunk, and one for
# each word in it. An entry is three vectors, at these offsets.
_BITS = 0
_SWAPPED = LANES  # Q and I in each other's lanes
_MIXED = 2 * LANES  # x = i ^ q in both lanes
_ENTRY = 3 * LANES
_COLUMN = (_CHUNK_WORDS + 1) * _ENTRY


class Counts(NamedTuple):
    """Counts over the window that was last moved to. All arrays are int64, and rows have a lane for each plane.

    pairs:   (antennas, lanes). Row a holds u and v against each antenna b < a; other lanes hold anything.
    lagged:  (lags, lanes). Row l - 1 holds u and v of each snapshot against the one l before, even one before the
             window: what is there never changes, so it leaves as it entered. Only `move_lags` counts these.
    ones:    (lanes,). The negative values, which are counted only if there are lags.
    lag_one: (lanes,). The same as the first row of `lagged`, but counted with `ones`.
    held:    (4,). Where the window starts, how many of its snapshots are unusable, where the window of `lagged` starts,
             and where the window starts that lies whole in the scratch memory.
    scratch: the chunk that is being counted.
    plane:   where the first antenna's I is in a row of the ring.
    """

    pairs: np.ndarray
    lagged: np.ndarray
    ones: np.ndarray
    lag_one: np.ndarray
    held: np.ndarray
    scratch: np.ndarray
    plane: int

    def forget(self) -> None:
        """Have the next window counted afresh, however near it is to the last."""
        self.held[[_START, _LAGS_START, _GATHERED]] = _NO_WINDOW


class _Chunk(NamedTuple):
    """Snapshots that are counted together. They fill `words` words, but only the bits `last_mask` of the last one."""

    start: int
    words: int
    last_mask: int


class _Change(NamedTuple):
    """What a chunk does to the counts, as two masks, so that the inner loops need no branch.

    keep:   ALL_BITS to keep the old counts, or 0 to drop them.
    negate: ALL_BITS to subtract the chunk's counts, or 0 to add them.
    """

    keep: int
    negate: int


_REPLACE = _Change(keep=0, negate=0)
_ADD = _Change(keep=ALL_BITS, negate=0)
_SUBTRACT = _Change(keep=ALL_BITS, negate=ALL_BITS)


def lag_rows(lags: int) -> int:
    """Round the lags up, so that each half of a folded vector takes whole steps."""
    return rounded_up(lags, 2 * LAG_STEP)


def make_counts(antennas: int, lags: int = 0, plane: int = 0) -> Counts:
    """Make counts that hold no window yet, for the antennas whose planes start at `plane` in a row of the ring."""
    lanes = padded(antennas)
    return Counts(
        pairs=aligned_zeros((antennas, lanes)),
        lagged=aligned_zeros((lag_rows(lags), lanes)),
        ones=aligned_zeros((lanes,)),
        lag_one=aligned_zeros((lanes,)),
        held=np.array([_NO_WINDOW, 0, _NO_WINDOW, _NO_WINDOW], np.int64),
        scratch=aligned_zeros((lanes // LANES * _COLUMN,)),
        plane=plane,
    )


@inline
def move(ring: Ring, counts: Counts, start: int, window: int) -> None:
    """Make the counts, but for `lagged`, those of the `window` snapshots from `start`.

    Where that is less work, add what enters and subtract what leaves. The ring must then still hold the last window
    and the 64 snapshots before it.
    """
    before = counts.held[_START]
    spans = _spans_between(before, start, window)
    for span in range(spans):  # a loop, so that the counting code is compiled once and not three times
        first, end, change = _span(before, start, window, spans, span)
        while first < end:
            chunk = _chunk_from(first, end)
            _gather(ring, counts, chunk)
            counts.held[_UNUSABLE] = _changed(counts.held[_UNUSABLE], _count_unusable(ring, chunk), change)
            _count_pairs(counts, chunk, change)
            if len(counts.lagged):
                for lane in range(0, 2 * len(counts.pairs), LANES):
                    _count_ones_and_lag_one(counts, lane, chunk, change)
            change = _Change(ALL_BITS, change.negate)  # only the first chunk may replace the counts
            first += _CHUNK_SNAPSHOTS
    counts.held[_START] = start
    counts.held[_GATHERED] = start if spans == 1 and window <= _CHUNK_SNAPSHOTS else _NO_WINDOW


@inline
def move_lags(ring: Ring, counts: Counts, window: int, hop: int) -> None:
    """Make `lagged` that of the window that was last moved to. It slides only from the window a `hop` before."""
    start = counts.held[_START]
    before = counts.held[_LAGS_START]
    spans = _spans_between(before, start, window) if start - before == hop else 1
    gathered = spans == 1 and counts.held[_GATHERED] == start
    for span in range(spans):
        first, end, change = _span(before, start, window, spans, span)
        while first < end:
            chunk = _chunk_from(first, end)
            if not gathered:
                _gather(ring, counts, chunk)
            for lane in range(0, 2 * len(counts.pairs), LANES):
                _count_lags(counts, lane, chunk, change)
            change = _Change(ALL_BITS, change.negate)
            first += _CHUNK_SNAPSHOTS
    counts.held[_LAGS_START] = start


@inline
def has_unusable(counts: Counts) -> bool:
    """Say whether the window that was last moved to has a snapshot with a NaN or infinite value."""
    return counts.held[_UNUSABLE] != 0


@inline
def sum_of_signs(negatives: Any, terms: int) -> Any:
    """Turn a vector of counts into sums of `terms` signs. Of u and v, this makes U and V."""
    return terms - 2.0 * as_reals(negatives)


@inline
def complex_product(u_and_v: Any, terms: int) -> Any:
    """Turn the counts u and v over `terms` snapshots into the complex sum of a * conj(b) that they stand for."""
    sums = sum_of_signs(u_and_v, terms)
    return muladd(sums, load(CONJUGATE, 0), swap(sums))


@inline
def times_conjugate(i: float, q: float, others: Any) -> Any:
    """Multiply i + 1j * q by the conjugate of each complex value in a vector."""
    return muladd(i * load(CONJUGATE, 0), others, q * swap(others))


@inline
def real_lanes() -> Any:
    """Make a vector that is 1.0 in each I lane, and 0.0 in each Q lane."""
    return 0.5 + 0.5 * load(CONJUGATE, 0)


@inline
def bit_count(bits: Any) -> Any:
    """Count the set bits in each lane."""
    return total(tally(splat(0), bits))


@inline
def earlier_antennas(antenna: int, lane: int) -> Any:
    """Make a vector that is 1.0 in the lanes of the antennas before `antenna`, and 0.0 in the others."""
    return load(_ONES_THEN_ZEROS, max(0, LANES + lane - 2 * antenna))


@inline
def product_bits(swapped: Any, mixed: Any, other: Any) -> Any:
    """Give the bits that u and v count. Antenna a is given as its swapped planes and its x, and b as its planes."""
    return swapped ^ other ^ (mixed & (other ^ swap(other)))


@inline
def is_folded(counts: Counts, lane: int) -> bool:
    """Say whether the planes from `lane` on fill no more than half a vector."""
    return 2 * len(counts.pairs) - lane <= LANES // 2


@inline
def first_lags(counts: Counts, lane: int) -> tuple[Any, int]:
    """Return the lag of each lane in row 0 of `lagged`, and how many rows this vector of planes uses."""
    rows = len(counts.lagged)
    if is_folded(counts, lane):
        return 1 + load(_IN_UPPER_HALF, 0) * (rows // 2), rows // 2
    return splat(1), rows


@inline
def word_at(ring: Ring, counts: Counts, position: int, lane: int) -> Any:
    """Read the 64 snapshots from any position on, for one vector of planes."""
    rows, stride = ring.bits.shape
    row = position // WORD_BITS % rows
    plane = counts.plane + lane
    early = load(ring.bits, row * stride + plane)
    late = load(ring.bits, row_after(row, rows) * stride + plane)
    bits = funnel(late, early, position % WORD_BITS)
    return lower_half(bits) if is_folded(counts, lane) else bits


@inline
def _spans_between(before: int, start: int, window: int) -> int:
    """Give 2 if the counts are to slide from the window at `before`, and 1 if this window is to be counted afresh."""
    sliding = before != _NO_WINDOW and 0 < start - before < window // 2
    return 2 if sliding else 1


@inline
def _span(before: int, start: int, window: int, spans: int, span: int) -> tuple[int, int, _Change]:
    """Give the start, the end and the effect of one span: the whole window, or what enters it and then what leaves."""
    if spans == 1:
        return start, start + window, _REPLACE
    if span == 0:
        return before + window, start + window, _ADD
    return before, start, _SUBTRACT


@inline
def _chunk_from(start: int, end: int) -> _Chunk:
    """Give the first chunk of the snapshots from `start` up to `end`."""
    snapshots = min(end - start, _CHUNK_SNAPSHOTS)
    words = (snapshots + WORD_BITS - 1) // WORD_BITS
    left_over = snapshots % WORD_BITS
    last_mask = bits_below(left_over) if left_over else ALL_BITS
    return _Chunk(start, words, last_mask)


@inline
def _changed(old: Any, counted: Any, change: _Change) -> Any:
    """Apply what a chunk counted to an old count, or to a vector of them."""
    signed = (counted ^ change.negate) - change.negate  # in two's complement, -n is (n ^ -1) + 1
    return (old & change.keep) + signed


@inline
def _update(array: np.ndarray, index: int, tallies: Any, change: _Change) -> None:
    """Apply a chunk's tallies to the vector of counts at a flat index."""
    store(array, index, _changed(load(array, index), total(tallies), change))


@inline
def _first_entry(plane: int) -> int:
    """Find a plane of the chunk's first word in the scratch memory."""
    return plane // LANES * _COLUMN + _ENTRY + plane % LANES


@inline
def _mask_of(chunk: _Chunk, word: int) -> int:
    """Give the bits of one of the chunk's words that belong to it."""
    return chunk.last_mask if word == chunk.words - 1 else ALL_BITS


@inline
def _gather(ring: Ring, counts: Counts, chunk: _Chunk) -> None:
    """Copy a chunk to the scratch memory, so that it starts on a word and ends in zeros."""
    rows, stride = ring.bits.shape
    first_row = chunk.start // WORD_BITS % rows
    shift = chunk.start % WORD_BITS
    for lane in range(0, 2 * len(counts.pairs), LANES):
        first = _first_entry(lane)
        plane = counts.plane + lane
        folded = is_folded(counts, lane)
        row = first_row
        early = load(ring.bits, row * stride + plane)
        if len(counts.lagged):  # lags reach back into the word before the chunk
            row_before = row - 1 if row else rows - 1
            before = load(ring.bits, row_before * stride + plane)
            _store_entry(counts.scratch, first - _ENTRY, funnel(early, before, shift), folded)
        for word in range(chunk.words):
            row = row_after(row, rows)
            late = load(ring.bits, row * stride + plane)
            bits = funnel(late, early, shift) & _mask_of(chunk, word)
            _store_entry(counts.scratch, first + word * _ENTRY, bits, folded)
            early = late


@inline
def _store_entry(scratch: np.ndarray, entry: int, bits: Any, folded: bool) -> None:
    if folded:
        bits = lower_half(bits)
    store(scratch, entry + _BITS, bits)
    store(scratch, entry + _SWAPPED, swap(bits))
    store(scratch, entry + _MIXED, bits ^ swap(bits))


@inline
def _count_unusable(ring: Ring, chunk: _Chunk) -> int:
    rows = len(ring.bits)
    row = chunk.start // WORD_BITS % rows
    shift = chunk.start % WORD_BITS
    unusable = 0
    for word in range(chunk.words):
        after = row_after(row, rows)
        early = ring.unusable[np.uint64(row)]  # an unsigned index needs no test for being negative
        late = ring.unusable[np.uint64(after)]
        if early | late:
            unusable += popcount(bits_from(early, late, shift) & _mask_of(chunk, word))
        row = after
    return unusable


@inline
def _count_pairs(counts: Counts, chunk: _Chunk, change: _Change) -> None:
    """Count u and v of each antenna against the antennas before it."""
    scratch = counts.scratch
    antennas, lanes = counts.pairs.shape
    for antenna in range(1, antennas):
        ours = _first_entry(2 * antenna)
        for lane in range(0, 2 * antenna, LANES):
            theirs = _first_entry(lane)
            tallies = splat(0)
            for word in range(chunk.words):
                offset = word * _ENTRY
                both = load_pair(scratch, ours + offset + _MIXED) & load(scratch, theirs + offset + _MIXED)
                crossed = load_pair(scratch, ours + offset + _SWAPPED) ^ load(scratch, theirs + offset + _BITS)
                tallies = tally(tallies, crossed ^ both)
            _update(counts.pairs, antenna * lanes + lane, tallies, change)


@inline
def _count_ones_and_lag_one(counts: Counts, lane: int, chunk: _Chunk, change: _Change) -> None:
    """Count the negative values of one vector of planes, and its u and v against the snapshot before."""
    scratch = counts.scratch
    first_entry = _first_entry(lane)
    last_entry = first_entry + (chunk.words - 1) * _ENTRY
    shift = splat(WORD_BITS - 1)
    ones = tally(splat(0), load(scratch, last_entry + _BITS))
    lag_one = tally(splat(0), _lag_bits(scratch, last_entry, shift) & chunk.last_mask)
    for word in range(chunk.words - 1):
        entry = first_entry + word * _ENTRY
        ones = tally(ones, load(scratch, entry + _BITS))
        lag_one = tally(lag_one, _lag_bits(scratch, entry, shift))
    _update(counts.ones, lane, ones, change)
    _update(counts.lag_one, lane, lag_one, change)


@inline
def _count_lags(counts: Counts, lane: int, chunk: _Chunk, change: _Change) -> None:
    """Count u and v of one vector of planes against its own past. The tallies of LAG_STEP lags stay in registers."""
    scratch = counts.scratch
    _, lanes = counts.lagged.shape
    first_entry = _first_entry(lane)
    last_entry = first_entry + (chunk.words - 1) * _ENTRY
    lags, rows = first_lags(counts, lane)
    for row in range(0, rows, LAG_STEP):
        shift = WORD_BITS - row - lags
        # The last word comes first, because it alone needs a mask.
        first = tally(splat(0), _lag_bits(scratch, last_entry, shift) & chunk.last_mask)
        second = tally(splat(0), _lag_bits(scratch, last_entry, shift - 1) & chunk.last_mask)
        third = tally(splat(0), _lag_bits(scratch, last_entry, shift - 2) & chunk.last_mask)
        fourth = tally(splat(0), _lag_bits(scratch, last_entry, shift - 3) & chunk.last_mask)
        for word in range(chunk.words - 1):
            entry = first_entry + word * _ENTRY
            first = tally(first, _lag_bits(scratch, entry, shift))
            second = tally(second, _lag_bits(scratch, entry, shift - 1))
            third = tally(third, _lag_bits(scratch, entry, shift - 2))
            fourth = tally(fourth, _lag_bits(scratch, entry, shift - 3))
        _update(counts.lagged, row * lanes + lane, first, change)
        _update(counts.lagged, (row + 1) * lanes + lane, second, change)
        _update(counts.lagged, (row + 2) * lanes + lane, third, change)
        _update(counts.lagged, (row + 3) * lanes + lane, fourth, change)


@inline
def _lag_bits(scratch: np.ndarray, entry: int, shift: Any) -> Any:
    """Give the bits of u and v for a word of the scratch memory against its own past, 64 - shift snapshots before."""
    now = load(scratch, entry + _BITS)
    before = load(scratch, entry - _ENTRY + _BITS)
    past = funnel(now, before, shift) if HAS_FUNNEL else (now << (WORD_BITS - shift)) | (before >> shift)
    return product_bits(load(scratch, entry + _SWAPPED), load(scratch, entry + _MIXED), past)
