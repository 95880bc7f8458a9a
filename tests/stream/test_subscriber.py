import subprocess
import sys

import pytest

import streamsense
from processes import PATIENCE, free_endpoint
from wire import frame, plain_sensor


@pytest.mark.parametrize(
    ("topics", "expected"),
    [
        (None, [0, 1, 2, 3, 4]),
        ("state", [3]),
        ("Decision/roof", [0, 1]),
        (["decision/roof/1"], [0]),
        (["decision/roof/1/", "status"], [0, 4]),
    ],
)
def test_topics_match_whole_parts_of_the_path(topics, expected):
    frames = [
        frame(seq=0, channel=1),
        frame(seq=1, channel=10),
        frame(seq=2, sensor="roof2", channel=1),
        frame("state", seq=3),
        frame("status", seq=4),
    ]
    with plain_sensor() as (sensor, endpoint), streamsense.subscribe(endpoint, topics, PATIENCE) as heard:
        for _ in topics if isinstance(topics, list) else [topics]:
            sensor.recv()  # arrives before any `next`: subscribing is not put off
        for each in frames * 2:  # the second round shows that nothing else followed the first
            sensor.send(each)
        assert [next(heard).seq for _ in expected * 2] == expected * 2


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ({"topics": "decisions"}, "Did you mean 'decision'"),
        ({"topics": "status/roof/0"}, "status/roof"),
        ({"topics": "decision/*/0"}, "decision/roof/0"),
        ({"topics": "decision/roof/one"}, "decision/roof/0"),
        ({"topics": []}, "None for everything"),
        ({"timeout": -1}, "timeout"),
        ({"endpoint": "5750"}, "HOST:PORT"),
        ({"endpoint": "tcp://127.0.0.1:0"}, "host and port"),
    ],
)
def test_wrong_arguments_are_refused_at_the_call(arguments, cure):
    with pytest.raises(streamsense.InputError, match=cure):
        streamsense.subscribe(**{"endpoint": free_endpoint()} | arguments)


def test_unreadable_frames_are_skipped_with_one_warning(caplog):
    unreadable = [b"", b"\xff\xfe", b"summary/roof/ {}", frame()[:-9], frame(verdict="free"), frame(v=2)]
    unreadable += [frame().replace(b"live", b"\xff"), b'decision/roof/0/ {"x":' + b"[" * 100_000]
    with plain_sensor() as (sensor, endpoint), streamsense.subscribe(endpoint, timeout=PATIENCE) as heard:
        sensor.recv()
        for each in [*unreadable, frame(seq=7)]:
            sensor.send(each)
        assert next(heard).seq == 7
    assert len(caplog.records) == 1


def test_silence_ends_the_iteration_for_good():
    heard = streamsense.subscribe(free_endpoint().removeprefix("tcp://"), timeout=0.05)
    assert list(heard) == list(heard) == []


@pytest.mark.parametrize("how", ["closed", "collected"])
def test_a_subscription_disconnects_when_it_is(how):
    with plain_sensor() as (sensor, endpoint):
        heard = streamsense.subscribe(endpoint, "state")
        assert sensor.recv() == b"\x01state/"
        if how == "closed":
            heard.close()
        else:
            del heard
        assert sensor.recv() == b"\x00state/"


def test_subscribing_imports_no_numerical_library():
    program = (
        "import sys, streamsense\n"
        f"list(streamsense.subscribe({free_endpoint()!r}, timeout=0))\n"
        "print(*{'zmq', 'numpy', 'numba', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True, timeout=PATIENCE) == "zmq\n"
