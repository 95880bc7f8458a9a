"""The kernels that copy signs and levels from one ring to another, at any positions."""

from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.levels import NO_LEVEL
from streamsense.onebit.ring import ALL_BITS, Ring, bits_below, bits_from, keeps_levels, row_after
from streamsense.onebit.signs import WORD_BITS


class _Place(NamedTuple):
    """Where a snapshot is in a ring."""

    row: int
    bit: int


@inline
def is_in_order(use: np.ndarray) -> bool:
    """Say whether the antennas to keep are 0, 1, 2 and so on."""
    in_order = True
    for place in range(len(use)):
        in_order &= use[place] == place
    return in_order


@inline
def source_plane(use: np.ndarray, plane: int) -> Any:
    """Find the source's plane that becomes `plane` when only the antennas in `use` are kept."""
    return 2 * use[plane // 2] + plane % 2


@kernel
def copy_signs(source: Ring, start: int, count: int, use: np.ndarray, target: Ring, position: int) -> None:
    """Copy `count` snapshots from `start` in the source to `position` in the target.

    Earlier bits of the target's first word are kept, and later bits of its last word become 0.

    use: int64; the source's antennas to keep, in the target's order.
    """
    if not count:
        return
    source_rows, source_stride = source.bits.shape
    target_rows, target_stride = target.bits.shape
    planes = 2 * len(use)
    in_order = is_in_order(use)
    rows_alike = in_order and source_stride == target_stride == planes

    read = _Place(start // WORD_BITS % source_rows, start % WORD_BITS)
    write = _Place(position // WORD_BITS % target_rows, position % WORD_BITS)
    while count:
        whole_words = count >= WORD_BITS and read.bit == 0 and write.bit == 0
        if whole_words and rows_alike:
            rows = min(count // WORD_BITS, source_rows - read.row, target_rows - write.row)
            _copy_rows(source, read.row, rows, target, write.row)
            read = _Place((read.row + rows) % source_rows, 0)
            write = _Place((write.row + rows) % target_rows, 0)
            count -= WORD_BITS * rows
            continue

        taken = min(WORD_BITS - write.bit, count)
        if whole_words and in_order:
            _copy_row(source, read.row, planes, target, write.row)
        else:
            _copy_bits(source, read, taken, use, target, write)
        if read.bit + taken < WORD_BITS:
            read = _Place(read.row, read.bit + taken)
        else:
            read = _Place(row_after(read.row, source_rows), read.bit + taken - WORD_BITS)
        write = _Place(row_after(write.row, target_rows), 0)
        count -= taken


@kernel
def copy_levels(source: Ring, start: int, count: int, use: np.ndarray, target: Ring, position: int) -> None:
    """Copy the levels that go with `copy_signs`. A source that keeps none gives NO_LEVEL.

    A word's level travels with its last snapshot. If the two rings' words do not line up, no level is lost, and each
    is late by less than a word.
    """
    if not count:
        return
    rows = len(target.levels)
    first_begun = -(-position // WORD_BITS)
    last_begun = (position + count - 1) // WORD_BITS
    row = first_begun % rows
    for _ in range(first_begun, last_begun + 1):
        target.levels[row, :] = NO_LEVEL
        row = row_after(row, rows)
    if (position + count) % WORD_BITS:
        target.powers[:] = np.nan  # in case samples with amplitudes complete the last word
    if not keeps_levels(source):
        return

    to_end_of_word = WORD_BITS - 1 - start % WORD_BITS
    source_row = start // WORD_BITS % len(source.levels)
    row = (position + to_end_of_word) // WORD_BITS % rows
    for _ in range(to_end_of_word, count, WORD_BITS):
        for place in range(len(use)):
            target.levels[row, place] = source.levels[source_row, use[place]]
        source_row = row_after(source_row, len(source.levels))
        row = row_after(row, rows)


@inline
def _copy_rows(source: Ring, source_row: int, rows: int, target: Ring, target_row: int) -> None:
    """Copy whole rows between rings of the same stride, as one run of memory."""
    source_end = source_row + rows
    target_end = target_row + rows
    _copy_words(source.bits[source_row:source_end].reshape(-1), target.bits[target_row:target_end].reshape(-1))
    _copy_words(source.unusable[source_row:source_end], target.unusable[target_row:target_end])


@inline
def _copy_words(source: np.ndarray, target: np.ndarray) -> None:
    """Copy in a loop, because assigning to a slice may allocate."""
    for word in range(len(source)):
        target[word] = source[word]


@inline
def _copy_row(source: Ring, source_row: int, planes: int, target: Ring, target_row: int) -> None:
    """Copy the first planes of one row."""
    given = source.bits[source_row]
    out = target.bits[target_row]
    for plane in range(planes):
        out[plane] = given[plane]
    target.unusable[target_row] = source.unusable[source_row]


@inline
def _copy_bits(source: Ring, read: _Place, count: int, use: np.ndarray, target: Ring, write: _Place) -> None:
    """Copy `count` snapshots that fit in one row of the target, and may lie in two rows of the source."""
    late_row = row_after(read.row, len(source.bits))
    early = source.bits[read.row]
    late = source.bits[late_row]
    out = target.bits[write.row]
    wanted = ALL_BITS if count == WORD_BITS else bits_below(count)
    kept = bits_below(write.bit)
    for plane in range(2 * len(use)):
        theirs = np.uint64(source_plane(use, plane))  # an unsigned index needs no test for being negative
        bits = bits_from(early[theirs], late[theirs], read.bit) & wanted
        out[plane] = (out[plane] & kept) | (bits << write.bit)
    unusable = bits_from(source.unusable[read.row], source.unusable[late_row], read.bit) & wanted
    target.unusable[write.row] = (target.unusable[write.row] & kept) | (unusable << write.bit)
