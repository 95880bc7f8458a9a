"""The board as Prometheus metrics. docs/dashboard.md lists them."""

from collections.abc import Iterator
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamsense.dashboard.board import Board, Channel, Sensor
from streamsense.dashboard.trace import column_at
from streamsense.stream.expiry import Now
from streamsense.stream.messages import VERDICTS, Counters, Status

_HEALTH = ("healthy", "suspect", "excluded", "unchecked")

# The field of a status's counters that each of these metrics reports.
_COUNTER_FIELDS = {
    "received_snapshots_total": "received",
    "dropped_snapshots_total": "dropped",
    "lost_snapshots_total": "lost",
    "settling_snapshots_total": "settling",
    "gaps_total": "gaps",
    "shed_decisions_total": "shed",
    "reconnections_total": "reconnections",
}
_HELP = {
    "endpoints": "Endpoints that the dashboard listens to.",
    "sensors_heard": "Sensors that are running and heard.",
    "sensor_up": "1 while the sensor is running and heard.",
    "sensor_info": "Where the sensor's samples come from: live, replay or sim.",
    "load_cores": "Processor time that the daemon uses.",
    "sensitivity_db": "The SNR at an antenna that one window detects nine times in ten.",
    "sensitivity_dbm": "The power at an antenna, within a channel, that one window detects nine times in ten.",
    "antenna_health": "1 for the antenna's present health.",
    "channel_state": "1 for the channel's present verdict.",
    "channel_reason": "1 for the reason why the channel, or a part of a label that is not sensed, is unknown.",
    "guard_notice": "1 while a guard has a finding to tell.",
    "channel_duty_ratio": "The occupied share of the last minute's windows.",
    "channel_frequency_hertz": "The channel's centre.",
    "windows_total": "Decisions made.",
    "received_snapshots_total": "Snapshots that the source delivered.",
    "dropped_snapshots_total": "Snapshots thrown away because the detector was behind.",
    "lost_snapshots_total": "Snapshots that never arrived, or were discarded after a retune.",
    "settling_snapshots_total": "Those of the lost snapshots that passed during a retune.",
    "gaps_total": "Breaks in the samples.",
    "shed_decisions_total": "Decisions not sent, to keep up.",
    "reconnections_total": "Times that a receiver came back.",
}


class Row(NamedTuple):
    """One sample of a metric, whose name lacks the prefix `streamsense_`. A value of None leaves the sample out."""

    name: str
    labels: dict[str, str]
    value: float | None


class Metrics(Collector):
    """The metrics of a board at one moment. Review the board first, and collect on the thread that feeds it."""

    def __init__(self, board: Board, now: Now) -> None:
        self._board = board
        self._now = now

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for row in self._rows():
            if row.value is None:
                continue
            full_name = f"streamsense_{row.name}"
            if row.name not in families:
                family_type = CounterMetricFamily if row.name.endswith("_total") else GaugeMetricFamily
                families[row.name] = family_type(full_name, _HELP[row.name])
            families[row.name].add_sample(full_name, row.labels, row.value)
        return iter(families.values())

    def _rows(self) -> Iterator[Row]:
        yield Row("endpoints", {}, self._board.endpoints)
        yield Row("sensors_heard", {}, len(self._board.heard(self._now)))
        for sensor in self._board.sensors.values():
            for row in _sensor_rows(sensor, self._now):
                yield row._replace(labels={"sensor": sensor.name} | row.labels)


def _sensor_rows(sensor: Sensor, now: Now) -> Iterator[Row]:
    """The rows of one sensor, still without its name. A silent one keeps its totals, but has no present condition."""
    yield Row("sensor_up", {}, _flag(sensor.is_heard(now)))
    yield Row("sensor_info", {"origin": sensor.origin}, 1)
    for channel in sensor.channels.values():
        yield from _channel_rows(channel, now)
    if sensor.status is None:
        return
    yield from _total_rows(sensor.status.counters)
    if sensor.is_heard(now):
        yield from _condition_rows(sensor.status)


def _channel_rows(channel: Channel, now: Now) -> Iterator[Row]:
    labels = {"channel": str(channel.state.channel), "label": channel.state.label or ""}
    for verdict in VERDICTS:
        yield Row("channel_state", labels | {"verdict": verdict}, _flag(channel.verdict == verdict))
    if channel.reason:
        yield Row("channel_reason", labels | {"reason": channel.reason}, 1)
    yield Row("channel_duty_ratio", labels, _duty(channel, now))
    yield Row("channel_frequency_hertz", labels, channel.state.frequency)


def _duty(channel: Channel, now: Now) -> float | None:
    """The sensor's own duty, which misses no window. Without a present one, that of the windows that were counted."""
    if channel.state.duty is None or channel.expiry.has_passed(now):
        return channel.trace.duty(column_at(now.monotonic)).share
    return channel.state.duty


def _total_rows(counters: Counters) -> Iterator[Row]:
    for name, field in _COUNTER_FIELDS.items():
        yield Row(name, {}, getattr(counters, field))
    for verdict in VERDICTS:
        yield Row("windows_total", {"verdict": verdict}, getattr(counters, verdict))


def _condition_rows(status: Status) -> Iterator[Row]:
    yield Row("load_cores", {}, status.load)
    yield Row("sensitivity_db", {}, status.sensitivity)
    yield Row("sensitivity_dbm", {}, status.sensitivity_dbm)
    for notice in {notice.reason: notice for notice in status.notices}.values():
        antenna_name = "" if notice.antenna is None else str(notice.antenna)
        yield Row("guard_notice", {"guard": notice.guard, "reason": notice.reason, "antenna": antenna_name}, 1)
    for antenna, present in status.health.items():
        for health in _HEALTH:
            yield Row("antenna_health", {"antenna": str(antenna), "health": health}, _flag(health == present))


def _flag(holds: bool) -> int:
    """Prometheus has only numbers, and writes a truth as 1 or 0."""
    return 1 if holds else 0
