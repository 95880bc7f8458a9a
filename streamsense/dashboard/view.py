"""The summary that the page asks for. Its size depends on the number of channels, not on the rate of decisions."""

from typing import Any

from streamsense.dashboard import trace
from streamsense.dashboard.board import SILENCE, Board, Channel, Sensor
from streamsense.stream.trust import Now

_SETTLING = 0.15  # seconds for the decision that confirms a column, so that the waterfall's edge does not flicker


def view(board: Board, now: Now, seen: int) -> dict[str, Any]:
    """seen: the last column that the page has. Each `valid_for` is in seconds from now."""
    last = int((now.monotonic - _SETTLING) / trace.STEP) - 1
    return {
        "version": board.version,
        "time": now.wall,
        "column": last,
        "scale": [trace.STEP, trace.COLUMNS, trace.AT_THRESHOLD, trace.PER_DOUBLING],
        "endpoints": board.endpoints,
        "full": board.full,
        "events": [event._asdict() for event in board.events],
        "sensors": [_sensor(board.sensors[name], now, seen, last) for name in sorted(board.sensors)],
    }


def _sensor(sensor: Sensor, now: Now, seen: int, last: int) -> dict[str, Any]:
    channels = sorted(sensor.channels.values(), key=lambda each: (each.state.frequency or 0, each.state.channel))
    return {
        "name": sensor.name,
        "origin": sensor.origin,
        "valid_for": sensor.heard + SILENCE - now.monotonic if sensor.is_heard(now) else 0,
        "status": sensor.status,
        "channels": [_channel(channel, now, seen, last) for channel in channels],
    }


def _channel(channel: Channel, now: Now, seen: int, last: int) -> dict[str, Any]:
    state, newest = channel.state, channel.trace.newest
    cells, peaks = channel.trace.columns(seen, last)
    return {
        "channel": state.channel,
        "label": state.label,
        "frequency": state.frequency,
        "sensors": state.sensors,
        "verdict": channel.verdict,
        "reason": channel.reason,
        "since": channel.since,
        "valid_for": round(channel.expires - now.monotonic, 3),
        "duty": channel.trace.duty(last),
        "statistic": newest and newest.statistic,
        "threshold": newest and newest.threshold,
        "cells": cells,
        "peaks": peaks,
    }
