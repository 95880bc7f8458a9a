"""The ring of one-bit snapshots between the reader and the detector.

A plane is the signs of one antenna's I or Q. A word is an int64 that holds 64 snapshots of one plane, with the earliest
in its lowest bit.
"""

from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.signs import CACHE_LINE, GROUP, WORD_BITS

ALL_BITS = -1  # a word with every bit set
_WORD_BYTES = WORD_BITS // 8


class Ring(NamedTuple):
    """Snapshot p is bit p % 64 of row p // 64 % rows. Positions count up for ever.

    bits:     int64, (rows, stride). A row is the planes I0, Q0, I1, Q1, ..., then padding that holds anything.
    unusable: int64, (rows,). A bit is set for each snapshot with a NaN or infinite value.
    levels:   uint16, (rows, streams or more); each word's code, as `levels` describes it. A row holds anything until
              its word is complete. A ring that keeps no levels has no columns here.
    powers:   float32, (streams, 64); the writer's notes of each snapshot's power in a word that is not yet complete.
    """

    bits: np.ndarray
    unusable: np.ndarray
    levels: np.ndarray = np.zeros((0, 0), np.uint16)
    powers: np.ndarray = np.zeros((0, WORD_BITS), np.float32)

    @property
    def capacity(self) -> int:
        """The ring holds this many snapshots."""
        return WORD_BITS * len(self.unusable)


def make_ring(antennas: int, snapshots: int, levels: bool = False) -> Ring:
    """Make a ring of zeros that holds at least `snapshots`, and their levels if asked."""
    rows = rounded_up(snapshots, WORD_BITS) // WORD_BITS
    ring = Ring(aligned_zeros((rows, padded(antennas))), aligned_zeros((rows,)))
    if not levels:
        return ring
    columns = padded(antennas) // 2
    spare = CACHE_LINE  # codes after the end, so that a vector may be loaded from the last one
    codes = np.zeros(rows * columns + spare, np.uint16)[: rows * columns].reshape(rows, columns)
    return ring._replace(levels=codes, powers=np.zeros((antennas, WORD_BITS), np.float32))


def ring_bytes(antennas: int, snapshots: int, levels: bool = False) -> int:
    """Return the memory, in bytes, that `make_ring` would take."""
    bits_per_snapshot = padded(antennas) + 1  # one more says whether it is unusable
    size = bits_per_snapshot * snapshots // 8
    if levels:
        size += padded(antennas) * snapshots // WORD_BITS  # two bytes a word for each pair of planes
    return size


def rounded_up(count: int, multiple: int) -> int:
    """Round a count up to a multiple."""
    return -(-count // multiple) * multiple


def padded(antennas: int) -> int:
    """Count the planes of that many antennas, rounded up to whole vectors."""
    return rounded_up(2 * antennas, GROUP)


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.int64) -> np.ndarray:
    """Make eight-byte zeros that start on a cache line, with room to load a vector from the last one."""
    size = int(np.prod(shape))
    spare = 2 * CACHE_LINE // _WORD_BYTES  # a line in which to find the start, and a line after the end
    memory: np.ndarray = np.zeros(size + spare, dtype)
    skip = -memory.ctypes.data % CACHE_LINE // _WORD_BYTES
    return memory[skip : skip + size].reshape(shape)


@inline
def keeps_levels(ring: Ring) -> bool:
    return ring.levels.shape[1] > 0


@inline
def row_after(row: int, rows: int) -> int:
    """Step to the next row of a ring, without the division that `%` would cost."""
    return row + 1 if row + 1 < rows else 0


@inline
def bits_below(bit: Any) -> Any:
    """Make a word, or a vector of words, in which the lowest `bit` bits are set; 0 <= bit < 64."""
    return (1 << bit) - 1


@inline
def bits_from(early: int, late: int, shift: int) -> Any:
    """Take the 64 bits that start `shift` into one word and go on into the next; 0 <= shift < 64."""
    low = np.int64(np.uint64(early) >> np.uint64(shift))
    high = late << 1 << (WORD_BITS - 1 - shift)  # in two steps, because a shift by 64 is undefined
    return low | high
