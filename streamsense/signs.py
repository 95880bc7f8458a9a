"""Samples that are sign bits already, and stay packed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Signs:
    """Stands in for a block's array. Slices cost nothing; `np.asarray` and `copy` unpack it.

    bits:     int64, (rows, planes). Snapshot t is bit t % 64 of row t // 64; planes are I0, Q0, I1...; 1 is negative.
    unusable: int64, (rows,). The snapshots that held a NaN or infinite value.
    """

    bits: np.ndarray
    unusable: np.ndarray
    count: int
    start: int = 0

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.count, self.bits.shape[1] // 2, 2

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, part: slice) -> "Signs":
        start, stop, _ = part.indices(self.count)
        return replace(self, count=max(0, stop - start), start=self.start + start)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """int8 of 1 and -1; or float32, with NaN, if a snapshot is unusable."""
        rows, skip = slice(self.start // 64, -(-(self.start + self.count) // 64)), self.start % 64

        def unpacked(words: np.ndarray) -> np.ndarray:
            by_plane = np.ascontiguousarray(words[rows].T, "<i8").view(np.uint8)
            return np.unpackbits(by_plane, axis=-1, bitorder="little")[..., skip : skip + self.count]

        samples = (1 - 2 * unpacked(self.bits).view(np.int8)).T.reshape(self.shape)
        if (bad := unpacked(self.unusable).view(bool)).any():
            samples = np.where(bad[:, None, None], np.float32(np.nan), samples)
        return np.ascontiguousarray(samples, dtype)

    def copy(self) -> np.ndarray:
        return np.asarray(self)
