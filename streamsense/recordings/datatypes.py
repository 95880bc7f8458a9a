"""Names of sample types: SigMF's, and the usual short ones."""

import re

import numpy as np

from streamsense.errors import InputError
from streamsense.recordings.codings import PACKED

_PARTS = {"i8": "i1", "u8": "u1", "i16": "i2", "u16": "u2", "i32": "i4", "u32": "u4", "f32": "f4", "f64": "f8"}
_ALIASES = {
    **{name: f"ci{bits}" for bits in (8, 16, 32) for name in (f"cs{bits}", f"sc{bits}")},
    "fc32": "cf32",
    "fc64": "cf64",
    "complex64": "cf32",
    "complex128": "cf64",
}
_REAL = re.compile(r"(r?[isuf]|u?int|float)(8|16|32|64)")


def lookup(name: str, label: str) -> np.dtype | None:
    """The type of I or Q, or None for an unknown name. Little-endian unless the name ends in `_be`.

    A real-valued type is an error about `label`, which says where the name came from.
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
    if word.startswith("c") and word[1:] in _PARTS:
        return np.dtype(order + _PARTS[word[1:]])
    return None


def parse(name: str, label: str) -> np.dtype:
    """As `lookup`, but an unknown name is an error too."""
    if (dtype := lookup(name, label)) is None:
        raise InputError(
            f"{label} cannot be {name[:80]!r}. "
            "It must be cu8, cs8, cu16, cs16, cu32, cs32, cf32, cf64, a SigMF name such as ci16_be, "
            "or ci1 or ci1_lsb for packed sign bits."
        )
    return dtype


def sigmf_name(dtype: np.dtype) -> str:
    """SigMF's name for complex samples whose I and Q are each a `dtype`."""
    return f"c{dtype.kind}{8 * dtype.itemsize}" + {"<": "_le", ">": "_be", "|": ""}[dtype.str[0]]
