"""The frozen guard: a live source that repeats itself is not idle, and noise is never taken for one."""

import logging
import threading
from dataclasses import replace

import numpy as np
import pytest

import streamsense
from streamsense.blocks import Block, Source, Tuning
from streamsense.occupancy.state import StateTracker
from streamsense.onebit.codes import FROZEN
from streamsense.pipeline.calibration import BINS, Correction
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.repeats import RepeatFinder, Repeats
from streamsense.pipeline.setup import resolve
from streamsense.sensor.recording import record_one_bit
from streamsense.settings import Settings
from streamsense.stream.trust import Now
from zmq_sink import sink

RATE = 400_000
TUNING = Tuning(RATE, 868e6)
SOON = int(0.2 * RATE)  # the wait for a search, and its echoes


def noise(snapshots, seed=0, antennas=2, sigma=300.0):
    return np.rint(sigma * np.random.default_rng(seed).standard_normal((snapshots, antennas, 2))).astype(np.int16)


def narrow(snapshots, length, seed=0):
    """Noise in about 1 / length of the band."""
    summed = np.cumsum(noise(snapshots + length, seed), axis=0)
    return summed[length:] - summed[:-length]


def one_bit(samples, dtype=np.int16):
    return np.where(samples < 0, -1, 1).astype(dtype)


def looped(buffer, snapshots):
    return np.resize(buffer, (snapshots, *buffer.shape[1:]))


def cut(samples, size=6400, tuning=TUNING):
    return [Block(samples[first : first + size], first, tuning) for first in range(0, len(samples), size)]


def spells(blocks):
    """Those of the last stretch."""
    setup = resolve(Settings(), blocks[0].antennas, blocks[0].tuning, live=True)
    finder = RepeatFinder(setup)
    repeats = Repeats()
    for block in blocks:
        if block.gap:
            repeats = Repeats()
        finder.add(block, setup, repeats)
    return sorted(repeats.since(0))


def sensed(blocks, **options):
    """The batches of a live source, and its states with the sample from which each held."""
    settings = Settings.parse({"guards": "frozen"} | options)
    pipeline = Pipeline(settings, blocks[0].antennas, blocks[0].tuning, expected=True)
    tracker = StateTracker(settings, pipeline.setup)
    batches = [batch for block in blocks for batch in pipeline.feed(block)]
    changes = [state for batch in batches for state in tracker.add(batch, Now.read())]
    return batches, [(state.reason or state.verdict, state.from_sample) for state in changes]


def own_source(samples, origin="live"):
    def blocks(size):
        yield from cut(samples, size)

    return Source("mine", origin, 2, samples.dtype, TUNING, blocks, repeatable=False)


