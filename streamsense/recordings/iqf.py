"""Reads the KrakenSDR's `.iqf`: one of Heimdall's frames, or several joined end to end."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.recordings.heimdall_header import HEADER_BYTES, SAMPLE_BYTES, Header, parse_header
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
from streamsense.recordings.retyping import retyped
from streamsense.settings import Settings

_TAIL_BYTES = 2**18  # of zeros, which the recorder leaves after a frame
_TIME_STAMP = struct.Struct("<72xQ")  # in a header: the Unix time in milliseconds, taken near the frame's end
_MAX_TIME = 1e11  # seconds
_INDEX_WRAP = 2**32


class _Frame(NamedTuple):
    header: Header
    offset: int  # the byte at which its payload starts
    end_time: float  # Unix time, in seconds


class _Index:
    """Takes a file's frames in order, and makes an extent of each that holds what the antennas heard.

    extents:     those made so far.
    gap:         why the next extent will not continue the last one, or None if it may.
    spare_bytes: of samples that a cut has left without those of the other antennas.
    """

    def __init__(self, path: Path, size: int, settings: Settings) -> None:
        self.extents: list[Extent] = []
        self.gap: str | None = None
        self.spare_bytes = 0
        self._path = path
        self._size = size
        self._settings = settings
        self._previous: Header | None = None  # that of the last extent
        self._first = 0  # the number of the next snapshot
        self._epoch: float | None = None
        self._tuning = options.tuning(settings)

    def add(self, frame: _Frame) -> None:
        header = frame.header
        if header.blind:
            self.gap = self.gap or header.blind
            return
        if self._previous:
            self._note_gap(self._previous, header)
        if self._first >= SAMPLE_NUMBER_LIMIT:
            raise InputError(f"{self._path} counts over 2^62 samples, so its headers are damaged. Record it again.")
        tuning = options.tuning(self._settings, header.tuning.rate, header.tuning.frequency)
        self._tuning = replace(tuning, gain=header.tuning.gain)
        if (self.gap or not self._previous) and tuning.rate:
            self._epoch = self._epoch_by(frame, tuning.rate)

        # A frame that is cut short loses its last antenna first.
        pitch = SAMPLE_BYTES * header.snapshots
        last_row = frame.offset + (header.antennas - 1) * pitch
        snapshots = min(header.snapshots, (self._size - last_row) // SAMPLE_BYTES)
        stored_bytes = min(header.payload_bytes, self._size - frame.offset)
        self.spare_bytes += stored_bytes - max(0, snapshots) * header.antennas * SAMPLE_BYTES
        if snapshots > 0:
            self.extents.append(
                Extent(frame.offset, snapshots, self._tuning, self._first, self.gap, self._epoch, pitch)
            )
            self._first += snapshots
            self.gap = None
            self._previous = header

    def _note_gap(self, previous: Header, header: Header) -> None:
        """Note any gap between two frames of data, and count the snapshots of the frames that are missing."""
        step = (header.index - previous.index) % _INDEX_WRAP
        if step == 0 or step >= _INDEX_WRAP // 2:
            self.gap = self.gap or "restarted"
        elif step > 1:
            self._first += (step - 1) * previous.snapshots
            self.gap = self.gap or "lost_samples"
        if header.tuning != previous.tuning:
            self.gap = "retune"

    def _epoch_by(self, frame: _Frame, rate: float) -> float | None:
        """The Unix time of snapshot 0 by the stamp of the frame that comes next, or None if the stamp is no time."""
        if not 0 < frame.end_time < _MAX_TIME:
            return None
        return frame.end_time - (self._first + frame.header.snapshots) / rate

    def with_last_gap(self) -> list[Extent]:
        """The extents and, if the file ends in a gap, an empty one that announces it."""
        if not self.gap:
            return self.extents
        tuning = self._tuning if self.extents else options.tuning(self._settings)
        announcement = Extent(offset=0, snapshots=0, tuning=tuning, first=self._first, gap=self.gap, epoch=self._epoch)
        return [*self.extents, announcement]


def open_iqf(path: Path, settings: Settings) -> Source:
    """Open a file of frames. Those that are missing, or that do not hold what the antennas heard, become gaps."""
    size = file_size(path)
    index = _Index(path, size, settings)
    layout = None
    stop = size
    for frame in _frames(path, size):
        if isinstance(frame, int):
            stop = frame
            break
        antennas = frame.header.antennas
        if layout is None:
            layout = Layout(antennas, np.dtype("<f4"), planar=True)
        if antennas != layout.antennas:
            raise InputError(f"{path} has frames of {layout.antennas} and {antennas} antennas. Give them apart.")
        index.add(frame)

    if layout is None or not (index.extents or index.gap):
        raise InputError(f"{path} ends inside its first frame. Record or copy it again.")
    options.check_antennas(settings, str(path), layout.antennas)
    left = index.spare_bytes + max(0, size - stop)
    if index.extents:
        report_end(path, total_snapshots(index.extents), cut=stop != size, left=left)
    return retyped(file_source(path, layout, index.with_last_gap()), settings)


def _frames(path: Path, size: int) -> Iterator[_Frame | int]:
    """Yield each frame whose header is whole, and then the byte at which the last ends, which may be beyond `size`."""
    position = 0
    with path.open("rb", buffering=0) as file:
        for _ in range(MAX_EXTENTS):
            if position + HEADER_BYTES > size:
                yield position
                return
            file.seek(position)
            frame = _parse_frame(path, file.read(HEADER_BYTES), position)
            yield frame
            position = frame.offset + frame.header.payload_bytes
            file.seek(position)
            if file.read(1) == b"\0":  # no header starts so
                tail = file.read(_TAIL_BYTES - 1)
                position += 1 + len(tail) - len(tail.lstrip(b"\0"))
    raise InputError(f"{path} has {MAX_EXTENTS} frames or more. Split it.")


def _parse_frame(path: Path, raw: bytes, position: int) -> _Frame:
    """Parse the header that was read at a byte of the file."""
    try:
        header = parse_header(raw)
    except ValueError as fault:
        cure = "Cut it there to read what comes before." if position else "If it holds raw samples, rename it."
        raise InputError(f"At byte {position}, {path} has a frame {fault}. {cure}") from None
    (milliseconds,) = _TIME_STAMP.unpack_from(raw)
    return _Frame(header, position + HEADER_BYTES, milliseconds / 1000)
