"""Publishes what the pipeline decides, and the sensor's status."""

import time

from streamsense.daemon.sensor import Sensor
from streamsense.sensing.decisions import Batch
from streamsense.sensing.pipeline import Pipeline
from streamsense.sensing.tally import Tally
from streamsense.sources.live import Receiver
from streamsense.stream.messages import Counters, Status, StatusSettings, encode, topic
from streamsense.stream.publisher import Publisher

_SHED_PRESSURE = 0.35  # of a live source's backlog, above which decisions are not sent


class Announcer:
    def __init__(
        self, sensor: Sensor, source: str, pipeline: Pipeline, receiver: Receiver | None, publisher: Publisher
    ) -> None:
        self._sensor, self._source, self._publisher = sensor, source, publisher
        self._pipeline, self._receiver = pipeline, receiver
        self.tally, self._shed, self._statuses = Tally(), 0, 0
        self._topic = topic("decision", sensor.name, 0)
        self._started = self.reported = time.monotonic()
        self._worked = time.process_time()

    def decisions(self, batch: Batch) -> None:
        self.tally.add(batch)
        wanted = self._publisher.wants(self._topic)
        behind = self._receiver is not None and self._receiver.backlog.pressure() > _SHED_PRESSURE
        if wanted and (batch.gap or not behind):
            self._publisher.send_all(encode(message, self._topic) for message in self._sensor.decisions(batch))
        else:
            self._sensor.skip(batch)
            self._shed += len(batch) * wanted

    def status(self, ending: str | None = None) -> Status:
        now, worked, setup = time.monotonic(), time.process_time(), self._pipeline.setup
        status = Status(
            *self._sensor.header,
            seq=self._statuses,
            sent=time.time(),
            source=self._source,
            running=ending is None,
            reason=ending,
            uptime=round(now - self._started, 3),
            load=round((worked - self._worked) / max(now - self.reported, 0.01), 4),
            settings=StatusSettings(
                antennas=setup.antennas,
                window=setup.window,
                hop=setup.hop,
                pfa=setup.pfa,
                noise=setup.noise,
                rate=setup.tuning.rate,
                frequency=setup.tuning.frequency,
                threshold=self._pipeline.judge.threshold,
                gain=setup.tuning.gain,
            ),
            counters=self._counters(),
            health=self._pipeline.judge.health(),
        )
        self.reported, self._worked, self._statuses = now, worked, self._statuses + 1
        self._publisher.send(encode(status))
        return status

    def _counters(self) -> Counters:
        counted = self._pipeline.counters() | {"dropped": 0}
        if live := self._receiver:
            # Read in this order, a block on its way is always found waiting.
            dropped, received = live.backlog.dropped, live.received
            counted["waiting"] += received - dropped - counted["received"]
            counted |= {
                "received": received,
                "dropped": dropped,
                "lost": live.lost,
                "reconnections": live.reconnections,
            }
        return Counters(**counted, **self.tally.totals(), shed=self._shed)
