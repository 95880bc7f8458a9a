"""Our packed one-bit format: the ring's own words, so that replay is a copy. docs/recording.md gives it to the bit."""

import io
import math
import struct
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, BinaryIO

import msgspec
import numpy as np
from msgspec import Meta

from streamsense.blocks import Applied, Block, Blocks, Signs, Source, Tuning
from streamsense.errors import InputError, RunError
from streamsense.recordings import options
from streamsense.recordings.reading import file_size, report_end
from streamsense.settings import MAX_ANTENNAS, MAX_CHANNELS, MAX_SOURCE_ANTENNAS, MAX_STREAMS, Settings

EXTENSION, MAGIC, VERSION = ".onebit", b"SSONEBIT", 1
_HEADER = struct.Struct("<8sQ")  # magic, version
_RECORD = struct.Struct("<4sIQd")  # tag, bytes that follow, snapshots, epoch
_META, _BITS, _BITS_AND_UNUSABLE = b"META", b"BITS", b"BITU"
_MAX_RECORD = 2**26  # bytes
_MAX_RECORDS = 4 * 10**6

_Hertz = Annotated[float, Meta(ge=0, le=1e12)]


class _Meta(msgspec.Struct):
    """The JSON of a META record."""

    first: Annotated[int, Meta(ge=0, le=2**60)]
    gap: Annotated[str, Meta(pattern=r"^[a-z_]{1,32}\Z")] | None
    rate: Annotated[float, Meta(ge=1, le=1e12)] | None
    frequency: _Hertz | None
    gain: float | None
    antennas: Annotated[list[Annotated[int, Meta(ge=0, lt=MAX_SOURCE_ANTENNAS)]], Meta(min_length=2)]
    spur_filter: bool
    split: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)]
    channels: Annotated[list[Annotated[int, Meta(ge=0)]], Meta(min_length=1)]

    def __post_init__(self) -> None:
        m = len(self.antennas)
        fits = len(set(self.antennas)) == m <= MAX_ANTENNAS and m * self.split <= MAX_STREAMS
        if not fits or self.channels != sorted(set(self.channels)) or self.channels[-1] >= self.split:
            raise ValueError("its antennas and channels do not fit together")


@dataclass(frozen=True, slots=True)
class _Record:
    """Where a record's bits lie. Its first `skip` snapshots are left out, and `first` numbers the next."""

    offset: int
    snapshots: int
    has_unusable: bool
    first: int
    tuning: Tuning
    gap: str | None
    epoch: float | None
    skip: int = 0

    @property
    def length(self) -> int:
        return (self.snapshots - self.skip) * self.tuning.applied.split


