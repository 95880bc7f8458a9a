"""Looks for signs that bytes are read as the wrong type.

Each sign must be absent from samples that are clipped, one-bit or use their whole range. Throughout, `stored` is the
bytes as uint8, and `dtype` is the type of I or Q that they are read as.
"""

import numpy as np

from streamsense.recordings.datatypes import byte_order, sigmf_name

_MIN_VALUES = 256

# For floats. No receiver scales its samples beyond the sane sizes.
_FLOATS = tuple(np.dtype(code) for code in ("<f4", "<f8", ">f4", ">f8"))
_SMALLEST_SANE = 1e-15
_LARGEST_SANE = 1e12
_SANE_SHARE_TO_KEEP = 0.85  # with less, the type that was given is doubted
_SANE_SHARE_TO_SUGGEST = 0.99  # with more, another type may be suggested
_MIN_NONZERO_SHARE = 0.6
_FEW_FLOAT_LEVELS = 8
_LONGER_TAIL = 1.5  # times the other tail

# For 16-bit floats, whose bits without the sign are nearly the logarithm of the size.
HALF_FLOATS = "16-bit floats"
_ONE_OCTAVE = 2**10  # in those bits
_HALF_SIGN = 2**15
_HALF_RANGE = (3, 14)  # octaves that all but the smallest and largest values span. Noise spans 6.5.

# For integers.
_MIN_LEVELS = 4
_VALUES_FOR_LEVELS = 4096
_SWAPPED_SPREAD_RATIO = 3
_MAX_MIDDLE_SHARE = 0.2  # of the values, in the middle half of the range
_MIN_BELL_KURTOSIS = 2  # that of Gaussian noise is 3, and that of uniform values 1.8
_PILED_UP = 8  # times as many values at a limit as at the level beside it
_PLACES = 8  # in which I and Q of one, two or four antennas repeat
_MAX_CLUSTER_SPREAD = 0.03  # with the range as -1 to 1

# For I and Q that are the halves of one value.
_BIN_BITS = 3
_MAX_UNEVENNESS = 0.35  # of a bin's count, as a share of the mean count
_MIN_EXTENDED_SHARE = 0.85
_HALVES_SPREAD_RATIO = 1.5

# For values that are each two narrower ones.
_MAX_PAIR_SPREAD = 0.35  # with the range as -1 to 1
_MAX_PAIR_SPREAD_RATIO = 1.3
_MAX_PAIR_CORRELATION = 0.3


def likelier_datatype(stored: np.ndarray, dtype: np.dtype) -> str | None:
    """Say what the bytes seem to be, in words that follow "look like". Give None if nothing speaks against `dtype`.

    stored: uint8, (bytes,), with a multiple of 16 bytes.
    """
    if _are_half_floats(stored):
        other: str | None = HALF_FLOATS
    elif dtype.kind == "f":
        other = _other_than_float(stored, dtype)
    else:
        other = _other_than_integer(stored, dtype)
    if other is None:
        return None
    return f"{other}, not {sigmf_name(dtype)}"


def _are_half_floats(stored: np.ndarray) -> bool:
    """Whether the bytes are little-endian 16-bit floats.

    Their positive and negative values are spread alike apart from the sign bit, where those of integers are mirrored.
    """
    words = stored.view("<u2")
    words = words[words % _HALF_SIGN != 0]
    positive = words[words < _HALF_SIGN]
    negative = words[words >= _HALF_SIGN] - _HALF_SIGN
    if min(len(positive), len(negative)) < _MIN_VALUES or len(np.unique(positive)) <= _FEW_FLOAT_LEVELS:
        return False
    octaves = np.array([np.percentile(each, [2, 50, 98]) for each in (positive, negative)]) / _ONE_OCTAVE
    alike = np.abs(octaves[0, 1:] - octaves[1, 1:]).max() < 1
    low, middle, high = octaves.mean(axis=0)
    narrowest, widest = _HALF_RANGE
    return bool(alike and narrowest < high - low < widest and middle - low > _LONGER_TAIL * (high - middle))


