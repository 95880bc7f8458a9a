"""The bins and the summary of each channel over a span, as the page asks for them. Its times are in seconds."""

import sqlite3
from typing import Any, NamedTuple

from streamsense.dashboard.history.records import SECOND, Span
from streamsense.dashboard.history.trimming import CHANNELS_CUT, GAPS_CUT, bins_cut, mark

MAX_ROWS = 128  # channels in one answer
_KINDS = ("occupied", "idle", "unknown", "silent", "between_visits")


class Stored(NamedTuple):
    """A channel as the history has it. `channel` is its latest number, and `id` is the history's own."""

    id: int
    sensor: str
    origin: str
    channel: int
    label: str | None
    frequency: float | None
    bandwidth: float | None


def stored_channels(database: sqlite3.Connection) -> dict[int, Stored]:
    """Every channel by its id, in the order of sensors and frequencies."""
    query = """
        SELECT id, sensor, origin, number, label, frequency, bandwidth FROM channels
        ORDER BY sensor, origin, frequency, bandwidth, copy
    """
    return {row[0]: Stored(*row) for row in database.execute(query)}


def overview(database: sqlite3.Connection, span: Span, now: int, skip: int = 0) -> dict[str, Any]:
    """The span that ends `now`, in Unix milliseconds, for up to MAX_ROWS channels after the first `skip`.

    The lists of `listened` and of each channel's `bins` hold milliseconds.
    """
    start = span.start(now)
    count = span.length // span.width
    within = "width = ? AND start BETWEEN ? AND ?"
    bounds = (span.width, start, now)

    listened = [0] * count
    for slot, length in database.execute(f"SELECT start, listened FROM slots WHERE {within}", bounds):
        listened[(slot - start) // span.width] = length

    heard = {number for (number,) in database.execute(f"SELECT DISTINCT channel FROM bins WHERE {within}", bounds)}
    channels = [channel for channel in stored_channels(database).values() if channel.id in heard]
    if skip >= len(channels):
        skip = 0
    shown = channels[skip : skip + MAX_ROWS]
    bins = {channel.id: [[0] * count for _ in _KINDS] for channel in shown}
    query = f"SELECT start, channel, {', '.join(_KINDS)} FROM bins WHERE {within} AND channel IN {in_sql(list(bins))}"
    for slot, number, *lengths in database.execute(query, bounds):
        index = (slot - start) // span.width
        for row, length in zip(bins[number], lengths, strict=True):
            row[index] = length

    return {
        "start": start / SECOND,
        "time": now / SECOND,
        "width": span.width / SECOND,
        "listened": listened,
        "channels": [_channel(channel, bins[channel.id]) for channel in shown],
        "skip": skip,
        "at_once": MAX_ROWS,
        "total": len(channels),
        "stepped_back": max(listened) > span.width or _has_stepped_back(database, start, now),
        "cuts": {
            "bins": _cut(database, bins_cut(span.width), start, now),
            "gaps": _cut(database, GAPS_CUT, start, now),
            "channels": _cut(database, CHANNELS_CUT, start, now + span.width),
        },
    }


def in_sql(ids: list[int]) -> str:
    """Ids as SQL's IN takes them."""
    return f"({', '.join(f'{number:d}' for number in ids)})"


def _channel(channel: Stored, bins: list[list[int]]) -> dict[str, Any]:
    by_kind = dict(zip(_KINDS, bins, strict=True))
    totals = {kind: sum(lengths) / SECOND for kind, lengths in by_kind.items()}
    return channel._asdict() | {"bins": by_kind, "totals": totals}


def _has_stepped_back(database: sqlite3.Connection, start: int, now: int) -> bool:
    """Whether the clock was set back to a time from `start` to `now`."""
    query = "SELECT 1 FROM gaps WHERE stop < start AND stop BETWEEN ? AND ?"
    return database.execute(query, (start, now)).fetchone() is not None


def _cut(database: sqlite3.Connection, name: str, start: int, stop: int) -> float | None:
    """The time of a cut, if it lies after `start` and up to `stop`."""
    time = mark(database, name)
    if time is None or not start < time <= stop:
        return None
    return time / SECOND
