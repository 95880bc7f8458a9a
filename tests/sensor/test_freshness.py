"""An `idle` is about now. The sensor and its sources run on a clock that the tests move."""

import threading
import time

import numpy as np
import pytest

import streamsense
from streamsense.blocks import Block, Source, Tuning
from streamsense.sensor.sensor import Manner, Sensor
from streamsense.settings import Settings

RATE = 25_600
FRAME = 2560  # a tenth of a second
OPTIONS = {"window": 64, "hold": 0.5, "pfa": 1e-3, "guards": "none", "stall_timeout": 60}


class Stage:
    """A clock that stands still, and a source that gives a frame each time that the test lets it."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        self.started = time.time()
        monotonic = time.monotonic()
        monkeypatch.setattr(time, "time", lambda: self.started + self.now)
        monkeypatch.setattr(time, "monotonic", lambda: monotonic + self.now)
        self.connections = 0
        self.on_air = 0.0  # when the next frame's first sample was on the air
        self.signal_from = np.inf
        self.told = []  # (time, state)
        self._rng = np.random.default_rng(0)
        self._go = threading.Semaphore(0)
        self._done = threading.Semaphore(0)

    def source(self, origin="live", repeatable=True, rate=RATE):
        tuning = Tuning(rate)

        def blocks(size):
            self.connections += 1
            first = 0
            while self._go.acquire(timeout=5):
                if first == 0:
                    self.on_air = self.now - FRAME / RATE  # a new connection has no queue
                samples = self._rng.standard_normal((FRAME, 4, 2), np.float32)
                if self.on_air >= self.signal_from:
                    samples += 3 * self._rng.standard_normal((FRAME, 1, 2), np.float32)
                self.on_air += FRAME / RATE
                try:
                    yield Block(samples, first, tuning)
                finally:
                    self._done.release()
                first += FRAME

        return Source("stage", origin, 4, np.dtype(np.float32), tuning, blocks, endless=True, repeatable=repeatable)

    def play(self, sensor, frames, seconds_each=FRAME / RATE):
        """Let that many frames come, so far apart, and note every state that the sensor gives."""
        for _ in range(frames):
            self.now += seconds_each
            self._go.release()
            assert self._done.acquire(timeout=30)
            while True:
                step = sensor.step(0)
                self.told += [(self.now, state) for state in step.states]
                if step.batch is None and sensor.status().counters.waiting < OPTIONS["window"]:
                    break
            self.told += [(self.now, state) for state in sensor.states()]

    def believed_until(self):
        """The last moment at which a reader could have taken the channel for idle."""
        moments = [0.0]
        for (at, state), (following, _) in zip(self.told, [*self.told[1:], (np.inf, None)], strict=True):
            if state.verdict == "idle":
                moments.append(min(following, at + state.valid_for))
        return max(moments)

    def reasons(self):
        return {state.reason for _, state in self.told}


@pytest.fixture
def stage(monkeypatch):
    return Stage(monkeypatch)


@pytest.mark.parametrize("share", [0.6, 0.85])
@pytest.mark.parametrize("repeatable", [True, False])
def test_a_slow_link_is_said_to_be_behind_and_is_never_idle_long_into_a_transmission(stage, caplog, share, repeatable):
    with streamsense.Sensor(stage.source(repeatable=repeatable), **OPTIONS) as sensor:
        stage.play(sensor, 10)
        assert sensor.states()[0].verdict == "idle"
        stage.signal_from = 5.0
        stage.play(sensor, 120, FRAME / RATE / share)
        counters = sensor.status().counters
        for _ in range(120):  # as many frames as brought it behind before
            if sensor.states()[0].reason != "behind":
                stage.play(sensor, 1, FRAME / RATE / share)
        (fault,) = sensor.status().faults

    assert fault.text in caplog.text
    assert stage.believed_until() < stage.signal_from + 2
    assert "behind" in stage.reasons()
    assert (stage.connections > 1) == repeatable
    assert f"at about {share * RATE:.3g}" in caplog.text
    assert "--rate" in caplog.text
    assert counters.dropped == 0 < counters.lost


def test_a_new_connection_catches_up(stage):
    with streamsense.Sensor(stage.source(), **OPTIONS) as sensor:
        stage.play(sensor, 10)
        stage.play(sensor, 20, 0.2)
        stage.play(sensor, 20)

        (state,) = sensor.states()
        assert "behind" in stage.reasons()
        assert (state.verdict, state.valid_for) == ("idle", 1.5)
        assert state.observed == pytest.approx(stage.started + stage.on_air, abs=0.01)


@pytest.mark.parametrize(("rate", "options"), [(RATE, {}), (RATE, {"duration": "100s"}), (None, {"hold": 0.01})])
def test_what_was_queued_during_a_pause_gives_no_idle(stage, rate, options):
    with streamsense.Sensor(stage.source(rate=rate), **(OPTIONS | options)) as sensor:
        stage.play(sensor, 10)
        assert sensor.states()[0].verdict == "idle"
        stage.signal_from = stage.now + 4
        stage.now += 8
        stage.told.clear()
        stage.play(sensor, 60, 0.001)

    assert stage.believed_until() == 0


@pytest.mark.parametrize(("pace", "bursts"), [(100, False), (100, True), (1.2, False)])
def test_old_samples_that_open_a_new_connection_give_no_idle_and_fresh_ones_do(stage, pace, bursts):
    with streamsense.Sensor(stage.source(), **OPTIONS) as sensor:
        stage.play(sensor, 10)
        stage.now += 8
        stage.play(sensor, 2, 1.1)
        stage.told.clear()
        stage.play(sensor, 30, 0.1 / pace)
        assert stage.connections == 2
        assert stage.believed_until() == 0

        for _ in range(15):
            if bursts:
                stage.now += 0.3
            stage.play(sensor, 3, 0 if bursts else 0.1)
        (state,) = sensor.states()
        assert state.verdict == "idle"
        assert state.observed == pytest.approx(time.time(), abs=0.11)


def test_a_new_connection_whose_first_block_is_late_does_not_make_later_evidence_seem_newer(stage):
    with streamsense.Sensor(stage.source(), **(OPTIONS | {"hold": 0.2})) as sensor:
        stage.play(sensor, 10)
        stage.now += 0.9
        stage.play(sensor, 1, 0.3)
        stage.play(sensor, 4, 0)
        stage.play(sensor, 11)  # still 0.7 s late, so it connects again
        stage.play(sensor, 1)
        stage.play(sensor, 4, 0)
        stage.play(sensor, 6)

        (state,) = sensor.states()
        assert (stage.connections, state.verdict) == (2, "idle")
        assert state.observed < time.time() + 0.02


def test_a_pipe_that_lost_samples_in_a_pause_comes_back_once_its_pace_is_steady(stage):
    with streamsense.Sensor(stage.source(repeatable=False), **OPTIONS) as sensor:
        stage.play(sensor, 10)
        stage.now += 3
        stage.play(sensor, 80)

        assert "behind" in stage.reasons()
        assert sensor.states()[0].verdict == "idle"
        assert sensor.status().counters.lost >= 3 * RATE


def test_an_idle_from_older_evidence_is_valid_for_less(stage):
    with streamsense.Sensor(stage.source(), **OPTIONS) as sensor:
        stage.play(sensor, 10)
        ends = []
        for _ in range(14):
            stage.now += 0.1
            (state,) = sensor.states()
            ends.append(state.sent + state.valid_for - state.observed)
        assert state.verdict == "idle"
        assert max(ends) < 2

        stage.now += 0.2
        assert sensor.states()[0].reason == "stale"


def test_a_replay_that_cannot_keep_up_says_so_until_it_has_caught_up(stage, caplog):
    manner = Manner(real_time=True)
    with Sensor.from_settings(stage.source("replay"), Settings.parse(OPTIONS), manner) as sensor:
        stage.play(sensor, 1)
        stage.play(sensor, 9, 0.11)
        assert sensor.states()[0].verdict == "idle"

        stage.play(sensor, 30, 0.2)
        assert sensor.states()[0].reason == "behind"
        assert "behind its playback clock" in caplog.text

        stage.play(sensor, 25, 0)
        assert sensor.states()[0].verdict == "idle"
        assert sensor.status().counters.lost == 0
