"""The commands against a Heimdall that runs in real time: old frames, slow retunes, and leaving it alive."""

import contextlib
import json
import signal
import time

import numpy as np
import pytest

import streamsense
from forms import opened
from heimdall_server import LiveHeimdall
from processes import PATIENCE, free_endpoint, run, started
from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.sources.live import LiveReader

LONG = 1.3  # seconds in a frame; longer than --stall-timeout, and than any other source is given to close
QUICK = {"window": 64, "guards": "none", "noise": "white", "hold": 0.2}
QUICK_FLAGS = [word for name, value in QUICK.items() for word in (f"--{name}", value)]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def survived(server):
    assert server.vacant.wait(PATIENCE)
    return not server.died and server.requests[-1] == b"q"


def test_detect_hears_a_transmission_that_began_after_the_last_client_and_leaves_heimdall_alive():
    with LiveHeimdall(LONG, transmitting=True) as server:
        result = run("detect", server.spec, "--duration", "0.8s", "--format", "jsonl")
        assert survived(server)
    assert result.returncode == 0, result.stderr
    assert {json.loads(line)["verdict"] for line in result.stdout.splitlines()} - {"unknown"} == {"occupied"}


@pytest.mark.parametrize(
    ("command", "number", "status"),
    [
        ("detect", signal.SIGTERM, -signal.SIGTERM),
        ("doctor", signal.SIGTERM, -signal.SIGTERM),
        ("record", signal.SIGINT, 0),
    ],
)
def test_a_signal_leaves_heimdall_alive(command, number, status, tmp_path):
    output = [tmp_path / "out"] if command == "record" else []
    with LiveHeimdall(LONG) as server, started(command, server.spec, *output, "--duration", "100s") as process:
        wait_until(lambda: len(server.requests) >= 4)  # a new frame has just come, so the next is far off
        process.send_signal(number)
        assert process.wait(PATIENCE) == status
        assert survived(server)


def test_an_error_of_ours_leaves_heimdall_alive():
    with LiveHeimdall(0.1) as server:
        with pytest.raises(InputError, match="antennas"):
            streamsense.detect(server.spec, antennas=4, duration="1s")
        assert survived(server)


def test_record_holds_nothing_of_the_old_tuning(tmp_path):
    with LiveHeimdall(0.05, retune=0.5, mark=lambda fields: fields["gain"]) as server:
        result = run("record", server.spec, tmp_path / "x", "--frequency", "868M", "--gain", 28, "--duration", "0.1s")
    assert result.returncode == 0, result.stderr
    captures = json.loads((tmp_path / "x.sigmf-meta").read_text())["captures"]
    assert {capture["core:frequency"] for capture in captures} == {868e6}
    assert np.fromfile(tmp_path / "x.sigmf-data", "<f4").reshape(2, -1)[:, 0].tolist() == [280, 280]


@pytest.mark.parametrize("command", ["doctor", "calibrate"])
def test_a_study_is_of_the_frequency_asked_for(command, tmp_path):
    output = ["--output", tmp_path / "c.json"] if command == "calibrate" else []
    with LiveHeimdall(0.1, rate=500_000, retune=0.5) as server:
        result = run(command, server.spec, *output, "--frequency", "868M", "--duration", "0.3s", "--json")
    assert result.returncode == 0, result.stderr
    assert [entry["frequency"] for entry in json.loads(result.stdout)["entries"]] == [868e6]


def test_a_scan_keeps_its_states_through_retunes_that_outlast_any_other_sources(caplog):
    idle = set()
    deadline = time.monotonic() + PATIENCE
    with (
        LiveHeimdall(0.3, retune=3) as server,
        streamsense.Sensor(server.spec, scan="433.92M,868M", dwell=0.25, **QUICK) as sensor,
    ):
        for step in sensor:
            assert time.monotonic() < deadline
            assert all(state.verdict == "idle" for state in step.states if state.frequency in idle)
            idle |= {state.frequency for state in step.states if state.verdict == "idle"}
            if idle == {433.92e6, 868e6}:
                break
    assert "A round of this scan takes 9 s" in caplog.text


def test_frames_that_a_slow_link_delays_alike_are_never_passed_on_as_fresh():
    """Each frame takes 0.7 s to send, and waits as long for the one before it."""
    with LiveHeimdall(0.05, link=0.7) as server:
        reader = LiveReader(opened(server.spec), Settings(), patient=True)
        with contextlib.closing(reader.blocks(10**6)) as blocks:
            for block in blocks:
                assert not block.length
                if block.gap == "behind":
                    break
        assert survived(server)


def test_a_frame_that_waited_for_us_has_the_time_at_which_it_was_on_the_air():
    began = time.monotonic()
    with LiveHeimdall(0.05, mark=lambda fields: fields["end"] - began) as server:
        with contextlib.closing(opened(server.spec).blocks(10**6)) as blocks:
            frames = (block for block in blocks if block.length)
            origins = []
            for count in range(8):
                block = next(frames)
                origins.append(block.samples[0, 0, 0] - (block.first + block.length) / block.tuning.rate)
                time.sleep(0.5 if count == 1 else 0)
        assert block.first > 10 * block.length
    assert np.ptp(origins) < 1e-3


def test_long_frames_give_a_client_a_steady_idle_and_run_leaves_heimdall_alive():
    endpoint = free_endpoint()
    with (
        LiveHeimdall(1.0) as server,
        started("run", server.spec, *QUICK_FLAGS, "--publish", endpoint) as daemon,
        streamsense.Client(endpoint) as client,
    ):
        wait_until(client.is_idle)
        client.wait_for_change(0)
        assert client.wait_for_change(2.2) == []
        daemon.terminate()
        assert daemon.wait(PATIENCE) == 0
        assert survived(server)
