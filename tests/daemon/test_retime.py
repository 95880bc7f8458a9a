"""A real daemon plays a dated recording to a real client."""

import time

import numpy as np
import pytest

import streamsense
from controlled import controlled, until
from forms import START, pair
from processes import PATIENCE, assert_refused, run
from streamsense.blocks import Block, Tuning
from streamsense.sources.playing import Retiming

RATE = 200_000


@pytest.fixture
def dated(tmp_path):
    """Noise in two captures, of 1 s and 0.5 s, which were made an hour apart in 2024."""
    samples = np.random.default_rng(0).normal(0, 300, (3 * RATE // 2, 2, 2)).astype(np.int16)
    captures = (0, {"datetime": "2024-05-01T12:00:00.000Z"}), (RATE, {"datetime": "2024-05-01T13:00:00.000Z"})
    pair(tmp_path / "roof", samples, *captures, rate=RATE)
    return tmp_path / "roof.sigmf-meta"


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_retimed_it_serves_a_controller_through_a_start_a_gap_and_a_loop(dated):
    settings = dated.with_name("roof.toml")
    settings.write_text("retime = true\n")
    launched = time.time()
    with (
        controlled(dated, "--config", settings, "--loop", "--start", "0.5s") as daemon,
        streamsense.Client(daemon.publish, origins="replay", control=daemon.control) as client,
        daemon.subscribe("decision") as decisions,
    ):
        heard = until(decisions, lambda each: each.reason == "loop")
        heard += until(decisions, lambda each: each.reason == "lost_samples")
        heard += until(decisions, lambda each: each.verdict == "idle")
        arrived = time.time()
        wait_for(lambda: client.is_idle(0, max_age=30))

        start = time.time()
        client.transmit(start, start + 30)
        muted = until(decisions, lambda each: each.reason == "transmitting")[-1]
        daemon.process.terminate()
        said = daemon.process.stderr.read()

    times = np.array([each.time for each in heard])
    assert launched < times[0] < times[-1] < arrived
    assert 0 < np.diff(times).min() <= np.diff(times).max() == pytest.approx(256 / RATE, abs=1e-6)
    assert heard[-1].sample > 3600 * RATE
    assert {each.origin for each in heard} == {"replay"}
    assert start - 256 / RATE <= muted.time < start + 30
    assert "--retime" not in said


def test_without_it_every_complaint_names_it(dated, caplog):
    with (
        controlled(dated, "--loop") as daemon,
        streamsense.Client(daemon.publish, origins="replay", control=daemon.control) as client,
    ):
        wait_for(lambda: client.state(0, max_age=30).reason == "stale")
        assert START <= client.state(0).time < START + 10**6
        with pytest.raises(streamsense.InputError, match="run the sensor with --retime"):
            client.transmit(time.time(), time.time() + 1)
        daemon.process.terminate()
        said = daemon.process.stderr.read()

    assert said.count("give --retime") == 1
    assert caplog.text.count("Run it with --retime") == 1


def test_where_it_cannot_serve_it_says_why(dated):
    raw = ("--antennas", 2, "--datatype", "cs16")
    assert_refused(run("run", "-", *raw, "--rate", "1M", "--live", "--retime", "--check", input=""), "--retime", "live")
    dated.with_name("bare.cs16").write_bytes(dated.with_suffix(".sigmf-data").read_bytes())
    assert_refused(run("run", dated.with_name("bare.cs16"), *raw, "--retime", "--speed", "max", "--check"), "--rate")
    assert "Leave --speed out" in run("run", dated, "--retime", "--speed", "max", "--check").stderr


def test_each_block_starts_when_the_one_before_ended_whatever_its_number_date_and_rate():
    samples = np.zeros((100, 2, 2), np.int8)
    blocks = [
        Block(samples, 5000, Tuning(100), epoch=1.0),
        Block(samples, 5100, Tuning(100), epoch=1.001),
        Block(samples[:0], 9000, Tuning(100), "lost_samples", epoch=7.0),
        Block(samples, 9000, Tuning(400)),
        Block(samples, 9100, Tuning(100), "loop", epoch=-3.0),
    ]
    retiming = Retiming()
    retimed = [retiming.retimed(block, started=1000.0) for block in blocks]

    assert [block.epoch + block.first / block.tuning.rate for block in retimed] == [1000, 1001, 1002, 1002, 1002.25]
    assert [(block.first, block.gap) for block in retimed] == [(block.first, block.gap) for block in blocks]
