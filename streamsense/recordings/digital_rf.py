"""Reads Digital RF: one of its HDF5 files, or the folder of a channel. Each subchannel is an antenna.

A file's `rf_data` has a row for each snapshot. Its `rf_data_index` has a row for each run of them without a gap: the
number of the run's first snapshot, counted from 1970, and its row in `rf_data`.
"""

import contextlib
import logging
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamsense.errors import InputError
from streamsense.recordings import hdf5_datasets, options
from streamsense.recordings.reading import (
    MAX_EXTENTS,
    SAMPLE_NUMBER_LIMIT,
    Extent,
    Layout,
    Read,
    Recording,
    recording,
    report_end,
    total_snapshots,
)
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

log = logging.getLogger(__name__)

PROPERTIES = "drf_properties.h5"  # marks the folder of a channel, and stands for it
DATA = "rf_data"
INDEX = "rf_data_index"

_FILE_NAME = re.compile(r"rf@(\d+\.\d+)\.h5")
_UNFINISHED = "tmp.rf@*.h5"
_MAX_RATE = 1e12
_MAX_TIME = 1e11  # seconds


class _File(NamedTuple):
    """What one file holds."""

    layout: Layout
    rate: float | None
    cache: int  # bytes
    runs: list[tuple[int, int, int]]  # for each, the number of its first snapshot, its first row, and its length


def find_channel(folder: Path) -> Path | None:
    """The properties of the channel that a folder is, or that is the only one in it. Otherwise None."""
    with contextlib.suppress(OSError):
        found = list(folder.glob(PROPERTIES)) or list(folder.glob(f"*/{PROPERTIES}"))
        if len(found) == 1:
            return found[0]
    return None


def channel_files(properties: Path) -> list[Path]:
    """The finished files of a channel, in the order of their times."""
    times = {}
    for path in _in_channel(properties, "rf@*.h5"):
        match = _FILE_NAME.fullmatch(path.name)
        if match:
            times[path] = float(match[1])
    return sorted(times, key=times.__getitem__)


def _in_channel(properties: Path, pattern: str) -> list[Path]:
    return [*properties.parent.glob(pattern), *properties.parent.glob(f"*/{pattern}")]


def open_channel(properties: Path, settings: Settings) -> Recording:
    """Open all the files of a channel as one recording. A file that is missing is a gap."""
    folder = properties.parent
    paths = channel_files(properties)
    if not paths:
        raise InputError(
            f"{folder} has no Digital RF file, such as 2024-05-01T12-00-00/rf@1714564800.000.h5. Copy them."
        )
    for unfinished in _in_channel(properties, _UNFINISHED):
        log.warning(
            "%s is not read, as its writer has not finished it. To read it, take tmp. off its name.", unfinished
        )
    return open_files(folder, paths, settings)


def open_files(name: Path, paths: list[Path], settings: Settings) -> Recording:
    """Open files that follow one another. An extent's `offset` numbers its file, and `skipped` is its first row."""
    first_file = _describe(paths[0])
    layout = first_file.layout
    rate = first_file.rate
    options.check_antennas(settings, str(name), layout.antennas)
    tuning = options.tuning(settings, rate)
    extents: list[Extent] = []
    cache = 0
    origin = 0  # the number that Digital RF gives to our snapshot 0
    epoch = None
    for index, path in enumerate(paths):
        file = _describe(path) if index else first_file
        if (file.layout, file.rate) != (layout, rate):
            raise InputError(f"{path} differs from {paths[0]} in its type, rate or subchannels. Give them apart.")
        cache = max(cache, file.cache)
        for number, row, snapshots in file.runs:
            if not extents:
                origin = number
                epoch = number / rate if rate and number / rate < _MAX_TIME else None
            first = number - origin
            expected = extents[-1].stop if extents else 0
            if not expected <= first < SAMPLE_NUMBER_LIMIT:
                raise _damaged_index(path)
            gap = "lost_samples" if first > expected else None
            extents.append(Extent(index, snapshots, tuning, first, gap, epoch, skipped=row))
        if len(extents) > MAX_EXTENTS:
            raise InputError(f"{name} has over {MAX_EXTENTS} files and gaps. Give a part of it.")
    report_end(name, total_snapshots(extents), cut=False)
    return recording(name, layout, extents, partial(_reader, [path.absolute() for path in paths], layout, cache))


