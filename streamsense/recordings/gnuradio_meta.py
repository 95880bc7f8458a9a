"""GNU Radio's File Meta Sink: segments that each have a header, ahead of them or in `<file>.hdr`."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.recordings.reading import MAX_STRETCHES, Extent, Layout, file_size, file_source, report_end
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

# A serialised PMT dictionary that opens with one of a header's keys.
MAGIC = rb"\x09\x07\x02\x00.(strt|bytes|cplx|type|size|rx_time|rx_rate|version)"
DETACHED = ".hdr"

_FIXED_BYTES, _MAX_BYTES = 149, 2**20  # of a header: without its extras, and with
_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}


@dataclass(frozen=True)
class _Header:
    length: int  # its own, in bytes
    data_bytes: int
    layout: Layout
    rate: float
    time: float
    frequency: float | None


def open_gnuradio(path: Path, settings: Settings) -> Source:
    """By the data file, or by its detached headers."""
    if path.suffix.lower() == DETACHED:
        headers, path = path, path.with_suffix("")
    else:
        headers = beside if (beside := Path(f"{path}{DETACHED}")).exists() else path
    size, stretches, first, cut = file_size(path), list[Extent](), 0, False
    last: _Header | None = None
    for header, offset, length in _segments(headers, size, inline=headers == path):
        snapshots, cut = header.layout.fit(min(length, size - offset))
        cut |= length > size - offset
        if snapshots <= 0:
            continue
        gap = None
        if last:
            if header.layout != last.layout:
                raise InputError(f"{path} changes its sample type or item size. Record each in a file of its own.")
            late = (header.time - last.time) * last.rate - stretches[-1].snapshots
            if abs(late) > 1 + 1e-6 * last.rate:  # a double holds Unix time to a quarter of a microsecond
                first, gap = first + max(0, round(late)), "lost_samples"
            if (header.rate, header.frequency) != (last.rate, last.frequency):
                gap = "retune"
        if first >= 2**62:
            raise InputError(f"{path} counts over 2^62 samples, so its headers are damaged. Record it again.")
        tuning = options.tuning(settings, header.rate, header.frequency)
        epoch = header.time - first / (tuning.rate or 1) if header.time > 1e9 else None  # or it counts from power-on
        stretches.append(Extent(offset, snapshots, tuning, first, gap, epoch))
        first, last = first + snapshots, header
    report_end(path, sum(stretch.snapshots for stretch in stretches), cut)
    assert last
    options.check_agreement(settings, str(path), last.layout.antennas, last.layout.dtype)
    return file_source(path, last.layout, stretches)


def _segments(path: Path, data_size: int, inline: bool) -> Iterator[tuple[_Header, int, int]]:
    """Each header in `path`, and the offset and length of its samples in the data file."""
    size, at, offset = file_size(path), 0, 0
    with path.open("rb") as file:
        for _ in range(MAX_STRETCHES):
            if at + _FIXED_BYTES > size:
                return
            try:
                file.seek(at)
                (length,) = _value(fixed := file.read(_FIXED_BYTES), "strt", b"\x0b", "Q")
                if not _FIXED_BYTES <= length <= _MAX_BYTES:
                    raise ValueError
                header = _parse(path, fixed + file.read(length - _FIXED_BYTES), length)
            except InputError:
                raise
            except (ValueError, KeyError, struct.error):
                raise InputError(f"{path} has a damaged GNU Radio header at byte {at}. Cut it there.") from None
            at += length
            offset, length = at if inline else offset, header.data_bytes
            if not length and file.read(3) != b"\x09\x07\x02":  # the flowgraph was killed before it wrote the size
                length = max(0, data_size - offset)
            yield header, offset, length
            at, offset = at + length * inline, offset + length
    raise InputError(f"{path} has {MAX_STRETCHES} segments or more. Record with a larger segment size.")


def _value(header: bytes, key: str, kind: bytes, form: str) -> tuple:
    """What follows a key and the bytes that give its value's type. ValueError if there is no such entry."""
    entry = struct.pack(">BH", 2, len(key)) + key.encode() + kind
    return struct.unpack_from(">" + form, header, header.index(entry) + len(entry))


def _parse(path: Path, raw: bytes, length: int) -> _Header:
    if _value(raw, "cplx", b"", "B") != (0,):  # PMT's true
        raise InputError(f"{path} holds real-valued samples, but the test needs complex (I/Q) ones. Record those.")
    dtype = np.dtype(_TYPES[_value(raw, "type", b"\x03", "i")[0]])
    antennas, rest = divmod(_value(raw, "size", b"\x03", "i")[0], 2 * dtype.itemsize)
    (rate,) = _value(raw, "rx_rate", b"\x04", "d")
    time = math.fsum(_value(raw, "rx_time", b"\x0c\0\0\0\x02\x0b", "Qxd"))
    frequency = _value(raw, "rx_freq", b"\x04", "d")[0] if b"\x07rx_freq\x04" in raw else None
    sane = 1 <= rate <= 1e12 and 0 <= time < 1e11 and abs(frequency or 0) <= 1e12
    if rest or not 1 <= antennas <= MAX_SOURCE_ANTENNAS or not sane:
        raise ValueError
    return _Header(length, _value(raw, "bytes", b"\x0b", "Q")[0], Layout(antennas, dtype), rate, time, frequency)
