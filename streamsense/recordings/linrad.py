"""Reads Linrad's raw recordings, which the RSPduo's recorder writes too: a header, and then one or two antennas."""

import struct
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.recordings.codings import PLAIN, Coding
from streamsense.recordings.reading import Extent, Layout, file_size, file_source, fit_to_end
from streamsense.settings import Settings

_OPENING = struct.Struct("<iI")  # the kind of file and, if it keeps a chunk of the WAV that it was made of, its length
_KIND_BYTES = 4
_PLAIN_KINDS = (-1, -2)
_KINDS_WITH_CHUNK = (-3, -4)
_FIELDS = struct.Struct("<ddiiiiiB")  # those of _Header
HEADER_BYTES = _KIND_BYTES + _FIELDS.size  # with no chunk and no tables
_MAX_HEADER_BYTES = 1024

# The bits of the mode.
_18_BITS = 1
_IQ = 4
_MODE_LIMIT = 256

# Tables of corrections may follow the header. Each lies between two copies of ten numbers, which give its size.
_FILTER_TABLE = 1
_BALANCE_TABLE = 2
_TABLE_NUMBERS = struct.Struct("<10I")
_FLOAT_BYTES = 4

_MAX_MEGAHERTZ = 1e6
_MIN_UNIX_TIME = 1e9  # Linrad itself stores only the time of day
_MAX_TIME = 1e11


class _Header(NamedTuple):
    time: float  # seconds
    megahertz: float
    direction: int  # -1 if the spectrum is reversed, and otherwise 1
    mode: int
    antennas: int
    converters: int  # two for each antenna, if the samples are complex
    rate: int
    tables: int  # a bit for each that follows


def is_linrad(head: bytes) -> bool:
    """Whether these first bytes of a file are a header that Linrad would accept."""
    return _parse_header(head) is not None


def _parse_header(head: bytes) -> tuple[_Header, int] | None:
    """The header and its length in bytes, or None if the bytes are no header."""
    if len(head) < HEADER_BYTES:
        return None
    kind, chunk_bytes = _OPENING.unpack_from(head)
    offset = _KIND_BYTES if kind in _PLAIN_KINDS else _OPENING.size + chunk_bytes
    if kind not in _PLAIN_KINDS + _KINDS_WITH_CHUNK or offset + _FIELDS.size > len(head):
        return None
    header = _Header(*_FIELDS.unpack_from(head, offset))
    has_antennas = header.antennas in (1, 2) and header.converters in (header.antennas, 2 * header.antennas)
    if has_antennas and abs(header.direction) == 1 and 0 <= header.mode < _MODE_LIMIT and header.rate > 0:
        return header, offset + _FIELDS.size
    return None


def open_linrad(path: Path, settings: Settings) -> Source:
    """Open a recording of 16 or 18 bits. A reversed spectrum is put right, and no calibration is applied."""
    size = file_size(path)
    with path.open("rb") as file:
        parsed = _parse_header(file.read(_MAX_HEADER_BYTES))
        if parsed is None:
            raise InputError(f"{path} has a damaged Linrad header. Record or copy it again.")
        header, offset = parsed
        for table in (_FILTER_TABLE, _BALANCE_TABLE):
            if header.tables & table:
                offset = _after_table(path, file, size, offset, table)
    if not header.mode & _IQ or header.converters == header.antennas:
        raise InputError(f"{path} holds real-valued samples, but the test needs complex (I/Q) ones. Record those.")
    options.check_antennas(settings, str(path), header.antennas)
    layout = _layout(path, header, settings)
    snapshots = fit_to_end(path, layout, size - offset)
    frequency = round(header.megahertz * 1e6, 3) if 0 < header.megahertz <= _MAX_MEGAHERTZ else None
    epoch = header.time if _MIN_UNIX_TIME < header.time < _MAX_TIME else None
    tuning = options.tuning(settings, float(header.rate), frequency)
    return file_source(path, layout, [Extent(offset, snapshots, tuning, epoch=epoch)])


def _after_table(path: Path, file: BinaryIO, size: int, offset: int, table: int) -> int:
    """The byte that follows a table of corrections, in a file of `size` bytes."""
    file.seek(offset)
    opening = file.read(_TABLE_NUMBERS.size).ljust(_TABLE_NUMBERS.size, b"\0")
    segments, frequencies, _, balanced_antennas, _, _, antennas, times, _, _ = _TABLE_NUMBERS.unpack(opening)
    if table == _FILTER_TABLE:
        floats = (times or frequencies) * (2 * antennas + 1)
    else:
        floats = 8 * segments * balanced_antennas
    file.seek(min(size, offset + len(opening) + floats * _FLOAT_BYTES))
    if file.read(len(opening)) != opening:
        raise InputError(f"{path} has a damaged Linrad calibration at byte {offset}. Record or copy it again.")
    return file.tell()


def _layout(path: Path, header: _Header, settings: Settings) -> Layout:
    stated = np.dtype("<i4" if header.mode & _18_BITS else "<i2")
    layout = Layout(header.antennas, options.sample_type(settings, str(path), stated))
    if header.mode & _18_BITS and layout.dtype == stated:
        layout = replace(layout, coding=Coding(stored=9, decoded=16, decode=_widen_18_bits))
    if header.direction == 1:
        return layout
    unit = layout.coding
    if unit is PLAIN:
        unit = replace(PLAIN, stored=2 * layout.dtype.itemsize, decoded=2 * layout.dtype.itemsize)
    return replace(layout, coding=replace(unit, decode=partial(_exchange_i_and_q, layout)))


def _widen_18_bits(stored: np.ndarray) -> np.ndarray:
    """Turn each nine bytes into the bytes of four int32, as Linrad does.

    The nine are the top 16 bits of four values, and then two more bits of each. Half a step makes up for truncation.
    """
    units = stored.reshape(-1, 9)
    top = np.ascontiguousarray(units[:, :8]).view("<i2").astype("<i4")
    bottom = (units[:, 8:] >> np.array([6, 4, 2, 0], "<i4")) & 3
    values = (top << 16) | (bottom << 14) | (1 << 13)
    return values.astype("<i4", copy=False).reshape(-1).view(np.uint8)


def _exchange_i_and_q(layout: Layout, stored: np.ndarray) -> np.ndarray:
    """Decode bytes as the layout would, but with the spectrum reversed."""
    pairs = layout.coding.decode(stored).view(layout.dtype).reshape(-1, 2)
    return np.ascontiguousarray(pairs[:, ::-1]).reshape(-1).view(np.uint8)
