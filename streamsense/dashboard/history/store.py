"""Writes entries to a history's database."""

import sqlite3
from collections.abc import Sequence

from streamsense.dashboard.history.database import make_tables
from streamsense.dashboard.history.records import SPANS, Band, Change, Entry, Gap, Name, Slot, Times
from streamsense.dashboard.history.trimming import Trimmer, mark, set_mark

_WRITTEN = "written"  # the mark of the last entry's stop
_SEEN_WITHIN = 60  # slots, or about a minute: a channel's row is not written again sooner just to say that it lives

_ADD_SLOT = """
    INSERT INTO slots (width, start, listened) VALUES (?, ?, ?)
    ON CONFLICT (width, start) DO UPDATE SET listened = listened + excluded.listened
"""
_ADD_BIN = """
    INSERT INTO bins VALUES (?, ?, ?, ?, ?, ?, ?, ?)
    ON CONFLICT (width, start, channel) DO UPDATE SET
        occupied = occupied + excluded.occupied, idle = idle + excluded.idle,
        unknown = unknown + excluded.unknown, silent = silent + excluded.silent,
        between_visits = between_visits + excluded.between_visits
"""
_ADD_CHANNEL = """
    INSERT INTO channels (sensor, origin, frequency, bandwidth, copy, number, label, seen)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?)
"""
_RENAME = """
    UPDATE channels SET number = :number, label = :label, seen = :seen
    WHERE id = :id AND (number != :number OR label IS NOT :label OR seen < :seen - :within)
"""


class Store:
    """A history's database, which is kept within `size` bytes. One thread at a time may use it."""

    def __init__(self, database: sqlite3.Connection, size: int) -> None:
        self.database = database
        self._size = size
        self._trimmer: Trimmer | None = None  # there is one once the tables are made
        self._ids: dict[Band, int] | None = None  # a copy of the table of channels, while it is known to be right

    def write(self, entries: Sequence[Entry]) -> None:
        """Add entries in one transaction. If that raises sqlite3.Error, none is added, and it may be tried again."""
        if self._trimmer is None:
            make_tables(self.database)
            self._trimmer = Trimmer(self.database, self._size)
        ids = self._ids
        self._ids = None
        if self._trimmer.make_room() or ids is None:
            rows = self.database.execute("SELECT id, sensor, origin, frequency, bandwidth, copy FROM channels")
            ids = {Band(*band): number for number, *band in rows}
        with self.database:
            self._add_channels({band: name for entry in entries for band, name in entry.names.items()}, ids)
            for span in SPANS.values():
                self._add_slots(span.width, _gathered(entries, span.width), ids)
            for entry in entries:
                self._add_events(entry.events, ids)
                set_mark(self.database, _WRITTEN, entry.stop)
            self._trimmer.drop_aged_bins()
        self._ids = ids

    def _add_channels(self, names: dict[Band, Name], ids: dict[Band, int]) -> None:
        seen = self._newest_id("slots")
        within = _SEEN_WITHIN
        for band, name in names.items():
            if band not in ids:
                within = 0  # a new channel may crowd others out, and must not seem livelier than those that live
                self.database.execute(_ADD_CHANNEL, (*band, *name, seen))
                ids[band] = self._newest_id("channels")
        rows = (
            {"id": ids[band], "number": name.channel, "label": name.label, "seen": seen, "within": within}
            for band, name in names.items()
        )
        self.database.executemany(_RENAME, rows)

    def _add_slots(self, width: int, slots: dict[int, Slot], ids: dict[Band, int]) -> None:
        for start, slot in slots.items():
            self.database.execute(_ADD_SLOT, (width, start, slot.listened))
            rows = (
                (width, start, ids[band], times.occupied, times.idle, times.unknown, times.silent, times.between_visits)
                for band, times in slot.bins.items()
            )
            self.database.executemany(_ADD_BIN, rows)

    def _add_events(self, events: list[Change | Gap], ids: dict[Band, int]) -> None:
        newest = max(self._newest_id("events"), self._newest_id("gaps"))
        for number, event in enumerate(events, start=newest + 1):
            if isinstance(event, Gap):
                start = mark(self.database, _WRITTEN) if event.start is None else event.start
                self.database.execute("INSERT INTO gaps VALUES (?, ?, ?, ?)", (number, start, event.stop, event.cause))
            else:
                row = (number, event.time, ids[event.band], event.verdict, event.reason, event.first, event.among)
                self.database.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def _newest_id(self, table: str) -> int:
        (newest,) = self.database.execute(f"SELECT coalesce(max(id), 0) FROM {table}").fetchone()
        return int(newest)


def _gathered(entries: Sequence[Entry], width: int) -> dict[int, Slot]:
    """The entries' slots, added up into slots of `width` milliseconds."""
    gathered: dict[int, Slot] = {}
    for entry in entries:
        for start, slot in entry.slots.items():
            wide = gathered.setdefault(start - start % width, Slot())
            wide.listened += slot.listened
            for band, times in slot.bins.items():
                wide.bins.setdefault(band, Times()).add(times)
    return gathered
