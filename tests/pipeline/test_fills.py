"""Samples that a recorder filled in are unknown and teach nothing, and honest samples are never taken for them."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import streamsense
from streamsense.blocks import Block, Source, Tuning
from streamsense.diagnosis.excerpt import excerpt
from streamsense.occupancy.state import StateTracker
from streamsense.onebit.fill_runs import FillRuns
from streamsense.pipeline.calibration import BINS, Correction
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import resolve
from streamsense.sensor.calibration_advice import CalibrationAdvice
from streamsense.sensor.notices import Cause, Causes
from streamsense.sensor.recording import record_one_bit
from streamsense.settings import Settings
from streamsense.stream.trust import Now

TUNING = Tuning(1e6, 868e6)
WINDOW = 1024
LOWEST = -32768


def noise(windows, antennas=2, sigma=200.0, seed=0):
    values = sigma * np.random.default_rng(seed).standard_normal((windows * WINDOW, antennas, 2))
    return np.clip(np.rint(values), LOWEST, 32767).astype(np.int16)


def run(samples, block=2**30, setup=None, **options):
    pipeline = Pipeline(Settings.parse({"pfa": 1e-6} | options), samples.shape[1], TUNING, setup)
    batches = []
    for first in range(0, len(samples), block):
        batches += pipeline.feed(Block(samples[first : first + block], first, TUNING))
    return batches + pipeline.feed(None), pipeline


def decide(samples, **options):
    return Decisions(run(samples, **options)[0])


def source_of(samples):
    def blocks(size):
        for first in range(0, len(samples), size):
            yield Block(samples[first : first + size], first, TUNING)

    return Source("filled", "replay", samples.shape[1], samples.dtype, TUNING, blocks, len(samples))


def counted(samples):
    turns = FillRuns(np.arange(samples.shape[1]), 8).add(samples)
    return [turn.since for turn in turns if turn.begins]


@pytest.mark.parametrize("value", [0, LOWEST])
@pytest.mark.parametrize("antennas", [slice(None), 1])
@pytest.mark.parametrize("options", [{}, {"noise": "white", "guards": "none"}, {"hop": 256}])
def test_exactly_the_windows_that_hold_a_fill_are_filled(value, antennas, options):
    samples = noise(300, antennas=3)
    runs = [(3001, 15), (9100, 252), (9360, 252), (20_400, 100), (150_100, 40_000)]
    for start, length in runs:
        samples[start : start + length, antennas] = value
    batches, pipeline = run(samples, **options)
    decisions = Decisions(batches)

    touched = np.zeros(len(decisions), bool)
    for start, length in runs:
        touched |= (decisions.sample < start + length) & (decisions.sample + WINDOW > start)
    assert (decisions.reason[touched] == "filled").all()
    assert (decisions.verdict[~touched] == "idle").all()
    assert set(pipeline.view().health.values()) <= {"healthy", "unchecked"}
    for level in pipeline.view().levels.values():
        assert level.level == pytest.approx(2 * (200 / 32768) ** 2, rel=0.15)


@pytest.mark.parametrize(
    ("dtype", "middle", "values"),
    [("u1", 127.5, (0, 127, 128)), ("f4", 0.5, (0, LOWEST, -1)), ("i2", 0, (-2048,)), ("i4", 0, (-(2**23), -(2**31)))],
)
def test_each_type_has_its_fill_values(dtype, middle, values):
    samples = (noise(8, antennas=1, sigma=20) + middle).astype(dtype)
    starts = [1000 * (number + 1) for number in range(len(values))]
    for start, value in zip(starts, values, strict=True):
        samples[start : start + 15] = value
    assert counted(samples) == starts


@pytest.mark.parametrize("value", [0, LOWEST])
@pytest.mark.parametrize("kind", ["plain", "long hop", "channels", "three channels", "spur filter"])
def test_a_fill_leaves_no_other_trace_whatever_the_filters_and_the_blocks(kind, value):
    options = {"long hop": {"hop": 3000}, "channels": {"channels": 4}, "three channels": {"channels": 3}}.get(kind, {})
    if kind == "spur filter":
        setup = resolve(Settings(pfa=1e-6), 2, TUNING)
        options = {"setup": replace(setup, correction=Correction(gains=np.ones((2, BINS))))}
    samples = noise(400)
    for start in [0, *range(30_011, 390_000, 41_333)]:
        samples[start : start + 700] = value
    whole = decide(samples, **options)
    assert set(whole.reason) == {None, "filled"}
    assert not whole.occupied.any()
    assert np.mean(whole.verdict == "idle") > 0.6
    assert list(decide(samples, block=3751, **options).reason) == list(whole.reason)


def test_blocks_of_a_few_snapshots_give_the_same_windows():
    samples = noise(8)
    for number in range(1, 8):
        samples[number * WINDOW - 2 * number : number * WINDOW + 9] = 0
    whole = decide(samples).reason
    assert {None, "filled"} == set(whole)
    assert list(decide(samples, block=7).reason) == list(whole)


@pytest.mark.parametrize("sigma", [0.3, 0.5, 1, 3, 30_000, 1e6])
def test_low_gain_and_clipping_are_no_fill(sigma):
    assert counted(noise(300, sigma=sigma)) == []


@pytest.mark.parametrize("frequency", [1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("amplitude", [5e4, 1e7])
def test_a_clipped_carrier_is_no_fill(frequency, amplitude):
    phase = 2 * np.pi * frequency * np.arange(50 * WINDOW)[:, None, None] + [0, -np.pi / 2]
    samples = np.clip(amplitude * np.cos(phase) + noise(50, antennas=1), LOWEST, 32767).astype(np.int16)
    assert (samples == LOWEST).all(axis=2).any()
    assert counted(samples) == []


@pytest.mark.parametrize("scale", [1, 1 / 2048])
@pytest.mark.parametrize("frequency", [1e-4, 1e-2])
def test_a_carrier_that_a_narrower_converter_clipped_is_no_fill(frequency, scale):
    phase = 2 * np.pi * frequency * np.arange(50 * WINDOW)[:, None, None] + [0, -np.pi / 2]
    samples = np.clip(5e4 * np.cos(phase) + noise(50, antennas=1), -2048, 2047).astype(np.int16)
    assert (samples == -2048).all(axis=2).any()
    assert counted(samples if scale == 1 else (scale * samples).astype(np.float32)) == []


def test_signs_as_floats_are_no_fill():
    assert counted(np.where(noise(300) < 0, -1, 1).astype(np.float32)) == []


def test_a_one_bit_source_has_a_fill_only_where_one_was_put():
    samples = np.where(noise(300) < 0, 0, 255).astype(np.uint8)
    assert counted(samples) == []
    samples[5000:7000, 0] = 0
    assert len(counted(samples)) == 1


def test_real_recordings_hold_no_fill(shared):
    for path in (shared / "recordings").glob("*.sigmf-meta"):
        assert "filled" not in streamsense.detect(path).reason


def test_runs_too_short_to_count_seldom_give_occupied():
    windows = 1000
    samples = noise(windows, antennas=4)
    samples.reshape(windows, WINDOW, 4, 2)[:, 500:507] = 0
    decisions = decide(samples, pfa=1e-3)
    assert "filled" not in decisions.reason
    # T is chi-square with 12 degrees and a noncentrality of 12 * 7^2 / 1024, which gives 1.7 alarms in 1,000.
    assert decisions.occupied.sum() <= 1.7 + 5 * 1.7**0.5


def test_a_dead_antenna_is_left_out_and_a_dead_source_is_filled():
    samples = noise(1100, antennas=3)
    samples[:, 2] = 0
    batches, pipeline = run(samples)
    assert pipeline.view().health[2] == "excluded"
    assert (Decisions(batches).verdict[-50:] == "idle").all()
    assert set(decide(np.zeros_like(samples[: 5 * WINDOW])).reason) == {"filled"}


def test_an_antenna_that_dies_is_filled_at_first_and_left_out_in_the_end():
    samples = noise(2100, antennas=3)
    samples[50 * WINDOW :, 2] = 0
    assert list(decide(samples).reason) == [None] * 50 + ["filled"] * 1000 + ["bad_antenna"] * 1000 + [None] * 50


@pytest.mark.parametrize("value", [0, LOWEST])
def test_one_antenna_has_fills_too(value):
    samples = noise(400, antennas=1)
    for window in (100, 300, 305, 310):
        samples[window * WINDOW + 100 :][:252] = value
    decisions = streamsense.detect(source_of(samples))
    assert list(np.flatnonzero(decisions.reason == "filled")) == [100, 300, 305, 310]
    assert not decisions.occupied.any()


def states_of(samples):
    settings = Settings.parse({"hold": 0.25})
    batches, pipeline = run(samples, hold=0.25)
    tracker = StateTracker(settings, pipeline.setup)
    return [state.reason or state.verdict for batch in batches for state in tracker.add(batch, Now.read())]


def test_a_fill_ends_idle_at_once_and_a_transmitter_between_fills_stays_occupied():
    samples = noise(600)
    samples[400 * WINDOW + 100 :][:50] = 0
    assert states_of(samples)[-2:] == ["idle", "filled"]

    samples = noise(600) + noise(600, antennas=1, seed=1)
    samples.reshape(60, -1, 2, 2)[:, 5000:9000] = 0
    states = states_of(samples)
    assert states[-1] == "occupied"
    assert states.count("occupied") == 1


def test_the_cause_names_the_antenna():
    samples = noise(10)
    samples[3100:3300, 1] = 0
    causes = Causes(CalibrationAdvice(source_of(samples), Settings()))
    for batch in run(samples)[0]:
        causes.add(batch)
    assert causes.weightiest() == [(Cause("filled", 1), 1)]


def test_a_one_bit_recording_keeps_a_fill_unknown(tmp_path):
    samples = noise(20)
    samples[3100:3400] = 0
    path = tmp_path / "filled.1bit"
    with path.open("wb") as file:
        record_one_bit(source_of(samples), Settings(), file, threading.Event(), lambda _: None)
    verdicts = streamsense.detect(path, pfa=1e-6).verdict
    assert list(verdicts) == ["idle"] * 3 + ["unknown"] + ["idle"] * 16


def test_an_excerpt_leaves_fills_out(caplog):
    samples = noise(20)
    samples[3100:3400] = LOWEST
    [blocks] = excerpt(source_of(samples), Settings()).values()
    assert [(block.first, block.first + block.length) for block in blocks] == [(0, 3100), (3400, len(samples))]
    assert "300 snapshots cannot be used" in caplog.text
