"""Values that NumPy has no type for, and how to widen them to one that it has."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Coding:
    """`decode` takes uint8 of shape (bytes,), and gives `decoded` bytes for every `stored` of them."""

    stored: int
    decoded: int
    decode: Callable[[np.ndarray], np.ndarray]


def _signs(order: Literal["big", "little"], packed: np.ndarray) -> np.ndarray:
    """int8: -1 for a set bit, and 1 for a clear one."""
    bits = np.unpackbits(packed, bitorder=order)
    np.negative(bits, out=bits)
    bits |= 1
    return bits


def _int24(stored: np.ndarray) -> np.ndarray:
    """Little-endian int32 of the same value."""
    wide = np.zeros(len(stored) // 3 * 4, np.uint8)
    for byte in range(3):
        wide[byte + 1 :: 4] = stored[byte::3]
    values = wide.view("<i4")
    values >>= 8
    return wide


PLAIN = Coding(1, 1, lambda stored: stored)
INT24 = Coding(3, 4, _int24)
PACKED = {"ci1": Coding(1, 8, partial(_signs, "big")), "ci1_lsb": Coding(1, 8, partial(_signs, "little"))}