class Writer:
    """Appends blocks of `Signs` that start on a word. Whatever has been written, the file opens."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._expected, self.size = file, (-1, Tuning()), 0
        self._write(_HEADER.pack(MAGIC, VERSION))

    def write(self, block: Block) -> None:
        if block.gap or (block.first, block.tuning) != self._expected:
            tuning, applied = block.tuning, block.tuning.applied
            done = list(applied.antennas), applied.spur_filter, applied.split, list(applied.channels)
            text = msgspec.json.encode(_Meta(block.first, block.gap, tuning.rate, tuning.frequency, tuning.gain, *done))
            self._record(_META, 0, block.epoch, text + b" " * (-len(text) % 8))
        self._expected = block.first + block.length, block.tuning
        if len(signs := block.samples):
            tail = signs.unusable.astype("<i8").tobytes() if signs.unusable.any() else b""
            bits = signs.bits.astype("<i8", copy=False).tobytes()
            self._record(_BITS_AND_UNUSABLE if tail else _BITS, len(signs), block.epoch, bits + tail)

    def _record(self, tag: bytes, snapshots: int, epoch: float | None, payload: bytes) -> None:
        self._write(_RECORD.pack(tag, len(payload), snapshots, math.nan if epoch is None else epoch) + payload)

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]
        self.size += len(data)


def open_onebit(path: Path, settings: Settings) -> Source:
    size = file_size(path)
    with path.open("rb", buffering=0) as file:
        magic, version = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
        if magic != MAGIC:
            raise InputError(f"{path} is not a one-bit recording. If it holds raw samples, give it another extension.")
        if version != VERSION:
            raise InputError(f"{path} has version {version}, and this streamsense reads {VERSION}. Upgrade it.")
        records, whole = _index(path, file, size, settings)
    report_end(path, sum(record.length for record in records), cut=not whole)
    source = _source(path, records)
    options.check_agreement(replace(settings, datatype=None), str(path), source.antennas, source.dtype)
    return source


def _index(path: Path, file: io.FileIO, size: int, settings: Settings) -> tuple[list[_Record], bool]:
    """The whole records, and whether the file ends with the last of them."""
    records: list[_Record] = []
    at, first, tuning = _HEADER.size, 0, None
    while at + _RECORD.size <= size:
        file.seek(at)
        tag, payload, snapshots, stamp = _RECORD.unpack(file.read(_RECORD.size))
        if at + _RECORD.size + payload > size or tag == bytes(4):  # a power cut can leave zeros
            break
        at, gap, epoch = at + _RECORD.size, None, stamp if abs(stamp) < 1e18 else None
        damaged = InputError(f"{path} is damaged at byte {at - _RECORD.size}. Cut it there to read what comes before.")
        if len(records) >= _MAX_RECORDS:
            raise InputError(f"{path} has over {_MAX_RECORDS} records. Record for a shorter time in each file.")
        if tag == _META and payload <= 2**16:
            try:
                meta = msgspec.json.decode(file.read(payload), type=_Meta)
            except (ValueError, msgspec.DecodeError, RecursionError):
                raise damaged from None
            applied = Applied(tuple(meta.antennas), meta.spur_filter, meta.split, tuple(meta.channels))
            tuning = replace(options.tuning(settings, meta.rate, meta.frequency), gain=meta.gain, applied=applied)
            first, gap, snapshots = meta.first, meta.gap, 0
        elif not (
            tuning
            and tag in (_BITS, _BITS_AND_UNUSABLE)
            and payload == -(-snapshots // 64) * 8 * (2 * tuning.applied.streams + (tag != _BITS)) <= _MAX_RECORD
        ):
            raise damaged
        if gap or snapshots:
            if snapshots and records and not records[-1].snapshots and records[-1].first == first:
                gap = records.pop().gap
            records.append(_Record(at, snapshots, tag == _BITS_AND_UNUSABLE, first, tuning, gap, epoch))
            first += records[-1].length
        at += payload
    return records, at == size


def _source(path: Path, records: list[_Record]) -> Source:
    tuning = next((record for record in records if record.snapshots), records[0]).tuning

    def skip(snapshots: int) -> Source:
        rest = []
        for record in records:
            if snapshots <= 0:
                rest.append(record)
            elif snapshots < record.length:
                steps = -(-snapshots // record.tuning.applied.split)
                first = record.first + steps * record.tuning.applied.split
                rest.append(replace(record, skip=record.skip + steps, first=first, gap=None))
            snapshots -= record.length
        return _source(path, rest or [replace(records[-1], skip=records[-1].snapshots, gap=None)])

    blocks, length = partial(_blocks, path.absolute(), records), sum(record.length for record in records)
    antennas = len(tuning.applied.antennas)
    return Source(str(path), "replay", antennas, np.dtype(np.int8), tuning, blocks, length=length, skip=skip)


def _blocks(path: Path, records: list[_Record], size: int) -> Blocks:
    buffer = np.empty(0, "<i8")
    try:
        with path.open("rb") as file:
            for record in records:
                applied, rows = record.tuning.applied, -(-record.snapshots // 64)
                words = rows * 2 * applied.streams
                if len(buffer) < words + rows:
                    buffer = np.empty(words + rows, "<i8")
                buffer[words : words + rows] = 0
                file.seek(record.offset)
                wanted = buffer[: words + rows * record.has_unusable]
                if file.readinto(wanted.data) < wanted.nbytes:
                    raise RunError(f"{path} became shorter while it was being read. Let its writer finish first.")
                bits, unusable = buffer[:words].reshape(rows, 2 * applied.streams), buffer[words : words + rows]
                signs, step = Signs(bits, unusable, record.snapshots)[record.skip :], max(1, size // applied.split)
                for done in range(0, max(len(signs), bool(record.gap)), step):
                    first, gap = record.first + done * applied.split, None if done else record.gap
                    yield Block(signs[done : done + step], first, record.tuning, gap, record.epoch)
    except OSError as error:
        raise RunError(f"Reading {path} failed: {error.strerror}. Check the file and its disk.") from None
