"""The level of one word of one stream, in 16 bits: the mean power of its 64 snapshots, and that of the strongest.

The upper 11 bits are the mean of I^2 + Q^2, over the square of the sample type's full scale. They are the exponent and
the first three bits of the fraction of that as a float32, rounded to the nearest, so a step is 0.3 to 0.5 dB.

The lower five are the crest: the strongest snapshot's power over that mean, in fifths of an octave, from 1 to 31. A
crest of 0 says that the word is flat: every snapshot has the same power to within FLAT, as from a one-bit source.

The guards read only these codes, so a one-bit recording that holds them replays to exactly the same decisions.
"""

import numpy as np

from streamsense.onebit.compiling import inline

NO_LEVEL = 0  # the code of a word whose level is not known, and of one that holds only zeros
CREST_BITS = 5
FLAT = 1.02  # enough for the two values of a signed type's ends, such as -128 and 127

_CREST_MASK = 2**CREST_BITS - 1
_CRESTS_AN_OCTAVE = 5
_DROPPED_BITS = 20  # of a float32's fraction
_INFINITE = 0x7F8  # the power codes from here up are not finite as a float32, and stand for the largest that is

_POWER_BITS = np.minimum(np.arange(2**11), _INFINITE - 1).astype(np.uint32) << _DROPPED_BITS
_POWERS = _POWER_BITS.view(np.float32).astype(float)
_CRESTS = 2 ** (np.arange(2**CREST_BITS) / _CRESTS_AN_OCTAVE)


@inline
def power_of(code: int) -> float:
    """Give a word's mean power, as a share of full scale."""
    return _POWERS[code >> CREST_BITS]


@inline
def peak_of(code: int) -> float:
    """Give the power of a word's strongest snapshot, as a share of full scale."""
    return power_of(code) * _CRESTS[code & _CREST_MASK]


@inline
def is_flat(code: int) -> bool:
    return code & _CREST_MASK == 0
