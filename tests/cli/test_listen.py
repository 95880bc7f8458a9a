import json
import signal

import pytest

from processes import PATIENCE, assert_refused, free_endpoint, run, started
from wire import EXAMPLES, frame, plain_sensor


def listen_to(frames, *options):
    """The lines of output and of error from listening until all the frames are heard."""
    with plain_sensor() as (sensor, endpoint), started("listen", endpoint, "--count", len(frames), *options) as process:
        topics = [option for option in options if option.startswith("--topic=")]
        for _ in topics or ["everything"]:
            sensor.recv()
        for each in frames:
            sensor.send(each)
        output, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, errors
    return output.splitlines(), errors.splitlines()


def test_json_is_each_message_as_sent_with_its_kind():
    topics = [f"--topic={kind}" for kind in EXAMPLES]
    output, errors = listen_to([frame(kind) for kind in EXAMPLES], "--json", *topics)
    assert [json.loads(line) for line in output] == [{"kind": kind} | fields for kind, fields in EXAMPLES.items()]
    assert errors == []


def test_each_message_is_one_readable_line():
    blind = frame(seq=1, verdict="unknown", reason="gap", statistic=None, p_value=None, time=None)
    output, _ = listen_to([frame(), blind, frame("state", since=1e300), frame("status", running=False, reason="end")])
    expected = ["23:34:49.444160Z roof/0 occupied 58.3", "unknown gap", "state idle (ISM)", "stopped (end) 25%"]
    for line, words in zip(output, expected, strict=True):
        assert set(words.split()) <= set(line.split())


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_control_characters_from_the_network_never_reach_the_terminal(options):
    (line,), _ = listen_to([frame("state", label="a\x1b[2J\n\x9b\u202eb")], *options)
    assert line.isprintable()
    assert "[2J" in line


def test_losses_and_restarts_are_reported_and_a_late_start_is_not():
    frames = [frame(seq=500), frame("status", seq=9), frame(seq=40, channel=1), frame(seq=504), frame(seq=506)]
    _, errors = listen_to([*frames, frame(run="new", seq=900)])
    assert sorted(" ".join(line.split()[:4]) for line in errors) == [
        "warning: Lost 1 message:",
        "warning: Lost 3 messages:",
        "warning: Sensor roof restarted.",
    ]


def test_lines_reach_a_pipe_at_once_and_ctrl_c_is_quiet():
    with plain_sensor() as (sensor, endpoint), started("listen", endpoint, "--topic", "status") as process:
        assert sensor.recv() == b"\x01status/"
        sensor.send(frame("status"))
        assert "running" in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=PATIENCE), process.returncode) == (("", ""), 0)


def test_a_closed_pipe_ends_it_quietly():
    with plain_sensor() as (sensor, endpoint), started("listen", endpoint) as process:
        sensor.recv()
        process.stdout.close()
        sensor.send(frame())
        assert (process.wait(PATIENCE), process.stderr.read()) == (0, "")


def test_silence_is_mentioned_once_and_the_timeout_ends_it():
    endpoint = free_endpoint()
    result = run("listen", endpoint, "--timeout", "3.2s")
    assert (result.returncode, result.stdout, result.stderr.count(f"Nothing heard from {endpoint}")) == (0, "", 1)


@pytest.mark.parametrize(
    ("option", "value", "cure"),
    [("--topic", "stauts", "'status'"), ("--count", "0", "--count"), ("--timeout", "soon", "--timeout")],
)
def test_a_wrong_option_is_refused(option, value, cure):
    assert_refused(run("listen", free_endpoint(), option, value), cure)
