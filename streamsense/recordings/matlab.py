"""Reads MATLAB `.mat` files of versions 5 to 7, compressed or not. Version 7.3 is HDF5.

SciPy would load a whole variable. An array lies column by column, with all real parts ahead of all imaginary ones, so
a block is gathered through a cursor for each place.
"""

import contextlib
import copy
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import hdf5, options, unread
from streamsense.recordings.arrays import antenna_axis, choose_array, report_others
from streamsense.recordings.reading import Extent, Layout, Read, file_size, recording
from streamsense.recordings.retyping import retyped
from streamsense.settings import Settings

_HEADER_BYTES = 128
_ORDER_MARK_OFFSET = 124  # the header ends with a version and two letters, which show the byte order
_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_TAG_BYTES = 8
_ALIGNMENT = 8  # bytes; every element starts at a multiple of this

_MAX_VARIABLES = 10_000
_MAX_FIELD_BYTES = 4096  # of an array's flags, shape or name
_COMPRESSED_READ_BYTES = 2**16
_SKIP_BYTES = 2**20  # how much is inflated at a time, only to be passed over
_NEAR_END_BYTES = 2**10

# The kinds of element that hold a variable.
_MATRIX = 14
_COMPRESSED = 15

# The parts of an array's flags.
_CLASS_MASK = 0xFF
_COMPLEX_FLAG = 0x800

# The type in which values are stored, by the kind of their element.
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
# The type in which values are delivered, by their array's class. They may be stored in a narrower type, and each part
# in a different one.
_CLASS_TYPES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "f8", 15: "f8"}
_OTHER_CLASSES = range(1, 6)  # which have a shape and a name too


class _Tag(NamedTuple):
    """What comes ahead of each element of the file."""

    kind: int
    size: int  # of the element's contents, in bytes


@dataclass
class _Cursor:
    """Goes forwards through a variable, compressed or not. Reading beyond the variable's end raises ValueError.

    offset:   the byte of the file that it reads next.
    end:      the byte of the file at which the variable ends.
    inflater: zlib's state, or None if the variable is not compressed.
    position: how many of the variable's bytes it has passed, counted once they are inflated.

    Where a method takes an `order`, that is the file's byte order, "<" or ">".
    """

    offset: int
    end: int
    inflater: Any = None
    position: int = 0

    def copy(self) -> "_Cursor":
        """A cursor at the same place, which moves by itself."""
        return _Cursor(self.offset, self.end, copy.copy(self.inflater), self.position)

    def read(self, file: BinaryIO, count: int) -> bytes:
        """Read exactly `count` bytes."""
        read_piece = self._read_compressed if self.inflater else self._read_plain
        self.position += count
        pieces = []
        while count:
            piece = read_piece(file, count)
            pieces.append(piece)
            count -= len(piece)
        return b"".join(pieces)

    def _read_plain(self, file: BinaryIO, limit: int) -> bytes:
        """Read from 1 to `limit` bytes of a variable that is not compressed."""
        piece = self._read_stored(file, limit)
        if not piece:
            raise ValueError
        return piece

    def _read_compressed(self, file: BinaryIO, limit: int) -> bytes:
        """Inflate up to `limit` bytes. There may be none yet, if the inflater needs more of the file."""
        stored = self._read_stored(file, _COMPRESSED_READ_BYTES)
        piece = self.inflater.decompress(stored, limit)
        self.offset -= len(self.inflater.unconsumed_tail)
        if not piece and (not stored or self.inflater.eof):
            raise ValueError
        return piece

    def _read_stored(self, file: BinaryIO, limit: int) -> bytes:
        """Read up to `limit` bytes as the file has them, but none beyond the variable's end."""
        file.seek(self.offset)
        stored = file.read(max(0, min(self.end - self.offset, limit)))
        self.offset += len(stored)
        return stored

    def go_to(self, file: BinaryIO, position: int) -> None:
        """Move forwards to a position in the variable."""
        if self.inflater:
            while self.position < position:
                self.read(file, min(_SKIP_BYTES, position - self.position))
        else:
            self.offset += position - self.position
            self.position = position

    def read_tag(self, file: BinaryIO, order: str) -> _Tag:
        """Read the tag of the next element, and stop ahead of its contents."""
        padding = -self.position % _ALIGNMENT
        self.go_to(file, self.position + padding)
        word = self._read_uint32(file, order)
        # An element of up to 4 bytes has a short tag: one word, with the size in its upper half.
        short_size, kind = divmod(word, 2**16)
        if short_size:
            return _Tag(kind, short_size)
        return _Tag(kind, self._read_uint32(file, order))

    def _read_uint32(self, file: BinaryIO, order: str) -> int:
        (value,) = struct.unpack(order + "I", self.read(file, 4))
        return value

    def read_field(self, file: BinaryIO, order: str) -> bytes:
        """Read the contents of the next element, which must be a small one."""
        tag = self.read_tag(file, order)
        if tag.size > _MAX_FIELD_BYTES:
            raise ValueError
        return self.read(file, tag.size)

    def verify_if_near_end(self, file: BinaryIO) -> None:
        """Inflate the last few bytes, if no more are left. Raises zlib.error if the variable was damaged.

        Only the end of a compressed variable, where its checksum is, can show that.
        """
        bytes_left = self.end - self.offset
        if self.inflater and bytes_left < _NEAR_END_BYTES:
            file.seek(self.offset)
            self.inflater.decompress(file.read(bytes_left))