def test_every_period_under_half_a_second_is_found_soon_after_its_first_repeat():
    fresh = noise(RATE)
    drawn = np.random.default_rng(1).integers(2, RATE // 2, 60).tolist()
    for period in [2, 3, 33, 34, 63, 64, 65, 1024, 6400, RATE // 2 - 1, *drawn]:
        found = spells(cut(looped(fresh[:period], RATE)))
        assert [spell.place for spell in found] == [0, 1], period
        assert all(period < spell.start < period + SOON and spell.stop > RATE for spell in found), period


@pytest.mark.parametrize("rate", [None, 2_000, 61.44e6])
def test_the_longest_period_is_half_a_second_at_any_rate(rate):
    half = int((rate or 1e6) / 2)
    fresh = np.frombuffer(np.random.default_rng(2).bytes(4 * half), np.int8).reshape(-1, 2, 2)
    for period, expected in (half - 1, 2), (half, 0):
        pieces = cut(fresh[:period], half // 3, Tuning(rate))
        passes = range(0, 2 * period + 20_000, period)
        blocks = [replace(piece, first=piece.first + start) for start in passes for piece in pieces]
        assert len(spells(blocks)) == expected


@pytest.mark.parametrize(
    "buffer",
    [
        noise(50_001, sigma=0.25),
        one_bit(narrow(50_001, 200)),
        one_bit(noise(50_001), np.float64),
        noise(50_001).astype(">f4"),
        noise(50_001).astype(np.uint8),
    ],
    ids=["mostly zeros", "narrow and one-bit", "one-bit floats", "big-endian", "bytes"],
)
def test_a_repeat_of_any_kind_of_samples_is_found_in_either_layout(buffer):
    samples = looped(buffer, RATE)
    planar = np.ascontiguousarray(samples.transpose(1, 0, 2)).transpose(1, 0, 2)
    found = spells(cut(samples))
    assert [(spell.place, spell.stop > RATE) for spell in found] == [(0, True), (1, True)]
    assert spells(cut(planar)) == found


@pytest.mark.parametrize("fresh", [noise(RATE), one_bit(narrow(RATE, 30))], ids=["white", "narrow"])
def test_what_is_found_does_not_depend_on_the_blocks(fresh):
    samples = np.concatenate([looped(fresh[:777], 50_000), fresh[1000:31_000], looped(fresh[40_000:50_001], 120_000)])
    whole = spells(cut(samples, len(samples)))
    assert [spell.place for spell in whole] == [0, 0, 1, 1]
    for size in 13, 64, 1000:
        assert spells(cut(samples, size)) == whole


def test_fresh_samples_are_never_frozen():
    length = 2 * RATE
    phase = np.pi / 4 * np.arange(length)
    tone = np.stack([np.cos(phase), np.sin(phase)], -1)[:, None]
    code = looped(one_bit(noise(1023)), length)
    stuck = noise(length)
    stuck[:, 1] = 7
    scenes = {
        "white": noise(length),
        "steps of one": noise(length, sigma=0.5),
        "mostly zeros": noise(length, sigma=0.2),
        "nearly all zeros": noise(length, sigma=0.15),
        "one-bit": one_bit(noise(length)),
        "narrow": narrow(length, 100),
        "narrow and one-bit": one_bit(narrow(length, 1000)),
        "a stuck antenna": stuck,
        "a tone far above coarse noise": np.rint(1000 * tone + noise(length) / 1000).astype(np.int16),
        "a one-bit tone": one_bit(300 * tone + noise(length)),
        "a code whose signs repeat": 10_000 * code + noise(length, sigma=0.5),
    }
    assert [name for name, samples in scenes.items() if spells(cut(samples))] == []


@pytest.mark.parametrize(
    ("period", "options"),
    [(RATE // 2 - 1, {}), (30_011, {"channels": 4}), (150_001, {"hold": "0.5s", "window": 256})],
)
def test_a_source_that_repeats_from_the_start_never_turns_idle(period, options):
    blocks = cut(looped(noise(period), 3 * RATE))
    assert "idle" in dict(sensed(blocks, **options | {"guards": "none"})[1])
    assert {reason for reason, _ in sensed(blocks, **options)[1]} == {"starting", "frozen"}


def test_one_antenna_that_freezes_later_is_named_and_idle_returns_after_it():
    samples = noise(5 * RATE, antennas=4)
    start, stop = 2 * RATE, 3 * RATE
    samples[start:stop, 3] = looped(samples[start - 9001 : start, 3], stop - start)
    batches, states = sensed(cut(samples), use_antennas="0,1,3")
    assert [reason for reason, _ in states] == ["starting", "idle", "frozen", "idle"]
    assert start < states[2][1] < start + SOON
    assert stop + RATE <= states[3][1] < stop + RATE + SOON
    named = np.concatenate([batch.doubts.antenna[batch.doubts.code == FROZEN] for batch in batches])
    assert set(named) == {2}


def test_a_repeat_is_found_ahead_of_the_spur_filter():
    settings = Settings.parse({"guards": "frozen"})
    setup = resolve(settings, 2, TUNING, live=True)
    setup = replace(setup, correction=Correction(gains=np.ones((2, BINS), np.float32)))
    decisions = Decisions(Pipeline(settings, 2, TUNING, setup).feed(Block(looped(noise(10_007), RATE), 0, TUNING)))
    later = decisions.sample > 10_007 + SOON
    assert set(decisions.reason[later & ~decisions.occupied]) == {"frozen"}


def test_an_antenna_that_is_left_out_may_repeat():
    samples = noise(2 * RATE, antennas=3)
    samples[:, 1] = looped(np.array([[5, 5], [6, 5]]), len(samples))
    assert [spell.place for spell in spells(cut(samples))] == [1]
    assert [reason for reason, _ in sensed(cut(samples), window=256)[1]] == ["starting", "bad_antenna", "idle"]


def test_a_scan_with_a_dwell_shorter_than_the_buffer_is_never_idle():
    samples = looped(noise(150_001), 4 * RATE)
    blocks = cut(samples, 40_000)
    tunings = [TUNING, replace(TUNING, frequency=870e6)]
    blocks = [replace(block, tuning=tunings[number % 2], gap="retune") for number, block in enumerate(blocks)]
    assert "idle" in dict(sensed(blocks, scan="868M,870M", guards="none")[1])
    assert {reason for reason, _ in sensed(blocks, scan="868M,870M")[1]} == {"starting", "frozen"}


@pytest.mark.parametrize(("gap", "expected"), [("overflow", 2), ("reconnected", 0)])
def test_samples_are_remembered_over_a_loss_but_not_from_another_connection(gap, expected):
    samples = noise(50_000)
    assert len(spells([Block(samples, 0, TUNING), Block(samples, 60_000, TUNING, gap)])) == expected


def test_one_frame_that_is_sent_again_and_again_is_found_though_it_is_over_half_a_second():
    frame = noise(int(0.8 * RATE)).tobytes()
    options = {"antennas": 2, "datatype": "cs16", "rate": RATE, "duration": "2s", "guards": "frozen"}
    with sink(lambda: [frame] * 3) as name:
        decisions = streamsense.detect(name, **options)
    later = decisions.sample > 0.8 * RATE + SOON
    assert set(decisions.reason[later & ~decisions.occupied]) == {"frozen"}


@pytest.mark.parametrize("origin", ["live", "replay"])
def test_the_guard_is_in_force_on_a_live_source_only(origin):
    with streamsense.Sensor(own_source(looped(noise(20_000), RATE), origin)) as sensor:
        reasons = {reason for step in sensor for reason in step.decisions.reason}
        assert ("frozen" in sensor.status().guards) == (origin == "live")
    assert ("frozen" in reasons) == (origin == "live")


def test_the_papers_test_on_a_live_source_gets_a_warning_unless_it_only_records(tmp_path, caplog):
    caplog.set_level(logging.WARNING)
    samples = noise(4096)
    streamsense.Sensor(own_source(samples))
    streamsense.Sensor(own_source(samples, "replay"), noise="white")
    with open(tmp_path / "bits", "wb") as file:
        record_one_bit(own_source(samples), Settings(), file, threading.Event(), lambda _: None)
    assert not caplog.messages

    streamsense.Sensor(own_source(samples), noise="white")
    streamsense.Sensor(own_source(samples), noise="white", guards="frozen")
    unguarded, guarded = caplog.messages
    assert "no health checks and no guards" in unguarded
    assert "--noise measured" in unguarded
    assert "no health checks," in guarded
