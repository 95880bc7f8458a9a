"""The live view is kept at the foot of a terminal, below whatever else is written there."""

import math
import os
import re
import sys

from rich.cells import cell_len

from streamsense.cli.terminal.lookout import Lookout
from streamsense.cli.terminal.view import render

# The cursor is hidden, and wrapping is off, only within one write: not even a kill leaves the terminal changed.
_BEGIN = "\x1b[?25l\x1b[?7l"
_END = "\x1b[?7h\x1b[?25h"
_CLEAR_RIGHT = "\x1b[K"
_CLEAR_BELOW = "\x1b[J"
_STEP_RIGHT = "\x1b[C"
# This clears from the second column, and then the first: tmux keeps, as history, what is cleared from the corner.
_CLEAR = _STEP_RIGHT + _CLEAR_BELOW + "\r" + _CLEAR_RIGHT
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")

# The size of a terminal that does not say.
_DEFAULT_COLUMNS = 80
_DEFAULT_ROWS = 24


def has_view(descriptor: int) -> bool:
    """Tell whether a descriptor leads to a terminal that can redraw."""
    return os.isatty(descriptor) and os.environ.get("TERM", "").lower() not in ("dumb", "unknown")


class Screen:
    """A screen works out what to write to the terminal, and its one caller's thread writes it.

    Between writes, the cursor rests on the line below the view.
    """

    def __init__(self, descriptor: int, lookout: Lookout) -> None:
        self._descriptor = descriptor
        self._lookout = lookout
        self._colour = not os.environ.get("NO_COLOR")
        self._encoding = sys.stdout.encoding or "ascii"
        self._lines: list[str] = []  # as they stand on the terminal

    def erase(self) -> bytes:
        """Give the bytes that remove the view, and leave the cursor where it began."""
        text = ""
        if self._lines and self._in_front():
            text = self._to_top() + _CLEAR
        self._lines = []
        return text.encode()

    def draw(self) -> bytes:
        """Give the bytes that bring the view up to date.

        There are none if the view is unchanged, or if this is a background job, which would draw over the prompt.
        """
        if not self._in_front():
            return self.erase()
        size = self._size()
        width = max(1, size.columns - 1)
        height = max(1, size.lines - 1)  # the cursor needs a line
        lines = render(self._lookout.look(), width, height, self._colour)
        if lines == self._lines:
            return b""
        body = "".join(f"{line}{_CLEAR_RIGHT}\r\n" for line in lines)
        text = _BEGIN + self._to_top() + body + _CLEAR_BELOW + _END
        self._lines = lines
        return text.encode(self._encoding, errors="replace")

    def _to_top(self) -> str:
        """Give the codes that move the cursor to the start of the view.

        A terminal that was made narrower has folded the lines, so each may take several rows.
        """
        columns = self._size().columns
        rows = 0
        for line in self._lines:
            cells = cell_len(_COLOUR.sub("", line))
            rows += max(1, math.ceil(cells / columns))
        return f"\r\x1b[{rows}A" if rows else "\r"

    def _size(self) -> os.terminal_size:
        try:
            columns, rows = os.get_terminal_size(self._descriptor)
        except OSError:
            return os.terminal_size((_DEFAULT_COLUMNS, _DEFAULT_ROWS))
        return os.terminal_size((columns or _DEFAULT_COLUMNS, rows or _DEFAULT_ROWS))

    def _in_front(self) -> bool:
        """Tell whether no other job has the terminal."""
        try:
            foreground = os.tcgetpgrp(self._descriptor)
        except OSError:  # it need not be this process's own terminal
            return True
        return foreground in (0, os.getpgrp())  # 0 means that no job has it