def _describe(path: Path) -> _File:
    with hdf5_datasets.opened(path) as file:
        if not holds_digital_rf(file):
            raise InputError(f"{path} has no {DATA} with an {INDEX}, so it is not Digital RF. Move it elsewhere.")
        data = file[DATA]
        label = f"{DATA} in {path}"
        layout = Layout(_antennas(label, data), hdf5_datasets.delivered_type(data.dtype))
        hdf5_datasets.check_storage(label, data)
        cache = hdf5_datasets.cache_bytes(label, data, time_axis=0)
        hdf5_datasets.warn_of_tail(path, file)
        return _File(layout, _rate(path, data.attrs), cache, _runs(path, file[INDEX], len(data)))


def holds_digital_rf(file: Any) -> bool:
    """Whether an open HDF5 file has both of Digital RF's datasets in itself, and not by a link."""
    links = [type(file.get(name, getlink=True)).__name__ for name in (DATA, INDEX)]
    return links == ["HardLink"] * 2 and all(hdf5_datasets.is_numeric(file[name]) for name in (DATA, INDEX))


def _antennas(label: str, data: Any) -> int:
    """How many complex values each row holds. Without a complex type, `is_complex` says that they are in pairs."""
    values = int(np.prod(data.shape[1:]))
    if data.dtype.kind not in "cV":
        if values % 2 or not _attribute(data.attrs, "is_complex"):
            raise InputError(f"{label} is real-valued, but the test needs complex (I/Q) samples. Record those.")
        values //= 2
    if not data.shape or not 1 <= values <= MAX_SOURCE_ANTENNAS:
        raise InputError(f"{label} has shape {data.shape}. Record 1 to {MAX_SOURCE_ANTENNAS} subchannels.")
    return values


def _attribute(attributes: Any, name: str) -> float | None:
    """A number among a dataset's attributes, which may be in an array of one, or None if it is not there."""
    return float(np.asarray(attributes[name]).item()) if name in attributes else None


def _rate(path: Path, attributes: Any) -> float | None:
    """Snapshots a second, which old versions give as one number and later ones as a fraction."""
    rate = _attribute(attributes, "samples_per_second")
    numerator = _attribute(attributes, "sample_rate_numerator")
    denominator = _attribute(attributes, "sample_rate_denominator")
    if numerator is not None:
        rate = numerator / denominator if denominator else 0
    if rate is not None and not 0 < rate <= _MAX_RATE:
        log.warning("%s gives no usable rate, so it has no times either. Give the rate with --rate.", path)
        return None
    return rate


def _runs(path: Path, index: Any, rows: int) -> list[tuple[int, int, int]]:
    """The runs of `_File` that an index gives. They cover all the rows."""
    if index.dtype.kind not in "iu" or index.shape[1:] != (2,) or not 1 <= len(index) <= MAX_EXTENTS:
        raise _damaged_index(path)
    hdf5_datasets.check_storage(f"{INDEX} in {path}", index)
    numbers, starts = index[:].T.tolist()
    stops = [*starts[1:], rows]
    runs = [(number, start, stop - start) for number, start, stop in zip(numbers, starts, stops, strict=True)]
    if starts[0] != 0 or any(snapshots < 0 for _, _, snapshots in runs):
        raise _damaged_index(path)
    return [(number, start, snapshots) for number, start, snapshots in runs if snapshots]


def _damaged_index(path: Path) -> InputError:
    return InputError(
        f"The {INDEX} of {path} goes backwards or does not fit its samples, so their gaps and times are unknown. "
        f"Copy it again, or delete {INDEX} from it and give that file alone, to read it as a plain array."
    )


@contextlib.contextmanager
def _reader(paths: list[Path], layout: Layout, cache: int, size: int) -> Iterator[Read]:
    """Keep one file open at a time. h5py makes a new array for each read, so `size` is not needed."""
    datasets: dict[int, Any] = {}  # that of the open file, by its index

    def read(extent: Extent, count: int) -> np.ndarray:
        if extent.offset not in datasets:
            datasets.clear()
            open_file.close()
            datasets[extent.offset] = open_file.enter_context(hdf5_datasets.opened(paths[extent.offset], cache))[DATA]
        return hdf5_datasets.read_samples(datasets[extent.offset], layout, extent.skipped, count)

    with contextlib.ExitStack() as open_file:
        yield read
