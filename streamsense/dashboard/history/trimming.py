"""Keeps a history within its size, and notes each cut, so that what was dropped is not taken for what never was."""

import sqlite3
from collections import Counter

from streamsense.dashboard.history.records import SPANS

FILE_SIZE = 256 * 10**6  # bytes
MEMORY_SIZE = 32 * 10**6  # bytes

# The size allows one row of each table for so many bytes. An event takes about 50, and a channel under 100.
_BYTES_PER_ROW = {"events": 640, "gaps": 25_600, "channels": 8000}
_HIGH_WATER = 0.85  # of the size, which leaves room for the next write
_KEEP = 0.875  # of a table's rows, at each trimming of it
_FEWEST_SLOTS = 2  # of each width, whatever the size

GAPS_CUT = "gaps_cut"
CHANNELS_CUT = "channels_cut"


def bins_cut(width: int) -> str:
    """The name of the mark up to which bins of this width were dropped."""
    return f"bins_cut_{width}"


def mark(database: sqlite3.Connection, name: str) -> int | None:
    """The time of a mark, in Unix milliseconds, or None if it was never set."""
    row = database.execute("SELECT time FROM marks WHERE name = ?", (name,)).fetchone()
    return None if row is None else int(row[0])


def set_mark(database: sqlite3.Connection, name: str, time: int) -> None:
    database.execute("INSERT OR REPLACE INTO marks VALUES (?, ?)", (name, time))


class Trimmer:
    """Drops the oldest of what there is most of. SQLite itself refuses to let the database grow beyond `size` bytes."""

    def __init__(self, database: sqlite3.Connection, size: int) -> None:
        self._database = database
        self._limits = {table: size // cost for table, cost in _BYTES_PER_ROW.items()}
        self._pages = size // self._number("PRAGMA page_size")
        database.execute(f"PRAGMA max_page_count = {self._pages}")

    def drop_aged_bins(self) -> None:
        """Drop the bins beyond the number that is kept of each width, within the caller's transaction."""
        for span in SPANS.values():
            self._drop_slots(span.width, keep=span.kept)

    def make_room(self) -> bool:
        """Trim what is over its limit, in transactions of its own. Returns whether channels were dropped."""
        if self._is_over("events"):
            self._trim_events()
        if self._is_over("gaps"):
            self._trim_gaps()
        has_too_many_channels = self._is_over("channels")
        if has_too_many_channels:
            self._trim_channels(self._limits["channels"])
        while self._is_nearly_full():
            if not self._trim_bins():
                # Only thousands of channels with very long names fill a history that has next to no bins.
                self._trim_channels(self._number("SELECT count(*) FROM channels"))
                return True
        return has_too_many_channels

    def _number(self, query: str, *values: int) -> int:
        return int(self._database.execute(query, values).fetchone()[0])

    def _is_over(self, table: str) -> bool:
        return self._number(f"SELECT count(*) FROM {table}") > self._limits[table]

    def _is_nearly_full(self) -> bool:
        return self._number("PRAGMA page_count") - self._number("PRAGMA freelist_count") > _HIGH_WATER * self._pages

    def _trim_events(self) -> None:
        """Drop the oldest events of the channels that have most, so that a storm on one costs a quiet one nothing."""
        counts = dict(self._database.execute("SELECT channel, count(*) FROM events GROUP BY channel"))
        share = _fair_share(list(counts.values()), int(_KEEP * self._limits["events"]))
        excess = Counter({channel: count - share for channel, count in counts.items()})
        dropped = []
        cuts = {}
        for number, channel, time in self._database.execute("SELECT id, channel, time FROM events ORDER BY id"):
            if excess[channel] > 0:
                excess[channel] -= 1
                dropped.append((number,))
                cuts[channel] = time
        with self._database:
            self._database.executemany("DELETE FROM events WHERE id = ?", dropped)
            self._database.executemany(
                "UPDATE channels SET events_cut = ? WHERE id = ?", ((time, channel) for channel, time in cuts.items())
            )

    def _trim_gaps(self) -> None:
        keep = int(_KEEP * self._limits["gaps"])
        query = "SELECT id, stop FROM gaps ORDER BY id DESC LIMIT 1 OFFSET ?"
        number, stop = self._database.execute(query, (keep,)).fetchone()
        with self._database:
            self._database.execute("DELETE FROM gaps WHERE id <= ?", (number,))
            set_mark(self._database, GAPS_CUT, stop)

    def _trim_channels(self, limit: int) -> None:
        """Drop the channels that have gone unheard for longest, with all that is theirs, to stay well below `limit`."""
        oldest = f"SELECT id FROM channels ORDER BY seen DESC, id DESC LIMIT -1 OFFSET {int(_KEEP * limit)}"
        with self._database:
            last_heard = self._number(
                f"SELECT coalesce(max(finest), 0) FROM "
                f"(SELECT min(latest) AS finest FROM "
                f"(SELECT channel, max(start + width) AS latest FROM bins WHERE channel IN ({oldest}) "
                f"GROUP BY channel, width) GROUP BY channel)"
            )
            self._database.execute(f"DELETE FROM bins WHERE channel IN ({oldest})")
            self._database.execute(f"DELETE FROM events WHERE channel IN ({oldest})")
            self._database.execute(f"DELETE FROM channels WHERE id IN ({oldest})")
            set_mark(self._database, CHANNELS_CUT, max(last_heard, mark(self._database, CHANNELS_CUT) or 0))

    def _trim_bins(self) -> bool:
        """Drop the oldest bins of the width that has most slots, and return whether there were any to spare."""
        query = "SELECT width, count(*) FROM slots GROUP BY width ORDER BY count(*) DESC LIMIT 1"
        width, count = self._database.execute(query).fetchone() or (0, 0)
        if count <= _FEWEST_SLOTS:
            return False
        with self._database:
            self._drop_slots(width, keep=int(_KEEP * count))
        return True

    def _drop_slots(self, width: int, keep: int) -> None:
        """Drop all but the `keep` slots of a width that were begun last, whatever the clock said then."""
        if self._number("SELECT count(*) FROM slots WHERE width = ?", width) <= keep:
            return
        query = "SELECT width, start FROM slots WHERE width = ? ORDER BY id DESC LIMIT -1 OFFSET ?"
        slots = self._database.execute(query, (width, keep)).fetchall()
        self._database.executemany("DELETE FROM bins WHERE width = ? AND start = ?", slots)
        self._database.executemany("DELETE FROM slots WHERE width = ? AND start = ?", slots)
        _width, newest = slots[0]
        set_mark(self._database, bins_cut(width), newest + width)


def _fair_share(counts: list[int], room: int) -> int:
    """The most that each count may keep for all to fit in `room`, when the small ones keep all that they have."""
    remaining = len(counts)
    for count in sorted(counts):
        if count * remaining > room:
            return room // remaining
        room -= count
        remaining -= 1
    return max(counts, default=0)