def _other_than_float(stored: np.ndarray, dtype: np.dtype) -> str | None:
    """Name what bytes that are read as floats seem to be, if that is something else."""
    values = stored.view(dtype)
    values = values[np.isfinite(values) & (values != 0)]
    if len(values) >= _MIN_VALUES and _sane_share(values) < _SANE_SHARE_TO_KEEP:
        float_type = _float_type(stored)
        return "integers" if float_type is None else sigmf_name(float_type)
    # Two floats make a sane double, but the low half of a true double is no sane float.
    single = np.dtype(byte_order(dtype) + "f4")
    if dtype.itemsize == 2 * single.itemsize and _are_floats(stored, single):
        return sigmf_name(single)
    return None


def _sane_share(values: np.ndarray) -> float:
    sizes = np.abs(values)
    return ((sizes > _SMALLEST_SANE) & (sizes < _LARGEST_SANE)).mean()


def _have_both_signs(values: np.ndarray) -> bool:
    """Whether over a tenth of the values are negative, and over a tenth are not."""
    return bool(0.1 < (values < 0).mean() < 0.9)


def _are_floats(stored: np.ndarray, dtype: np.dtype) -> bool:
    """Whether the bytes make believable samples of this floating-point type."""
    values = stored.view(dtype)
    nonzero = values[values != 0]
    return bool(
        len(nonzero) > _MIN_NONZERO_SHARE * len(values)
        and _sane_share(nonzero) > _SANE_SHARE_TO_SUGGEST
        and _have_both_signs(nonzero)
        and len(np.unique(nonzero)) > _FEW_FLOAT_LEVELS
    )


def _float_type(stored: np.ndarray) -> np.dtype | None:
    """Find the floating-point type that the bytes seem to have, if there is one.

    Integers near half their range pass for floats too, but they also do so two bytes further on.
    """
    shifted = np.roll(stored, 2)
    for dtype in _FLOATS:
        if _are_floats(stored, dtype) and not _are_floats(shifted, dtype):
            return dtype
    return None