@dataclass(frozen=True)
class _Variable:
    """An array in the file: of numbers, or else a cell, a struct, an object, text or a sparse one."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype  # in which I and Q are delivered
    is_numeric: bool
    is_complex: bool
    start: _Cursor  # at the start of the variable


class _Part(NamedTuple):
    """All the real parts of an array, or all the imaginary ones."""

    start: _Cursor  # at the first value
    dtype: np.dtype  # as stored


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """Open the file. While it is open, any sign of damage becomes InputError."""
    try:
        with path.open("rb") as file:
            yield file
    except InputError:
        raise
    except (ValueError, KeyError, struct.error, zlib.error):
        raise InputError(f"{path} is damaged or cut short. Save or copy it again.") from None


def open_mat(path: Path, settings: Settings) -> Source:
    """Open the variable that --variable names, or else the only one that can be the samples."""
    size = file_size(path)
    with _opened(path) as file:
        head = file.read(_HEADER_BYTES)
        if head.startswith(b"MATLAB 7.3"):
            return hdf5.open_hdf5(path, settings)
        order = _BYTE_ORDERS.get(head[_ORDER_MARK_OFFSET:])
        if order is None:
            raise InputError(f"{path} is not a MATLAB file of version 5 or later. Save it with -v7 or -v7.3.")
        variables = _by_name(path, _variables(path, file, size, order))
        numeric = {name: variable for name, variable in variables.items() if variable.is_numeric}
        shapes = {name: variable.shape if variable.is_complex else None for name, variable in numeric.items()}
        chosen = variables[choose_array(path, shapes, settings)]
        axis = antenna_axis(f"{chosen.name} in {path}", chosen.shape, settings)
        layout = Layout(chosen.shape[axis], chosen.dtype, planar=axis == 1)
        options.check_antennas(settings, str(path), layout.antennas)
        parts = _parts(file, chosen, order)
    snapshots = chosen.shape[1 - axis]
    extent = Extent(offset=0, snapshots=snapshots, tuning=options.tuning(settings))
    report_others(path, chosen.name, filter(None, variables))  # MATLAB's own bookkeeping has no name
    source = recording(path, layout, [extent], partial(_reader, path.absolute(), layout, snapshots, parts))
    return retyped(source, settings)


def _by_name(path: Path, variables: Iterator[_Variable]) -> dict[str, _Variable]:
    """Give the variables by name. Of several with one name the last counts, as in MATLAB, with a warning."""
    by_name: dict[str, _Variable] = {}
    hidden_bytes = 0
    for variable in variables:
        earlier = by_name.get(variable.name)
        if earlier and earlier.is_complex:
            hidden_bytes += earlier.start.end - earlier.start.offset
        by_name[variable.name] = variable
    reason = "they are in arrays whose name a later one has too"
    unread.warn(path, hidden_bytes, reason, "Save all the samples as one array.")
    return by_name


def _variables(path: Path, file: BinaryIO, size: int, order: str) -> Iterator[_Variable]:
    """Yield the variables at the top level of a file of `size` bytes."""
    offset = _HEADER_BYTES
    for _ in range(_MAX_VARIABLES):
        if offset + _TAG_BYTES > size:
            unread.warn(path, size - offset, "they follow its last variable", "If it was cut short, copy it again.")
            return
        tag = _Cursor(offset, size).read_tag(file, order)
        end = offset + _TAG_BYTES + tag.size
        if end > size:
            raise ValueError
        if tag.kind == _MATRIX:
            start = _Cursor(offset, end)
        elif tag.kind == _COMPRESSED:  # its contents inflate to a whole matrix, with a tag of its own
            start = _Cursor(offset + _TAG_BYTES, end, zlib.decompressobj())
        else:
            raise ValueError
        if tag.size:
            variable = _read_description(file, start.copy(), order)
            if variable:
                yield variable
        offset = end
    raise InputError(f"{path} has {_MAX_VARIABLES} variables or more. Save the samples in a file of their own.")


def _read_description(file: BinaryIO, cursor: _Cursor, order: str) -> _Variable | None:
    """Describe the variable that starts at the cursor, and stop ahead of its values. Give None if it has no shape."""
    start = cursor.copy()
    cursor.read_tag(file, order)
    (flags,) = struct.unpack_from(order + "I", cursor.read_field(file, order))
    array_class = flags & _CLASS_MASK
    if array_class not in _CLASS_TYPES and array_class not in _OTHER_CLASSES:
        return None
    sides = np.frombuffer(cursor.read_field(file, order), order + "i4")
    name = cursor.read_field(file, order).decode(errors="replace")
    return _Variable(
        name=name,
        shape=tuple(sides.tolist()),
        dtype=np.dtype(_CLASS_TYPES.get(array_class, "f8")),
        is_numeric=array_class in _CLASS_TYPES,
        is_complex=bool(flags & _COMPLEX_FLAG),
        start=start,
    )


def _parts(file: BinaryIO, variable: _Variable, order: str) -> tuple[_Part, _Part]:
    """Find the real and the imaginary parts of a complex variable."""
    values = math.prod(variable.shape)
    cursor = variable.start.copy()
    _read_description(file, cursor, order)
    real = _next_part(file, cursor, order, values)
    cursor.go_to(file, cursor.position + values * real.dtype.itemsize)
    imaginary = _next_part(file, cursor, order, values)
    return real, imaginary


def _next_part(file: BinaryIO, cursor: _Cursor, order: str, values: int) -> _Part:
    """Read the tag of a part, which must hold that many values."""
    tag = cursor.read_tag(file, order)
    dtype = np.dtype(order + _STORED_TYPES[tag.kind])
    if tag.size != values * dtype.itemsize:
        raise ValueError
    return _Part(cursor.copy(), dtype)


class _PartReader:
    """Reads one part of an array of that many snapshots, through a cursor for each row of its layout."""

    def __init__(self, file: BinaryIO, part: _Part, layout: Layout, snapshots: int) -> None:
        self._file = file
        self._part = part
        self._layout = layout
        self._snapshots = snapshots
        self._cursors: list[_Cursor] = []

    def read_into(self, out: np.ndarray, skipped: int) -> None:
        """Fill `out`, of shape (rows, values), with the values that follow the first `skipped` snapshots."""
        start, dtype = self._part
        for row, values in enumerate(out):
            if row == len(self._cursors):
                # Going on from the row before saves inflating the variable from its start again.
                nearest = self._cursors[-1] if self._cursors else start
                self._cursors.append(nearest.copy())
            cursor = self._cursors[row]
            values_before = row * self._snapshots + skipped * self._layout.antennas_per_row
            cursor.go_to(self._file, start.position + values_before * dtype.itemsize)
            data = cursor.read(self._file, len(values) * dtype.itemsize)
            with np.errstate(all="ignore"):
                values[:] = np.frombuffer(data, dtype)

    def verify_if_near_end(self) -> None:
        """Check the variable's checksum, if it has one and the last row was read nearly up to it."""
        if len(self._cursors) == self._layout.rows:
            self._cursors[-1].verify_if_near_end(self._file)


@contextlib.contextmanager
def _reader(path: Path, layout: Layout, snapshots: int, parts: tuple[_Part, _Part], size: int) -> Iterator[Read]:
    """Open a variable of that many snapshots, for reads of at most `size` of them."""
    buffer = np.empty(size * layout.antennas * 2, layout.dtype)

    def read(extent: Extent, count: int) -> np.ndarray:
        values = buffer[: count * layout.antennas * 2].reshape(layout.rows, -1, 2)
        i, q = np.moveaxis(values, -1, 0)
        real.read_into(i, extent.skipped)
        imaginary.read_into(q, extent.skipped)
        return layout.view(values)

    with _opened(path) as file:
        real, imaginary = (_PartReader(file, part, layout, snapshots) for part in parts)
        yield read
        imaginary.verify_if_near_end()
