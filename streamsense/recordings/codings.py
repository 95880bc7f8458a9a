"""Widens stored values that NumPy has no type for, such as single bits, to a type that it has."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Coding:
    """A way to store values. `decode` takes uint8 of shape (bytes,), and gives `decoded` bytes for every `stored`."""

    stored: int
    decoded: int
    decode: Callable[[np.ndarray], np.ndarray]


def _unpack_signs(order: Literal["big", "little"], packed: np.ndarray) -> np.ndarray:
    """Turn each bit into the byte of an int8: -1 for a set bit, and 1 for a clear one."""
    bits = np.unpackbits(packed, bitorder=order)
    np.negative(bits, out=bits)  # 1 becomes -1
    bits |= 1  # 0 becomes 1
    return bits


def _widen_int24(stored: np.ndarray) -> np.ndarray:
    """Turn each little-endian 24-bit integer into the four bytes of a little-endian int32 of the same value."""
    # Each value goes into the top three bytes, so that shifting it down extends its sign.
    wide = np.zeros(len(stored) // 3 * 4, np.uint8)
    for byte in range(3):
        wide[byte + 1 :: 4] = stored[byte::3]
    values = wide.view("<i4")
    values >>= 8
    return wide


PLAIN = Coding(stored=1, decoded=1, decode=lambda stored: stored)
INT24 = Coding(stored=3, decoded=4, decode=_widen_int24)

# The codings of packed sign bits, by their names for --datatype.
PACKED = {
    "ci1": Coding(stored=1, decoded=8, decode=partial(_unpack_signs, "big")),
    "ci1_lsb": Coding(stored=1, decoded=8, decode=partial(_unpack_signs, "little")),
}
