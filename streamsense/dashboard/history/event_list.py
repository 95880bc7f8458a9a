"""The page's list of events, newest first, with one row for a change of many channels. Its times are in seconds."""

import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamsense.dashboard.history.overview import Stored, stored_channels
from streamsense.dashboard.history.records import SECOND

MAX_LISTED = 2000  # rows in one answer
_MAX_READ = 50_000  # events that are read for one answer
_TOGETHER = SECOND  # changes of one kind that lie within this of each other may share a row
_MANY = 5  # channels that share a row even if the sensor has more
_NAMED = 4  # channels that such a row names


class _Event(NamedTuple):
    id: int
    time: int
    channel: int
    verdict: str
    reason: str | None
    first: int
    among: int


@dataclass
class _Group:
    """Like changes of different channels of one sensor, newest first."""

    events: list[_Event] = field(default_factory=list)

    def is_near(self, event: _Event) -> bool:
        return abs(self.events[0].time - event.time) <= _TOGETHER

    @property
    def among(self) -> int:
        return max(len(self.events), *(event.among for event in self.events))


def event_list(
    database: sqlite3.Connection, start: int, now: int, limit: int, channel: int | None = None
) -> dict[str, Any]:
    """Up to `limit` rows of the changes and the gaps from `start` to `now`, which are Unix milliseconds.

    channel: the id of the one channel to list, or None for all.
    """
    channels = stored_channels(database)
    bounds = {"start": start, "now": now, "channel": channel, "limit": limit + 1, "most": _MAX_READ}
    chosen = "(:channel IS NULL OR channel = :channel)"
    query = f"SELECT count(*), min(id) FROM events WHERE time BETWEEN :start AND :now AND {chosen}"
    total, bounds["oldest"] = database.execute(query, bounds).fetchone()

    # The + keeps SQLite from the index of times, by which it would have to sort all events of the span.
    query = f"""
        SELECT * FROM events WHERE id >= :oldest AND +time BETWEEN :start AND :now AND {chosen}
        ORDER BY id DESC LIMIT :most
    """
    cursor = database.execute(query, bounds)
    groups = _grouped(_with_all_channels(map(_Event._make, cursor), channels), channels, limit)
    cursor.close()
    rows = [row for group in groups for row in _rows(group, channels)]
    read = sum(len(group.events) for group in groups)
    if read < total:  # a gap from before the events that were read must not seem to adjoin them
        bounds["oldest"] = min(row["id"] for row in rows)
    else:
        bounds["oldest"] = 0

    query = """
        SELECT * FROM gaps WHERE id >= :oldest AND stop BETWEEN :start AND :now ORDER BY id DESC LIMIT :limit
    """
    rows += [_gap(*gap) for gap in database.execute(query, bounds)]
    rows.sort(key=lambda row: row["id"], reverse=True)
    query = """
        SELECT count(*), max(events_cut) FROM channels
        WHERE events_cut >= :start AND (:channel IS NULL OR id = :channel)
    """
    cut_channels, cut = database.execute(query, bounds).fetchone()
    return {
        "rows": rows[:limit],
        "total": total,
        "listed": sum(row.get("count", 0) for row in rows[:limit]),
        "more": read < total or len(rows) > limit,
        "cut": {"channels": cut_channels, "time": cut / SECOND} if cut_channels else None,
    }


def _with_all_channels(events: Iterable[_Event], channels: dict[int, Stored]) -> Iterator[_Event]:
    """Correct `among` in events that come newest first. A channel that is first heard knows only of those before it."""
    later: dict[str, _Event] = {}  # by sensor, its first hearing of a channel that was read last
    for event in events:
        if not event.first:
            yield event
            continue
        sensor = channels[event.channel].sensor
        among = event.among
        if sensor in later and abs(later[sensor].time - event.time) <= _TOGETHER:
            among = max(among, later[sensor].among)
        later[sensor] = event._replace(among=among)
        yield later[sensor]


def _grouped(events: Iterable[_Event], channels: dict[int, Stored], limit: int) -> list[_Group]:
    """Gather events, newest first, until there are `limit` groups and no more can join them."""
    groups: list[_Group] = []
    newest_of_kind: dict[tuple[object, ...], _Group] = {}
    later: dict[int, int] = {}  # for each channel, the id of its event that was read last
    for event in events:
        kind = (channels[event.channel].sensor, event.verdict, event.reason, event.first)
        group = newest_of_kind.get(kind)
        # A row stands where its newest event does, and must not carry an event past a later one of the same channel.
        is_in_order = group is not None and later.get(event.channel, group.events[0].id + 1) > group.events[0].id
        if group is None or not is_in_order or not group.is_near(event):
            if len(groups) >= limit and not groups[limit - 1].is_near(event):
                break
            group = _Group()
            groups.append(group)
            newest_of_kind[kind] = group
        group.events.append(event)
        later[event.channel] = event.id
    return groups


def _rows(group: _Group, channels: dict[int, Stored]) -> list[dict[str, Any]]:
    """One row for a group of many channels or of a whole sensor, and otherwise one for each event."""
    if len(group.events) >= min(_MANY, group.among):
        return [_change(group.events, group.among, channels)]
    return [_change([event], event.among, channels) for event in group.events]


def _change(events: list[_Event], among: int, channels: dict[int, Stored]) -> dict[str, Any]:
    newest = events[0]
    members = sorted((channels[event.channel] for event in events), key=lambda channel: channel.channel)
    return {
        "id": newest.id,
        "time": newest.time / SECOND,
        "sensor": members[0].sensor,
        "verdict": newest.verdict,
        "reason": newest.reason,
        "first": bool(newest.first),
        "count": len(events),
        "among": among,
        "channels": [channel._asdict() for channel in members[:_NAMED]],
    }


def _gap(number: int, start: int | None, stop: int, cause: str) -> dict[str, Any]:
    return {"id": number, "time": stop / SECOND, "since": None if start is None else start / SECOND, "gap": cause}
