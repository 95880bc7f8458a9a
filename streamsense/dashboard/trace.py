"""A channel's last minute, in a fixed number of columns however fast its windows come.

Each column is three bytes: the channel's state, a cell that says what its windows showed, and the peak of their
statistics. static/plots.js reads them.
"""

import math
from array import array
from typing import NamedTuple

from streamsense.stream.counting import Totals
from streamsense.stream.messages import Counts

STEP = 0.25  # seconds a column
COLUMNS = 240  # kept

# A column has the greatest of the states that the channel had during it.
NO_STATE = 0  # the dashboard did not follow the channel
STATES = {"idle": 1, "unknown": 2, "occupied": 3}

# The shades of a cell. From SHADE_BURST to SHADE_FULL they grow with the share of occupied windows.
SHADE_BLANK = 0  # no window was measured
SHADE_CLEAR = 1  # every window that was measured was idle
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
_PAUSE = 1.0  # seconds between a receiver's frames, or between two looks at a state, if nothing is held up


class Columns(NamedTuple):
    """Consecutive columns of a trace, oldest first, with one byte for each in every field."""

    cells: bytes
    peaks: bytes
    states: bytes


class Duty(NamedTuple):
    """The occupied share of some known windows, how many they are, and the seconds of signal that they stand for.

    The share is None without any windows, and the seconds are None without a sample rate.
    """

    share: float | None
    windows: int
    seconds: float | None


def column_at(monotonic: float) -> int:
    """The number of the column that holds this time, in seconds on the monotonic clock."""
    return int(monotonic / STEP)


class Trace:
    """The columns of one channel, numbered by the time of arrival. It is for one thread.

    statistic, threshold: those of the window that had the newest peak.
    """

    def __init__(self) -> None:
        self.statistic: float | None = None
        self.threshold: float | None = None
        self._column = 0  # each array ends there
        self._state = NO_STATE  # as last noted
        self._noted = 0  # the column in which that was
        self._counted = 0  # the column of the last counts with a known window
        self._counted_until = -math.inf  # the end of their period, on the sensor's clock
        self._rewritten = 0  # the oldest column that they wrote
        self._states = bytearray(COLUMNS)
        self._cells = bytearray(COLUMNS)
        self._peaks = bytearray(COLUMNS)
        self._occupied = array("Q", [0] * COLUMNS)  # windows in each column
        self._known = array("Q", [0] * COLUMNS)  # windows in each column that were occupied or idle
        self._measured = array("d", [0] * COLUMNS)  # the seconds of signal that those stand for

    def note(self, verdict: str, column: int) -> None:
        """Note the state that is believed during `column`. The one before is taken to have lasted until now."""
        state = STATES[verdict]
        if state == self._state and column == self._noted:
            return
        self._advance(column)
        if (self._column - self._noted) * STEP <= _PAUSE:
            for place in range(self._noted - self._column, 0):
                self._states[place] = max(self._states[place], self._state)
        self._states[_NEWEST] = max(self._states[_NEWEST], state)
        self._state = state
        self._noted = self._column

    def add(self, totals: Totals, counts: Counts, column: int, scans: bool) -> None:
        """Add this channel's totals from `counts`, which arrived during `column`.

        scans: the sensor visits its bands in turn, so a time without windows is one in which it was elsewhere.
        """
        known = totals.occupied + totals.idle
        if not known:
            return
        self._advance(column)
        self._occupied[_NEWEST] += totals.occupied
        self._known[_NEWEST] += known
        self._measured[_NEWEST] += totals.measured or 0
        self._cells[_NEWEST] = _shade(self._occupied[_NEWEST], self._known[_NEWEST])
        self.statistic = None
        self.threshold = None
        if totals.peak is not None and totals.threshold is not None:
            self.statistic = totals.peak * totals.threshold
            self.threshold = totals.threshold
            self._peaks[_NEWEST] = max(self._peaks[_NEWEST], _level(totals.peak))

        window_seconds = (totals.measured or 0) / known
        allowed_silence = window_seconds if scans else window_seconds + _PAUSE
        was_listening = counts.since - self._counted_until <= allowed_silence
        if was_listening and (self._column - self._counted) * STEP <= window_seconds + _PAUSE:
            self._spread_back()
        elif self._column > self._counted:
            self._rewritten = self._column
        self._counted = self._column
        self._counted_until = counts.sent

    def columns(self, seen: int, last: int) -> Columns:
        """The columns up to `last` that a page lacks, or that may have changed, if the last that it got was `seen`."""
        first = seen
        if self._counted >= seen:
            first = min(seen, self._rewritten)
        count = _clamp(last - first + 1, 1, COLUMNS)
        ahead = _clamp(self._column - last, -COLUMNS, COLUMNS)
        return Columns(*(_cut(values, ahead, count) for values in (self._cells, self._peaks, self._states)))

    def duty(self, column: int) -> Duty:
        """The duty of the windows that were counted in the minute up to `column`."""
        first = max(0, column - self._column)
        known = sum(self._known[first:])
        if not known:
            return Duty(None, 0, None)
        return Duty(sum(self._occupied[first:]) / known, known, sum(self._measured[first:]) or None)

    def _spread_back(self) -> None:
        """Give the newest cell and peak to the columns since the last counts, when their windows were gathered."""
        if self._column == self._counted:
            return
        between = min(self._column - self._counted, COLUMNS) - 1
        for values in self._cells, self._peaks:
            values[_NEWEST - between : _NEWEST] = [values[_NEWEST]] * between
        self._rewritten = self._counted

    def _advance(self, column: int) -> None:
        """Make `column` the newest, with empty ones before it, unless it has begun already."""
        if column <= self._column:
            return
        steps = min(column - self._column, COLUMNS)
        for values in self._states, self._cells, self._peaks, self._occupied, self._known, self._measured:
            del values[:steps]
            values.extend([0] * steps)
        self._column = column


def _shade(occupied: int, known: int) -> int:
    if not occupied:
        return SHADE_CLEAR
    return SHADE_BURST + (SHADE_FULL - SHADE_BURST) * occupied // known


def _level(ratio: float) -> int:
    """The peak that stands for a statistic of `ratio` times its threshold."""
    if ratio <= 0:
        return _NO_PEAK
    level = AT_THRESHOLD + PER_DOUBLING * math.log2(min(ratio, _MAX_RATIO))
    return _clamp(math.ceil(level), _LOWEST_PEAK, _HIGHEST_PEAK)


def _clamp(value: int, lowest: int, highest: int) -> int:
    return max(lowest, min(highest, value))


def _cut(values: bytearray, ahead: int, count: int) -> bytes:
    """The `count` columns that end `ahead` columns before the end of `values`, or after it if that is negative.

    Columns outside `values` are zero, which is no state, a blank cell and no peak.
    """
    padded = values + bytes(max(0, -ahead))
    kept = padded[: COLUMNS - ahead]
    return bytes(kept[-count:]).rjust(count, b"\0")
