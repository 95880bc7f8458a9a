"""Reads what GNU Radio's File Meta Sink writes: segments that each have a header, ahead of them or in `<file>.hdr`.

A header is a serialised dictionary of GNU Radio's polymorphic types (PMT), in which each value follows a tag that gives
its type.
"""

import itertools
import logging
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import datatypes, options, unread
from streamsense.recordings.pieces import Pieces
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

log = logging.getLogger(__name__)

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


class _Item(NamedTuple):
    """What a header says about the items of its stream. One is a snapshot, unless the stream was interleaved."""

    size: int  # bytes
    dtype: np.dtype
    is_complex: bool


@dataclass(frozen=True)
class _Header:
    """What a header says about its segment."""

    length: int  # of the header itself, in bytes
    data_bytes: int
    item: _Item
    rate: float
    time: float  # of the segment's first snapshot, in seconds
    frequency: float | None


class _Segment(NamedTuple):
    """A header, and where in the data file its samples lie. The file may end before they do."""

    header: _Header
    offset: int
    data_bytes: int


class _Index:
    """Takes a file's segments in order, joins their samples, and makes an extent of the snapshots that start in each.

    spare_bytes: how many have been left out, as they were part of an item.
    """

    def __init__(self, path: Path, layout: Layout, settings: Settings) -> None:
        self.pieces = Pieces()
        self.spare_bytes = 0
        self._path = path
        self._layout = layout
        self._settings = settings
        self._extents: list[Extent] = []
        self._previous: _Header | None = None  # that of the last segment with any items
        self._previous_items = 0
        self._lost = 0  # snapshots
        self._gap: str | None = None  # ahead of the next extent

    def add(self, header: _Header, offset: int, stored_bytes: int) -> None:
        step = self._layout.step
        items, spare_bytes = divmod(stored_bytes, min(step, header.item.size))
        self.spare_bytes += spare_bytes
        if not items:
            return
        if self._previous:
            self._note_gap(self._previous, header)
        start = -(-self.pieces.size // step)
        self.pieces.add(offset, stored_bytes - spare_bytes)
        stop = -(-self.pieces.size // step)
        self._previous = header
        self._previous_items = stored_bytes // header.item.size
        if stop > start:
            self._add_extent(header, start, stop)

    def _add_extent(self, header: _Header, start: int, stop: int) -> None:
        """Add the stored snapshots from number `start` up to `stop`."""
        first = start + self._lost
        if first >= SAMPLE_NUMBER_LIMIT:
            raise InputError(f"{self._path} counts over 2^62 samples, so its headers are damaged. Record it again.")
        tuning = options.tuning(self._settings, header.rate, header.frequency)
        epoch = None
        if self._extents and not self._gap and header.item.size != self._layout.step:
            epoch = self._extents[-1].epoch  # as the sink counts its own time in items
        elif header.time > _MIN_UNIX_TIME:
            epoch = header.time - first / (tuning.rate or 1)
        self._extents.append(Extent(start * self._layout.step, stop - start, tuning, first, self._gap, epoch))
        self._gap = None

    def _note_gap(self, previous: _Header, header: _Header) -> None:
        """Note any gap between two segments, and count the snapshots that were lost in it.

        A receiver's time moves on with each snapshot, and the time that the sink works out with each item.
        """
        if header.item != previous.item:
            raise InputError(f"{self._path} changes its sample type or item size. Record each in a file of its own.")
        ticks = (header.time - previous.time) * previous.rate
        snapshots = self._previous_items * previous.item.size / self._layout.step
        if min(abs(ticks - snapshots), abs(ticks - self._previous_items)) > 1 + _TIME_TOLERANCE * previous.rate:
            self._lost += max(0, round(ticks - snapshots))
            self._gap = "lost_samples"
        if header.rate != previous.rate or header.frequency != previous.frequency:
            self._gap = "retune"

    def finish(self) -> list[Extent]:
        """The extents, without a last snapshot that is not whole."""
        spare_bytes = self.pieces.size % self._layout.step
        if spare_bytes:
            self.spare_bytes += spare_bytes
            last = self._extents.pop()
            self._extents.append(replace(last, snapshots=last.snapshots - 1))
        return self._extents


def open_gnuradio(path: Path, settings: Settings) -> Source:
    """Open a recording by its data file, or by its detached headers."""
    data_path, header_path = _data_and_headers(path)
    size = file_size(data_path)
    inline = header_path == data_path
    segments = _segments(header_path, size, inline)
    opening = next(segments, None)
    if opening is None:
        raise InputError(f"{header_path} ends inside its first GNU Radio header. Record or copy it again.")
    layout = _layout(data_path, opening.header, settings)
    index = _Index(data_path, layout, settings)
    end = 0  # of the last segment
    for header, offset, data_bytes in itertools.chain([opening], segments):
        index.add(header, offset, max(0, min(data_bytes, size - offset)))
        end = offset + data_bytes
    extents = index.finish()
    report_end(data_path, total_snapshots(extents), cut=end > size or index.spare_bytes > 0, left=index.spare_bytes)
    raw_options = unread.raw_options(end, layout, header.rate, settings)
    if inline and size - end < _FIXED_BYTES:
        unread.warn(data_path, size - end, "they are too few for a header", "If it was cut short, copy it again.")
    elif inline:
        cure = f"If they are samples, read them by themselves with {raw_options}."
        unread.warn(data_path, size - end, "a segment ends there by its stated size, and no header follows", cure)
    else:
        cure = f"To read them by themselves, give {data_path.name} and add {raw_options}."
        unread.warn(data_path, size - end, f"the headers in {header_path.name} end before they do", cure)
    return file_source(data_path, layout, extents, index.pieces)


def _layout(path: Path, header: _Header, settings: Settings) -> Layout:
    """The layout that an item gives. --datatype overrides its type, and --antennas deals out items of one sample."""
    item = header.item
    if item.is_complex:
        dtype = options.sample_type(settings, str(path), item.dtype)
    elif settings.datatype:
        options.warn_of_override(settings, str(path), f"real-valued {item.dtype.name}")
        dtype = datatypes.parse(settings.datatype, "--datatype")
    else:
        raise InputError(
            f"{path} holds real-valued samples, but the test needs complex (I/Q) ones. "
            f"Record those, or give --datatype {datatypes.sigmf_name(item.dtype)} if they are I and Q by turns."
        )
    sample_bytes = 2 * dtype.itemsize
    antennas, spare_bytes = divmod(max(item.size, sample_bytes), sample_bytes)
    if spare_bytes or antennas > MAX_SOURCE_ANTENNAS:
        cure = "Check --datatype." if settings.datatype else "Give their true type with --datatype."
        raise InputError(f"The items of {path}, of {item.size} bytes, cannot be snapshots of its type. {cure}")
    if antennas > 1 and dtype == item.dtype:
        options.check_antennas(settings, str(path), antennas)
    if antennas == 1 and settings.antennas and settings.antennas > 1 and settings.rate is None:
        log.warning(
            "%s says that it holds one antenna, but is read as %d that were interleaved, as --antennas says. "
            "Each is taken to have its rate of %.12g. If that is the rate of all together, give --rate %.12g.",
            path,
            settings.antennas,
            header.rate,
            header.rate / settings.antennas,
        )
    return Layout(settings.antennas or antennas, dtype)


def _data_and_headers(path: Path) -> tuple[Path, Path]:
    """From either file of a recording, find the one with the samples and the one with the headers. They may be one."""
    if path.suffix.lower() == DETACHED:
        return path.with_suffix(""), path
    detached = Path(f"{path}{DETACHED}")
    if detached.exists():
        return path, detached
    return path, path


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
            file.seek(position)
            if inline and position and file.read(len(_HEADER_START)) != _HEADER_START:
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
        return _parse_header(fixed + extras, length)
    except (ValueError, KeyError, struct.error):
        cure = "Cut it there to read what comes before." if position else "Record or copy it again."
        raise InputError(f"{path} has a damaged GNU Radio header at byte {position}. {cure}") from None


def _parse_header(raw: bytes, length: int) -> _Header:
    """Parse a header of `length` bytes. A damaged one raises ValueError, KeyError or struct.error."""
    dtype = np.dtype(_TYPES[_value(raw, "type", _INT32)])
    item = _Item(_value(raw, "size", _INT32), dtype, is_complex=_value(raw, "cplx", _BOOLEAN) == _TRUE)
    if item.size < 1:
        raise ValueError

    rate = _value(raw, "rx_rate", _DOUBLE)
    seconds, fraction = _values(raw, "rx_time", _TIME)
    time = seconds + fraction
    frequency = None
    if b"\x07rx_freq" + _DOUBLE.tag in raw:  # the key follows its length
        frequency = _value(raw, "rx_freq", _DOUBLE)
    if not (1 <= rate <= _MAX_HERTZ and 0 <= time < _MAX_TIME and abs(frequency or 0) <= _MAX_HERTZ):
        raise ValueError
    return _Header(length, _value(raw, "bytes", _UINT64), item, rate, time, frequency)


def _values(raw: bytes, key: str, kind: _Type) -> tuple[Any, ...]:
    """The numbers that a header has under a key. Raises ValueError if it has no such entry of that type."""
    entry = struct.pack(">BH", _SYMBOL_TAG, len(key)) + key.encode() + kind.tag
    return struct.unpack_from(kind.format, raw, raw.index(entry) + len(entry))


def _value(raw: bytes, key: str, kind: _Type) -> Any:
    """The one number that a header has under a key. Raises ValueError if it has no such entry of that type."""
    (value,) = _values(raw, key, kind)
    return value
