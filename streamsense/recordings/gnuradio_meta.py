"""Reads what GNU Radio's File Meta Sink writes: segments that each have a header, ahead of them or in `<file>.hdr`.

A header is a serialised dictionary of GNU Radio's polymorphic types (PMT), in which each value follows a tag that gives
its type.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.recordings.reading import (
    MAX_EXTENTS,
    SAMPLE_NUMBER_LIMIT,
    Extent,
    Layout,
    file_size,
    file_source,
    report_end,
    total_snapshots,
)
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

# A serialised PMT dictionary that opens with one of a header's keys.
MAGIC = rb"\x09\x07\x02\x00.(strt|bytes|cplx|type|size|rx_time|rx_rate|version)"
DETACHED = ".hdr"

_HEADER_START = b"\x09\x07\x02"
_FIXED_BYTES = 149  # of a header without its extras
_MAX_BYTES = 2**20  # of a header with its extras
_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}  # of I or Q, by the header's "type"

_MAX_HERTZ = 1e12
_MAX_TIME = 1e11  # seconds
_MIN_UNIX_TIME = 1e9  # a clock that shows less counts from power-on
_TIME_TOLERANCE = 1e-6  # seconds; a double holds Unix time to a quarter of a microsecond


class _Type(NamedTuple):
    """How a PMT value is serialised: the bytes that announce it, and the `struct` format of what follows them."""

    tag: bytes
    format: str


_BOOLEAN = _Type(b"", ">B")  # its tag is its value
_INT32 = _Type(b"\x03", ">i")
_DOUBLE = _Type(b"\x04", ">d")
_UINT64 = _Type(b"\x0b", ">Q")
_TIME = _Type(b"\x0c\0\0\0\x02\x0b", ">Qxd")  # a pair: whole seconds, and a fraction
_TRUE = 0
_SYMBOL_TAG = 2


@dataclass(frozen=True)
class _Header:
    """What a header says about its segment."""

    length: int  # of the header itself, in bytes
    data_bytes: int
    layout: Layout
    rate: float
    time: float  # of the segment's first snapshot, in seconds
    frequency: float | None


class _Segment(NamedTuple):
    """A header, and where in the data file its samples lie. The file may end before they do."""

    header: _Header
    offset: int
    data_bytes: int


def open_gnuradio(path: Path, settings: Settings) -> Source:
    """Open a recording by its data file, or by its detached headers."""
    data_path, header_path = _data_and_headers(path)
    size = file_size(data_path)
    extents: list[Extent] = []
    previous: _Header | None = None  # that of the last extent
    cut = False
    for header, offset, data_bytes in _segments(header_path, size, inline=header_path == data_path):
        bytes_left = size - offset
        snapshots, has_spare_byte = header.layout.fit(min(data_bytes, bytes_left))
        cut = has_spare_byte or data_bytes > bytes_left
        if snapshots <= 0:
            continue
        first = 0
        gap = None
        if previous:
            if header.layout != previous.layout:
                raise InputError(f"{data_path} changes its sample type or item size. Record each in a file of its own.")
            lost, gap = _gap_between(previous, extents[-1].snapshots, header)
            first = extents[-1].stop + lost
        if first >= SAMPLE_NUMBER_LIMIT:
            raise InputError(f"{data_path} counts over 2^62 samples, so its headers are damaged. Record it again.")
        tuning = options.tuning(settings, header.rate, header.frequency)
        epoch = None
        if header.time > _MIN_UNIX_TIME:
            epoch = header.time - first / (tuning.rate or 1)
        extents.append(Extent(offset, snapshots, tuning, first, gap, epoch))
        previous = header

    report_end(data_path, total_snapshots(extents), cut)
    assert previous  # or there would be no snapshots
    layout = previous.layout
    options.check_agreement(settings, str(data_path), layout.antennas, layout.dtype)
    return file_source(data_path, layout, extents)


def _data_and_headers(path: Path) -> tuple[Path, Path]:
    """From either file of a recording, find the one with the samples and the one with the headers. They may be one."""
    if path.suffix.lower() == DETACHED:
        return path.with_suffix(""), path
    detached = Path(f"{path}{DETACHED}")
    if detached.exists():
        return path, detached
    return path, path


def _gap_between(previous: _Header, previous_snapshots: int, header: _Header) -> tuple[int, str | None]:
    """How many snapshots were lost between two segments, and the reason for the gap, or None if there is no gap."""
    lost = 0
    gap = None
    late = (header.time - previous.time) * previous.rate - previous_snapshots  # in snapshots
    if abs(late) > 1 + _TIME_TOLERANCE * previous.rate:
        lost = max(0, round(late))
        gap = "lost_samples"
    if header.rate != previous.rate or header.frequency != previous.frequency:
        gap = "retune"
    return lost, gap


def _segments(path: Path, data_size: int, inline: bool) -> Iterator[_Segment]:
    """Yield a segment for each header in `path`.

    data_size: the size of the data file, in bytes.
    inline:    whether `path` is the data file itself, in which each header lies ahead of its samples.
    """
    size = file_size(path)
    position = 0  # in the file of headers
    offset = 0  # in the data file
    with path.open("rb") as file:
        for _ in range(MAX_EXTENTS):
            if position + _FIXED_BYTES > size:
                return
            header = _read_header(path, file, position)
            position += header.length
            if inline:
                offset = position
            data_bytes = header.data_bytes
            if not data_bytes and file.read(len(_HEADER_START)) != _HEADER_START:
                # The flowgraph was killed before it wrote the size.
                data_bytes = max(0, data_size - offset)
            yield _Segment(header, offset, data_bytes)
            offset += data_bytes
            if inline:
                position = offset
    raise InputError(f"{path} has {MAX_EXTENTS} segments or more. Record with a larger segment size.")


def _read_header(path: Path, file: BinaryIO, position: int) -> _Header:
    """Read the header at a byte of the file, and leave the file just after it."""
    try:
        file.seek(position)
        fixed = file.read(_FIXED_BYTES)
        length = _value(fixed, "strt", _UINT64)
        if not _FIXED_BYTES <= length <= _MAX_BYTES:
            raise ValueError
        extras = file.read(length - _FIXED_BYTES)
        return _parse_header(path, fixed + extras, length)
    except InputError:
        raise
    except (ValueError, KeyError, struct.error):
        raise InputError(f"{path} has a damaged GNU Radio header at byte {position}. Cut it there.") from None


def _parse_header(path: Path, raw: bytes, length: int) -> _Header:
    """Parse a header of `length` bytes. A damaged one raises ValueError, KeyError or struct.error."""
    if _value(raw, "cplx", _BOOLEAN) != _TRUE:
        raise InputError(f"{path} holds real-valued samples, but the test needs complex (I/Q) ones. Record those.")
    dtype = np.dtype(_TYPES[_value(raw, "type", _INT32)])
    antennas, spare_bytes = divmod(_value(raw, "size", _INT32), 2 * dtype.itemsize)
    if spare_bytes or not 1 <= antennas <= MAX_SOURCE_ANTENNAS:
        raise ValueError

    rate = _value(raw, "rx_rate", _DOUBLE)
    seconds, fraction = _values(raw, "rx_time", _TIME)
    time = seconds + fraction
    frequency = None
    if b"\x07rx_freq" + _DOUBLE.tag in raw:  # the key follows its length
        frequency = _value(raw, "rx_freq", _DOUBLE)
    if not (1 <= rate <= _MAX_HERTZ and 0 <= time < _MAX_TIME and abs(frequency or 0) <= _MAX_HERTZ):
        raise ValueError
    return _Header(length, _value(raw, "bytes", _UINT64), Layout(antennas, dtype), rate, time, frequency)


def _values(raw: bytes, key: str, kind: _Type) -> tuple[Any, ...]:
    """The numbers that a header has under a key. Raises ValueError if it has no such entry of that type."""
    entry = struct.pack(">BH", _SYMBOL_TAG, len(key)) + key.encode() + kind.tag
    return struct.unpack_from(kind.format, raw, raw.index(entry) + len(entry))


def _value(raw: bytes, key: str, kind: _Type) -> Any:
    """The one number that a header has under a key. Raises ValueError if it has no such entry of that type."""
    (value,) = _values(raw, key, kind)
    return value
