"""A channel's last minute of decisions, in a fixed number of columns however fast they come.

Each column is two bytes. Its cell is the shade in which the waterfall paints it, and its peak is the greatest
statistic. static/plots.js reads both.
"""

import math
from array import array
from typing import NamedTuple

from streamsense.stream.messages import Decision

STEP = 0.25  # seconds a column
COLUMNS = 240  # kept

# The shades of a cell. From SHADE_BURST to SHADE_FULL they grow with the share of occupied windows.
SHADE_BLANK = 0  # the column was not measured whole
SHADE_CLEAR = 1  # it was measured whole, and every window was idle
SHADE_BURST = 2
SHADE_FULL = 255

# A peak is T over its threshold, on a logarithmic scale.
AT_THRESHOLD = 48
PER_DOUBLING = 12
_NO_PEAK = 0
_LOWEST_PEAK = 1
_HIGHEST_PEAK = 255
_MAX_RATIO = 1e9  # of T to its threshold: far above the highest peak, but finite

_NEWEST = -1  # the place, in each array, of the column that is being filled
_BATCHING = 1.0  # seconds between batches of decisions, at most, from a sensor that is not held up


class Columns(NamedTuple):
    """Consecutive columns of a trace, oldest first, with one byte for each in both fields."""

    cells: bytes
    peaks: bytes


def column_at(monotonic: float) -> int:
    """The number of the column that holds this time, in seconds on the monotonic clock."""
    return int(monotonic / STEP)


def window_seconds(decision: Decision) -> float:
    """The length of the decision's window in seconds, or 0 if the source does not say.

    A plan's range is sampled faster than it is wide, so for one of those this is up to twice too long.
    """
    if not decision.bandwidth:
        return 0
    return decision.window / decision.bandwidth


class Trace:
    """The columns of one channel, numbered by the time of arrival. It is for one thread.

    One occupied window makes its column occupied. A column is clear only once the next decision has shown that none
    was lost at its end.
    """

    def __init__(self) -> None:
        self.newest: Decision | None = None
        self._column = 0  # of the newest decision; each array ends there
        self._rewritten = 0  # the oldest column that the last `_advance` wrote
        self._cells = bytearray(COLUMNS)
        self._peaks = bytearray(COLUMNS)
        self._occupied = array("I", [0] * COLUMNS)  # windows in each column
        self._known = array("I", [0] * COLUMNS)  # windows in each column that were occupied or idle
        self._ratio = 0.0  # the greatest T over its threshold in the newest column
        self._doubt = False  # whether any of the newest column went unmeasured

    def add(self, decision: Decision, column: int, late: bool = False) -> None:
        """Count a decision that arrived during `column`.

        late: it waited in a queue, so it cannot show that the channel is idle at this column's time.
        """
        follows = not late and self._is_next(decision)
        if column > self._column:
            bridge = follows and self._can_bridge(decision, column)
            self._advance(column, confirmed=follows, bridge=bridge)
        self.newest = decision

        if not follows:
            self._doubt = True
        if decision.verdict == "unknown":
            if decision.reason != "retune":  # every visit of a scan has a retune
                self._doubt = True
            return
        self._known[_NEWEST] += 1
        if decision.verdict == "occupied":
            self._occupied[_NEWEST] += 1
        if decision.statistic and decision.threshold > 0:
            self._ratio = max(self._ratio, decision.statistic / decision.threshold)

    def columns(self, seen: int, last: int) -> Columns:
        """The columns up to `last` that a page lacks, or that may have changed, if the last that it got was `seen`."""
        self._write_newest(confirmed=False)
        first = seen
        if self._column >= seen:
            first = min(seen, self._rewritten)
        count = _clamp(last - first + 1, 1, COLUMNS)
        ahead = _clamp(self._column - last, -COLUMNS, COLUMNS)
        return Columns(_cut(self._cells, ahead, count), _cut(self._peaks, ahead, count))

    def duty(self, column: int) -> float | None:
        """The occupied share of the windows heard and measured in the minute up to `column`, or None without any."""
        first = max(0, column - self._column)
        known = sum(self._known[first:])
        if not known:
            return None
        return sum(self._occupied[first:]) / known

    def _is_next(self, decision: Decision) -> bool:
        """Whether the decision comes straight after the newest one, with none lost between them."""
        if self.newest is None:
            return False
        return decision.run == self.newest.run and decision.seq == self.newest.seq + 1

    def _can_bridge(self, decision: Decision, column: int) -> bool:
        """Whether the columns since the newest decision are empty only because windows are long or come in batches."""
        if self.newest is None or "unknown" in (self.newest.verdict, decision.verdict):
            return False
        return (column - self._column) * STEP <= _BATCHING + window_seconds(decision)

    def _write_newest(self, confirmed: bool) -> None:
        """Set the newest column's cell and peak. It is `confirmed` if no decision can have been lost at its end."""
        occupied = self._occupied[_NEWEST]
        known = self._known[_NEWEST]
        if occupied:
            self._cells[_NEWEST] = SHADE_BURST + (SHADE_FULL - SHADE_BURST) * occupied // known
        elif confirmed and known and not self._doubt:
            self._cells[_NEWEST] = SHADE_CLEAR
        else:
            self._cells[_NEWEST] = SHADE_BLANK
        if self._ratio > 0:
            level = AT_THRESHOLD + PER_DOUBLING * math.log2(min(self._ratio, _MAX_RATIO))
            self._peaks[_NEWEST] = _clamp(math.ceil(level), _LOWEST_PEAK, _HIGHEST_PEAK)

    def _advance(self, column: int, confirmed: bool, bridge: bool) -> None:
        """Finish the newest column, and start `column`. With `bridge`, those between look like the finished one."""
        self._write_newest(confirmed)
        steps = min(column - self._column, COLUMNS)
        for values, empty in (self._cells, SHADE_BLANK), (self._peaks, _NO_PEAK):
            between = values[_NEWEST] if bridge else empty
            del values[:steps]
            values.extend([between] * (steps - 1))
            values.append(empty)
        for counts in self._occupied, self._known:
            del counts[:steps]
            counts.extend([0] * steps)
        self._rewritten = self._column
        self._column = column
        self._ratio = 0.0
        self._doubt = False


def _clamp(value: int, lowest: int, highest: int) -> int:
    return max(lowest, min(highest, value))


def _cut(values: bytearray, ahead: int, count: int) -> bytes:
    """The `count` columns that end `ahead` columns before the end of `values`, or after it if that is negative.

    Columns outside `values` are zero, which is a blank cell and no peak.
    """
    padded = values + bytes(max(0, -ahead))
    kept = padded[: COLUMNS - ahead]
    return bytes(kept[-count:]).rjust(count, b"\0")
