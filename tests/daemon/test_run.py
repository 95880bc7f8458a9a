import os
import signal
import socket
import time

import numpy as np
import pytest

import streamsense
from processes import PATIENCE, assert_refused, free_endpoint, run, started


def until_last(messages):
    heard = []
    for message in messages:
        heard.append(message)
        if message.kind == "status" and not message.running:
            return heard
    pytest.fail("no last status came")


def test_a_replay_reaches_a_slow_subscriber_whole(tmp_path):
    path, endpoint = tmp_path / "a.cs8", free_endpoint()
    np.random.default_rng(0).integers(-9, 9, (150_063, 2, 2), np.int8).tofile(path)
    options = ("-m", 2, "-n", 64, "--hop", 1, "--speed", "max", "--sensor", "roof", "--wait-for-subscriber")
    with (
        started("run", path, *options, "--publish", endpoint) as daemon,
        streamsense.subscribe(endpoint, timeout=PATIENCE) as messages,
    ):
        heard = [next(messages)]
        time.sleep(1)
        heard += until_last(messages)
        assert daemon.wait(PATIENCE) == 0
    decisions, counters = [m for m in heard if m.kind == "decision"], heard[-1].counters
    expected = streamsense.detect(path, antennas=2, window=64, hop=1)
    assert [m.seq for m in decisions] == list(range(150_000))
    assert [m.verdict for m in decisions] == expected.verdict.tolist()
    assert (heard[-1].reason, counters.windows, counters.occupied) == ("ended", 150_000, expected.occupied.sum())
    assert counters.received == counters.decided == 150_063


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_with_its_last_messages_delivered(number):
    endpoint, before = free_endpoint(), time.time()
    with (
        started("run", "--publish", endpoint, "--wait-for-subscriber") as daemon,
        streamsense.subscribe(endpoint, timeout=PATIENCE) as messages,
    ):
        heard = [next(messages) for _ in range(300)]
        assert all(before < m.time for m in heard if m.kind == "decision")
        # Pacing never runs ahead: no window is decided before it has happened.
        assert all(m.time < time.time() for m in heard if m.kind == "decision")
        daemon.send_signal(number)
        heard += until_last(messages)
        out, errors = daemon.communicate(timeout=PATIENCE)
    assert (daemon.returncode, heard[-1].reason) == (0, "stopped"), errors
    assert heard[-1].counters.windows == sum(m.kind == "decision" for m in heard)
    assert "occupied" in out


def test_a_signal_stops_it_while_standard_input_is_silent():
    endpoint, (theirs, _) = free_endpoint(), os.pipe()
    with (
        started(
            "run", "-", "-m", 2, "--datatype", "cu8", "--rate", "1M", "--publish", endpoint, stdin=theirs
        ) as daemon,
        streamsense.subscribe(endpoint, ["status"], timeout=PATIENCE) as messages,
    ):
        assert next(messages).counters.received == 0
        daemon.terminate()
        assert daemon.wait(PATIENCE) == 0


def test_a_source_that_fails_gives_status_1_and_a_last_message(tmp_path):
    path, endpoint = tmp_path / "a.cs8", free_endpoint()
    path.write_bytes(bytes(4_000_000))
    with (
        started("run", path, "-m", 2, "--rate", "20k", "--publish", endpoint, "--wait-for-subscriber") as daemon,
        streamsense.subscribe(endpoint, timeout=PATIENCE) as messages,
    ):
        next(messages)
        path.write_bytes(b"")
        assert until_last(messages)[-1].reason == "failed"
        assert daemon.wait(PATIENCE) == 1
        assert "became shorter" in daemon.stderr.read()


def test_an_endpoint_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert_refused(run("run", "--publish", f"tcp://127.0.0.1:{taken.getsockname()[1]}"), "--publish")


def test_pacing_needs_a_rate(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((2, 4000), complex))
    assert_refused(run("run", tmp_path / "a.npy", "--publish", free_endpoint()), "--rate", "--speed max")
