"""Reads HDF5, and so MATLAB v7.3, through h5py.

Nothing outside the file is read: no link, and no external or virtual storage.
"""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.extras import require
from streamsense.recordings import datatypes, options
from streamsense.recordings.arrays import antenna_axis, choose_array
from streamsense.recordings.reading import Extent, Layout, Read, file_size, recording
from streamsense.settings import Settings

_IQ_FIELD_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_TART_NAMES = {"config", "timestamp", "data"}  # at the top level of the TART telescope's raw files
_MAX_OBJECTS = 10_000

_MAX_CACHE = 2**29  # bytes of the compressed chunks that one snapshot lies in, once unpacked
_SPARE_CACHE = 2**20  # bytes
_CACHE_SLOTS = 10007  # a prime, as HDF5 advises


@contextlib.contextmanager
def _opened(path: Path, cache: int = 0) -> Iterator[Any]:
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


def open_hdf5(path: Path, settings: Settings) -> Source:
    """Open the dataset that --variable names, or else the only one that can be the samples."""
    file_size(path)  # for its checks
    with _opened(path) as file:
        datasets = _numeric_datasets(path, file)
        shapes = {name: _complex_shape(dataset, settings) for name, dataset in datasets.items()}
        if _TART_NAMES.issubset(set(file)) and not shapes.get("data"):
            raise InputError(
                f"{path} is a TART raw file, whose one-bit samples are real-valued. The test needs complex (I/Q) "
                "samples: convert them to baseband first."
            )
        name = choose_array(path, shapes, settings)
        dataset = datasets[name]
        label = f"{name} in {path}"
        shape = shapes[name] or ()
        is_vector = len(shape) == 1
        if is_vector:
            shape = (*shape, 1)
        axis = antenna_axis(label, shape, settings)
        time_axis = 1 - axis
        antennas = 1 if is_vector else shape[axis]
        layout = Layout(antennas, _delivered_type(dataset.dtype), planar=axis == 0)
        options.check_agreement(settings, str(path), antennas, layout.dtype)
        _check_storage(label, dataset)
        cache = _cache_bytes(label, dataset, time_axis)
    extent = Extent(offset=0, snapshots=shape[time_axis], tuning=options.tuning(settings))
    return recording(path, layout, [extent], partial(_reader, path.absolute(), name, layout, cache))


def _numeric_datasets(path: Path, file: Any) -> dict[str, Any]:
    """The file's numeric datasets, by name. `visit` follows only hard links, which cannot leave the file."""
    names: list[str] = []

    def note(name: str) -> bool | None:
        """Note a name. Any answer but None ends the visit, and is what `visit` returns."""
        names.append(name)
        return True if len(names) > _MAX_OBJECTS else None

    too_many = file.visit(note)
    if too_many:
        raise InputError(f"{path} has over {_MAX_OBJECTS} objects. Save the samples in a file of their own.")
    objects = {name: file[name] for name in names if not name.startswith("#")}  # those are MATLAB's own bookkeeping
    return {name: item for name, item in objects.items() if _is_numeric(item)}


def _is_numeric(item: Any) -> bool:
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


def _complex_shape(dataset: Any, settings: Settings) -> tuple[int, ...] | None:
    """The shape of a numeric dataset in complex samples, or None if it is real-valued.

    A last axis of length 2 is taken for I and Q, except in MATLAB's files. Shape (snapshots, 2) may also be two
    real-valued antennas, so it counts only if one antenna is asked for.
    """
    if dataset.dtype.kind in "cV":  # complex, or a compound of I and Q
        return dataset.shape
    if dataset.ndim < 2 or dataset.shape[-1] != 2:
        return None
    if dataset.ndim == 2 and settings.antennas != 1:
        return None
    if "MATLAB_class" in dataset.attrs:
        return None
    return dataset.shape[:-1]


def _delivered_type(dtype: np.dtype) -> np.dtype:
    """The type in which a dataset's I and Q are delivered: their own if blocks can have it, and otherwise float64."""
    part = dtype[0] if dtype.names else datatypes.part_type(dtype)
    usable_sizes = (4, 8) if part.kind == "f" else (1, 2, 4)
    return part if part.itemsize in usable_sizes else np.dtype(np.float64)


def _check_storage(label: str, dataset: Any) -> None:
    """Refuse a dataset whose samples are not in this file."""
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{label} keeps its samples in other files, which are never read. Copy them into this one.")
    if not dataset.id.get_storage_size():
        raise InputError(f"{label} was never written to. Check that the recording was saved.")


def _cache_bytes(label: str, dataset: Any, time_axis: int) -> int:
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


@contextlib.contextmanager
def _reader(path: Path, name: str, layout: Layout, cache: int, size: int) -> Iterator[Read]:
    """Open the dataset of that name for reading. h5py makes a new array for each read, so `size` is not needed."""

    def read(extent: Extent, count: int) -> np.ndarray:
        times = slice(extent.skipped, extent.skipped + count)
        values = dataset[:, times] if layout.planar else dataset[times]
        fields = _iq_fields(values.dtype)
        if fields:
            values = np.stack([values[field] for field in fields], axis=-1)
        elif values.dtype.kind == "c":
            values = values.view(values.real.dtype)
        return layout.view(np.ascontiguousarray(values, layout.dtype))

    with _opened(path, cache) as file:
        dataset = file[name]
        yield read
