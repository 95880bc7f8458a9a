"""The public Sensor, on sources of a user's own."""

import itertools
import socket
import threading
import time

import numpy as np
import pytest

import streamsense
from streamsense import Block, InputError, RunError, Sensor, Source, Tuning
from streamsense.errors import ReceiverError
from streamsense.sensor.sensor import Manner
from streamsense.settings import Settings
from streamsense.sources.opening import open_source
from streamsense.stream.trust import Now

RATE = 256e3
OPTIONS = {"window": 256, "hold": 0}  # a window a millisecond, and idle after 200 of them


def burst(start=300, stop=400, windows=900):
    """Noise on three antennas, with a strong transmitter in some of the windows."""
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((windows * 256, 3, 2), np.float32)
    samples[start * 256 : stop * 256] += rng.standard_normal(((stop - start) * 256, 1, 2), np.float32)
    return samples


def own(samples, step=2560, **more):
    def blocks(size):
        for first in range(0, len(samples), step):
            yield Block(samples[first : first + step], first)

    return Source("mine", "replay", 3, np.float32, Tuning(RATE, 1e8), blocks, **more)


def changes(steps):
    return [(s.channel, s.verdict, s.reason, round(s.since * 1000)) for step in steps for s in step.states]


def test_it_gives_the_decisions_of_detect_and_states_that_end_unknown(monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    with Sensor(own(burst()), **OPTIONS) as sensor:
        steps = list(sensor)
        status = sensor.status()
        assert [(state.verdict, state.reason) for state in sensor.states()] == [("unknown", "stopped")]
    whole = streamsense.detect(own(burst()), window=256)
    assert np.array_equal(np.concatenate([step.decisions.statistic for step in steps]), whole.statistic)
    starting, idle, occupied, again, stopped = changes(steps)
    assert (starting, idle, occupied) == (
        (0, "unknown", "starting", 0),
        (0, "idle", None, 200),
        (0, "occupied", None, 302),
    )
    assert again[1] == "idle"
    assert 600 < again[3] < 800
    assert stopped == (0, "unknown", "stopped", 900)
    assert (status.running, status.reason, status.counters.windows) == (False, "ended", 900)


@pytest.mark.parametrize("options", [{}, {"channels": 2, "window": 128}])
def test_states_depend_on_neither_block_sizes_nor_how_slowly_they_are_taken(monkeypatch, options):
    expected = changes(Sensor(own(burst(), 10**6), **OPTIONS | options))
    hours = itertools.count(step=3600)
    monkeypatch.setattr(Now, "read", lambda: Now(next(hours), next(hours)))
    assert changes(Sensor(own(burst(), 999), **OPTIONS | options)) == expected


@pytest.mark.parametrize("step", [333, 10**6])
def test_a_state_that_an_unknown_window_ends_was_observed_up_to_that_window(step):
    samples = burst(0, 0, 400)
    samples[300 * 256] = np.nan
    states = [state for each in Sensor(own(samples, step), **OPTIONS) for state in each.states]
    assert [state.observed for state in states if state.reason == "bad_samples"] == [0.3]


def test_a_declared_transmission_on_a_recordings_own_clock_counts_neither_way():
    with Sensor(own(burst()), **OPTIONS) as sensor:
        sensor.transmit(0.3, 0.4)
        steps = list(sensor)
    assert [verdict for _, verdict, _, _ in changes(steps)] == ["unknown", "idle", "unknown"]
    muted = np.concatenate([step.decisions.reason for step in steps]) == "transmitting"
    assert np.flatnonzero(muted).tolist() == list(range(300, 400))


def test_a_setting_changes_from_the_next_block_and_a_loop_can_be_taken_up_again():
    with Sensor(own(burst()), **OPTIONS) as sensor:
        assert len(next(iter(sensor)).decisions) == 10
        assert sensor.set(pfa="1%") == {"pfa": 0.01, "window": 256, "frequency": 1e8, "gain": None, "hold": 0}
        gap, *rest, _ = sensor
    assert (gap.decisions.reason.tolist(), gap.decisions.sample.tolist()) == (["settings"], [2560])
    assert np.concatenate([step.decisions.pfa for step in rest]).tolist() == [0.01] * 890


def test_leaving_closes_the_source_and_no_state_stays_idle():
    closed = []

    def blocks(size):
        try:
            yield from own(burst()).blocks(size)
        finally:
            closed.append(True)

    with Sensor(Source("mine", "replay", 3, np.float32, Tuning(RATE), blocks), **OPTIONS) as sensor:
        next(step for step in sensor if sensor.states()[0].verdict == "idle")
    assert (closed, sensor.states()[0].verdict, list(sensor)) == ([True], "unknown", [])


def test_a_source_that_fails_ends_the_states_and_then_raises():
    def blocks(size):
        yield Block(burst(0, 0, 250), 0)
        raise RunError("The disk is gone.")

    steps = []
    with pytest.raises(RunError, match="disk"):
        steps.extend(Sensor(Source("mine", "replay", 3, np.float32, Tuning(RATE), blocks), **OPTIONS))
    assert [change[1:3] for change in changes(steps)[-2:]] == [("idle", None), ("unknown", "stopped")]


def live(connections):
    """Each connection gives a quarter of a second of noise, and then what `connections` says."""
    samples = burst(0, 0, 250)

    def blocks(size):
        for first in range(0, len(samples), 2560):
            time.sleep(0.01)
            yield Block(samples[first : first + 2560], first)
        next(connections)()

    return Source("mine", "live", 3, np.float32, Tuning(RATE), blocks)


def unplug():
    raise ReceiverError("It is unplugged.")


def test_a_live_source_that_goes_away_is_unknown_and_is_connected_again():
    with Sensor(live(itertools.repeat(unplug)), **OPTIONS) as sensor:
        heard = ((state.verdict, state.reason) for step in sensor for state in step.states)
        for wanted in ("idle", None), ("unknown", "disconnected"), ("idle", None):
            assert wanted in heard
        assert sensor.status().counters.reconnections > 0


def test_a_caller_who_looks_late_at_a_live_source_is_never_told_idle(monkeypatch):
    delivered, read = threading.Event(), Now.read
    monkeypatch.setattr(Now, "read", lambda: Now(read().wall + 60, read().monotonic + 60))
    source = live(iter([delivered.set]))
    with Sensor(source, duration=0.24, **OPTIONS) as sensor:
        verdicts = [(state.verdict, state.reason) for step in sensor for state in step.states]
    assert ("unknown", "behind") in verdicts
    assert ("idle", None) not in verdicts


def yielding(*blocks, dtype=np.float32):
    return Source("mine", "replay", 3, dtype, Tuning(RATE), lambda size: iter(blocks))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Sensor("sim", publish="tcp://127.0.0.1:1"), "no use for the setting 'publish'"),
        (lambda: Sensor(), "Give a SOURCE"),
        (lambda: Sensor(yielding(), datatype="cu8"), "no use for the setting 'datatype'"),
        (lambda: Sensor(yielding(), rate="1M"), "its rate is 256000"),
        (lambda: Sensor(yielding(dtype=np.complex64)), "I or Q alone"),
        (lambda: list(Sensor(yielding(np.ones((99, 3, 2))))), "Yield streamsense.Block"),
        (lambda: list(Sensor(yielding(Block(np.ones((3, 99), complex), 0)))), r"\(snapshots, antennas, 2\)"),
        (lambda: list(Sensor(yielding(Block(np.ones((3, 99, 2)), 0)))), "has 3 antennas, but a block has shape"),
        (lambda: list(Sensor(yielding(*[Block(np.ones((99, 3, 2)), 0)] * 2))), "starts at snapshot 0, before 99"),
        (lambda: Sensor(Source("mine", "sim", 3, float, Tuning("250k"), iter)), "Give a number"),
        (lambda: Sensor(np.ones((3, 99), complex)), "Detector"),
        (lambda: Sensor(yielding()).set(hop=5), "Choose from pfa"),
        (lambda: Sensor(yielding()).set(gain=5), "cannot be tuned"),
        (lambda: Sensor(yielding()).transmit(2, 1), "stop after start"),
        (lambda: Sensor(yielding()).transmit(1, 2, channel=7), "no channel 7"),
    ],
)
def test_bad_input_names_its_cure(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_paced_sensor_that_may_gather_gives_the_same_decisions_in_fewer_steps():
    settings = Settings.parse({"duration": "0.2s"})

    def batches(delay):
        sensor = Sensor.from_settings(open_source("sim:period=0.1s", settings), settings, Manner(real_time=True))
        sensor.allow_delay(delay)
        with sensor:
            return [step.batch for step in sensor if step.batch is not None]

    prompt = batches(0)
    gathered = batches(0.08)
    assert len(gathered) <= 3
    for column in "sample", "code", "statistic":
        np.testing.assert_array_equal(
            np.concatenate([getattr(batch, column) for batch in gathered]),
            np.concatenate([getattr(batch, column) for batch in prompt]),
        )
