"""NumPy's .npy: a complex array with antennas along one axis. Only the header goes through NumPy, so no pickle runs."""

import io
import warnings
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy_format

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.recordings.arrays import antenna_axis
from streamsense.recordings.reading import Extent, Layout, file_size, file_source, report_end
from streamsense.settings import Settings

_MAX_HEADER = 2**14  # bytes; NumPy would otherwise read as many as a damaged header claims


def open_npy(path: Path, settings: Settings) -> Source:
    size = file_size(path)
    shape, fortran, dtype, offset = _header(path)
    if dtype.kind != "c" or dtype.itemsize > 16:
        raise InputError(
            f"{path} holds {dtype.name} values, but the test needs complex (I/Q) samples. "
            "Save i + 1j * q as complex64 or complex128."
        )
    if len(shape) == 1 and settings.antennas == 1:
        shape = (*shape, 1)
    axis = antenna_axis(str(path), shape, settings)
    antennas, claimed = shape[axis], shape[1 - axis]
    part = np.empty(0, dtype).real.dtype
    options.check_agreement(settings, str(path), antennas, part)

    pitch = claimed * dtype.itemsize if axis == int(fortran) else 0
    layout = Layout(antennas, part, planar=pitch > 0)
    # A planar file loses its last antenna first.
    snapshots = min(claimed, (size - offset - (antennas - 1) * pitch) // layout.step)
    report_end(path, snapshots, cut=snapshots < claimed)
    return file_source(path, layout, [Extent(offset, snapshots, options.tuning(settings), pitch=pitch)])


def _header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The shape, whether it is in Fortran order, the type, and the byte at which the values start."""
    with path.open("rb") as file:
        head = io.BytesIO(file.read(_MAX_HEADER))
    try:
        major, _ = npy_format.read_magic(head)
        read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):  # about the Python syntax of an old or damaged header
            return *read(head), head.tell()
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, MemoryError):
        raise InputError(f"{path} is not a .npy file, or its header is damaged. Write it with numpy.save.") from None
