"""Reads WAV and RF64, with a pair of channels, I then Q, for each antenna."""

import struct
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import names, options
from streamsense.recordings.codings import INT24, PLAIN
from streamsense.recordings.reading import Extent, Layout, file_size, file_source, report_end
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

_FILE_HEADER = struct.Struct("<4s4x4s")  # container, form
_CHUNK_HEADER = struct.Struct("<4sI")  # name, bytes that follow
# The fields that are used, of three chunks. They are named where they are unpacked.
_FMT_FIELDS = struct.Struct("<HHI4xHH8xH")
_DS64_FIELDS = struct.Struct("<8xQ")
_AUXI_FIELDS = struct.Struct("<HH2x5H16xI")

_MAX_CHUNKS = 1000
_KEPT_BYTES = 40  # of a chunk, enough for every field that is used
_WRAP = 2**32  # what a chunk's size, and the frequency in "auxi", cannot reach

# The kinds of format. An extensible one gives its true kind in a later field.
_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE

# The type in which I and Q are delivered, by the kind of format and the bytes of a value.
_TYPES = {
    (_PCM, 1): "u1",
    (_PCM, 2): "<i2",
    (_PCM, 3): "<i4",
    (_PCM, 4): "<i4",
    (_FLOAT, 4): "<f4",
    (_FLOAT, 8): "<f8",
}


class _Contents(NamedTuple):
    """What the chunks of a file hold."""

    chunks: dict[bytes, bytes]  # by name, the first _KEPT_BYTES of each, padded with zeros
    data_offset: int | None  # the byte at which the samples start, or None if there are none
    data_bytes: int  # as claimed; the file may end sooner


def open_wav(path: Path, settings: Settings) -> Source:
    """Open a WAV file. The start time and centre frequency come from its "auxi" chunk, where it has one."""
    size = file_size(path)
    with path.open("rb") as file:
        container, form = _FILE_HEADER.unpack(file.read(_FILE_HEADER.size).ljust(_FILE_HEADER.size, b"\0"))
        if container not in (b"RIFF", b"RF64", b"BW64") or form != b"WAVE":
            raise InputError(f"{path} is not a little-endian WAV file. If it holds raw samples, rename it.")
        chunks, offset, claimed = _read_chunks(file, size)
    if b"fmt " not in chunks or offset is None:
        raise InputError(f"{path} is a WAV file without a format or without samples. Record or copy it again.")
    if path.stem.upper().endswith("_AF"):
        raise InputError(f"{path} is named as SDR# names audio, which is real-valued. Give its _IQ recording.")
    layout, rate = _parse_fmt(path, chunks[b"fmt "])
    options.check_agreement(settings, str(path), layout.antennas, layout.dtype)
    bytes_left = size - offset
    snapshots, has_spare_byte = layout.fit(min(claimed, bytes_left))
    report_end(path, snapshots, cut=has_spare_byte or claimed > bytes_left)

    epoch, frequency = _parse_auxi(chunks.get(b"auxi", bytes(_KEPT_BYTES)))
    named_frequency = names.read_name(path).frequency
    if named_frequency and settings.frequency is None:
        too_high_for_auxi = named_frequency >= _WRAP
        if frequency is None or too_high_for_auxi:
            frequency = named_frequency
            names.report(path, names.Named(frequency=frequency))
    tuning = options.tuning(settings, rate, frequency)
    return file_source(path, layout, [Extent(offset, snapshots, tuning, epoch=epoch)])


def _read_chunks(file: BinaryIO, size: int) -> _Contents:
    """Walk through the chunks of a file of `size` bytes. Of several with one name, the first counts."""
    chunks: dict[bytes, bytes] = {}
    data_offset = None
    data_bytes = 0
    position = _FILE_HEADER.size
    for _ in range(_MAX_CHUNKS):
        if position + _CHUNK_HEADER.size > size:
            break
        file.seek(position)
        name, length = _CHUNK_HEADER.unpack(file.read(_CHUNK_HEADER.size))
        position += _CHUNK_HEADER.size
        start = file.read(min(length, _KEPT_BYTES))
        chunks.setdefault(name, start.ljust(_KEPT_BYTES, b"\0"))
        if name == b"data" and data_offset is None:
            length = _data_length(length, chunks.get(b"ds64"), bytes_left=size - position)
            data_offset = position
            data_bytes = length
        position += length + length % 2  # a chunk is padded to an even length
    return _Contents(chunks, data_offset, data_bytes)


def _data_length(stated: int, ds64: bytes | None, bytes_left: int) -> int:
    """The true length of the "data" chunk in bytes, for which the 32 bits in its header may not do.

    ds64: the chunk in which RF64 gives the length in 64 bits, if the file has one.
    """
    length = stated
    if ds64 is not None:
        (length,) = _DS64_FIELDS.unpack_from(ds64)
    if length in (0, _WRAP - 1):  # its writer could not go back to fill it in
        return bytes_left
    times_wrapped = max(0, bytes_left - length) // _WRAP
    return length + times_wrapped * _WRAP


def _parse_fmt(path: Path, chunk: bytes) -> tuple[Layout, float | None]:
    """Read the layout from the "fmt " chunk, and the snapshots a second, which are None if it gives 0."""
    kind, channels, rate, frame_bytes, bits, extended_kind = _FMT_FIELDS.unpack_from(chunk)
    if kind == _EXTENSIBLE:
        kind = extended_kind
    if channels % 2:
        noun = "channel" if channels == 1 else "channels"
        raise InputError(
            f"{path} has {channels} WAV {noun}, so its samples are real-valued. "
            "The test needs complex (I/Q) samples: record a pair of WAV channels for each antenna."
        )
    width = frame_bytes // max(1, channels)  # of a value, in bytes
    consistent = frame_bytes == width * channels and 0 < bits <= 8 * width
    if (kind, width) not in _TYPES or not consistent or channels > 2 * MAX_SOURCE_ANTENNAS:
        raise InputError(
            f"{path} has WAV format {kind} with {channels} channels of {bits} bits, which cannot be read. "
            "Convert it to PCM of 8, 16, 24 or 32 bits, or to floats."
        )
    coding = INT24 if width == INT24.stored else PLAIN
    layout = Layout(channels // 2, np.dtype(_TYPES[kind, width]), coding=coding)
    return layout, float(rate) or None


def _parse_auxi(chunk: bytes) -> tuple[float | None, float | None]:
    """Read the start as Unix time, and the centre frequency in Hz, from the "auxi" chunk.

    Each is None where the chunk has zeros. Some programs put XML here, which gives neither.
    """
    year, month, day, hour, minute, second, millisecond, frequency = _AUXI_FIELDS.unpack_from(chunk)
    if not year:
        return None, float(frequency) or None
    try:
        start = datetime(year, month, day, hour, minute, second, 1000 * millisecond, UTC)
    except ValueError:
        return None, None
    return start.timestamp(), float(frequency) or None
