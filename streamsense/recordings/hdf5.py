"""HDF5, and so MATLAB v7.3, through h5py. Nothing outside the file is read: no link, external or virtual storage."""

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
from streamsense.recordings import options
from streamsense.recordings.arrays import antenna_axis, choose_array
from streamsense.recordings.reading import Extent, Layout, Read, file_size, recording
from streamsense.settings import Settings

_PAIRS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_MAX_OBJECTS = 10_000
_MAX_CACHE = 2**29  # bytes of the compressed chunks that one snapshot lies in, once unpacked


@contextlib.contextmanager
def _opened(path: Path, cache: int = 0) -> Iterator[Any]:
    h5py = require("h5py", "hdf5")
    try:
        with h5py.File(path, "r", locking=False, rdcc_nbytes=cache, rdcc_nslots=10007) as file:
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, TypeError, OverflowError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path} cannot be read as HDF5 ({cause}). Save or copy it again.") from None


def open_hdf5(path: Path, settings: Settings) -> Source:
    file_size(path)
    with _opened(path) as file:
        datasets = _datasets(path, file)
        shapes = {name: _complex_shape(dataset, settings) for name, dataset in datasets.items()}
        if {"config", "timestamp", "data"} <= set(file) and not shapes.get("data"):
            raise InputError(
                f"{path} is a TART raw file, whose one-bit samples are real-valued. The test needs complex (I/Q) "
                "samples: convert them to baseband first."
            )
        dataset = datasets[name := choose_array(path, shapes, settings)]
        shape, label = shapes[name] or (), f"{name} in {path}"
        axis = antenna_axis(label, shape if len(shape) != 1 else (*shape, 1), settings)
        antennas = shape[axis] if len(shape) == 2 else 1
        layout = Layout(antennas, _part(dataset.dtype), planar=axis == 0)
        options.check_agreement(settings, str(path), antennas, layout.dtype)
        cache = _check_storage(label, dataset, 1 - axis)
    reader = partial(_reader, path.absolute(), name, layout, cache)
    return recording(path, layout, [Extent(0, shape[1 - axis], options.tuning(settings))], reader)


def _datasets(path: Path, file: Any) -> dict[str, Any]:
    """The numeric ones. `visit` follows only hard links, which cannot leave the file."""
    names: list[str] = []

    def note(name: str) -> bool | None:
        names.append(name)
        return len(names) > _MAX_OBJECTS or None

    if file.visit(note):
        raise InputError(f"{path} has over {_MAX_OBJECTS} objects. Save the samples in a file of their own.")
    found = {name: file[name] for name in names if not name.startswith("#")}  # MATLAB's own bookkeeping
    return {
        name: each
        for name, each in found.items()
        if getattr(each, "shape", None) is not None and (each.dtype.kind in "iufc" or _fields(each.dtype))
    }


def _fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of I and Q in a compound type."""
    spelt = {name.lower(): name for name in dtype.names or ()}
    for i, q in _PAIRS:
        if set(spelt) == {i, q} and dtype[0] == dtype[1] and dtype[0].kind in "iuf":
            return spelt[i], spelt[q]
    return None


def _complex_shape(dataset: Any, settings: Settings) -> tuple[int, ...] | None:
    """None if it is real-valued. Shape (snapshots, 2) may be two real antennas, unless one is asked for."""
    if dataset.dtype.kind in "cV":
        return dataset.shape
    paired = dataset.shape[-1:] == (2,) and (dataset.ndim > 2 or (dataset.ndim == 2 and settings.antennas == 1))
    return dataset.shape[:-1] if paired and "MATLAB_class" not in dataset.attrs else None


def _part(dtype: np.dtype) -> np.dtype:
    """The type in which I and Q are delivered."""
    part = dtype[0] if dtype.names else np.empty(0, dtype).real.dtype
    return part if part.itemsize in ((4, 8) if part.kind == "f" else (1, 2, 4)) else np.dtype(np.float64)


def _check_storage(label: str, dataset: Any, time_axis: int) -> int:
    """Bytes of cache with which no compressed chunk is unpacked twice."""
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{label} keeps its samples in other files, which are never read. Copy them into this one.")
    if not dataset.id.get_storage_size():
        raise InputError(f"{label} was never written to. Check that the recording was saved.")
    if not dataset.chunks or not dataset.id.get_create_plist().get_nfilters():
        return 0
    sides = [-(-side // chunk) * chunk for side, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
    sides[time_axis] = dataset.chunks[time_axis]
    if (cache := math.prod(sides) * dataset.dtype.itemsize) > _MAX_CACHE:
        raise InputError(
            f"{label} is compressed in chunks that take {cache >> 20} MiB at a time, over the limit of "
            f"{_MAX_CACHE >> 20} MiB. Give it shorter chunks, as with h5repack."
        )
    return cache + 2**20


@contextlib.contextmanager
def _reader(path: Path, name: str, layout: Layout, cache: int, size: int) -> Iterator[Read]:
    def read(stretch: Extent, count: int) -> np.ndarray:
        times = slice(stretch.skipped, stretch.skipped + count)
        values = dataset[:, times] if layout.planar else dataset[times]
        if fields := _fields(values.dtype):
            values = np.stack([values[field] for field in fields], axis=-1)
        elif values.dtype.kind == "c":
            values = values.view(values.real.dtype)
        return layout.view(np.ascontiguousarray(values, layout.dtype))

    with _opened(path, cache) as file:
        dataset = file[name]
        yield read
