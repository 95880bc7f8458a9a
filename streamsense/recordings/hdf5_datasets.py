"""Opens HDF5 files through h5py, checks their datasets, and reads samples from them."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streamsense.errors import InputError
from streamsense.extras import require
from streamsense.recordings import datatypes, unread
from streamsense.recordings.reading import Layout, file_size

_IQ_FIELD_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))

# By the version of a file's superblock: the byte that gives the width of an address, and that of its first address.
_SUPERBLOCKS = {0: (13, 24), 1: (13, 28), 2: (9, 12), 3: (9, 12)}
_SUPERBLOCK_BYTES = 128
_VERSION_OFFSET = 8

_MAX_CACHE = 2**29  # bytes of the compressed chunks that one snapshot lies in, once unpacked
_SPARE_CACHE = 2**20  # bytes
_CACHE_SLOTS = 10007  # a prime, as HDF5 advises


@contextlib.contextmanager
def opened(path: Path, cache: int = 0) -> Iterator[Any]:
    """Open the file with a chunk cache of that many bytes. While it is open, h5py's errors become InputError."""
    h5py = require("h5py", "hdf5")
    try:
        with h5py.File(path, "r", locking=False, rdcc_nbytes=cache, rdcc_nslots=_CACHE_SLOTS) as file:
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, TypeError, OverflowError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path} cannot be read as HDF5 ({cause}). Save or copy it again.") from None


def warn_of_tail(path: Path, file: Any) -> None:
    """Warn of any bytes beyond the end that an open file states, which is the third address in its superblock."""
    with path.open("rb") as stored:
        stored.seek(file.userblock_size)
        superblock = stored.read(_SUPERBLOCK_BYTES)
    width_offset, addresses = _SUPERBLOCKS[superblock[_VERSION_OFFSET]]
    width = superblock[width_offset]
    base, _, end = (int.from_bytes(superblock[addresses + k * width :][:width], "little") for k in range(3))
    end += file.userblock_size - base  # a user block may have been put in front since
    reason = "they follow the end that it states, as when its writer did not close it or another file was joined on"
    unread.warn(path, file_size(path) - end, reason, "If they are samples, save them again.")


def is_numeric(item: Any) -> bool:
    """Whether an object of the file is a dataset of numbers, or of I/Q pairs."""
    if getattr(item, "shape", None) is None:
        return False
    return item.dtype.kind in "iufc" or _iq_fields(item.dtype) is not None


def _iq_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of I and Q in a compound type, or None if the type is not such a pair."""
    spellings = {name.lower(): name for name in dtype.names or ()}
    for i, q in _IQ_FIELD_NAMES:
        if set(spellings) == {i, q} and dtype[0] == dtype[1] and dtype[0].kind in "iuf":
            return spellings[i], spellings[q]
    return None


def delivered_type(dtype: np.dtype) -> np.dtype:
    """The type in which a dataset's I and Q are delivered: their own if blocks can have it, and otherwise float64."""
    part = dtype[0] if dtype.names else datatypes.part_type(dtype)
    usable_sizes = (4, 8) if part.kind == "f" else (1, 2, 4)
    return part if part.itemsize in usable_sizes else np.dtype(np.float64)


def check_storage(label: str, dataset: Any) -> None:
    """Refuse a dataset whose samples are not in this file."""
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{label} keeps its samples in other files, which are never read. Copy them into this one.")
    if not dataset.id.get_storage_size():
        raise InputError(f"{label} was never written to. Check that the recording was saved.")


def cache_bytes(label: str, dataset: Any, time_axis: int) -> int:
    """The size of the cache with which no compressed chunk is unpacked twice."""
    if not dataset.chunks or not dataset.id.get_create_plist().get_nfilters():
        return 0
    # The chunks that one snapshot lies in make a box: one chunk along time, and whole chunks along every other axis.
    sides = [-(-side // chunk) * chunk for side, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
    sides[time_axis] = dataset.chunks[time_axis]
    cache = math.prod(sides) * dataset.dtype.itemsize
    if cache > _MAX_CACHE:
        raise InputError(
            f"{label} is compressed in chunks that take {cache >> 20} MiB at a time, over the limit of "
            f"{_MAX_CACHE >> 20} MiB. Give it shorter chunks, as with h5repack."
        )
    return cache + _SPARE_CACHE


def read_samples(dataset: Any, layout: Layout, start: int, count: int) -> np.ndarray:
    """Read `count` snapshots from number `start` on, as a block's samples."""
    times = slice(start, start + count)
    values = dataset[:, times] if layout.planar else dataset[times]
    fields = _iq_fields(values.dtype)
    if fields:
        values = np.stack([values[field] for field in fields], axis=-1)
    elif values.dtype.kind == "c":
        values = values.view(values.real.dtype)
    return layout.view(np.ascontiguousarray(values, layout.dtype))
