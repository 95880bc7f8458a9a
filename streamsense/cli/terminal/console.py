"""The daemon's console is written by a thread of its own, so a stuck terminal or journal never holds up sensing."""

import contextlib
import logging
import os
import queue
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

from streamsense.cli.terminal.lookout import Lookout
from streamsense.cli.terminal.screen import Screen, has_view
from streamsense.text import printable

_OUT = 1  # the descriptor of standard output
_ERR = 2  # the descriptor of standard error
_FRAME = 0.25  # seconds between drawings of the view
_MAX_WAITING = 1000  # lines; beyond this, new ones are dropped
_FINISH_SECONDS = 0.3  # how long the end of the program waits for a stuck console

# One place in the code may log this many messages in this many seconds.
_BURST = 5
_BURST_SECONDS = 300

# The journal takes a line's priority from a prefix: see sd-daemon(3).
_PRIORITIES = {logging.ERROR: "<3>", logging.WARNING: "<4>"}
_INFO_PRIORITY = "<6>"


class _Line(NamedTuple):
    descriptor: int
    text: str  # without its newline


class _Ration:
    """This keeps one place in the code from flooding the log."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=_BURST)  # of the last messages shown, oldest first
        self.left_out = 0  # messages since the last one shown

    def take(self) -> bool:
        """Tell whether a message may be shown now, and count it either way."""
        now = time.monotonic()
        if len(self._times) == _BURST and now - self._times[0] < _BURST_SECONDS:
            self.left_out += 1
            return False
        self._times.append(now)
        return True


class Console(logging.Handler):
    """Log records go to standard error. Standard output gets the live view on a terminal, or else status lines.

    Any thread may log or call `status`, and none of them waits for the output.

    lookout: takes the messages that the live view shows. It is None if there is no view.
    """

    def __init__(self) -> None:
        super().__init__()
        self._queue: queue.Queue[_Line | None] = queue.Queue(_MAX_WAITING)  # None stops the thread
        self.lookout = Lookout() if has_view(_OUT) else None
        self._screen = Screen(_OUT, self.lookout) if self.lookout else None
        self._rations: defaultdict[tuple[str, int], _Ration] = defaultdict(_Ration)  # by file and line
        self._thread = threading.Thread(target=self._write, name="console", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        """Queue a log record as one line, unless its place in the code has said too much lately."""
        ration = self._rations[record.pathname, record.lineno]
        if not ration.take():
            return
        text = self.format(record)
        if ration.left_out:
            text += f" ({ration.left_out} more like it were left out.)"
            ration.left_out = 0
        text = " ".join(text.splitlines())
        if _is_journal(_ERR):
            text = _PRIORITIES.get(record.levelno, _INFO_PRIORITY) + text
        self._put(_Line(_ERR, text))

    def status(self, line: str, news: bool) -> None:
        """Print a status line to a pipe, if it is news. The journal gets none, since `systemctl status` shows it."""
        if news and not self.lookout and not _is_journal(_OUT):
            self._put(_Line(_OUT, line))

    def finish(self) -> None:
        """Stop the console's thread, giving it a moment to write what waits."""
        self._put(None)
        self._thread.join(_FINISH_SECONDS)

    def _put(self, line: _Line | None) -> None:
        with contextlib.suppress(queue.Full):
            self._queue.put_nowait(line)

    def _write(self) -> None:
        """Write lines as they come, and keep the view drawn below them. This is the console's thread."""
        timeout = _FRAME if self._screen else None
        while True:
            with contextlib.suppress(queue.Empty):
                line = self._queue.get(timeout=timeout)
                if line is None:
                    break
                self._print(line)
            self._draw()
        self._draw()

    def _print(self, line: _Line) -> None:
        if self._screen:
            _send(_OUT, self._screen.erase())
        _send(line.descriptor, f"{printable(line.text)}\n".encode(errors="backslashreplace"))

    def _draw(self) -> None:
        if self._screen:
            _send(_OUT, self._screen.draw())


def _is_journal(descriptor: int) -> bool:
    """Tell whether a descriptor leads to systemd's journal."""
    try:
        status = os.fstat(descriptor)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def _send(descriptor: int, data: bytes) -> None:
    """Write all of `data`, unbuffered: a thread that is stuck inside `sys.stdout` would hold its lock at exit."""
    with contextlib.suppress(OSError):
        while data:
            written = os.write(descriptor, data)
            data = data[written:]


@contextlib.contextmanager
def console() -> Iterator[Console]:
    """Open a console, which takes the place of the usual log handlers while the block runs."""
    root = logging.getLogger()
    usual = root.handlers
    opened = Console()
    if usual:
        opened.setFormatter(usual[0].formatter)
    root.handlers = [opened]
    try:
        yield opened
    finally:
        root.handlers = usual
        opened.finish()
