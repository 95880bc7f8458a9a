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
_REAL = re.compile(r"(?P<kind>r?[isuf]|u?int|float)(?P<bits>8|16|32|64)")
_ORDER_SUFFIXES = {"<": "_le", ">": "_be", "|": ""}


def complex_type(name: str) -> np.dtype | None:
    """The type of I or Q for a complex type's name, or None. It is little-endian unless it ends in `_be`."""
    word, order = _split(name)
    code = _PART_CODES.get(_ALIASES.get(word, word))
    return np.dtype(order + code) if code else None


def is_real(name: str) -> bool:
    """Whether a name is that of a real-valued type, such as rf32_le or int16."""
    word, _ = _split(name)
    return bool(_REAL.fullmatch(word))


def lookup(name: str, label: str) -> np.dtype | None:
    """The type of I or Q that a name stands for, or None if it is unknown.

    A real-valued or packed type raises an InputError about `label`, which says where the name came from.
    """
    word, order = _split(name)
    real = _REAL.fullmatch(word)
    if real:
        raise InputError(
            f"{label} is {name.strip()}, which means real-valued samples. The test needs complex (I/Q) samples: "
            f"convert them{_cure_for_pairs(real, order)}."
        )
    if word in PACKED:
        raise InputError(f"{label} is {word}, packed sign bits. Only raw files, pipes and zmq:// can hold those.")
    return complex_type(name)


def parse(name: str, label: str) -> np.dtype:
    """The type of I or Q that a name stands for. Any other name raises an InputError about `label`, its origin."""
    dtype = lookup(name, label)
    if dtype is None:
        raise InputError(
            f"{label} cannot be {name[:80]!r}. "
            "It must be cu8, cs8, cu16, cs16, cu32, cs32, cf32, cf64, a SigMF name such as ci16_be, "
            "or, for raw samples, ci1 or ci1_lsb for packed sign bits. Give the right one with --datatype."
        )
    return dtype


def _split(name: str) -> tuple[str, str]:
    """Split a type's name into the word ahead of any `_le` or `_be`, in lower case, and NumPy's sign for the order."""
    word = name.strip().lower()
    order = ">" if word.endswith("_be") else "<"
    return re.sub(r"_[lb]e$", "", word), order


def _cure_for_pairs(real: re.Match[str], order: str) -> str:
    """The end of a sentence that names the complex type of two such real values, or nothing if there is none."""
    letter = real["kind"].removeprefix("r")[0].replace("s", "i")
    code = _PART_CODES.get(f"c{letter}{real['bits']}")
    if code is None:
        return ""
    return f" or, if they are I/Q pairs already, give --datatype {sigmf_name(np.dtype(order + code))}"


def sigmf_name(dtype: np.dtype) -> str:
    """SigMF's name for complex samples whose I and Q are each a `dtype`."""
    return f"c{dtype.kind}{8 * dtype.itemsize}{_ORDER_SUFFIXES[byte_order(dtype)]}"


def byte_order(dtype: np.dtype) -> str:
    """A type's byte order as "<" or ">", even where that is the machine's own, or "|" for a single byte."""
    return dtype.str[0]


def part_type(dtype: np.dtype) -> np.dtype:
    """The type of I or Q in one of NumPy's complex types. A real type is its own part."""
    return np.empty(0, dtype).real.dtype
