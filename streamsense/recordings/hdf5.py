"""Reads HDF5, and so MATLAB v7.3, through h5py.

Nothing outside the file is read: no link, and no external or virtual storage.
"""

import contextlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import digital_rf, hdf5_datasets, options
from streamsense.recordings.arrays import antenna_axis, choose_array, report_others
from streamsense.recordings.reading import Extent, Layout, Read, Recording, file_size, recording
from streamsense.recordings.retyping import retyped
from streamsense.settings import Settings

_TART_NAMES = {"config", "timestamp", "data"}  # at the top level of the TART telescope's raw files
_MAX_OBJECTS = 10_000


def open_hdf5(path: Path, settings: Settings) -> Source:
    """Open a file of arrays, a file of Digital RF, or the channel whose properties these are."""
    file_size(path)  # for its checks
    if path.name == digital_rf.PROPERTIES:
        return retyped(digital_rf.open_channel(path, settings), settings)
    with hdf5_datasets.opened(path) as file:
        is_digital_rf = digital_rf.holds_digital_rf(file)
    if is_digital_rf:
        return retyped(digital_rf.open_files(path, [path], settings), settings)
    return retyped(_open_array(path, settings), settings)


def _open_array(path: Path, settings: Settings) -> Recording:
    """Open the dataset that --variable names, or else the only one that can be the samples."""
    with hdf5_datasets.opened(path) as file:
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
        layout = Layout(antennas, hdf5_datasets.delivered_type(dataset.dtype), planar=axis == 0)
        options.check_antennas(settings, str(path), antennas)
        hdf5_datasets.check_storage(label, dataset)
        cache = hdf5_datasets.cache_bytes(label, dataset, time_axis)
        hdf5_datasets.warn_of_tail(path, file)
    report_others(path, name, datasets)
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
    return {name: item for name, item in objects.items() if hdf5_datasets.is_numeric(item)}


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


@contextlib.contextmanager
def _reader(path: Path, name: str, layout: Layout, cache: int, size: int) -> Iterator[Read]:
    """Open the dataset of that name for reading. h5py makes a new array for each read, so `size` is not needed."""

    def read(extent: Extent, count: int) -> np.ndarray:
        return hdf5_datasets.read_samples(dataset, layout, extent.skipped, count)

    with hdf5_datasets.opened(path, cache) as file:
        dataset = file[name]
        yield read
