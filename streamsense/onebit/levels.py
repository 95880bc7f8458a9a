"""The level of one word of one stream, in 16 bits: the mean power of its 64 snapshots, and that of the strongest.

The upper 11 bits are the mean of I^2 + Q^2, over the square of the sample type's full scale. They are the exponent and
the first three bits of the fraction of that as a float32, rounded to the nearest, so a step is 0.3 to 0.5 dB.

The lower five are the crest: the strongest snapshot's power over that mean, in fifths of an octave, from 1 to 31. A
crest of 0 says that the word is flat, as from a one-bit source: no snapshot's power is over FLAT times the mean.

The guards read only these codes, so a one-bit recording that holds them replays to exactly the same decisions.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streamsense.onebit.compiling import inline
from streamsense.onebit.simd import SINGLES, constant, pointer

NO_LEVEL = 0  # the code of a word whose level is not known, or that holds only zeros, or a NaN or infinite value
CREST_BITS = 5
FLAT = 1.02  # enough for the two values of a signed type's ends, such as -128 and 127

CREST_MASK = 2**CREST_BITS - 1
_CRESTS_AN_OCTAVE = 5
LEAST_CREST = np.float32(2 ** (1 / _CRESTS_AN_OCTAVE))  # that is not flat
DROPPED_BITS = 20  # of a float32's fraction
LARGEST_POWER = 0x7F7  # higher power codes are not finite as a float32, and stand for this one

_POWER_BITS = np.minimum(np.arange(2**11), LARGEST_POWER).astype(np.uint32) << DROPPED_BITS
_POWERS = _POWER_BITS.view(np.float32).astype(float)
_CRESTS = 2 ** (np.arange(2**CREST_BITS) / _CRESTS_AN_OCTAVE)

STREAMS_AT_ONCE = SINGLES.lanes  # that `load_powers` and `load_crests` read
_CODES = ir.VectorType(ir.IntType(16), STREAMS_AT_ONCE)
_WIDE_CODES = ir.VectorType(ir.IntType(32), STREAMS_AT_ONCE)


def full_scale(dtype: np.dtype) -> float:
    """Give the size of I or Q that is 0 dBFS: 1 for floats, and half the range of integers, such as 128 for cu8."""
    if dtype.kind == "f":
        return 1.0
    return 2.0 ** (8 * dtype.itemsize - 1)


@inline
def power_of(code: int) -> float:
    """Give a word's mean power, as a share of full scale."""
    return _POWERS[code >> CREST_BITS]


@inline
def peak_of(code: int) -> float:
    """Give the power of a word's strongest snapshot, as a share of full scale."""
    return power_of(code) * crest_of(code)


@inline
def crest_of(code: int) -> float:
    """Give the power of a word's strongest snapshot over the word's mean."""
    return _CRESTS[code & CREST_MASK]


@inline
def is_flat(code: int) -> bool:
    return code & CREST_MASK == 0


@intrinsic
def load_powers(_: Any, codes: Any, index: Any) -> Any:
    """Read a vector of codes from a flat index on, and give their powers as float32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        powers = builder.lshr(_load_codes(context, builder, codes, *values), constant(_WIDE_CODES, CREST_BITS))
        largest = constant(_WIDE_CODES, LARGEST_POWER)
        finite = builder.select(builder.icmp_unsigned("<", powers, largest), powers, largest)
        return builder.bitcast(builder.shl(finite, constant(_WIDE_CODES, DROPPED_BITS)), SINGLES.llvm)

    return SINGLES(codes, types.intp), emit


@intrinsic
def load_crests(_: Any, codes: Any, index: Any) -> Any:
    """Read a vector of codes from a flat index on, and give their crests' codes as float32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        crests = builder.and_(_load_codes(context, builder, codes, *values), constant(_WIDE_CODES, CREST_MASK))
        return builder.sitofp(crests, SINGLES.llvm)

    return SINGLES(codes, types.intp), emit


def _load_codes(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    codes = builder.load(pointer(context, builder, array_type, array, index, _CODES), align=2)
    return builder.zext(codes, _WIDE_CODES)
