"""From bytes in a file to blocks, in bounded memory. A format only has to say where its samples lie.

Blocks are read into one reused buffer, not mapped. A mapping is faster only where the file is cached in huge pages, is
half as fast otherwise, and kills the process with SIGBUS if the file is truncated or its disk fails.
"""

import io
import logging
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from streamsense.blocks import Block, Source, Tuning
from streamsense.errors import InputError, RunError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Layout:
    """How samples lie in a file: snapshot by snapshot or, given a `pitch`, antenna by antenna."""

    antennas: int
    dtype: np.dtype  # of I or Q
    pitch: int | None = None  # bytes from one antenna's first sample to the next one's

    @property
    def step(self) -> int:
        """Bytes from one snapshot to the next."""
        return 2 * self.dtype.itemsize * (1 if self.pitch else self.antennas)

    def view(self, rows: np.ndarray) -> np.ndarray:
        """A block's samples from uint8 of shape (rows, bytes): a row for each antenna if planar, otherwise one."""
        parts = rows.view(self.dtype)
        if self.pitch:
            return parts.reshape(self.antennas, -1, 2).transpose(1, 0, 2)
        return parts.reshape(-1, self.antennas, 2)


@dataclass(frozen=True)
class Stretch:
    """One or more consecutive snapshots, from byte `offset` of the file. The other fields are as in `Block`."""

    offset: int
    snapshots: int
    tuning: Tuning
    first: int = 0
    gap: str | None = None
    epoch: float | None = None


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


def file_source(path: Path, layout: Layout, stretches: Sequence[Stretch]) -> Source:
    return Source(
        name=str(path),
        origin="replay",
        antennas=layout.antennas,
        dtype=layout.dtype,
        tuning=stretches[0].tuning,
        blocks=partial(_blocks, path.absolute(), layout, stretches),
        planar=layout.pitch is not None,
        length=sum(stretch.snapshots for stretch in stretches),
    )


def _blocks(path: Path, layout: Layout, stretches: Sequence[Stretch], size: int) -> Iterator[Block]:
    size = min(size, max(stretch.snapshots for stretch in stretches))
    height, pitch = (layout.antennas, layout.pitch) if layout.pitch else (1, 0)
    buffer = np.empty(height * size * layout.step, np.uint8)
    try:
        with io.FileIO(path) as file:
            for stretch in stretches:
                for done in range(0, stretch.snapshots, size):
                    rows = buffer[: height * min(size, stretch.snapshots - done) * layout.step].reshape(height, -1)
                    _fill(rows, file, stretch.offset + done * layout.step, pitch)
                    gap = None if done else stretch.gap
                    yield Block(layout.view(rows), stretch.first + done, stretch.tuning, gap, stretch.epoch)
    except EOFError:
        raise RunError(f"{path} became shorter while it was being read. Let its writer finish first.") from None
    except OSError as error:
        raise RunError(f"Reading {path} failed: {error.strerror}. Check the file and its disk.") from None


def _fill(rows: np.ndarray, file: io.FileIO, offset: int, pitch: int) -> None:
    for index, row in enumerate(rows):
        file.seek(offset + index * pitch)
        rest = row.data
        while rest:
            if not (count := file.readinto(rest)):
                raise EOFError
            rest = rest[count:]
