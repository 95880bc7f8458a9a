"""Heimdall and ZeroMQ input through the real commands."""

import contextlib
import itertools
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import streamsense
from heimdall_server import Heimdall, frame, frames_of
from live_blocks import refusing_port
from processes import PATIENCE, free_endpoint, run, started
from zmq_sink import sink, tagged_frames

RNG = np.random.default_rng(2)
X = RNG.standard_normal((40 * 1024, 5, 2), np.float32)
X[20 * 1024 :] += RNG.standard_normal((20 * 1024, 1, 2), np.float32)
OPTIONS = ("--antennas", 5, "--datatype", "cf32", "--rate", "1.2M", "--frequency", "433.92M")
FIELDS = ("sample", "verdict", "reason", "statistic", "threshold", "p_value", "frequency", "bandwidth")
SERVER = """
import sys, daemon.test_network_sources as t
with t.serving(*sys.argv[1:], stalls=True) as s: print(s); input()
"""


@contextlib.contextmanager
def serving(kind, port=0, frames=None, stalls=False):
    """Each client gets X, and then no more samples."""
    if kind == "heimdall":
        with Heimdall(lambda: frames or frames_of(X, 5000), int(port), stalls=stalls) as server:
            yield server.spec
    else:
        with sink(lambda: frames or tagged_frames(X.tobytes(), 8, 4096), int(port) or "*") as spec:
            yield spec


@contextlib.contextmanager
def server_process(kind, port=0):
    """Killed on leaving."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": Path(__file__).parents[1]}
    with subprocess.Popen([sys.executable, "-uc", SERVER, kind, str(port)], **pipes) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.kill()


@contextlib.contextmanager
def sensing(spec):
    endpoint = free_endpoint()
    with (
        started("run", spec, *OPTIONS, "--publish", endpoint, "--wait-for-subscriber") as daemon,
        streamsense.subscribe(endpoint, ["decision"], timeout=PATIENCE) as messages,
    ):
        yield daemon, messages


def until(messages, condition):
    """The first message that meets the condition. All before it must be unknown."""
    deadline = time.monotonic() + PATIENCE
    while not condition(message := next(messages)):
        assert message.verdict == "unknown"
        assert time.monotonic() < deadline
    return message


def all_of_x(messages):
    heard = [until(messages, lambda message: message.verdict != "unknown"), *itertools.islice(messages, 39)]
    return [[message.sample - heard[0].sample, *(getattr(message, name) for name in FIELDS[1:])] for message in heard]


def detected(spec):
    result = run("detect", spec, *OPTIONS, "--duration", f"{len(X)}samples", "--format", "jsonl")
    assert result.returncode == 0, result.stderr
    return [[json.loads(line)[name] for name in FIELDS] for line in result.stdout.splitlines()]


@pytest.fixture(scope="module")
def from_file(tmp_path_factory):
    X.tofile(path := tmp_path_factory.mktemp("network") / "x.cf32")
    decisions = detected(path)
    assert [decision[1] for decision in decisions] == ["idle"] * 20 + ["occupied"] * 20
    return decisions


@pytest.mark.parametrize("kind", ["heimdall", "zmq"])
def test_detect_gives_the_decisions_of_a_file(kind, from_file):
    with serving(kind) as spec:
        assert detected(spec) == from_file


@pytest.mark.parametrize("kind", ["heimdall", "zmq"])
def test_run_gives_the_decisions_of_a_file_through_a_stall_a_kill_and_an_oversized_frame(kind, from_file):
    oversized = frame(cpi_length=2**31) if kind == "heimdall" else bytes(10 * 2**20)
    with contextlib.ExitStack() as stack:
        with server_process(kind) as spec:
            daemon, messages = stack.enter_context(sensing(spec))
            assert all_of_x(messages) == from_file
            until(messages, lambda message: message.reason == "stalled")
        until(messages, lambda message: message.reason == "disconnected")
        port = spec.rpartition(":")[2]
        with serving(kind, port):
            # The sample numbers are others now, so other windows measure kappa and the statistics differ a little.
            for again, expected in zip(all_of_x(messages), from_file, strict=True):
                assert (again[:3], again[6:]) == (expected[:3], expected[6:])
                assert again[3:5] == pytest.approx(expected[3:5], rel=0.05)
        with serving(kind, port, [oversized]):
            lines = (line for line in daemon.stderr if "MiB" in line)
            assert spec in next(lines)
            assert next(messages).verdict == "unknown"
        daemon.terminate()
        assert daemon.wait(PATIENCE) == 0


@pytest.mark.parametrize(("kind", "words"), [("heimdall", "out_data_iface_type"), ("zmq", "Nothing answers")])
def test_an_absent_receiver_is_fatal_if_it_is_required(kind, words):
    with refusing_port() as port:
        result = run("run", f"{kind}://127.0.0.1:{port}", *OPTIONS, "--publish", free_endpoint(), "--require-receiver")
    assert result.returncode == 1
    assert words in result.stderr
