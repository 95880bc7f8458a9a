"""The daemon's console, written by a thread of its own, so that a stuck terminal or journal never holds up sensing."""

import contextlib
import logging
import os
import queue
import threading
import time
from collections import deque
from collections.abc import Iterator

from streamsense.cli.terminal.lookout import Lookout
from streamsense.cli.terminal.screen import Screen, has_view

_OUT, _ERR = 1, 2
_FRAME = 0.25  # seconds between drawings of the view
_BURST, _BURST_SECONDS = 5, 300  # the most messages from one place in the code, and in how long
_PRIORITIES = {logging.ERROR: 3, logging.WARNING: 4}


def _is_journal(descriptor: int) -> bool:
    with contextlib.suppress(OSError):
        status = os.fstat(descriptor)
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False


class Console(logging.Handler):
    """Log records go to standard error. Standard output gets the live view on a terminal, or else status lines."""

    def __init__(self) -> None:
        super().__init__()
        self._queue: queue.Queue[tuple[int, str] | None] = queue.Queue(1000)
        self.lookout = Lookout() if has_view(_OUT) else None
        self._screen = Screen(_OUT, self.lookout) if self.lookout else None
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
        self._put((_ERR, priority + " ".join(text.splitlines()) + "\n"))

    def status(self, line: str, news: bool) -> None:
        """A pipe gets the line only if it is news. The journal does not: `systemctl status` shows it."""
        if news and not self.lookout and not _is_journal(_OUT):
            self._put((_OUT, line + "\n"))

    def finish(self) -> None:
        self._put(None)
        self._thread.join(0.3)

    def _write(self) -> None:
        screen = self._screen
        while True:
            with contextlib.suppress(queue.Empty):
                if (item := self._queue.get(timeout=_FRAME if screen else None)) is None:
                    break
                if screen:
                    _send(_OUT, screen.erase())
                _send(item[0], item[1].encode(errors="backslashreplace"))
            if screen:
                _send(_OUT, screen.draw())
        if screen:
            _send(_OUT, screen.draw())


def _send(descriptor: int, data: bytes) -> None:
    # Unbuffered: a thread that is stuck inside `sys.stdout` would hold its lock at exit.
    with contextlib.suppress(OSError):
        while data:
            data = data[os.write(descriptor, data) :]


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
