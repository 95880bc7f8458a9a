"""Reads NumPy's .npy: a complex array with antennas along one axis.

Only the header goes through NumPy, so no pickle runs.
"""

import io
import math
import warnings
from pathlib import Path
from tokenize import TokenError
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import datatypes, options, unread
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
    shape, part = _samples(path, header, settings)
    if len(shape) == 1:
        shape = (*shape, 1)
    axis = antenna_axis(str(path), shape, settings)
    antennas = shape[axis]
    claimed = shape[1 - axis]
    options.check_antennas(settings, str(path), antennas)

    sample_bytes = 2 * part.itemsize
    slowest_axis = 1 if header.fortran_order else 0
    planar = axis == slowest_axis
    pitch = claimed * sample_bytes if planar else 0
    layout = Layout(antennas, part, planar)
    # A planar file that is cut short loses its last antenna first.
    last_row = header.offset + (antennas - 1) * pitch
    snapshots = min(claimed, (size - last_row) // layout.step)
    report_end(
        path, snapshots, cut=snapshots < claimed, left=size - header.offset - snapshots * antennas * sample_bytes
    )
    end = header.offset + math.prod(shape) * sample_bytes
    if end < size:
        _warn_of_tail(path, header.offset, end, layout, settings)
    return file_source(path, layout, [Extent(header.offset, snapshots, options.tuning(settings), pitch=pitch)])


def _samples(path: Path, header: _Header, settings: Settings) -> tuple[tuple[int, ...], np.dtype]:
    """The array's shape in complex samples, and the type of their I or Q."""
    if header.dtype.kind == "c" and header.dtype.itemsize <= np.dtype(np.complex128).itemsize:
        return header.shape, options.sample_type(settings, str(path), datatypes.part_type(header.dtype))
    may_hold_pairs = header.dtype.kind in "iuf" and header.shape[1:][-1:] == (2,) and not header.fortran_order
    if may_hold_pairs and settings.datatype:
        options.warn_of_override(settings, str(path), f"real-valued {header.dtype.name}")
        return header.shape[:-1], datatypes.parse(settings.datatype, "--datatype")
    other_cure = ", or give --datatype if its last axis is I and Q" if may_hold_pairs else ""
    raise InputError(
        f"{path} holds {header.dtype.name} values, but the test needs complex (I/Q) samples. "
        f"Save i + 1j * q as complex64 or complex128{other_cure}."
    )


def _warn_of_tail(path: Path, start: int, end: int, layout: Layout, settings: Settings) -> None:
    """Warn of the bytes that follow an array whose values lie from byte `start` to byte `end`."""
    with path.open("rb") as file:
        file.seek(end)
        is_array = file.read(len(npy_format.MAGIC_PREFIX)) == npy_format.MAGIC_PREFIX
    left = file_size(path) - end
    if is_array:
        unread.warn(path, left, "a second array starts there", unread.split_off(path, end))
        return
    cure = f"If they are samples, add {unread.raw_options(start, layout, None, settings)}."
    if layout.planar and layout.antennas > 1:
        cure = "If they are samples, save all of them as one array."
    unread.warn(path, left, "they follow the array that its header describes", cure)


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
