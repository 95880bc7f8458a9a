"""Turns bytes in a file into blocks, in bounded memory. A format only has to say where its samples lie.

Blocks are read into one reused buffer, not mapped. A mapping is faster only where the file is cached in huge pages, is
half as fast otherwise, and kills the process with SIGBUS if the file is truncated or its disk fails.
"""

import contextlib
import io
import logging
import stat
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from streamsense.blocks import Block, Blocks, Source, Tuning
from streamsense.errors import InputError, RunError
from streamsense.recordings.codings import PLAIN, Coding
from streamsense.recordings.pieces import JoinedFile, Pieces

log = logging.getLogger(__name__)

MAX_EXTENTS = 10**6  # in one file, so that their list fits in memory
SAMPLE_NUMBER_LIMIT = 2**62  # a sample's number stays below this, which leaves room to add to it in an int64


@dataclass(frozen=True)
class Layout:
    """How samples lie in a file: snapshot by snapshot or, if `planar`, antenna by antenna."""

    antennas: int
    dtype: np.dtype  # of I or Q, once decoded
    planar: bool = False
    coding: Coding = PLAIN

    @property
    def rows(self) -> int:
        """In how many separate places a run of snapshots lies: one for each antenna if planar, and otherwise one."""
        return self.antennas if self.planar else 1

    @property
    def antennas_per_row(self) -> int:
        return 1 if self.planar else self.antennas

    @property
    def step(self) -> int:
        """The number of decoded bytes from one snapshot to the next."""
        return 2 * self.dtype.itemsize * self.antennas_per_row

    def fit(self, size: int) -> tuple[int, bool]:
        """Count the whole snapshots in `size` stored bytes, and say whether a whole byte is left over."""
        snapshots = self._snapshots_in(size)
        has_spare_byte = self._snapshots_in(size - 1) == snapshots
        return snapshots, has_spare_byte

    def stored_bytes(self, snapshots: int) -> int:
        """How many bytes of a file, or of each antenna's part of a planar one, that many snapshots reach into."""
        units = -(-snapshots * self.step // self.coding.decoded)
        return units * self.coding.stored

    def _snapshots_in(self, size: int) -> int:
        return size * self.coding.decoded // (self.coding.stored * self.step)

    def view(self, rows: np.ndarray) -> np.ndarray:
        """View decoded values as a block's samples, of shape (snapshots, antennas, 2).

        rows: uint8 or `dtype`, in the order of the file, with one of `self.rows` after another.
        """
        parts = rows.view(self.dtype)
        if self.planar:
            return parts.reshape(self.antennas, -1, 2).transpose(1, 0, 2)
        return parts.reshape(-1, self.antennas, 2)


@dataclass(frozen=True, slots=True)
class Extent:
    """Consecutive snapshots, and where they lie in a file. An extent with no snapshots only announces its gap.

    offset:  the byte at which the snapshots start, counting those that are skipped.
    pitch:   in a planar file, the number of bytes from one antenna's first sample to the next one's.
    skipped: how many snapshots after `offset` are left out. `snapshots` and `first` are about the rest.

    `tuning`, `first`, `gap` and `epoch` mean what they do in a `Block`.
    """

    offset: int
    snapshots: int
    tuning: Tuning
    first: int = 0
    gap: str | None = None
    epoch: float | None = None
    pitch: int = 0
    skipped: int = 0

    @property
    def stop(self) -> int:
        """The number of the snapshot that follows its last."""
        return self.first + self.snapshots

    def after(self, count: int) -> "Extent":
        """The extent without its first `count` snapshots. It keeps its gap only if `count` is 0."""
        return replace(
            self,
            snapshots=self.snapshots - count,
            first=self.first + count,
            gap=self.gap if count == 0 else None,
            skipped=self.skipped + count,
        )


# `read(extent, count)` gives the first `count` snapshots of an extent as a block's samples, in memory that it may
# reuse. It is only ever asked to go forwards.
Read = Callable[[Extent, int], np.ndarray]
# `reader(size)` opens the file, for reads of at most `size` snapshots.
Reader = Callable[[int], contextlib.AbstractContextManager[Read]]


@dataclass(frozen=True, kw_only=True)
class Recording(Source):
    """A source that knows where each of its snapshots lies, so that it can seek and be stacked.

    gps_start: the GPS time of the week at snapshot 0, in seconds, if the file gives that. It may give no epoch.
    """

    extents: Sequence[Extent]
    reader: Reader
    gps_start: float | None = None


def total_snapshots(extents: Sequence[Extent]) -> int:
    return sum(extent.snapshots for extent in extents)


def file_size(path: Path) -> int:
    """The size of a file in bytes. Raises InputError unless it is a regular file that can be read and is not empty."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not a regular file"
            raise InputError(f"{path} is {kind}. Give the path of a recording.")
        path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    if not status.st_size:
        raise InputError(f"{path} is empty. Check that the recording was written.")
    return status.st_size


def report_end(name: object, snapshots: int, cut: bool, left: int = 0, advice: str = "") -> None:
    """Refuse a source with no whole snapshot, and warn about one that was cut short.

    left:   how many of its bytes the cut makes useless, where that is known.
    advice: a sentence to end the warning with.
    """
    if snapshots <= 0:
        raise InputError(f"There is not one whole snapshot in {name}. Check that the samples were written.")
    if cut:
        unread = f", leaving {left} {'byte' if left == 1 else 'bytes'} unread" if left > 0 else ""
        log.warning(
            "%s is cut short, and is read up to the cut (%d snapshots%s). "
            "If it is complete, its datatype or antenna count is wrong.%s",
            name,
            snapshots,
            unread,
            f" {advice}" if advice else "",
        )


def fit_to_end(name: object, layout: Layout, size: int, cut: bool = False, advice: str = "") -> int:
    """Count the snapshots in the `size` bytes of interleaved samples that end a file, and report any that are spare.

    cut:    whether the file is known to end too soon.
    advice: a sentence to end any warning with.
    """
    snapshots, _ = layout.fit(size - size % layout.coding.stored)
    left = size - layout.stored_bytes(snapshots)
    report_end(name, snapshots, cut or left > 0, left, advice)
    return snapshots


def recording(name: object, layout: Layout, extents: Sequence[Extent], reader: Reader) -> Recording:
    """The source that plays these extents, of which there must be at least one, through a format's own reader."""

    def skip(snapshots: int) -> Source:
        return recording(name, layout, _extents_after(extents, snapshots), reader)

    return Recording(
        name=str(name),
        origin="replay",
        antennas=layout.antennas,
        dtype=layout.dtype,
        tuning=extents[0].tuning,
        blocks=partial(_blocks, name, layout, extents, reader),
        length=total_snapshots(extents),
        skip=skip,
        extents=extents,
        reader=reader,
    )


def file_source(path: Path, layout: Layout, extents: Sequence[Extent], pieces: Pieces | None = None) -> Recording:
    """The source that plays extents whose bytes lie uncompressed in one file.

    pieces: the parts of the file that hold samples, if the extents' offsets count only those.
    """
    return recording(path, layout, extents, partial(_file_reader, path.absolute(), layout, pieces))


def _extents_after(extents: Sequence[Extent], snapshots: int) -> list[Extent]:
    """What is left once that many snapshots are skipped, with no gap at its start. At least an empty extent remains."""
    for index, extent in enumerate(extents):
        if snapshots < extent.snapshots:
            return [replace(extent.after(snapshots), gap=None), *extents[index + 1 :]]
        snapshots -= extent.snapshots
    last = extents[-1]
    return [replace(last.after(last.snapshots), gap=None)]


def _blocks(name: object, layout: Layout, extents: Sequence[Extent], reader: Reader, size: int) -> Blocks:
    """Yield the extents as blocks of at most `size` snapshots. A bare gap becomes an empty block."""
    longest = max(extent.snapshots for extent in extents)
    size = max(1, min(size, longest))
    nothing = np.empty((0, layout.antennas, 2), layout.dtype)
    try:
        with reader(size) as read:
            for extent in extents:
                if extent.gap and not extent.snapshots:
                    yield Block(nothing, extent.first, extent.tuning, extent.gap, extent.epoch)
                for done in range(0, extent.snapshots, size):
                    rest = extent.after(done)
                    samples = read(rest, min(size, rest.snapshots))
                    yield Block(samples, rest.first, rest.tuning, rest.gap, rest.epoch)
    except EOFError:
        raise RunError(f"{name} became shorter while it was being read. Let its writer finish first.") from None
    except OSError as error:
        raise RunError(f"Reading {name} failed: {error.strerror or error}. Check the file and its disk.") from None


@contextlib.contextmanager
def _file_reader(path: Path, layout: Layout, pieces: Pieces | None, size: int) -> Iterator[Read]:
    """Open a file for reads of at most `size` snapshots.

    The file is read in whole units of its coding, each of which is `coding.stored` bytes. A packed snapshot can start
    and end inside a unit, so a read may take a part of one more at either end.
    """
    coding = layout.coding
    rows = layout.rows
    most_units = size * layout.step // coding.decoded + 2
    buffer = np.empty(rows * most_units * coding.stored, np.uint8)

    def read(extent: Extent, count: int) -> np.ndarray:
        # `start` and `stop` count decoded bytes from the start of the first unit.
        first_unit, start = divmod(extent.skipped * layout.step, coding.decoded)
        stop = start + count * layout.step
        units = -(-stop // coding.decoded)
        stored = buffer[: rows * units * coding.stored]
        _fill(stored.reshape(rows, -1), file, extent.offset + first_unit * coding.stored, extent.pitch)
        decoded = coding.decode(stored).reshape(rows, -1)
        return layout.view(decoded[:, start:stop])

    file: io.FileIO | JoinedFile = JoinedFile(path, pieces) if pieces else io.FileIO(path)
    with contextlib.closing(file):
        yield read


def _fill(rows: np.ndarray, file: io.FileIO | JoinedFile, offset: int, pitch: int) -> None:
    """Fill uint8 rows from the file: the first from byte `offset`, and each next one from `pitch` bytes further on."""
    for index, row in enumerate(rows):
        file.seek(offset + index * pitch)
        rest = row.data
        while rest:
            count = file.readinto(rest)
            if not count:
                raise EOFError
            rest = rest[count:]
