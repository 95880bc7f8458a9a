"""Reads NumPy's .npy: a complex array with antennas along one axis.

Only the header goes through NumPy, so no pickle runs.
"""

import io
import warnings
from pathlib import Path
from tokenize import TokenError
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import datatypes, options
from streamsense.recordings.arrays import antenna_axis
from streamsense.recordings.reading import Extent, Layout, file_size, file_source, report_end
from streamsense.settings import Settings

_MAX_HEADER = 2**14  # bytes; NumPy would otherwise read as many as a damaged header claims


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    offset: int  # the byte at which the values start


def open_npy(path: Path, settings: Settings) -> Source:
    """Open a .npy file. One that was cut short is read as far as every antenna goes."""
    size = file_size(path)
    header = _read_header(path)
    if header.dtype.kind != "c" or header.dtype.itemsize > np.dtype(np.complex128).itemsize:
        raise InputError(
            f"{path} holds {header.dtype.name} values, but the test needs complex (I/Q) samples. "
            "Save i + 1j * q as complex64 or complex128."
        )
    shape = header.shape
    if len(shape) == 1:
        shape = (*shape, 1)
    axis = antenna_axis(str(path), shape, settings)
    antennas = shape[axis]
    claimed = shape[1 - axis]
    part = datatypes.part_type(header.dtype)
    options.check_agreement(settings, str(path), antennas, part)

    slowest_axis = 1 if header.fortran_order else 0
    planar = axis == slowest_axis
    pitch = claimed * header.dtype.itemsize if planar else 0
    layout = Layout(antennas, part, planar)
    # A planar file that is cut short loses its last antenna first.
    last_row = header.offset + (antennas - 1) * pitch
    snapshots = min(claimed, (size - last_row) // layout.step)
    report_end(path, snapshots, cut=snapshots < claimed)
    return file_source(path, layout, [Extent(header.offset, snapshots, options.tuning(settings), pitch=pitch)])


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        head = io.BytesIO(file.read(_MAX_HEADER))
    try:
        major, _ = npy_format.read_magic(head)
        read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):  # about the Python syntax of an old or damaged header
            shape, fortran_order, dtype = read(head)
        return _Header(shape, fortran_order, dtype, offset=head.tell())
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, MemoryError):
        raise InputError(f"{path} is not a .npy file, or its header is damaged. Write it with numpy.save.") from None
