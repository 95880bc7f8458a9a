"""A history as CSV, in pieces that are each one short question to the database."""

import csv
import io
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta

from streamsense.dashboard.history.overview import Stored, stored_channels
from streamsense.dashboard.history.records import SECOND
from streamsense.dashboard.history.trimming import CHANNELS_CUT, GAPS_CUT, mark
from streamsense.text import csv_cell, printable

_PIECE = 2000  # about so many rows at a time
_EPOCH = datetime.fromtimestamp(0, UTC)
_CHANNEL = ("sensor", "origin", "channel", "label", "frequency", "bandwidth")
_NO_CHANNEL = (None,) * len(_CHANNEL)
_EVENT_COLUMNS = ("time", "kind", *_CHANNEL, "verdict", "reason", "since")
_LENGTHS = ("occupied", "idle", "unknown", "silent", "unheard", "not_listening", "between_visits")
_BIN_COLUMNS = ("start", "stop", *_CHANNEL, *_LENGTHS)

_Row = Sequence[object]


def events_csv(database: sqlite3.Connection, start: int, now: int) -> Iterator[str]:
    """The cuts, and then the changes and gaps in the order of their happening, from `start` to `now` in Unix ms.

    The database may be written between two pieces.
    """
    yield _lines([_EVENT_COLUMNS, *_cuts(database, start)])
    query = """
        SELECT e.id, time, verdict, reason, first, NULL, sensor, origin, number, label, frequency, bandwidth
        FROM events AS e JOIN channels AS c ON c.id = e.channel
        WHERE e.id > :after AND +time BETWEEN :start AND :now
        UNION ALL
        SELECT id, stop, NULL, cause, NULL, start, NULL, NULL, NULL, NULL, NULL, NULL
        FROM gaps WHERE id > :after AND stop BETWEEN :start AND :now
        ORDER BY 1 LIMIT :piece
    """
    bounds = {"after": 0, "start": start, "now": now, "piece": _PIECE}
    while True:
        text = io.StringIO()
        for number, time, verdict, reason, first, since, *channel in database.execute(query, bounds):
            _write(text, (_iso(time), _kind(verdict, first), *channel, verdict, reason, _iso(since)))
            bounds["after"] = number
        if not text.tell():
            return
        yield text.getvalue()


def bins_csv(database: sqlite3.Connection, width: int, start: int, now: int) -> Iterator[str]:
    """Each channel's bins of one width, oldest first, from `start` to `now`. All three are in milliseconds.

    The database may be written between two pieces.
    """
    yield _lines([_BIN_COLUMNS])
    query = """
        SELECT b.start, b.channel, occupied, idle, unknown, silent, between_visits, listened
        FROM bins AS b JOIN slots AS s ON s.width = b.width AND s.start = b.start
        WHERE b.width = :width AND (b.start, b.channel) > (:start, :channel) AND b.start <= :now
        ORDER BY b.start, b.channel LIMIT :piece
    """
    bounds = {"width": width, "start": start, "channel": 0, "now": now, "piece": _PIECE}
    while True:
        channels = stored_channels(database)
        text = io.StringIO()
        for slot, channel, occupied, idle, unknown, silent, away, listened in database.execute(query, bounds):
            heard = occupied + idle + unknown
            stop = min(slot + width, max(now, slot + listened))
            lengths = (occupied, idle, unknown, silent, listened - heard, stop - slot - listened, away)
            seconds = (max(0, length) / SECOND for length in lengths)
            _write(text, (_iso(slot), _iso(stop), *_cells(channels[channel]), *seconds))
            bounds["start"] = slot
            bounds["channel"] = channel
        if not text.tell():
            return
        yield text.getvalue()


def _cuts(database: sqlite3.Connection, start: int) -> Iterator[_Row]:
    """A row for each cut after `start`, which says what was dropped up to its time."""
    for name, what in ((CHANNELS_CUT, "channels"), (GAPS_CUT, "gaps")):
        time = mark(database, name)
        if time is not None and time >= start:
            yield (_iso(time), "cut", *_NO_CHANNEL, None, what, None)
    channels = stored_channels(database)
    for number, time in database.execute("SELECT id, events_cut FROM channels WHERE events_cut >= ?", (start,)):
        yield (_iso(time), "cut", *_cells(channels[number]), None, "events", None)


def _kind(verdict: str | None, first: int | None) -> str:
    if verdict is None:
        return "gap"
    return "first" if first else "change"


def _cells(channel: Stored) -> _Row:
    return [getattr(channel, name) for name in _CHANNEL]


def _iso(time: int | None) -> str | None:
    if time is None:
        return None
    return (_EPOCH + timedelta(milliseconds=time)).isoformat(timespec="milliseconds")


def _write(text: io.StringIO, row: _Row) -> None:
    """Write a row in which text is on one line, and is no formula."""
    csv.writer(text).writerow(csv_cell(printable(cell)) if isinstance(cell, str) else cell for cell in row)


def _lines(rows: Iterable[_Row]) -> str:
    text = io.StringIO()
    for row in rows:
        _write(text, row)
    return text.getvalue()
