"""A channel's last minute of decisions, in a fixed number of columns however fast they come."""

import math
from array import array

from streamsense.stream.messages import Decision

STEP, COLUMNS = 0.25, 240  # seconds a column, and columns kept
UNKNOWN, IDLE, BURST, FULL = 0, 1, 2, 255  # a cell; from BURST to FULL it grows with the share of occupied windows
AT_THRESHOLD, PER_DOUBLING = 48, 12  # a peak is T over its threshold on this log scale, or 0 for none
_BATCHING = 1.0  # seconds between batches of decisions, at most, from a sensor that is not held up


def length(decision: Decision) -> float:
    """The window's seconds, or 0 if the source does not say."""
    return decision.window / decision.bandwidth if decision.bandwidth else 0


class Trace:
    """Columns are numbered by the time of arrival. Each array ends at the column of the newest decision.

    One occupied window makes its column occupied. A column is idle only once the next decision has shown that none
    was lost at its end.
    """

    def __init__(self) -> None:
        self.newest: Decision | None = None
        self._column = self._rewritten = 0  # the second is the oldest column that the last `_advance` wrote
        self._cells, self._peaks = bytearray(COLUMNS), bytearray(COLUMNS)
        self._occupied, self._known = array("I", [0] * COLUMNS), array("I", [0] * COLUMNS)
        self._peak, self._doubt = 0.0, False

    def add(self, decision: Decision, column: int, late: bool = False) -> None:
        """late: it waited in a queue, so it cannot show that the channel is idle at this column's time."""
        last = self.newest
        whole = last is not None and decision.seq == last.seq + 1 and decision.run == last.run and not late
        if column > self._column:
            unbroken = last is not None and "unknown" not in (last.verdict, decision.verdict)
            soon = (column - self._column) * STEP <= _BATCHING + length(decision)
            self._advance(column, whole, whole and unbroken and soon)
        self.newest = decision
        if decision.verdict == "unknown":
            self._doubt |= not whole or decision.reason != "retune"  # every visit of a scan has a retune
            return
        self._doubt |= not whole
        self._known[-1] += 1
        self._occupied[-1] += decision.verdict == "occupied"
        if decision.statistic and decision.threshold > 0:
            self._peak = max(self._peak, decision.statistic / decision.threshold)

    def columns(self, seen: int, last: int) -> tuple[bytes, bytes]:
        """Cells and peaks that end at column `last`: all that may have changed since `seen` was the last."""
        self._write(confirmed=False)
        first = min(seen, self._rewritten) if self._column >= seen else seen
        count = max(1, min(COLUMNS, last - first + 1))
        ahead = max(-COLUMNS, min(COLUMNS, self._column - last))

        def cut(values: bytearray) -> bytes:
            kept = values[: COLUMNS - ahead] if ahead > 0 else values + bytes(-ahead)
            return bytes(kept[-count:]).rjust(count, b"\0")

        return cut(self._cells), cut(self._peaks)

    def duty(self, column: int) -> float | None:
        """The occupied share of the windows heard and measured in the minute up to `column`; None without any."""
        first = max(0, column - self._column)
        known = sum(self._known[first:])
        return sum(self._occupied[first:]) / known if known else None

    def _write(self, confirmed: bool) -> None:
        if occupied := self._occupied[-1]:
            self._cells[-1] = BURST + (FULL - BURST) * occupied // self._known[-1]
        else:
            self._cells[-1] = IDLE if confirmed and self._known[-1] and not self._doubt else UNKNOWN
        if self._peak > 0:
            level = AT_THRESHOLD + PER_DOUBLING * math.log2(min(self._peak, 1e9))
            self._peaks[-1] = max(1, min(255, math.ceil(level)))

    def _advance(self, column: int, confirmed: bool, bridge: bool) -> None:
        """bridge: the columns between hold no decision only because windows are long or come in batches."""
        self._write(confirmed)
        steps = min(column - self._column, COLUMNS)
        for values in self._cells, self._peaks:
            values[:] = values[steps:] + bytes([values[-1] if bridge else 0]) * (steps - 1) + b"\0"
        for counts in self._occupied, self._known:
            counts[:] = counts[steps:] + array("I", [0] * steps)
        self._rewritten, self._column, self._peak, self._doubt = self._column, column, 0.0, False
