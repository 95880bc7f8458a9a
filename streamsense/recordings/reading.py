"""From bytes in a file to blocks, in bounded memory. A format only has to say where its samples lie.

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

log = logging.getLogger(__name__)

MAX_STRETCHES = 10**6


@dataclass(frozen=True)
class Layout:
    """How samples lie in a file: snapshot by snapshot or, if `planar`, antenna by antenna."""

    antennas: int
    dtype: np.dtype  # of I or Q, once decoded
    planar: bool = False
    coding: Coding = PLAIN

    @property
    def step(self) -> int:
        """Decoded bytes from one snapshot to the next."""
        return 2 * self.dtype.itemsize * (1 if self.planar else self.antennas)

    def fit(self, size: int) -> tuple[int, bool]:
        """The whole snapshots in that many stored bytes, and whether a whole byte is left over."""
        snapshots = size * self.coding.decoded // (self.coding.stored * self.step)
        return snapshots, (size - 1) * self.coding.decoded >= snapshots * self.step * self.coding.stored

    def view(self, rows: np.ndarray) -> np.ndarray:
        """A block's samples from uint8 of shape (rows, bytes): a row for each antenna if planar, otherwise one."""
        parts = rows.view(self.dtype)
        if self.planar:
            return parts.reshape(self.antennas, -1, 2).transpose(1, 0, 2)
        return parts.reshape(-1, self.antennas, 2)


@dataclass(frozen=True, slots=True)
class Extent:
    """Consecutive snapshots: those after the first `skipped` that lie from byte `offset` of the file.

    With none, it only announces its gap. The fields between are as in `Block`.
    """

    offset: int
    snapshots: int
    tuning: Tuning
    first: int = 0
    gap: str | None = None
    epoch: float | None = None
    pitch: int = 0  # if planar, bytes from one antenna's first sample to the next one's
    skipped: int = 0

    def after(self, count: int) -> "Extent":
        gap = None if count else self.gap
        return replace(
            self, snapshots=self.snapshots - count, first=self.first + count, gap=gap, skipped=self.skipped + count
        )


# Gives the first so many snapshots of a stretch, in memory that it may reuse. It is only ever asked to go forwards.
Read = Callable[[Extent, int], np.ndarray]
# Opens the file, for reads of at most so many snapshots.
Reader = Callable[[int], contextlib.AbstractContextManager[Read]]


@dataclass(frozen=True, kw_only=True)
class Recording(Source):
    """A source that knows where each of its snapshots lies, so that it can seek and be stacked."""

    stretches: Sequence[Extent]
    reader: Reader


def file_size(path: Path) -> int:
    """The size in bytes of a regular file that can be read and is not empty."""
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


def report_end(name: object, snapshots: int, cut: bool) -> None:
    """Refuse a source with no whole snapshot, and warn about one that was cut short."""
    if snapshots <= 0:
        raise InputError(f"There is not one whole snapshot in {name}. Check that the samples were written.")
    if cut:
        log.warning(
            "%s is cut short, and is read up to the cut (%d snapshots). "
            "If it is complete, its datatype or antenna count is wrong.",
            name,
            snapshots,
        )


def recording(name: object, layout: Layout, stretches: Sequence[Extent], reader: Reader) -> Recording:
    def skip(snapshots: int) -> Source:
        for index, stretch in enumerate(stretches):
            if snapshots < stretch.snapshots:
                rest = [replace(stretch.after(snapshots), gap=None), *stretches[index + 1 :]]
                return recording(name, layout, rest, reader)
            snapshots -= stretch.snapshots
        return recording(name, layout, [replace(stretch.after(stretch.snapshots), gap=None)], reader)

    return Recording(
        name=str(name),
        origin="replay",
        antennas=layout.antennas,
        dtype=layout.dtype,
        tuning=stretches[0].tuning,
        blocks=partial(_blocks, name, layout, stretches, reader),
        length=sum(stretch.snapshots for stretch in stretches),
        skip=skip,
        stretches=stretches,
        reader=reader,
    )


def file_source(path: Path, layout: Layout, stretches: Sequence[Extent]) -> Recording:
    return recording(path, layout, stretches, partial(_file_reader, path.absolute(), layout))


def _blocks(name: object, layout: Layout, stretches: Sequence[Extent], reader: Reader, size: int) -> Blocks:
    size = max(1, min(size, max(stretch.snapshots for stretch in stretches)))
    nothing = np.empty((0, layout.antennas, 2), layout.dtype)
    try:
        with reader(size) as read:
            for stretch in stretches:
                for done in range(0, max(stretch.snapshots, bool(stretch.gap)), size):
                    rest = stretch.after(done)
                    samples = read(rest, min(size, rest.snapshots)) if rest.snapshots else nothing
                    yield Block(samples, rest.first, rest.tuning, rest.gap, rest.epoch)
    except EOFError:
        raise RunError(f"{name} became shorter while it was being read. Let its writer finish first.") from None
    except OSError as error:
        raise RunError(f"Reading {name} failed: {error.strerror or error}. Check the file and its disk.") from None


@contextlib.contextmanager
def _file_reader(path: Path, layout: Layout, size: int) -> Iterator[Read]:
    height, coding = layout.antennas if layout.planar else 1, layout.coding
    buffer = np.empty(height * (size * layout.step // coding.decoded + 2) * coding.stored, np.uint8)

    def read(stretch: Extent, count: int) -> np.ndarray:
        unit, lead = divmod(stretch.skipped * layout.step, coding.decoded)  # a packed snapshot can start inside a byte
        end = lead + count * layout.step
        stored = buffer[: height * -(-end // coding.decoded) * coding.stored]
        _fill(stored.reshape(height, -1), file, stretch.offset + unit * coding.stored, stretch.pitch)
        return layout.view(coding.decode(stored).reshape(height, -1)[:, lead:end])

    with io.FileIO(path) as file:
        yield read


def _fill(rows: np.ndarray, file: io.FileIO, offset: int, pitch: int) -> None:
    for index, row in enumerate(rows):
        file.seek(offset + index * pitch)
        rest = row.data
        while rest:
            if not (count := file.readinto(rest)):
                raise EOFError
            rest = rest[count:]
