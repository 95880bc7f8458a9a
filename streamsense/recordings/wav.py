"""WAV and RF64, with a pair of channels, I then Q, for each antenna."""

import struct
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import names, options
from streamsense.recordings.codings import INT24, PLAIN
from streamsense.recordings.reading import Extent, Layout, file_size, file_source, report_end
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {(_PCM, 1): "u1", (_PCM, 2): "<i2", (_PCM, 3): "<i4", (_PCM, 4): "<i4", (_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8"}
_MAX_CHUNKS = 1000
_KEPT = 40  # bytes of a chunk, enough for every field that is used


def open_wav(path: Path, settings: Settings) -> Source:
    size = file_size(path)
    with path.open("rb") as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:] != b"WAVE":
            raise InputError(f"{path} is not a little-endian WAV file. If it holds raw samples, rename it.")
        chunks, offset, claimed = _chunks(file, size)
    if b"fmt " not in chunks or not offset:
        raise InputError(f"{path} is a WAV file without a format or without samples. Record or copy it again.")
    if path.stem.upper().endswith("_AF"):
        raise InputError(f"{path} is named as SDR# names audio, which is real-valued. Give its _IQ recording.")
    layout, rate = _layout(path, chunks[b"fmt "])
    options.check_agreement(settings, str(path), layout.antennas, layout.dtype)
    snapshots, cut = layout.fit(min(claimed, size - offset))
    report_end(path, snapshots, cut or claimed > size - offset)

    epoch, frequency = _auxi(chunks.get(b"auxi", bytes(_KEPT)))
    named = names.read_name(path).frequency
    if named and settings.frequency is None and (frequency is None or named >= 2**32):  # more than auxi can hold
        names.report(path, names.Named(frequency=(frequency := named)))
    tuning = options.tuning(settings, rate, frequency)
    return file_source(path, layout, [Extent(offset, snapshots, tuning, epoch=epoch)])


def _chunks(file: BinaryIO, size: int) -> tuple[dict[bytes, bytes], int, int]:
    """The start of each chunk by its name; where the samples start, or 0; and how many bytes of them there are."""
    chunks: dict[bytes, bytes] = {}
    at, offset, claimed = 12, 0, 0
    for _ in range(_MAX_CHUNKS):
        if at + 8 > size:
            break
        file.seek(at)
        name, length = struct.unpack("<4sI", file.read(8))
        at += 8
        chunks.setdefault(name, file.read(min(length, _KEPT)).ljust(_KEPT, b"\0"))
        if name == b"data" and not offset:
            if b"ds64" in chunks:
                length = struct.unpack_from("<Q", chunks[b"ds64"], 8)[0]
            if length in (0, 2**32 - 1):  # its writer could not go back to fill it in
                length = size - at
            length += max(0, size - at - length) // 2**32 * 2**32  # a size that wrapped
            offset, claimed = at, length
        at += length + length % 2
    return chunks, offset, claimed


def _layout(path: Path, chunk: bytes) -> tuple[Layout, float | None]:
    kind, channels, rate, frame, bits, subkind = struct.unpack_from("<HHI4xHH8xH", chunk)
    kind, width = subkind if kind == _EXTENSIBLE else kind, frame // max(1, channels)
    if channels % 2:
        raise InputError(
            f"{path} has {channels} WAV channel{'s' * (channels > 1)}, so its samples are real-valued. "
            "The test needs complex (I/Q) samples: record a pair of WAV channels for each antenna."
        )
    fits = frame == width * channels and 0 < bits <= 8 * width and channels <= 2 * MAX_SOURCE_ANTENNAS
    if (kind, width) not in _TYPES or not fits:
        raise InputError(
            f"{path} has WAV format {kind} with {channels} channels of {bits} bits, which cannot be read. "
            "Convert it to PCM of 8, 16, 24 or 32 bits, or to floats."
        )
    coding = INT24 if width == 3 else PLAIN
    return Layout(channels // 2, np.dtype(_TYPES[kind, width]), coding=coding), float(rate) or None


def _auxi(chunk: bytes) -> tuple[float | None, float | None]:
    """The start as Unix time, and the centre frequency. Some programs put XML here, which gives neither."""
    year, month, day, hour, minute, second, millisecond, frequency = struct.unpack_from("<HH2x5H16xI", chunk)
    if not year:
        return None, float(frequency) or None
    try:
        start = datetime(year, month, day, hour, minute, second, 1000 * millisecond, UTC)
    except ValueError:
        return None, None
    return start.timestamp(), float(frequency) or None
