"""A sensor's status: its settings, its counters and its health."""

import math
import time

from streamsense.blocks import Source
from streamsense.occupancy.state import ChannelState
from streamsense.occupancy.tally import Tally
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.pipeline import Pipeline, View
from streamsense.sensor.calibration_advice import CalibrationAdvice
from streamsense.sensor.faults import Faults
from streamsense.sensor.hold import HoldWatch
from streamsense.sensor.notices import Causes, lowered_floor_notices
from streamsense.sensor.sensitivity import Sensitivity
from streamsense.settings import Settings
from streamsense.sources.live import LiveReader
from streamsense.stream.identity import Identity
from streamsense.stream.messages import Counters, Level, Status, StatusSettings
from streamsense.stream.secrecy import hide_secrets

_SHORTEST_PERIOD = 0.01  # seconds over which a load is measured
_BRIEF_GAPS = ("retune", "settings", "lost_samples", "overflow", "overload", "loop")  # after which samples go on


class StatusMaker:
    """Keeps what a status says beyond the pipeline's view: the totals of verdicts, the sensitivity and the load."""

    def __init__(self, identity: Identity, source: Source, pipeline: Pipeline, live_reader: LiveReader | None) -> None:
        self.tally = Tally()
        self.causes = Causes(CalibrationAdvice(source, pipeline.settings))
        self._identity = identity
        self._source = source.name
        self._pipeline = pipeline
        self._live_reader = live_reader
        self._sensitivity = Sensitivity()
        self._hold = HoldWatch()
        self._faults = Faults(pipeline, live_reader)
        self._seq = 0
        self._is_blind = False  # whether the source gives no samples to check
        self.start()

    def start(self) -> None:
        """Count the uptime and the load from now."""
        self._started = time.monotonic()
        self._start_period()

    def add(self, batch: Batch) -> None:
        self.tally.add(batch)
        self.causes.add(batch)
        self._sensitivity.add(batch)
        self._hold.add(batch)
        if batch.gap is None:
            self._is_blind = False
        elif batch.gap not in _BRIEF_GAPS:
            self._is_blind = True

    def make(self, ending: str | None, states: list[ChannelState], counted: bool) -> Status:
        """Make the status of a run that goes on, or that has ended for the reason `ending`.

        counted: it takes a `seq`, and the next one's load is measured from now.
        """
        view = self._pipeline.view()
        now = time.monotonic()
        load = (time.process_time() - self._period_work) / max(now - self._period_start, _SHORTEST_PERIOD)
        noise_figure = self._pipeline.settings.noise_figure
        status = Status(
            *self._identity.header,
            seq=self._seq,
            sent=time.time(),
            source=self._source,
            running=ending is None,
            reason=ending,
            uptime=round(now - self._started, 3),
            load=round(load, 4),
            settings=_settings(view, self._pipeline.settings, *self._hold.seconds(self._pipeline.settings, view.setup)),
            counters=self._counters(view),
            health=dict.fromkeys(view.health, "unchecked") if self._is_blind else view.health,
            sensitivity=self._sensitivity.decibels(view.setup, view.health),
            guards=list(view.guards),
            levels={antenna: Level(*map(_dbfs, powers)) for antenna, powers in view.levels.items()},
            notices=self.causes.notices(states, view.levels) + lowered_floor_notices(self._pipeline.lowered_floors()),
            sensitivity_dbm=self._sensitivity.dbm(view.setup, view.health, noise_figure),
        )
        status.faults = self._faults.find(status, states)
        hide_secrets(status)
        if counted:
            self._seq += 1
            self._start_period()
        return status

    def _start_period(self) -> None:
        self._period_start = time.monotonic()
        self._period_work = time.process_time()

    def _counters(self, view: View) -> Counters:
        """Give the counters. A live source's reader knows of snapshots that never reached the pipeline."""
        counted = view.counters
        counters = Counters(
            received=counted.received,
            decided=counted.decided,
            dropped=0,
            waiting=counted.waiting,
            lost=counted.lost,
            gaps=counted.gaps,
            shed=0,
            settling=counted.settling,
            **self.tally.totals(),
        )
        if self._live_reader:
            # Read in this order, and after the view, a block on its way is always found waiting.
            counters.dropped = self._live_reader.backlog.dropped
            counters.received = self._live_reader.received
            counters.waiting = counters.received - counters.dropped - counters.decided
            counters.settling = self._live_reader.settling  # before `lost`, which it must not exceed
            counters.lost = self._live_reader.lost
            counters.reconnections = self._live_reader.reconnections
        return counters


def _dbfs(power: float | None) -> float | None:
    return None if power is None else round(10 * math.log10(power), 1)


def _settings(view: View, asked: Settings, hold: float | None, wall_hold: float | None) -> StatusSettings:
    setup = view.setup
    return StatusSettings(
        antennas=setup.antennas,
        window=setup.window,
        hop=setup.hop,
        pfa=setup.pfa,
        noise=setup.noise,
        rate=setup.tuning.rate,
        frequency=setup.tuning.frequency,
        threshold=view.threshold,
        gain=setup.tuning.gain,
        channels=setup.split,
        hold=hold,
        wall_hold=wall_hold,
        scan=list(asked.scan) if setup.dwell else [],
        dwell=setup.dwell,
    )
