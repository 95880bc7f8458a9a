"""Translates between NumPy's types and the names of sample types: SigMF's, and the usual short ones."""

import re

import numpy as np

from streamsense.errors import InputError
from streamsense.recordings.codings import PACKED

# NumPy's code for I or Q, by SigMF's name for the complex type.
_PART_CODES = {
    "ci8": "i1",
    "cu8": "u1",
    "ci16": "i2",
    "cu16": "u2",
    "ci32": "i4",
    "cu32": "u4",
    "cf32": "f4",
    "cf64": "f8",
}
_ALIASES = {
    "cs8": "ci8",
    "sc8": "ci8",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs32": "ci32",
    "sc32": "ci32",
    "fc32": "cf32",
    "fc64": "cf64",
    "complex64": "cf32",
    "complex128": "cf64",
}
_REAL = re.compile(r"(r?[isuf]|u?int|float)(8|16|32|64)")
_ORDER_SUFFIXES = {"<": "_le", ">": "_be", "|": ""}


def lookup(name: str, label: str) -> np.dtype | None:
    """The type of I or Q that a name stands for, or None if it is unknown. It is little-endian unless it ends in `_be`.

    A real-valued or packed type raises an InputError about `label`, which says where the name came from.
    """
    word = name.strip().lower()
    order = ">" if word.endswith("_be") else "<"
    word = re.sub(r"_[lb]e$", "", word)
    if _REAL.fullmatch(word):
        raise InputError(
            f"{label} is {name.strip()}, which means real-valued samples. The test needs complex (I/Q) samples: "
            "convert them, or name a complex type such as cs16 if they are I/Q pairs already."
        )
    if word in PACKED:
        raise InputError(f"{label} is {word}, packed sign bits. Only raw files, pipes and zmq:// can hold those.")
    word = _ALIASES.get(word, word)
    if word not in _PART_CODES:
        return None
    return np.dtype(order + _PART_CODES[word])


def parse(name: str, label: str) -> np.dtype:
    """The type of I or Q that a name stands for. Any other name raises an InputError about `label`, its origin."""
    dtype = lookup(name, label)
    if dtype is None:
        raise InputError(
            f"{label} cannot be {name[:80]!r}. "
            "It must be cu8, cs8, cu16, cs16, cu32, cs32, cf32, cf64, a SigMF name such as ci16_be, "
            "or ci1 or ci1_lsb for packed sign bits."
        )
    return dtype


def sigmf_name(dtype: np.dtype) -> str:
    """SigMF's name for complex samples whose I and Q are each a `dtype`."""
    return f"c{dtype.kind}{8 * dtype.itemsize}{_ORDER_SUFFIXES[byte_order(dtype)]}"


def byte_order(dtype: np.dtype) -> str:
    """A type's byte order as "<" or ">", even where that is the machine's own, or "|" for a single byte."""
    return dtype.str[0]


def part_type(dtype: np.dtype) -> np.dtype:
    """The type of I or Q in one of NumPy's complex types. A real type is its own part."""
    return np.empty(0, dtype).real.dtype
