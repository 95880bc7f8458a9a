"""Finds the samples among the chunks of a WAV file, whose sizes are often wrong, and where the chunks end."""

import logging
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from streamsense.errors import InputError

log = logging.getLogger(__name__)

CONTAINERS = (b"RIFF", b"RF64", b"BW64")
KEPT_BYTES = 40  # of a chunk, enough for every field that is used
WRAP = 2**32  # what a size of 32 bits cannot reach

_FILE_HEADER = struct.Struct("<4sI4s")  # container, bytes that follow, form
_CHUNK_HEADER = struct.Struct("<4sI")  # name, bytes that follow
_DS64_SIZES = struct.Struct("<QQ")  # of the file after its first 8 bytes, and of the samples
_UNFILLED = (0, WRAP - 1)  # the sizes of a writer that could not go back to fill them in
_MAX_CHUNKS = 4 * 10**6
_CLOSING_BYTES = 2**16  # how far from the end a chunk that follows the samples is looked for

_ANY_NAME = re.compile(rb"\w[\w .-]{3}")
_USUAL_NAME = re.compile(rb"data|fmt |ds64|kiwi|auxi|LIST|JUNK|id3 |ID3 |bext|fact|cue |PEAK|iXML")


class Chunk(NamedTuple):
    """A chunk of a WAV file.

    offset: the byte at which its contents start.
    length: of its contents, in bytes. The file may end before those of a "data" chunk do.
    start:  the first KEPT_BYTES of its contents, padded with zeros.
    """

    name: bytes
    offset: int
    length: int
    start: bytes


class Walk:
    """Goes through the chunks of an open file of `size` bytes.

    position: the byte that follows the last chunk so far. Whatever lies from there on at the end is no chunk.
    """

    def __init__(self, path: Path, file: BinaryIO, size: int) -> None:
        self.position = _FILE_HEADER.size
        self._path = path
        self._file = file
        self._size = size
        container, self._stated_size, form = _FILE_HEADER.unpack(self._read(0, _FILE_HEADER.size))
        if container not in CONTAINERS or form != b"WAVE":
            raise InputError(f"{path} is not a little-endian WAV file. If it holds raw samples, rename it.")
        self._long_length: int | None = None  # of the samples, as RF64 gives it
        self._has_data = False

    def __iter__(self) -> Iterator[Chunk]:
        for _ in range(_MAX_CHUNKS):
            if self.position + _CHUNK_HEADER.size > self._size:
                return
            if self._has_data and not self._is_chunk(self.position):
                return
            name, length = self._header(self.position)
            offset = self.position + _CHUNK_HEADER.size
            start = self._read(offset, min(length, KEPT_BYTES)).ljust(KEPT_BYTES, b"\0")
            if name == b"ds64":
                self._stated_size, self._long_length = _DS64_SIZES.unpack_from(start)
            if name == b"data":
                length = self._data_length(offset, length)
                self._has_data = True
            yield Chunk(name, offset, length, start)
            self.position = self._after(offset, length)
        raise InputError(f"{self._path} has {_MAX_CHUNKS} WAV chunks or more. Record for a shorter time in each file.")

    def at_another_file(self) -> bool:
        """Whether a second WAV file starts where the chunks have ended."""
        return self._read(self.position, 4) in CONTAINERS

    def _read(self, offset: int, count: int) -> bytes:
        """Read `count` bytes, with zeros for any beyond the end."""
        self._file.seek(min(offset, self._size))
        return self._file.read(count).ljust(count, b"\0")

    def _header(self, position: int) -> tuple[bytes, int]:
        name, length = _CHUNK_HEADER.unpack(self._read(position, _CHUNK_HEADER.size))
        return name, length

    def _after(self, offset: int, length: int) -> int:
        """The byte that follows a chunk's contents and their padding, which some writers leave out."""
        if length % 2 and _USUAL_NAME.fullmatch(self._read(offset + length, 4)):
            return offset + length
        return offset + _padded(length)

    def _is_chunk(self, position: int) -> bool:
        """Whether a chunk starts at a byte. Samples can spell a name, so an unusual one must be followed by another."""
        name, length = self._header(position)
        if name == b"data":
            return True
        offset = position + _CHUNK_HEADER.size
        if name in CONTAINERS or not _ANY_NAME.fullmatch(name) or offset + length > self._size:
            return False
        following = self._after(offset, length)
        if _USUAL_NAME.fullmatch(name) or following >= self._size:
            return True
        return bool(_ANY_NAME.fullmatch(self._read(following, 4)))

    def _is_boundary(self, position: int) -> bool:
        """Whether samples can end at a byte: the file ends there, or a chunk or another file starts."""
        if position >= self._size:
            return position == self._size
        position = _padded(position)
        name, _ = self._header(position)
        if position == self._size or name in CONTAINERS or _USUAL_NAME.fullmatch(name):
            return True
        return self._is_chunk(position)

    def _data_length(self, offset: int, stated: int) -> int:
        """The true length in bytes of a "data" chunk, whose contents start at `offset`."""
        bytes_left = self._size - offset
        if self._long_length and not self._has_data:
            stated = self._long_length
        wrapped = stated + max(0, bytes_left - stated) // WRAP * WRAP
        for length in (stated, wrapped):
            if self._is_boundary(offset + length):
                return length
        if stated in _UNFILLED:
            return self._end_of_samples(offset) - offset
        if stated > bytes_left or not self._runs_on(offset + stated):
            return stated
        if self._has_data and self._has_data_near(offset + stated):
            return stated  # since the headers of the chunks that follow would be read as samples
        length = self._end_of_samples(offset + stated) - offset
        log.warning(
            "%s says that a chunk has %d bytes of samples, but no chunk follows them. The %d bytes that do are read "
            "as samples too.",
            self._path,
            stated,
            length - stated,
        )
        return length

    def _has_data_near(self, position: int) -> bool:
        """Whether the name of a "data" chunk comes soon after a byte."""
        return b"data" in self._read(position, _CLOSING_BYTES)

    def _runs_on(self, end: int) -> bool:
        """Whether what follows the stated end of the samples belongs to the WAV, by the size that it states."""
        if self._size - end < _CHUNK_HEADER.size:
            return False
        is_too_long_to_state = self._size >= WRAP and self._long_length is None
        if self._stated_size in _UNFILLED or is_too_long_to_state:
            return True
        return self._stated_size + _CHUNK_HEADER.size >= self._size

    def _end_of_samples(self, start: int) -> int:
        """Where samples of unknown length end: at the usual chunks that close the file, or else with the file."""
        start = max(start, self._size - _CLOSING_BYTES)
        names = _USUAL_NAME.finditer(self._read(start, self._size - start))
        end = self._size
        for position in reversed([start + name.start() for name in names]):
            _, length = self._header(position)
            if end - position - _CHUNK_HEADER.size in (length, _padded(length)):
                end = position
        return end


def _padded(length: int) -> int:
    """A chunk is padded to an even length."""
    return length + length % 2
