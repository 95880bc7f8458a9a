"""The summary that the page asks for. Its size depends on the number of channels, not on the rate of decisions."""

import math
from typing import Any

from streamsense.dashboard import trace
from streamsense.dashboard.alarms import alarms
from streamsense.dashboard.board import SILENCE, Board, Channel, Sensor
from streamsense.stream.expiry import Now
from streamsense.stream.messages import NOT_COVERED

_SETTLING = 0.15  # seconds for the counts that fill a column, so that the waterfall's edge does not flicker


def view(board: Board, now: Now, seen: int) -> dict[str, Any]:
    """The board as an object for JSON, in which each `valid_for` is in seconds from `now`.

    seen: the last column of the traces that the page already has.
    """
    last = trace.column_at(now.monotonic - _SETTLING) - 1
    return {
        "version": board.version,
        "time": now.wall,
        "column": last,
        "scale": [trace.STEP, trace.COLUMNS, trace.AT_THRESHOLD, trace.PER_DOUBLING],
        "endpoints": board.endpoints,
        "full": board.full,
        "speakers": {contact.endpoint: list(contact.speakers) for contact in board.contacts},
        "alarms": [alarm._asdict() for alarm in alarms(board, now)],
        "events": [event._asdict() for event in board.events],
        "sensors": [_sensor(board.sensors[name], now, seen, last) for name in sorted(board.sensors)],
    }


def _sensor(sensor: Sensor, now: Now, seen: int, last: int) -> dict[str, Any]:
    """One sensor's part of the view, with its channels in the order of their frequencies."""
    channels = sorted(sensor.channels.values(), key=_place)
    uncovered = [channel.state for channel in channels if channel.state.reason == NOT_COVERED]
    until_silent = sensor.heard + SILENCE - now.monotonic
    return {
        "name": sensor.name,
        "origin": sensor.origin,
        "valid_for": until_silent if sensor.is_heard(now) else 0,
        "status": sensor.status,
        "scans": sensor.scans,
        "channels": [
            _channel(sensor, channel, now, seen, last) for channel in channels if not channel.state.is_uncovered
        ],
        "uncovered": [{"label": state.label, "reach": state.reach} for state in uncovered],
    }


def _place(channel: Channel) -> tuple[float, int]:
    """Where a channel stands. One that a scan has yet to visit has no frequency, and comes last."""
    frequency = channel.state.frequency
    return (math.inf if frequency is None else frequency), channel.state.channel


def _channel(sensor: Sensor, channel: Channel, now: Now, seen: int, last: int) -> dict[str, Any]:
    """One channel's part of the view, with the columns of its trace from about `seen` to `last`."""
    state = channel.state
    duty = channel.trace.duty(last)
    columns = channel.trace.columns(seen, last)
    return {
        "channel": state.channel,
        "label": state.label,
        "frequency": state.frequency,
        "sensors": state.sensors,
        "verdict": channel.verdict,
        "reason": channel.reason,
        "since": channel.since,
        "valid_for": round(channel.expiry.seconds_left(now), 3),
        "duty": duty.share,
        "duty_windows": duty.windows,
        "duty_seconds": duty.seconds,
        "last_seen": sensor.visits.last_seen(state),
        "statistic": channel.trace.statistic,
        "threshold": channel.trace.threshold,
        "cells": columns.cells,
        "peaks": columns.peaks,
        "states": columns.states,
    }
