"""The daemon's life: start, the detector's loop, and a clean stop."""

import logging
import math
import threading
import time
from collections.abc import Callable

from streamsense.blocks import Source
from streamsense.daemon.sensor import Sensor
from streamsense.errors import InputError
from streamsense.sensing.cautions import suggest_doctor
from streamsense.sensing.decisions import Batch
from streamsense.sensing.pipeline import Pipeline
from streamsense.sensing.reader import Reader, warn_if_short
from streamsense.sensing.tally import Tally
from streamsense.settings import Settings
from streamsense.stream.messages import Counters, Status, StatusSettings, encode, topic
from streamsense.stream.publisher import Publisher

log = logging.getLogger(__name__)

_TICK = 0.02  # seconds for which the loop waits for a decision before it sees to other things
_BATCH = 2048  # decisions at a time, so that sending them does not hold up the rest
_ADVICE_AFTER = 5  # seconds
_LAST_WORK = 0.3  # seconds, after a signal, for the windows that are already in the ring


class _Announcer:
    """Publishes what the pipeline decides, and a status once a second."""

    def __init__(
        self, source: Source, pipeline: Pipeline, publisher: Publisher, show: Callable[[Status], None]
    ) -> None:
        self._source, self._pipeline, self._publisher, self._show = source, pipeline, publisher, show
        self.sensor, self.tally = Sensor(pipeline.settings.sensor, source.origin), Tally()
        self._topic = topic("decision", self.sensor.name, 0)
        self._started = self._reported = time.monotonic()
        self._worked, self._statuses = time.thread_time(), 0
        self._excluded: list[int] = []
        self._advised = False

    def step(self, timeout: float) -> None:
        batch = self._pipeline.read(timeout, _BATCH)
        self._publisher.poll()
        if batch is not None:
            self._decisions(batch)
        if time.monotonic() - self._reported >= 1:
            self.status()

    def _decisions(self, batch: Batch) -> None:
        self.tally.add(batch)
        if self._publisher.wants(self._topic):
            self._publisher.send_all(encode(message, self._topic) for message in self.sensor.decisions(batch))
        else:
            self.sensor.skip(batch)

    def status(self, ending: str | None = None) -> None:
        now, worked, setup = time.monotonic(), time.thread_time(), self._pipeline.setup
        status = Status(
            *self.sensor.header,
            seq=self._statuses,
            sent=time.time(),
            source=self._source.name,
            running=ending is None,
            reason=ending,
            uptime=round(now - self._started, 3),
            load=round(min(1.0, (worked - self._worked) / max(now - self._reported, 1e-3)), 4),
            settings=StatusSettings(
                antennas=setup.antennas,
                window=setup.window,
                hop=setup.hop,
                pfa=setup.pfa,
                noise=setup.noise,
                rate=setup.tuning.rate,
                frequency=setup.tuning.frequency,
                threshold=self._pipeline.judge.threshold,
            ),
            counters=Counters(**self._pipeline.counters(), **self.tally.totals(), shed=0),
            health=dict(zip(setup.use, self._pipeline.judge.health(), strict=True)),
        )
        self._reported, self._worked, self._statuses = now, worked, self._statuses + 1
        self._publisher.send(encode(status))
        self._show(status)
        self._advise(status)

    def _advise(self, status: Status) -> None:
        """Tell the operator of lasting trouble, once."""
        excluded = [antenna for antenna, health in status.health.items() if health == "excluded"]
        for antenna in sorted(set(excluded) ^ set(self._excluded)):
            if antenna in excluded:
                log.warning(f"Antenna {antenna} is left out, as its signs hardly change. Check its cable and gain.")
            else:
                log.info(f"Antenna {antenna} is back.")
        self._excluded = excluded
        if not self._advised and (status.uptime >= _ADVICE_AFTER or not status.running):
            self._advised = suggest_doctor(self.tally, status.settings.pfa, enough=20)


def serve(source: Source, settings: Settings, stop: threading.Event, show: Callable[[Status], None]) -> None:
    """Sense and publish until the source ends or `stop` is set. `show` gets each status, and must not block."""
    pipeline = Pipeline(settings, source.antennas, source.tuning)
    if source.tuning.rate is None and math.isfinite(settings.speed):
        raise InputError(
            f"{source.name} does not say its sample rate, so it cannot be played in real time. "
            "Give --rate, such as --rate 2.4M, or --speed max."
        )
    with Publisher(settings.publish, settings.wait_for_subscriber and source.origin != "live", stop) as publisher:
        reader = Reader(source, pipeline, settings.speed, clock=True)
        log.info(f"Sensing {source.name} with {pipeline.setup.antennas} antennas; publishing on {publisher.endpoint}.")
        if settings.wait_for_subscriber:
            log.info("Waiting for a subscriber.")
            publisher.wait_for_subscriber()
        announcer, ending = _Announcer(source, pipeline, publisher, show), "failed"
        try:
            with reader:
                while not stop.is_set() and not pipeline.finished:
                    announcer.step(_TICK)
                reader.stop()
                deadline = time.monotonic() + _LAST_WORK
                while not pipeline.finished and time.monotonic() < deadline:
                    announcer.step(0)
            ending = "stopped" if stop.is_set() else "ended"
        finally:
            announcer.status(ending)
        if ending == "ended" and not announcer.tally.totals()["windows"]:
            warn_if_short(source, pipeline)
