"""The board as Prometheus metrics. docs/dashboard.md lists them."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamsense.dashboard.board import Board, Sensor
from streamsense.dashboard.trace import STEP
from streamsense.stream.expiry import Now
from streamsense.stream.messages import VERDICTS

_HEALTH = ("healthy", "suspect", "excluded", "unchecked")
_COUNTERS = {
    "received": ("received_snapshots", "Snapshots that the source delivered."),
    "dropped": ("dropped_snapshots", "Snapshots thrown away because the detector was behind."),
    "lost": ("lost_snapshots", "Snapshots that never arrived, or were discarded after a retune."),
    "gaps": ("gaps", "Breaks in the samples."),
    "shed": ("shed_decisions", "Decisions not sent, to keep up."),
    "reconnections": ("reconnections", "Times that a receiver came back."),
}
_HELP = {
    "endpoints": "Endpoints that the dashboard listens to.",
    "sensors_heard": "Sensors that are running and heard.",
    "sensor_up": "1 while the sensor is running and heard.",
    "sensor_info": "Where the sensor's samples come from: live, replay or sim.",
    "load_cores": "Processor time that the daemon uses.",
    "sensitivity_db": "The SNR at an antenna that one window detects nine times in ten.",
    "antenna_health": "1 for the antenna's present health.",
    "channel_state": "1 for the channel's present verdict.",
    "channel_duty_ratio": "The occupied share of the last minute's windows.",
    "channel_frequency_hertz": "The channel's centre.",
    "windows_total": "Decisions made.",
} | {f"{name}_total": words for name, words in _COUNTERS.values()}

Row = tuple[str, dict[str, str], float | None]


class Metrics(Collector):
    """The metrics at one moment."""

    def __init__(self, board: Board, now: Now) -> None:
        self._board, self._now = board, now

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for name, labels, value in self._rows():
            if value is not None:
                if name not in families:
                    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                    families[name] = kind(f"streamsense_{name}", _HELP[name])
                families[name].add_sample(f"streamsense_{name}", labels, value)
        return iter(families.values())

    def _rows(self) -> Iterator[Row]:
        sensors = self._board.sensors.values()
        yield "endpoints", {}, self._board.endpoints
        yield "sensors_heard", {}, sum(sensor.is_heard(self._now) for sensor in sensors)
        for sensor in sensors:
            for name, labels, value in _sensor_rows(sensor, self._now):
                yield name, {"sensor": sensor.name} | labels, value


def _sensor_rows(sensor: Sensor, now: Now) -> Iterator[Row]:
    yield "sensor_up", {}, sensor.is_heard(now)
    yield "sensor_info", {"origin": sensor.origin}, 1
    for number, channel in sensor.channels.items():
        labels = {"channel": str(number), "label": channel.state.label or ""}
        for verdict in VERDICTS:
            yield "channel_state", labels | {"verdict": verdict}, channel.verdict == verdict
        yield "channel_duty_ratio", labels, channel.trace.duty(int(now.monotonic / STEP))
        yield "channel_frequency_hertz", labels, channel.state.frequency
    if (status := sensor.status) is None:
        return
    for field, (name, _) in _COUNTERS.items():
        yield f"{name}_total", {}, getattr(status.counters, field)
    for verdict in VERDICTS:
        yield "windows_total", {"verdict": verdict}, getattr(status.counters, verdict)
    if sensor.is_heard(now):
        yield "load_cores", {}, status.load
        yield "sensitivity_db", {}, status.sensitivity
        for antenna, present in status.health.items():
            for health in _HEALTH:
                yield "antenna_health", {"antenna": str(antenna), "health": health}, health == present
