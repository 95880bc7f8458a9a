"""MATLAB `.mat` files of versions 5 to 7, compressed or not. Version 7.3 is HDF5.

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
from typing import Any, BinaryIO

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import hdf5, options
from streamsense.recordings.arrays import antenna_axis, choose_array
from streamsense.recordings.reading import Extent, Layout, Read, file_size, recording
from streamsense.settings import Settings

_HEADER_BYTES, _MAX_VARIABLES, _MAX_FIELD = 128, 10_000, 4096
_MATRIX, _COMPRESSED, _COMPLEX = 14, 15, 0x800
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
# By an array's class. Its values may be stored in a narrower type, and each part in a different one.
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "f8", 15: "f8"}


@dataclass
class _Cursor:
    """Goes forwards through a variable, whose next stored byte is `at` in the file. ValueError at its `end`."""

    at: int
    end: int
    inflater: Any = None
    position: int = 0  # bytes given so far

    def copy(self) -> "_Cursor":
        return _Cursor(self.at, self.end, copy.copy(self.inflater), self.position)

    def read(self, file: BinaryIO, count: int) -> bytes:
        pieces, self.position = [], self.position + count
        while count:
            file.seek(self.at)
            piece = stored = file.read(max(0, min(self.end - self.at, 2**16 if self.inflater else count)))
            self.at += len(stored)
            if self.inflater:
                piece = self.inflater.decompress(stored, count)
                self.at -= len(self.inflater.unconsumed_tail)
            if not piece and (not stored or self.inflater.eof):
                raise ValueError
            pieces.append(piece)
            count -= len(piece)
        return b"".join(pieces)

    def go_to(self, file: BinaryIO, position: int) -> "_Cursor":
        if not self.inflater:
            self.at, self.position = self.at + position - self.position, position
        while self.position < position:
            self.read(file, min(2**20, position - self.position))
        return self

    def tag(self, file: BinaryIO, order: str) -> tuple[int, int]:
        """The type and size of the next element, whose contents come next. One of up to 4 bytes has a short tag."""
        self.go_to(file, self.position + -self.position % 8)
        (word,) = struct.unpack(order + "I", self.read(file, 4))
        return (word & 0xFFFF, word >> 16) if word >> 16 else (word, *struct.unpack(order + "I", self.read(file, 4)))

    def field(self, file: BinaryIO, order: str) -> bytes:
        if (size := self.tag(file, order)[1]) > _MAX_FIELD:
            raise ValueError
        return self.read(file, size)


@dataclass(frozen=True)
class _Variable:
    shape: tuple[int, ...]
    dtype: np.dtype
    is_complex: bool
    cursor: _Cursor  # at the start of the variable


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except InputError:
        raise
    except (ValueError, KeyError, struct.error, zlib.error):
        raise InputError(f"{path} is damaged or cut short. Save or copy it again.") from None


def open_mat(path: Path, settings: Settings) -> Source:
    size = file_size(path)
    with _opened(path) as file:
        head = file.read(_HEADER_BYTES)
        if head.startswith(b"MATLAB 7.3"):
            return hdf5.open_hdf5(path, settings)
        if not (order := {b"\0\1IM": "<", b"\1\0MI": ">"}.get(head[124:])):
            raise InputError(f"{path} is not a MATLAB file of version 5 or later. Save it with -v7 or -v7.3.")
        variables = dict(_variables(path, file, size, order))
        shapes = {name: each.shape if each.is_complex else None for name, each in variables.items()}
        variable = variables[name := choose_array(path, shapes, settings)]
        axis = antenna_axis(f"{name} in {path}", variable.shape, settings)
        layout = Layout(variable.shape[axis], variable.dtype, planar=axis == 1)
        options.check_agreement(settings, str(path), layout.antennas, layout.dtype)
        parts = _parts(file, variable, order)
    snapshots = variable.shape[1 - axis]
    reader = partial(_reader, path.absolute(), layout, snapshots, parts)
    return recording(path, layout, [Extent(0, snapshots, options.tuning(settings))], reader)


def _variables(path: Path, file: BinaryIO, size: int, order: str) -> Iterator[tuple[str, _Variable]]:
    """The numeric arrays at the top level."""
    at = _HEADER_BYTES
    for _ in range(_MAX_VARIABLES):
        if at + 8 > size:
            return
        kind, length = _Cursor(at, size).tag(file, order)
        start, at = at, at + 8 + length
        if at > size or kind not in (_MATRIX, _COMPRESSED):
            raise ValueError
        cursor = _Cursor(start, at) if kind == _MATRIX else _Cursor(start + 8, at, zlib.decompressobj())
        if length and (described := _describe(file, cursor.copy(), order)):
            name, shape, flags = described
            yield name, _Variable(shape, np.dtype(_CLASSES[flags & 0xFF]), bool(flags & _COMPLEX), cursor)
    raise InputError(f"{path} has {_MAX_VARIABLES} variables or more. Save the samples in a file of their own.")


def _describe(file: BinaryIO, cursor: _Cursor, order: str) -> tuple[str, tuple[int, ...], int] | None:
    """A numeric array's name, shape and flags. Leaves the cursor ahead of its values."""
    cursor.tag(file, order)
    (flags,) = struct.unpack_from(order + "I", cursor.field(file, order))
    if flags & 0xFF not in _CLASSES:
        return None
    shape = tuple(np.frombuffer(cursor.field(file, order), order + "i4").tolist())
    return cursor.field(file, order).decode(errors="replace"), shape, flags


def _parts(file: BinaryIO, variable: _Variable, order: str) -> list[tuple[_Cursor, np.dtype]]:
    """Where the real and the imaginary parts start, and the types that they are stored in."""
    parts: list[tuple[_Cursor, np.dtype]] = []
    _describe(file, cursor := variable.cursor.copy(), order)
    size = 0
    for _ in range(2):
        kind, size = cursor.go_to(file, cursor.position + size).tag(file, order)
        parts.append((cursor.copy(), stored := np.dtype(order + _STORED[kind])))
        if size != math.prod(variable.shape) * stored.itemsize:
            raise ValueError
    return parts


@contextlib.contextmanager
def _reader(
    path: Path, layout: Layout, snapshots: int, parts: list[tuple[_Cursor, np.dtype]], size: int
) -> Iterator[Read]:
    rows, width = (layout.antennas, 1) if layout.planar else (1, layout.antennas)
    buffer = np.empty(size * layout.antennas * 2, layout.dtype)
    cursors: dict[tuple[int, int], _Cursor] = {}

    def read(stretch: Extent, count: int) -> np.ndarray:
        values = buffer[: count * layout.antennas * 2].reshape(rows, -1, 2)
        for part, (start, stored) in enumerate(parts):
            for row in range(rows):
                position = start.position + (row * snapshots + stretch.skipped * width) * stored.itemsize
                if (part, row) not in cursors:
                    cursors[part, row] = cursors.get((part, row - 1), start).copy()
                data = cursors[part, row].go_to(file, position).read(file, count * width * stored.itemsize)
                with np.errstate(all="ignore"):
                    values[row, :, part] = np.frombuffer(data, stored)
        return layout.view(values)

    with _opened(path) as file:
        yield read
        # Only the end of a compressed variable, where its checksum is, can show that it was damaged.
        if (last := cursors.get((1, rows - 1))) and last.inflater and last.end - last.at < 2**10:
            file.seek(last.at)
            last.inflater.decompress(file.read(last.end - last.at))
