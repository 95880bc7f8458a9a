"""Keeps the live view at the foot of a terminal, below whatever else is written there."""

import contextlib
import os
import re
import sys

from rich.cells import cell_len

from streamsense.cli.terminal.lookout import Lookout
from streamsense.cli.terminal.view import render

# The cursor is hidden, and wrapping is off, only within one write: not even a kill leaves the terminal changed.
_BEGIN, _END = "\x1b[?25l\x1b[?7l", "\x1b[?7h\x1b[?25h"
_CLEAR = "\x1b[C\x1b[J\r\x1b[K"  # from the second column: tmux keeps, as history, what is cleared from the corner
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


def has_view(descriptor: int) -> bool:
    """Whether it is a terminal that can redraw."""
    return os.isatty(descriptor) and os.environ.get("TERM", "").lower() not in ("dumb", "unknown")


class Screen:
    """Methods return what to write to the terminal. The cursor rests on the line below the view."""

    def __init__(self, descriptor: int, lookout: Lookout) -> None:
        self._descriptor, self._lookout = descriptor, lookout
        self._colour, self._encoding = not os.environ.get("NO_COLOR"), sys.stdout.encoding or "ascii"
        self._lines: list[str] = []

    def erase(self) -> bytes:
        text = self._to_top() + _CLEAR if self._lines and self._in_front() else ""
        self._lines = []
        return text.encode()

    def draw(self) -> bytes:
        """Nothing if the view is unchanged, or if this is a background job, which would draw over the prompt."""
        if not self._in_front():
            return self.erase()
        columns, rows = self._size()
        lines = render(self._lookout.look(), max(1, columns - 1), max(1, rows - 1), self._colour)
        if lines == self._lines:
            return b""
        top, self._lines = self._to_top(), lines
        text = _BEGIN + top + "".join(f"{line}\x1b[K\r\n" for line in lines) + "\x1b[J" + _END
        return text.encode(self._encoding, errors="replace")

    def _to_top(self) -> str:
        """A terminal that was made narrower has folded the lines."""
        columns = self._size()[0]
        rows = sum(-(-cell_len(_COLOUR.sub("", line)) // columns) or 1 for line in self._lines)
        return f"\r\x1b[{rows}A" if rows else "\r"

    def _size(self) -> tuple[int, int]:
        with contextlib.suppress(OSError):
            columns, rows = os.get_terminal_size(self._descriptor)
            return columns or 80, rows or 24
        return 80, 24

    def _in_front(self) -> bool:
        with contextlib.suppress(OSError):  # it need not be this process's own terminal
            return os.tcgetpgrp(self._descriptor) in (0, os.getpgrp())
        return True
