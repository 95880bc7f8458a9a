"""Our packed one-bit format, which holds the ring's own words so that replay is a copy.

A file is a header and then records. A META record describes the snapshots that follow it, and a BITS or BITU record
holds their signs and, from version 2, levels, for each group of channels in turn. docs/recording.md gives the format to
the bit.
"""

import io
import math
import struct
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, BinaryIO, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta

from streamsense.blocks import Applied, Block, Blocks, Signs, Source, SplitRange, Tuning
from streamsense.channel_plan import MAX_LABEL
from streamsense.errors import InputError, RunError
from streamsense.recordings import options
from streamsense.recordings.reading import file_size, report_end
from streamsense.settings import MAX_ANTENNAS, MAX_CHANNELS, MAX_SOURCE_ANTENNAS, MAX_STREAMS, Settings
from streamsense.text import is_printable

EXTENSION = ".onebit"
MAGIC = b"SSONEBIT"
VERSION = 2

_FILE_HEADER = struct.Struct("<8sQ")  # magic, version
_RECORD_HEADER = struct.Struct("<4sIQd")  # tag, bytes that follow, snapshots, epoch

_META = b"META"
_BITS = b"BITS"
_BITS_AND_UNUSABLE = b"BITU"
_NEVER_WRITTEN = bytes(4)  # a power cut can leave zeros where a tag should be

_WORD = np.dtype("<i8")
_WORD_BITS = 64
_LEVEL = np.dtype("<u2")

_MAX_META_BYTES = 2**20
_MAX_DECIMATION = 2**16
_MAX_BITS_BYTES = 2**26
_MAX_RECORDS = 4 * 10**6
_MAX_EPOCH = 1e18  # seconds, either side of 1970

_Hertz = Annotated[float, Meta(ge=0, le=1e12)]
_Edge = Annotated[float, Meta(ge=-0.5, le=0.5)]
_Decimation = Annotated[int, Meta(ge=1, le=_MAX_DECIMATION)]
_Label = Annotated[str, Meta(min_length=1, max_length=MAX_LABEL)]


class _Meta(msgspec.Struct, omit_defaults=True):
    """The JSON of a META record. Its fields are those of `Block`, `Tuning` and `Applied`, and one more.

    phase: how many snapshots of its word come before the next one, or None if the records hold no levels.
    """

    first: Annotated[int, Meta(ge=0, le=2**60)]
    gap: Annotated[str, Meta(pattern=r"^[a-z_]{1,32}\Z")] | None
    rate: Annotated[float, Meta(ge=1, le=1e12)] | None
    frequency: _Hertz | None
    gain: float | None
    antennas: Annotated[list[Annotated[int, Meta(ge=0, lt=MAX_SOURCE_ANTENNAS)]], Meta(min_length=1)]
    spur_filter: bool
    split: _Decimation
    channels: Annotated[list[Annotated[int, Meta(ge=0, lt=MAX_CHANNELS)]], Meta(min_length=1)]
    automatic_gain: bool = False
    phase: Annotated[int, Meta(ge=0, lt=_WORD_BITS)] | None = None
    ranges: list[tuple[_Edge, _Edge, _Decimation, _Label]] = []

    def __post_init__(self) -> None:
        antennas = len(self.antennas)
        distinct = len(set(self.antennas)) == antennas
        parts = max(self.channels) + 1 if self.ranges else self.split
        within_limits = antennas <= MAX_ANTENNAS and parts <= MAX_CHANNELS and antennas * parts <= MAX_STREAMS
        ascending = self.channels == sorted(set(self.channels))
        if not (distinct and within_limits and ascending and max(self.channels) < parts):
            raise ValueError("its antennas and channels do not fit together")
        if self.ranges and not self._has_sound_ranges():
            raise ValueError("its ranges do not fit its channels")

    def _has_sound_ranges(self) -> bool:
        ranges = [SplitRange(*each) for each in self.ranges]
        for each in ranges:
            share_of_own_rate = (each.high - each.low) * each.decimation
            if each.decimation.bit_count() != 1 or not 0.25 < share_of_own_rate <= 1 or not is_printable(each.label):
                return False
        is_tuned = self.rate is not None and self.frequency is not None
        return is_tuned and len(ranges) == len(self.channels) and self.split == max(each.decimation for each in ranges)

    @classmethod
    def of(cls, block: Block) -> "_Meta":
        """The description of a block, and of those that continue it."""
        tuning = block.tuning
        return cls(
            first=block.first,
            gap=block.gap,
            rate=tuning.rate,
            frequency=tuning.frequency,
            gain=tuning.gain,
            antennas=list(tuning.applied.antennas),
            spur_filter=tuning.applied.spur_filter,
            split=tuning.applied.split,
            channels=list(tuning.applied.channels),
            automatic_gain=tuning.automatic_gain,
            phase=_phase_of(block),
            ranges=list(tuning.applied.ranges),
        )

    def tuning(self, settings: Settings) -> Tuning:
        """The recorded tuning, except that --rate and --frequency win over it."""
        ranges = tuple(SplitRange(*each) for each in self.ranges)
        applied = Applied(tuple(self.antennas), self.spur_filter, self.split, tuple(self.channels), ranges)
        tuning = options.tuning(settings, self.rate, self.frequency)
        return replace(tuning, gain=self.gain, applied=applied, automatic_gain=self.automatic_gain)