def _other_than_integer(stored: np.ndarray, dtype: np.dtype) -> str | None:
    """Name what bytes that are read as integers seem to be, if that is something else."""
    values = stored.view(dtype)
    bits = 8 * dtype.itemsize
    float_type = _float_type(stored)
    if float_type is not None:
        as_words = stored.view(byte_order(float_type) + "i4")
        believable = _are_logarithms(as_words) if bits == 32 else not _are_clusters(values)
        if believable:
            return sigmf_name(float_type)

    unclipped = values[(values != values.min()) & (values != values.max())]
    if len(unclipped) < _MIN_VALUES or len(np.unique(unclipped[:_VALUES_FOR_LEVELS])) < _MIN_LEVELS:
        return None
    if bits < 32 and _are_halves(stored, dtype):
        return f"{2 * bits}-bit integers"
    if bits > 8 and _are_pairs(unclipped.view(np.uint8), dtype.itemsize // 2):
        return f"{bits // 2}-bit integers"
    if bits > 8 and _are_byte_swapped(unclipped):
        return sigmf_name(dtype.newbyteorder())
    other_kind = "i" if dtype.kind == "u" else "u"
    other = _with_kind(dtype, other_kind)
    if bits > 8 and _are_byte_swapped(unclipped.view(other)):
        return sigmf_name(other.newbyteorder())
    if _are_a_cut_bell(unclipped, values.view(other)) and not _are_clipped(values):
        return sigmf_name(other)
    return None


def _with_kind(dtype: np.dtype, kind: str) -> np.dtype:
    """The integer type of the same size and byte order that is signed, for kind "i", or unsigned, for "u"."""
    return np.dtype(f"{byte_order(dtype)}{kind}{dtype.itemsize}")


def _are_logarithms(values: np.ndarray) -> bool:
    """Whether 32-bit integers are spread as the bits of floats are.

    A float's bits are nearly the logarithm of its size, whose lower tail is the longer. A cluster's is not.
    """
    without_sign = values[values != 0].astype(np.int64) % 2**31
    low, middle, high = np.percentile(without_sign, [2, 50, 98])
    return middle - low > _LONGER_TAIL * (high - middle)


def _are_clusters(values: np.ndarray) -> bool:
    """Whether each I and Q keeps to one size, as under a strong carrier. Such integers can pass for floats.

    The low bytes of true floats are spread widely, or else are mostly zero.
    """
    places = values.reshape(-1, _PLACES)
    spreads = np.abs(_centred(places)).std(axis=0)
    zero_shares = (places == 0).mean(axis=0)
    return bool(spreads.max() < _MAX_CLUSTER_SPREAD and zero_shares.max() < 0.5)


def _are_clipped(values: np.ndarray) -> bool:
    """Whether integers of several levels pile up at both of their limits. A bell that is cut in two does not."""
    _, counts = np.unique(values, return_counts=True)
    return bool(counts[0] > _PILED_UP * counts[1] and counts[-1] > _PILED_UP * counts[-2])


def _centred(values: np.ndarray) -> np.ndarray:
    """Scale integers so that their type's range becomes -1 to 1."""
    half_range = 2.0 ** (8 * values.itemsize - 1)
    scaled = (values + 0.5) / half_range
    if values.dtype.kind == "u":
        return scaled - 1
    return scaled


def _are_byte_swapped(values: np.ndarray) -> bool:
    """Whether integers are spread much less in the other byte order."""
    lowest_bytes = values % 256
    if np.ptp(lowest_bytes) == 0:  # with only a top byte in use, the other order is small as well
        return False
    return bool(values.byteswap().std() < values.std() / _SWAPPED_SPREAD_RATIO)


def _are_a_cut_bell(unclipped: np.ndarray, as_other: np.ndarray) -> bool:
    """Whether signed integers are read as unsigned ones, or the reverse. `as_other` is all of them in the other type.

    Noise about the other type's zero lies at both ends of this one's range, in one bell that is cut in two.
    """
    middle_share = (np.abs(_centred(unclipped)) < 0.5).mean()
    bell = _centred(as_other)
    squares = np.square(bell)
    kurtosis = np.mean(np.square(squares)) / np.mean(squares) ** 2
    return bool(middle_share < _MAX_MIDDLE_SHARE and _have_both_signs(bell) and kurtosis > _MIN_BELL_KURTOSIS)


def _are_halves(stored: np.ndarray, dtype: np.dtype) -> bool:
    """Whether I and Q are the two halves of one wider value, in either order."""
    i, q = stored.view(_with_kind(dtype, "i")).reshape(-1, 2).T
    if _are_low_and_high(i, q) or _are_low_and_high(q, i):
        return True
    top_bit = np.iinfo(i.dtype).min  # in which alone an unsigned value differs from a signed one
    return _are_low_and_high(i, q ^ top_bit) or _are_low_and_high(q, i ^ top_bit)


def _are_low_and_high(low: np.ndarray, high: np.ndarray) -> bool:
    """Whether signed integers are the halves of wider ones: the low half is uniform, or the high half is its sign."""
    bits = 8 * low.itemsize
    bins = 2**_BIN_BITS
    top_bits = low >> (bits - _BIN_BITS)
    relative_counts = np.bincount(top_bits + bins // 2, minlength=bins) * bins / len(low)
    uniform = np.abs(relative_counts - 1).max() < _MAX_UNEVENNESS

    sign_of_low = low >> (bits - 1)
    sign_extended = (high == sign_of_low).mean() > _MIN_EXTENDED_SHARE

    high_is_narrower = 0 < high.std() < low.std() / _HALVES_SPREAD_RATIO
    return bool(high_is_narrower and (uniform or sign_extended) and _have_both_signs(high))


def _are_pairs(stored: np.ndarray, size: int) -> bool:
    """Whether each value is two of `size` bytes: its halves are alike, unrelated, and far from filling their range."""
    one_level = 2.0 ** (1 - 8 * size)  # with the range as -1 to 1
    for kind in "iu":
        first, second = _centred(stored.view(f"<{kind}{size}")).reshape(-1, 2).T
        narrower, wider = sorted([first.std(), second.std()])
        alike = one_level < narrower and wider < _MAX_PAIR_SPREAD_RATIO * narrower
        if alike and wider < _MAX_PAIR_SPREAD:
            correlation = np.corrcoef(first, second)[0, 1]
            if abs(correlation) < _MAX_PAIR_CORRELATION:
                return True
    return False
