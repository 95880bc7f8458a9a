"""The ring of one-bit snapshots between the reader and the detector."""

from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline
from streamsense.onebit.signs import GROUP


class Ring(NamedTuple):
    """Snapshot p is bit p % 64 of row p // 64 % rows. Positions count up for ever.

    bits:     int64, (rows, stride). A row is the planes I0, Q0, I1, Q1, ..., then padding that holds anything.
    unusable: int64, (rows,). Snapshots with a NaN or infinite value.
    """

    bits: np.ndarray
    unusable: np.ndarray

    @property
    def capacity(self) -> int:
        return 64 * len(self.unusable)


@inline
def bits_from(early: int, late: int, shift: int) -> Any:
    """The 64 bits that start `shift` into one word and go on into the next; 0 <= shift < 64."""
    return np.int64(np.uint64(early) >> np.uint64(shift)) | late << 1 << (63 - shift)


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.int64) -> np.ndarray:
    """Eight-byte zeros that start on a cache line, with room to load a vector from the last one."""
    size = int(np.prod(shape))
    memory: np.ndarray = np.zeros(size + 16, dtype)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(shape)


def padded(antennas: int) -> int:
    """The planes of that many antennas, rounded up to whole vectors."""
    return -(-2 * antennas // GROUP) * GROUP


def ring_bytes(antennas: int, snapshots: int) -> int:
    return (padded(antennas) + 1) * snapshots // 8


def make_ring(antennas: int, snapshots: int) -> Ring:
    rows = -(-snapshots // 64)
    return Ring(aligned_zeros((rows, padded(antennas))), aligned_zeros((rows,)))