def _phase_of(block: Block) -> int | None:
    """How many snapshots of its word come before a block's first, or None if the block has no levels."""
    signs = block.samples
    if isinstance(signs, Signs) and signs.levels is not None:
        return signs.start % _WORD_BITS
    return None


def _phase_after(phase: int | None, snapshots: int) -> int | None:
    return None if phase is None else (phase + snapshots) % _WORD_BITS


def _words_ended(phase: int | None, snapshots: int) -> int:
    """How many rows of levels a record holds: one for each word whose last snapshot is in it."""
    return 0 if phase is None else (phase + snapshots) // _WORD_BITS


class _Section(NamedTuple):
    """One group's part of a record. Its `phase` is as the record's, but in the group's own snapshots."""

    snapshots: int
    streams: int
    phase: int | None

    def size(self, has_unusable: bool) -> int:
        """How many bytes it takes."""
        planes = 2 * self.streams + 1 if has_unusable else 2 * self.streams
        level_bytes = _words_ended(self.phase, self.snapshots) * self.streams * _LEVEL.itemsize
        return _rows(self.snapshots) * planes * _WORD.itemsize + level_bytes


def _sections(applied: Applied, snapshots: int, phase: int | None) -> list[_Section]:
    """The sections of a record that has that many snapshots, from that phase, in its slowest group."""
    sections = []
    for decimation, channels in applied.groups.items():
        faster = applied.split // decimation
        own_phase = None if phase is None else phase * faster % _WORD_BITS
        sections.append(_Section(snapshots * faster, applied.streams_of(channels), own_phase))
    return sections


