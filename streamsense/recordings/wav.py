"""Reads WAV and RF64, with a pair of channels, I then Q, for each antenna."""

import struct
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from streamsense.blocks import Source, Tuning
from streamsense.errors import InputError
from streamsense.recordings import kiwi, names, options, unread
from streamsense.recordings.codings import INT24, PLAIN
from streamsense.recordings.pieces import Pieces
from streamsense.recordings.reading import Extent, Layout, file_size, file_source, fit_to_end
from streamsense.recordings.wav_chunks import KEPT_BYTES, WRAP, Chunk, Walk
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

# The fields that are used, of two chunks. They are named where they are unpacked.
_FMT_FIELDS = struct.Struct("<HHI4xHH8xH")
_AUXI_FIELDS = struct.Struct("<HH2x5H16xI")

_NO_AUXI = bytes(KEPT_BYTES)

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


class _Contents:
    """Takes the chunks of a file of `size` bytes in order, and joins the samples of all its "data" chunks.

    gaps: for each that a KiwiSDR's stamps show, the bytes of samples before it, and the snapshots lost.
    cut:  whether the file ends inside its samples.
    """

    def __init__(self, path: Path, size: int) -> None:
        self.fmt: bytes | None = None
        self.auxi = _NO_AUXI
        self.pieces = Pieces()
        self.has_data = False
        self.gaps: list[tuple[int, int]] = []
        self.cut = False
        self.clock: kiwi.Clock | None = None
        self._path = path
        self._size = size
        self._lost = 0
        self._unused_bytes = 0
        self._largest_unused = Chunk(name=b"", offset=0, length=0, start=b"")

    def add(self, chunk: Chunk) -> None:
        if chunk.name == b"data":
            self.has_data = True
            self.cut = chunk.offset + chunk.length > self._size
            self.pieces.add(chunk.offset, min(chunk.length, self._size - chunk.offset))
        elif chunk.name == b"fmt ":
            if self.fmt not in (None, chunk.start):
                raise InputError(f"{self._path} changes its format midway. Record each part in a file of its own.")
            self.fmt = chunk.start
        elif chunk.name == b"auxi":
            if self.auxi == _NO_AUXI:
                self.auxi = chunk.start
        elif chunk.name == b"kiwi" and self.fmt and chunk.length <= KEPT_BYTES:
            self._add_stamp(chunk, self.fmt)
        else:
            self._unused_bytes += chunk.length
            if chunk.length > self._largest_unused.length:
                self._largest_unused = chunk

    def _add_stamp(self, chunk: Chunk, fmt: bytes) -> None:
        _, _, rate, frame_bytes, _, _ = _FMT_FIELDS.unpack_from(fmt)
        if not rate or not frame_bytes:
            return
        self.clock = self.clock or kiwi.Clock(rate)
        lost = self.clock.lost_before(chunk.start, self.pieces.size // frame_bytes + self._lost)
        if lost is not None:
            self.gaps.append((self.pieces.size, lost))
            self._lost += lost

    def warn_of_unused_chunks(self) -> None:
        if self._unused_bytes <= unread.NOTES_BYTES:
            return
        reason = f"they are in chunks such as {self._largest_unused.name.decode('latin-1')!r}, not in 'data'"
        unread.warn(self._path, self._unused_bytes, reason, "If they are samples, save the file again as a plain WAV.")

    def extents(self, layout: Layout, snapshots: int, tuning: Tuning, epoch: float | None) -> list[Extent]:
        """The runs between the gaps, which have that many snapshots in all."""
        extents = []
        rest = Extent(0, snapshots, tuning, epoch=epoch)
        for position, lost in self.gaps:
            stored, _ = layout.fit(position)
            before = stored - rest.skipped
            if before:
                extents.append(replace(rest, snapshots=before))
            rest = rest.after(before)
            rest = replace(rest, first=rest.first + lost, gap="lost_samples")
        return [*extents, rest]


def open_wav(path: Path, settings: Settings) -> Source:
    """Open a WAV file. The start time and centre frequency come from its "auxi" chunk, where it has one."""
    size = file_size(path)
    contents = _Contents(path, size)
    with path.open("rb") as file:
        walk = Walk(path, file, size)
        for chunk in walk:
            contents.add(chunk)
        has_another = walk.at_another_file()
    if contents.fmt is None or not contents.has_data:
        raise InputError(f"{path} is a WAV file without a format or without samples. Record or copy it again.")
    if path.stem.upper().endswith("_AF"):
        raise InputError(f"{path} is named as SDR# names audio, which is real-valued. Give its _IQ recording.")
    layout, rate = _parse_fmt(path, contents.fmt)
    options.check_antennas(settings, str(path), layout.antennas)
    dtype = options.sample_type(settings, str(path), layout.dtype)
    if dtype != layout.dtype:
        layout = Layout(layout.antennas, dtype)
    snapshots = fit_to_end(path, layout, contents.pieces.size, contents.cut)

    contents.warn_of_unused_chunks()
    if has_another:
        unread.warn(path, size - walk.position, "another WAV file starts there", unread.split_off(path, walk.position))
    else:
        cure = _cure_for_tail(contents.pieces, layout, rate, settings)
        unread.warn(path, size - walk.position, "they follow its last chunk, and its sizes leave them out", cure)

    epoch, frequency = _parse_auxi(contents.auxi)
    if contents.clock:
        epoch = contents.clock.epoch(path) or epoch
    tuning = options.tuning(settings, rate, _frequency(path, frequency, settings))
    source = file_source(path, layout, contents.extents(layout, snapshots, tuning, epoch), contents.pieces)
    return replace(source, gps_start=contents.clock.start if contents.clock else None)


def _cure_for_tail(pieces: Pieces, layout: Layout, rate: float | None, settings: Settings) -> str:
    """Say how to read the bytes that follow the last chunk, in case their writer stopped before it stated them."""
    offset, length = pieces.locate(0)
    if length < pieces.size:
        return "If the recording should be longer, copy it again."
    if layout.coding is not PLAIN:
        return "If they are samples, set the file's size, in its bytes 4 to 7, to zeros."
    return f"If they are samples, add {unread.raw_options(offset, layout, rate, settings)}."


def _frequency(path: Path, stated: float | None, settings: Settings) -> float | None:
    """The centre frequency that "auxi" states or, if it states none or cannot, the one in the file's name."""
    named = names.read_name(path).frequency
    if named and settings.frequency is None and (stated is None or named >= WRAP):
        names.report(path, names.Named(frequency=named))
        return named
    return stated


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
