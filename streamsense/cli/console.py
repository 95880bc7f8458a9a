"""The daemon's console, written by a thread of its own, so that a stuck terminal or journal never holds up sensing."""

import contextlib
import logging
import os
import queue
import shutil
import threading
from collections.abc import Iterator

_OUT, _ERR = 1, 2
_ERASE = "\r\x1b[K"


class Console(logging.Handler):
    """Log records go to standard error. The status line goes to standard output: in place, on a terminal."""

    def __init__(self) -> None:
        super().__init__()
        self._queue: queue.Queue[tuple[int, str] | None] = queue.Queue(1000)
        self._in_place, self._showing = os.isatty(_OUT) and os.environ.get("TERM") != "dumb", False
        self._thread = threading.Thread(target=self._write, name="console", daemon=True)
        self._thread.start()

    def _put(self, item: tuple[int, str] | None) -> None:
        with contextlib.suppress(queue.Full):
            self._queue.put_nowait(item)

    def emit(self, record: logging.LogRecord) -> None:
        if self._showing:
            self._put((_OUT, _ERASE))
        self._put((_ERR, self.format(record) + "\n"))

    def status(self, line: str) -> None:
        self._showing = self._in_place
        self._put((_OUT, _ERASE + line[: shutil.get_terminal_size().columns - 1] if self._in_place else line + "\n"))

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
