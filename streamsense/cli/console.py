"""The daemon's console, written by a thread of its own, so that a stuck terminal or journal never holds up sensing."""

import contextlib
import logging
import os
import queue
import shutil
import threading
import time
from collections import deque
from collections.abc import Iterator

_OUT, _ERR = 1, 2
_ERASE = "\r\x1b[K"
_BURST, _BURST_SECONDS = 5, 300  # the most messages from one place in the code, and in how long
_PRIORITIES = {logging.ERROR: 3, logging.WARNING: 4}


def _is_journal(descriptor: int) -> bool:
    with contextlib.suppress(OSError):
        status = os.fstat(descriptor)
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False


class Console(logging.Handler):
    """Log records go to standard error. The status line goes to standard output: in place, on a terminal."""

    def __init__(self) -> None:
        super().__init__()
        self._queue: queue.Queue[tuple[int, str] | None] = queue.Queue(1000)
        self._in_place, self._showing = os.isatty(_OUT) and os.environ.get("TERM") != "dumb", False
        self._recent: dict[tuple[str, int], tuple[deque[float], list[int]]] = {}
        self._thread = threading.Thread(target=self._write, name="console", daemon=True)
        self._thread.start()

    def _put(self, item: tuple[int, str] | None) -> None:
        with contextlib.suppress(queue.Full):
            self._queue.put_nowait(item)

    def emit(self, record: logging.LogRecord) -> None:
        times, left_out = self._recent.setdefault((record.pathname, record.lineno), (deque(maxlen=_BURST), []))
        if len(times) == _BURST and time.monotonic() - times[0] < _BURST_SECONDS:
            left_out[:] = [sum(left_out) + 1]
            return
        times.append(time.monotonic())
        text = self.format(record) + (f" ({left_out.pop()} more like it were left out.)" if left_out else "")
        priority = f"<{_PRIORITIES.get(record.levelno, 6)}>" if _is_journal(_ERR) else ""
        if self._showing:
            self._put((_OUT, _ERASE))
        self._put((_ERR, priority + " ".join(text.splitlines()) + "\n"))

    def status(self, line: str, news: bool) -> None:
        """A pipe gets the line only if it is news. The journal does not: `systemctl status` shows it."""
        self._showing = self._in_place
        if self._in_place:
            self._put((_OUT, _ERASE + line[: shutil.get_terminal_size().columns - 1]))
        elif news and not _is_journal(_OUT):
            self._put((_OUT, line + "\n"))

    def finish(self) -> None:
        if self._showing:
            self._put((_OUT, "\n"))
        self._put(None)
        self._thread.join(0.3)

    def _write(self) -> None:
        # Unbuffered: a thread that is stuck inside `sys.stdout` would hold its lock at exit.
        for descriptor, text in iter(self._queue.get, None):
            with contextlib.suppress(OSError):
                os.write(descriptor, text.encode(errors="backslashreplace"))


@contextlib.contextmanager
def console() -> Iterator[Console]:
    """A console that takes the place of the usual log handlers."""
    root, opened = logging.getLogger(), Console()
    usual, root.handlers = root.handlers, [opened]
    opened.setFormatter(usual[0].formatter if usual else None)
    try:
        yield opened
    finally:
        root.handlers = usual
        opened.finish()
