"""The thread that owns a history's database, so that neither the disk nor a long query holds up the live states."""

import asyncio
import contextlib
import logging
import queue
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

from streamsense.dashboard.history.database import DAMAGE_CURE, error_code, is_damage, open_history
from streamsense.dashboard.history.records import UNWRITTEN, Entry, Gap
from streamsense.dashboard.history.store import Store
from streamsense.dashboard.history.trimming import FILE_SIZE, MEMORY_SIZE

MAX_WAITING = 100_000  # rows that wait in memory for the disk: 17 minutes of 64 channels
_AT_ONCE = 10_000  # rows in one transaction, unless one entry has more
_RETRY = 2.0  # seconds between tries to write after a failure
_PATIENCE = 10.0  # seconds for which a question waits for its answer
_LAST_WRITE = 3.0  # seconds for which the end of the process waits for the disk

Answer = TypeVar("Answer")
_Job = tuple[Callable[[sqlite3.Connection], Any], Future[Any]]

log = logging.getLogger(__name__)


class UnavailableError(Exception):
    """The history cannot be read at present. The message says why, and what to do."""


class Keeper:
    """Takes entries from any thread, and questions from the server's loop.

    path:    the history's file, or None if it is in memory.
    size:    the most bytes that it may take.
    trouble: why nothing can be written at present, with the cure; or None.
    behind:  while there is trouble, the Unix time in milliseconds from which nothing is written.
    """

    def __init__(self, database: sqlite3.Connection, path: Path | None, size: int) -> None:
        self.path = path
        self.size = size
        self.trouble: str | None = None
        self.behind: int | None = None
        self._store = Store(database, size)
        self._lock = threading.Lock()  # over the two that follow
        self._waiting: deque[Entry] = deque()
        self._waiting_rows = 0
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()  # None only wakes the thread
        self._is_woken = False
        self._is_closing = False
        self._is_damaged = False
        self._next_try = 0.0  # on the monotonic clock
        self._thread = threading.Thread(target=self._work, name="history", daemon=True)
        self._thread.start()

    def add(self, entry: Entry) -> None:
        """Have an entry written. It never waits: if too much is waiting already, the oldest becomes a gap."""
        with self._lock:
            self._waiting.append(entry)
            self._waiting_rows += entry.rows
            self._shed()
        if not self._is_woken:
            self._is_woken = True
            self._jobs.put(None)

    async def ask(self, question: Callable[[sqlite3.Connection], Answer]) -> Answer:
        """Call `question` on the keeper's thread, after what waits has been written. Raises UnavailableError."""
        answer: Future[Answer] = Future()
        self._jobs.put((question, answer))
        try:
            return await asyncio.wait_for(asyncio.wrap_future(answer), _PATIENCE)
        except TimeoutError:
            raise UnavailableError(f"The history gave no answer in {_PATIENCE:g} s. Check its disk.") from None
        except sqlite3.Error as error:
            raise UnavailableError(self.trouble or f"The history cannot be read: {error}. Check its disk.") from None

    def close(self) -> bool:
        """Write what waits, and end the thread. Returns whether it ended, which it does not if the disk hangs."""
        self._is_closing = True
        self._jobs.put(None)
        self._thread.join(_LAST_WRITE)
        return not self._thread.is_alive()

    def _work(self) -> None:
        while True:
            job = self._jobs.get()
            is_last = self._is_closing
            if job is None:
                self._is_woken = False
            if not self._is_damaged and (is_last or time.monotonic() >= self._next_try):
                self._write_waiting()
            if is_last:
                return
            if job is not None:
                self._answer(*job)

    def _answer(self, question: Callable[[sqlite3.Connection], Any], answer: Future[Any]) -> None:
        if not answer.set_running_or_notify_cancel():
            return
        try:
            answer.set_result(question(self._store.database))
        except Exception as error:
            if is_damage(error):
                self._complain(error)
            answer.set_exception(error)

    def _write_waiting(self) -> None:
        """Write until nothing waits. What fails waits again."""
        while entries := self._take():
            try:
                self._store.write(entries)
            except sqlite3.Error as error:
                self._put_back(entries)
                if self.behind is None:
                    self.behind = entries[0].start
                self._complain(error)
                self._next_try = time.monotonic() + _RETRY
                return
        if self.trouble:
            log.warning("The history is being written again.")
            self.trouble = None
            self.behind = None

    def _take(self) -> list[Entry]:
        entries: list[Entry] = []
        rows = 0
        with self._lock:
            while self._waiting and rows < _AT_ONCE:
                entries.append(self._waiting.popleft())
                rows += entries[-1].rows
            self._waiting_rows -= rows
        return entries

    def _put_back(self, entries: list[Entry]) -> None:
        with self._lock:
            self._waiting.extendleft(reversed(entries))
            self._waiting_rows += sum(entry.rows for entry in entries)
            self._shed()

    def _shed(self) -> None:
        """Merge the oldest entries into one that holds only a gap, until the rest fit. Call it under the lock."""
        while self._waiting_rows > MAX_WAITING and len(self._waiting) > 1:
            first = self._waiting.popleft()
            second = self._waiting.popleft()
            downtime = [event for event in first.events if isinstance(event, Gap) and event.start is None]
            lost = Entry(first.start, second.stop, events=[*downtime, Gap(first.start, second.stop, UNWRITTEN)])
            self._waiting.appendleft(lost)
            self._waiting_rows += lost.rows - first.rows - second.rows

    def _complain(self, error: Exception) -> None:
        """Put an error into words for the page, and into the log if it is new. A damaged file is not written again."""
        name = self.path.name if self.path else "The history"
        if is_damage(error):
            self._is_damaged = True
            trouble = f"{name} is damaged, so nothing more is written to it. Stop the dashboard. {DAMAGE_CURE}"
        elif error_code(error) == sqlite3.SQLITE_BUSY:
            trouble = f"{name} cannot be written while another program holds it. Close that program."
        elif error_code(error) == sqlite3.SQLITE_READONLY:
            trouble = f"{name} was moved, deleted or made read-only. Put it back, or restart the dashboard."
        else:
            trouble = f"{name} cannot be written: {error}. Make room on its disk, or check the disk."
        if trouble != self.trouble:
            log.error(f"{trouble} The live states are not affected.")
        self.trouble = trouble


@contextlib.contextmanager
def keeping(path: Path | None) -> Iterator[Keeper]:
    """Keep a history in the file at `path`, or in memory for None. Raises InputError if the file is not fit."""
    with contextlib.ExitStack() as opened:
        database = opened.enter_context(open_history(path))
        keeper = Keeper(database, path, FILE_SIZE if path else MEMORY_SIZE)
        try:
            yield keeper
        finally:
            if not keeper.close():
                _abandoned.append(opened.pop_all())


_abandoned: list[contextlib.ExitStack] = []  # databases whose disk hangs, and whose closing would hang too
