"""Signs that bytes are read as the wrong type. Each must be absent from clipped, one-bit and full-range samples."""

import numpy as np

from streamsense.recordings.datatypes import sigmf_name

_FLOATS = tuple(map(np.dtype, ("<f4", "<f8", ">f4", ">f8")))
_SMALLEST, _LARGEST = 1e-15, 1e12  # no receiver scales its samples beyond these
_MIN_VALUES = 256


def likelier_datatype(stored: np.ndarray, dtype: np.dtype) -> str | None:
    """Words that follow "look like", or None. stored: uint8, a multiple of 16 of them."""
    other = _other_than_float(stored, dtype) if dtype.kind == "f" else _other_than_integer(stored, dtype)
    return other and f"{other}, not {sigmf_name(dtype)}"


def _other_than_float(stored: np.ndarray, dtype: np.dtype) -> str | None:
    values = stored.view(dtype)
    values = values[np.isfinite(values) & (values != 0)]
    if len(values) >= _MIN_VALUES and _sane(values).mean() < 0.85:
        return _as_floats(stored) or "integers"
    # Two floats make a sane double, but the low half of a true double is no sane float.
    single = np.dtype(dtype.str[0] + "f4")
    return sigmf_name(single) if dtype.itemsize == 8 and _are_floats(stored, single) else None


def _sane(values: np.ndarray) -> np.ndarray:
    return (np.abs(values) > _SMALLEST) & (np.abs(values) < _LARGEST)


def _are_floats(stored: np.ndarray, dtype: np.dtype) -> bool:
    values = stored.view(dtype)
    kept = values[values != 0]
    enough = len(kept) > 0.6 * len(values)
    return bool(enough and _sane(kept).mean() > 0.99 and 0.1 < (kept < 0).mean() < 0.9 and len(np.unique(kept)) > 8)


def _as_floats(stored: np.ndarray) -> str | None:
    """Integers near half their range pass for floats too, but they also do so two bytes further on."""
    shifted = np.roll(stored, 2)
    return next(
        (sigmf_name(each) for each in _FLOATS if _are_floats(stored, each) and not _are_floats(shifted, each)), None
    )


def _other_than_integer(stored: np.ndarray, dtype: np.dtype) -> str | None:
    values, size = stored.view(dtype), dtype.itemsize
    if (floats := _as_floats(stored)) and (size < 4 or _are_logarithms(values)):
        return floats
    inner = values[(values != values.min()) & (values != values.max())]  # what did not clip
    if len(inner) < _MIN_VALUES or len(np.unique(inner[:4096])) < 4:
        return None
    if size < 4 and _are_halves(stored, dtype):
        return f"{16 * size}-bit integers"
    if size > 1 and _are_pairs(inner.view(np.uint8), size // 2):
        return f"{4 * size}-bit integers"
    # With only a top byte in use, the other order is small as well.
    if size > 1 and np.ptp(inner % 256) and inner.byteswap().std() < inner.std() / 3:
        return sigmf_name(dtype.newbyteorder())
    # Noise about the other type's zero lies at both ends of this one's range, in one bell that is cut in two.
    other = np.dtype(dtype.str.translate(str.maketrans("iu", "ui")))
    bell = _centred(values.view(other))
    kurtosis = np.mean(np.square(np.square(bell))) / np.mean(np.square(bell)) ** 2
    if (np.abs(_centred(inner)) < 0.5).mean() < 0.2 and 0.1 < (bell < 0).mean() < 0.9 and kurtosis > 2:
        return sigmf_name(other)
    return None


def _are_logarithms(values: np.ndarray) -> bool:
    """A float's bits are nearly the logarithm of its size, whose lower tail is the longer. A cluster's is not."""
    low, middle, high = np.percentile(values[values != 0].astype(np.int64) % 2**31, [2, 50, 98])
    return middle - low > 1.5 * (high - middle)


def _centred(values: np.ndarray) -> np.ndarray:
    """Integers, with their type's range as -1 to 1."""
    half = 2.0 ** (8 * values.itemsize - 1)
    return (values + 0.5) / half - (values.dtype.kind == "u")


def _are_halves(stored: np.ndarray, dtype: np.dtype) -> bool:
    """Whether I and Q are the halves of one wider value: the low one is uniform, or the high one is its sign."""
    halves, size = stored.view(dtype.str.replace("u", "i")).reshape(-1, 2).T, dtype.itemsize
    for low, high in halves, halves[::-1]:
        shares = np.bincount((low >> 8 * size - 3) + 4, minlength=8) * 8 / len(low)
        uniform = np.abs(shares - 1).max() < 0.35
        extended = (high == low >> 8 * size - 1).mean() > 0.85
        if 0 < high.std() < low.std() / 1.5 and (uniform or extended) and 0.1 < (high < 0).mean() < 0.9:
            return True
    return False


def _are_pairs(stored: np.ndarray, size: int) -> bool:
    """Whether each value is two narrower ones: its halves are alike, unrelated, and far from filling their range."""
    for kind in "iu":
        a, b = _centred(stored.view(f"<{kind}{size}")).reshape(-1, 2).T
        spreads = sorted([a.std(), b.std()])
        alike = 2.0 ** (1 - 8 * size) < spreads[0] and spreads[1] < min(0.35, 1.3 * spreads[0])
        if alike and abs(np.corrcoef(a, b)[0, 1]) < 0.3:
            return True
    return False