@dataclass(frozen=True, slots=True)
class _Record:
    """Where a record's bits lie in the file. A record with no snapshots only announces its gap.

    offset:    the byte at which its bits start.
    snapshots: how many it stores. Each stands for `tuning.applied.split` of the source's.
    phase:     how many snapshots of its word come before the first that it stores, or None if it has no levels.
    skipped:   how many snapshots are left out at its start.
    first:     the source's number for the first snapshot that is not left out.
    """

    offset: int
    snapshots: int
    has_unusable: bool
    first: int
    tuning: Tuning
    gap: str | None
    epoch: float | None
    phase: int | None
    skipped: int = 0

    @property
    def length(self) -> int:
        """How many of the source's snapshots it stands for, without those that are left out."""
        return (self.snapshots - self.skipped) * self.tuning.applied.split

    def after(self, length: int) -> "_Record":
        """The record without its gap and that many of the source's snapshots, rounded up to whole stored ones."""
        split = self.tuning.applied.split
        stored = -(-length // split)
        return replace(self, skipped=self.skipped + stored, first=self.first + stored * split, gap=None)


class Writer:
    """Appends blocks of `Signs`, with their levels if they have any. Whatever has been written, the file opens.

    `size` is the number of bytes written so far. The caller closes the file, and writes from one thread at a time.
    """

    def __init__(self, file: BinaryIO) -> None:
        self.size = 0
        self._file = file
        # A block with this number, tuning and phase continues the last one, and needs no META record.
        self._next_first: int | None = None
        self._tuning = Tuning()
        self._phase: int | None = None
        self._write(_FILE_HEADER.pack(MAGIC, VERSION))

    def write(self, block: Block) -> None:
        """Append a block. One with no snapshots still records its gap."""
        phase = _phase_of(block)
        if block.gap or (block.first, block.tuning, phase) != (self._next_first, self._tuning, self._phase):
            self._write_meta(block)
        self._next_first = block.first + block.length
        self._tuning = block.tuning
        self._phase = _phase_after(phase, len(block.samples))
        if len(block.samples):
            assert isinstance(block.samples, Signs)
            self._write_signs(block.samples, block.epoch)

    def _write_meta(self, block: Block) -> None:
        text = msgspec.json.encode(_Meta.of(block))
        padding = b" " * (-len(text) % _WORD.itemsize)
        self._write_record(_META, 0, block.epoch, text + padding)

    def _write_signs(self, signs: Signs, epoch: float | None) -> None:
        groups = signs.groups
        stored = [_shifted(group, 0) for group in groups]
        has_unusable = any(each.unusable.any() for each in stored)
        payload = []
        for group, each in zip(groups, stored, strict=True):
            payload.append(each.bits.astype(_WORD, copy=False).tobytes())
            if has_unusable:
                payload.append(each.unusable.astype(_WORD).tobytes())
            if group.levels is not None:
                first_row, phase = divmod(group.start, _WORD_BITS)
                levels = group.levels[first_row : first_row + _words_ended(phase, len(group))]
                payload.append(levels.astype(_LEVEL, copy=False).tobytes())
        self._write_record(_BITS_AND_UNUSABLE if has_unusable else _BITS, len(signs), epoch, b"".join(payload))

    def _write_record(self, tag: bytes, snapshots: int, epoch: float | None, payload: bytes) -> None:
        stored_epoch = math.nan if epoch is None else epoch
        self._write(_RECORD_HEADER.pack(tag, len(payload), snapshots, stored_epoch) + payload)

    def _write(self, data: bytes) -> None:
        """Write all of the data, of which an unbuffered file may take only a part at a time."""
        rest = memoryview(data)
        while rest:
            written = self._file.write(rest)
            rest = rest[written:]
        self.size += len(data)


def open_onebit(path: Path, settings: Settings) -> Source:
    """Open a one-bit recording, whose blocks hold `Signs`. One that was cut short is read up to the cut."""
    size = file_size(path)
    with path.open("rb", buffering=0) as file:
        _check_file_header(path, file)
        records, left = _index(path, file, size, settings)
    report_end(path, sum(record.length for record in records), cut=left > 0, left=left)
    source = _source(path, records)
    options.check_antennas(settings, str(path), source.antennas)
    return source


def _check_file_header(path: Path, file: io.FileIO) -> None:
    header = file.read(_FILE_HEADER.size).ljust(_FILE_HEADER.size, b"\0")
    magic, version = _FILE_HEADER.unpack(header)
    if magic != MAGIC:
        raise InputError(f"{path} is not a one-bit recording. If it holds raw samples, give it another extension.")
    if not 1 <= version <= VERSION:
        raise InputError(f"{path} has version {version}, and this streamsense reads 1 to {VERSION}. Upgrade it.")


def _index(path: Path, file: io.FileIO, size: int, settings: Settings) -> tuple[list[_Record], int]:
    """List the whole records in a file of `size` bytes, and count the bytes that follow the last of them."""
    records: list[_Record] = []
    position = _FILE_HEADER.size
    first = 0
    tuning: Tuning | None = None
    phase = None
    while position + _RECORD_HEADER.size <= size:
        file.seek(position)
        tag, payload_bytes, snapshots, stored_epoch = _RECORD_HEADER.unpack(file.read(_RECORD_HEADER.size))
        offset = position + _RECORD_HEADER.size
        if offset + payload_bytes > size or tag == _NEVER_WRITTEN:
            break
        if len(records) >= _MAX_RECORDS:
            raise InputError(f"{path} has over {_MAX_RECORDS} records. Record for a shorter time in each file.")

        gap = None
        if tag == _META and payload_bytes <= _MAX_META_BYTES:
            try:
                meta = msgspec.json.decode(file.read(payload_bytes), type=_Meta)
            except (ValueError, msgspec.DecodeError, RecursionError):
                raise _damaged(path, position) from None
            tuning = meta.tuning(settings)
            first = meta.first
            gap = meta.gap
            phase = meta.phase
            snapshots = 0
        elif tuning is None or not _holds_bits(tag, payload_bytes, snapshots, tuning.applied, phase):
            raise _damaged(path, position)

        if gap or snapshots:
            epoch = stored_epoch if abs(stored_epoch) < _MAX_EPOCH else None  # NaN, for no epoch, fails this too
            record = _Record(offset, snapshots, tag == _BITS_AND_UNUSABLE, first, tuning, gap, epoch, phase)
            _append(records, record)
            first += record.length
            phase = _phase_after(phase, snapshots)
        position = offset + payload_bytes
    return records, size - position


def _damaged(path: Path, position: int) -> InputError:
    return InputError(f"{path} is damaged at byte {position}. Cut it there to read what comes before.")


def _rows(snapshots: int) -> int:
    """How many words it takes to hold a bit for each snapshot."""
    return -(-snapshots // _WORD_BITS)


def _holds_bits(tag: bytes, payload_bytes: int, snapshots: int, applied: Applied, phase: int | None) -> bool:
    """Whether a record's header is that of a BITS or BITU record, with the size that its snapshots need."""
    if tag not in (_BITS, _BITS_AND_UNUSABLE) or payload_bytes > _MAX_BITS_BYTES:
        return False
    has_unusable = tag == _BITS_AND_UNUSABLE
    return payload_bytes == sum(section.size(has_unusable) for section in _sections(applied, snapshots, phase))


def _append(records: list[_Record], record: _Record) -> None:
    """Add a record to the index. If it has snapshots, it takes the place of a bare gap at its own number."""
    if record.snapshots and records:
        previous = records[-1]
        if not previous.snapshots and previous.first == record.first:
            records[-1] = replace(record, gap=previous.gap)
            return
    records.append(record)


def _source(path: Path, records: list[_Record]) -> Source:
    """The source that plays these records, of which there must be at least one."""
    with_snapshots = (record for record in records if record.snapshots)
    tuning = next(with_snapshots, records[0]).tuning

    def skip(snapshots: int) -> Source:
        return _source(path, _records_after(records, snapshots))

    return Source(
        name=str(path),
        origin="replay",
        antennas=len(tuning.applied.antennas),
        dtype=np.dtype(np.int8),
        tuning=tuning,
        blocks=partial(_blocks, path.absolute(), records),
        length=sum(record.length for record in records),
        skip=skip,
    )


def _records_after(records: list[_Record], snapshots: int) -> list[_Record]:
    """What is left once that many of the source's snapshots are skipped. If nothing is, one empty record remains."""
    rest = []
    for record in records:
        if snapshots <= 0:
            rest.append(record)
        elif snapshots < record.length:
            rest.append(record.after(snapshots))
        snapshots -= record.length
    if rest:
        return rest
    last = records[-1]
    return [replace(last, skipped=last.snapshots, gap=None)]


class _SignsReader:
    """Reads one record after another into the same buffers, one for each group, which grow to fit the largest."""

    def __init__(self, path: Path, file: io.BufferedReader) -> None:
        self._path = path
        self._file = file
        self._buffers: dict[int, np.ndarray] = {}  # by the group's place

    def read(self, record: _Record) -> Signs:
        """The record's signs, without those that it leaves out. They are valid until the next read."""
        self._file.seek(record.offset)
        sections = _sections(record.tuning.applied, record.snapshots, record.phase)
        groups = [self._read_section(place, section, record.has_unusable) for place, section in enumerate(sections)]
        return Signs.of_groups(groups)[record.skipped :]

    def _read_section(self, place: int, section: _Section, has_unusable: bool) -> Signs:
        rows = _rows(section.snapshots)
        planes = 2 * section.streams
        sign_words = rows * planes
        all_words = sign_words + rows
        if place not in self._buffers or len(self._buffers[place]) < all_words:
            self._buffers[place] = np.empty(all_words, _WORD)
        buffer = self._buffers[place]
        bits = buffer[:sign_words].reshape(rows, planes)
        unusable = buffer[sign_words:all_words]

        if has_unusable:
            stored = buffer[:all_words]
        else:
            stored = buffer[:sign_words]
            unusable[:] = 0
        self._fill(stored)
        signs = Signs(bits, unusable, section.snapshots)
        return signs if section.phase is None else self._with_levels(signs, section.phase)

    def _with_levels(self, signs: Signs, phase: int) -> Signs:
        """Read the levels that follow the signs, and move the signs into the words that those are of."""
        if phase:
            signs = _shifted(signs, phase)
        _, streams, _ = signs.shape
        levels = np.zeros((len(signs.bits), streams), _LEVEL)
        self._fill(levels[: _words_ended(phase, len(signs))].reshape(-1))
        return replace(signs, levels=levels)

    def _fill(self, array: np.ndarray) -> None:
        if self._file.readinto(array.data) < array.nbytes:
            raise RunError(f"{self._path} became shorter while it was being read. Let its writer finish first.")


def _blocks(path: Path, records: list[_Record], size: int) -> Blocks:
    """Yield the records as blocks of at most `size` of the source's snapshots."""
    try:
        with path.open("rb") as file:
            reader = _SignsReader(path, file)
            for record in records:
                yield from _cut_into_blocks(record, reader.read(record), size)
    except OSError as error:
        raise RunError(f"Reading {path} failed: {error.strerror}. Check the file and its disk.") from None


def _cut_into_blocks(record: _Record, signs: Signs, size: int) -> Blocks:
    """Yield one record's signs as blocks. The first block carries the gap, and is empty if the record is a bare gap."""
    if record.gap and not len(signs):
        yield Block(signs, record.first, record.tuning, record.gap, record.epoch)
    split = record.tuning.applied.split
    step = max(1, size // split)
    for done in range(0, len(signs), step):
        gap = record.gap if done == 0 else None
        yield Block(signs[done : done + step], record.first + done * split, record.tuning, gap, record.epoch)


def _shifted(signs: Signs, start: int) -> Signs:
    """Give the same signs, starting at that bit of their first word."""
    from streamsense.onebit.comparator import shifted  # Numba is slow to import, and opening a source needs none

    return shifted(signs, start)
