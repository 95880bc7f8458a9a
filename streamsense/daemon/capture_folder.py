"""Writes triggered captures, in a thread of its own and within a quota. The disk never holds up detection."""

import logging
import queue
import re
import threading
from collections.abc import Iterator
from pathlib import Path

from streamsense.blocks import Block
from streamsense.errors import InputError
from streamsense.recordings.onebit_file import EXTENSION, MAGIC, Writer

log = logging.getLogger(__name__)

MAX_WAITING = 2**28  # bytes on their way to the disk
_OVERHEAD = 1024  # bytes, at most, that a block costs beside its bits
_FINISH_SECONDS = 0.3


def cost(block: Block) -> int:
    return block.samples.bits.nbytes + block.samples.unusable.nbytes + _OVERHEAD


class CaptureFolder:
    """written, failed: captures that are whole, and that were cut short or lost."""

    def __init__(self, folder: Path, sensor: str, quota: int) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--capture {folder} cannot be made: {error.strerror}. Choose another folder.") from None
        self._folder, self._sensor, self._quota = folder, sensor, quota
        self._ours = re.compile(re.escape(sensor) + r"_\d{8}T\d{6}\.\d{6}Z_[0-9a-f]{8}" + re.escape(EXTENSION))
        self._queue: queue.SimpleQueue[str | Block | bool | None] = queue.SimpleQueue()
        self._given = self._taken = self.written = self._lost = self._refused = 0
        self.failure: Exception | None = None
        self._thread = threading.Thread(target=self._work, name="capture", daemon=True)
        self._thread.start()

    @property
    def failed(self) -> int:
        return self._lost + self._refused

    def begin(self, stamp: str) -> bool:
        """False if the disk is too far behind. Otherwise `add` blocks, then `end`."""
        if behind := self._given - self._taken > MAX_WAITING // 2:
            self._refused += 1
        else:
            self._queue.put(f"{self._sensor}_{stamp}{EXTENSION}")
        return not behind

    def add(self, block: Block) -> bool:
        """False if the disk is too far behind."""
        if fits := self._given + cost(block) - self._taken <= MAX_WAITING:
            self._given += cost(block)
            self._queue.put(block)
        return fits

    def end(self, whole: bool) -> None:
        self._queue.put(whole)

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join(_FINISH_SECONDS)

    def _work(self) -> None:
        try:
            while isinstance(name := self._queue.get(), str):
                ending: list[object] = []
                blocks = self._blocks(ending)
                try:
                    trouble = self._save(self._folder / name, blocks)
                except OSError as error:
                    trouble = f"{error.strerror}. Check the disk of {self._folder}."
                for _ in blocks:
                    pass
                if trouble := trouble or (None if ending[0] else "the disk is too slow. Use a faster one."):
                    log.warning(f"The capture {name} is cut short or lost: {trouble}")
                self.written, self._lost = self.written + (not trouble), self._lost + bool(trouble)
        except Exception as failure:
            self.failure = failure

    def _blocks(self, ending: list[object]) -> Iterator[Block]:
        while isinstance(item := self._queue.get(), Block):
            self._taken += cost(item)
            yield item
        ending.append(item)

    def _save(self, path: Path, blocks: Iterator[Block]) -> str | None:
        """Returns what went wrong, if anything did."""
        older = [(each, each.stat().st_size) for each in sorted(self._folder.iterdir()) if self._is_ours(each)]
        used = sum(size for _, size in older)
        with path.open("xb", buffering=0) as file:
            writer = Writer(file)
            for block in blocks:
                if writer.size + cost(block) > self._quota:
                    return "it is larger than --capture-quota. Raise that."
                while used + writer.size + cost(block) > self._quota:
                    oldest, size = older.pop(0)
                    oldest.unlink(missing_ok=True)
                    used -= size
                writer.write(block)
        return None

    def _is_ours(self, path: Path) -> bool:
        """Named as this sensor names them, and starting as they do. One on a full disk may be empty."""
        if not self._ours.fullmatch(path.name) or path.is_symlink() or not path.is_file():
            return False
        with path.open("rb") as file:
            return MAGIC.startswith(file.read(len(MAGIC)))
