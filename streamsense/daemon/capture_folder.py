"""Triggered captures are written in a thread of its own and within a quota. The disk never holds up detection."""

import logging
import os
import queue
import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from streamsense.blocks import Block
from streamsense.errors import InputError, RunError
from streamsense.files import NewFile, refusal_of
from streamsense.recordings.onebit_file import EXTENSION, MAGIC, Writer

log = logging.getLogger(__name__)

MAX_WAITING = 2**28  # bytes on their way to the disk
_OVERHEAD = 1024  # bytes, at most, that a block costs beside its bits
_FINISH_SECONDS = 0.3  # how long `close` waits for the disk


def cost(block: Block) -> int:
    """Give the most bytes that a block of sign bits takes, in memory or in a file."""
    return block.samples.nbytes + _OVERHEAD


def check_folder(folder: Path) -> None:
    """Raise InputError if captures could not be written in a folder. One that is missing is not made."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    refusal = refusal_of(nearest)
    if refusal:
        raise InputError(
            f"--capture {folder} cannot be written: {refusal}. Choose another folder, or let this user write there."
        )


def _delete_oldest(captures: list[tuple[Path, int]], excess: int) -> None:
    """Delete captures, which come oldest first and with their sizes, until `excess` bytes are gone."""
    for path, size in captures:
        if excess <= 0:
            return
        path.unlink(missing_ok=True)
        excess -= size


class _Begin(NamedTuple):
    """In the queue, this comes before a capture's blocks."""

    name: str  # of the file


class _End(NamedTuple):
    """In the queue, this comes after a capture's blocks."""

    whole: bool  # False if blocks were left out because the disk was behind


class CaptureFolder:
    """This is the folder of one sensor's captures, whose oldest are deleted to stay within `quota` bytes.

    One thread calls `begin`, `add` and `end` for each capture in turn, and none of them waits. The capture thread
    writes. Each counter is changed by only one of the two, so there is no lock.

    written: how many captures are whole on the disk.
    failure: the unexpected error that ended the capture thread, if one did.
    """

    def __init__(self, folder: Path, sensor: str, quota: int) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--capture {folder} cannot be made: {error.strerror}. Choose another folder.") from None
        self._folder = folder
        self._sensor = sensor
        self._quota = quota
        self._ours = re.compile(re.escape(sensor) + r"_\d{8}T\d{6}\.\d{6}Z_[0-9a-f]{8}" + re.escape(EXTENSION))
        self._queue: queue.SimpleQueue[_Begin | Block | _End | None] = queue.SimpleQueue()  # None stops the thread

        # The caller's thread changes these.
        self._given = 0  # bytes put into the queue
        self._refused = 0  # captures never begun

        # The capture thread changes these.
        self._taken = 0  # bytes taken from the queue
        self._lost = 0  # captures begun, but not whole on the disk
        self._came_whole = False  # whether every block of the latest capture came through the queue
        self.written = 0
        self.failure: Exception | None = None
        self._thread = threading.Thread(target=self._work, name="capture", daemon=True)
        self._thread.start()

    @property
    def failed(self) -> int:
        """Count the captures that were cut short or lost."""
        return self._lost + self._refused

    @property
    def _waiting(self) -> int:
        """Count the bytes in the queue."""
        return self._given - self._taken

    def begin(self, stamp: str) -> bool:
        """Start a capture with `stamp` in its name, to be followed by `add` for each block and then by `end`.

        Returns False, and starts nothing, if the disk is too far behind.
        """
        if self._waiting > MAX_WAITING // 2:
            self._refused += 1
            return False
        self._queue.put(_Begin(f"{self._sensor}_{stamp}{EXTENSION}"))
        return True

    def add(self, block: Block) -> bool:
        """Add a block of sign bits to the capture. Returns False, and adds nothing, if the disk is too far behind."""
        if self._waiting + cost(block) > MAX_WAITING:
            return False
        self._given += cost(block)
        self._queue.put(block)
        return True

    def end(self, whole: bool) -> None:
        """End the capture. `whole` says whether `add` took every block."""
        self._queue.put(_End(whole))

    def close(self) -> None:
        """Stop the capture thread, giving it a moment to write what waits."""
        self._queue.put(None)
        self._thread.join(_FINISH_SECONDS)

    def _work(self) -> None:
        """Write one capture after another. This is the capture thread, and the methods below run in it."""
        try:
            while isinstance(item := self._queue.get(), _Begin):
                trouble = self._take_capture(item.name)
                if trouble:
                    log.warning(f"The capture {item.name} is cut short or lost: {trouble}")
                    self._lost += 1
                else:
                    self.written += 1
        except Exception as failure:
            self.failure = failure

    def _take_capture(self, name: str) -> str | None:
        """Take one capture from the queue, to its end, and save it. Returns what went wrong, if anything did."""
        blocks = self._blocks()
        try:
            trouble = self._save(self._folder / name, blocks)
        except (InputError, RunError) as error:
            trouble = str(error)
        except OSError as error:
            trouble = f"{error.strerror}. Check the disk of {self._folder}."
        for _ in blocks:  # those that were not saved must leave the queue too
            pass
        if trouble is None and not self._came_whole:
            return "the disk is too slow. Use a faster one."
        return trouble

    def _blocks(self) -> Iterator[Block]:
        """Yield the present capture's blocks as they come, and then note how it ended."""
        while isinstance(item := self._queue.get(), Block):
            self._taken += cost(item)
            yield item
        self._came_whole = isinstance(item, _End) and item.whole

    def _save(self, path: Path, blocks: Iterator[Block]) -> str | None:
        """Write blocks to a new file, and only then delete older captures. Returns what went wrong, if anything.

        A capture that proves larger than the quota deletes none, and keeps the blocks that fit beside them.
        """
        # Names hold the time, so sorting puts the oldest first.
        older = [(each, each.stat().st_size) for each in sorted(self._folder.iterdir()) if self._is_ours(each)]
        room = self._quota - sum(size for _, size in older)
        to_keep = 0  # bytes, up to the end of a block
        fitting = 0  # the same, within the room
        file = NewFile.growing(path, force=False)
        try:
            writer = Writer(file)
            for block in blocks:
                if writer.size + cost(block) > self._quota:
                    to_keep = fitting
                    return "it is larger than --capture-quota. Raise that, or shorten the captures."
                writer.write(block)
                to_keep = writer.size
                if writer.size <= room:
                    fitting = writer.size
            return None
        finally:
            if to_keep:
                with file:
                    file.truncate(to_keep)
                _delete_oldest(older, to_keep - room)
            else:
                file.discard()

    def _is_ours(self, path: Path) -> bool:
        """Tell whether a file is named as this sensor names its captures, and starts as they do.

        One that was written to a full disk may be empty.
        """
        if not self._ours.fullmatch(path.name) or path.is_symlink() or not path.is_file():
            return False
        with path.open("rb") as file:
            return MAGIC.startswith(file.read(len(MAGIC)))
