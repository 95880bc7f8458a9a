"""The clients on real sockets, against a sensor made of plain pyzmq."""

import asyncio
import contextlib
import signal
import subprocess
import sys
import threading
import time

import pytest

import streamsense
from processes import PATIENCE
from streamsense.stream.publisher import Publisher
from streamsense.stream.security import make_keys, server_keys
from wire import frame, plain_sensor

WAIT = 20  # seconds; only a failure reaches it


def state(**fields):
    return frame("state", **{"sent": time.time(), "valid_for": 60} | fields)


@pytest.fixture
def connected():
    with plain_sensor() as (sensor, endpoint), streamsense.Client(endpoint) as client:
        assert sensor.recv() == b"\x01state/"
        yield sensor, client


def until(client, condition):
    while not condition():
        assert client.wait_for_change(WAIT)


def test_idle_channels_come_longest_idle_first_and_within_max_age(connected):
    sensor, client = connected
    assert (client.is_idle(0), client.idle_channels(), client.wait_for_change(0.01)) == (False, [], [])
    sensor.send(state(channel=0, since=30, observed=time.time()))
    sensor.send(state(channel=1, since=10, verdict="occupied"))
    sensor.send(b"state/roof/1/ not JSON")
    sensor.send(state(channel=2, since=20, observed=time.time() - 100))
    sensor.send(state(channel=3, since=40, observed=None))
    until(client, lambda: client.is_idle(3))

    assert client.idle_channels() == [2, 0, 3]
    assert client.idle_channels(max_age=50) == [0]
    assert client.state(2, max_age=50).reason == "stale"
    assert client.state("ISM").verdict == "occupied"


@pytest.mark.parametrize("kind", [streamsense.Client, streamsense.AsyncClient])
def test_by_duty_the_least_busy_come_first_and_of_equals_the_longest_idle(kind):
    duties_and_ages = [(0.5, 10), (None, 5), (0.0, 40), (0.5, 8), (None, 1), (0.01, 30)]
    with plain_sensor() as (sensor, endpoint), contextlib.closing(kind(endpoint)) as client:
        sensor.recv()
        sensor.send(state(channel=9, duty=0.0, verdict="occupied"))
        for channel, (duty, since) in enumerate(duties_and_ages):
            sensor.send(state(channel=channel, duty=duty, since=since, observed=time.time() - 100 * channel))
        deadline = time.monotonic() + WAIT
        while not client.is_idle(5) and time.monotonic() < deadline:
            time.sleep(0.01)

        assert client.idle_channels(by="duty") == [2, 5, 3, 0, 4, 1]
        assert client.idle_channels(by="duty", max_age=350) == [2, 3, 0, 1]
        assert client.idle_channels() == client.idle_channels(by="since") == [4, 1, 3, 0, 5, 2]
        with pytest.raises(streamsense.InputError, match=r"by cannot be 'best'.*duty"):
            client.idle_channels(by="best")


def test_waiting_ends_when_a_state_expires(connected):
    sensor, client = connected
    sent = time.time()
    sensor.send(state(sent=sent, valid_for=0.6))

    assert [each.verdict for each in client.wait_for_change(WAIT)] == ["idle"]
    assert [each.reason for each in client.wait_for_change(WAIT)] == ["expired"]
    assert time.time() - sent > 0.59


def test_a_flood_of_decisions_loses_no_state(connected):
    sensor, client = connected
    decision = frame("decision")
    for seq in range(100):
        for _ in range(1000):  # the sensor's queue holds no more
            sensor.send(decision)
        sensor.send(state(seq=seq, verdict=("idle", "occupied")[seq % 2]))
    until(client, lambda: client.state(0).seq == 99)

    assert (client.state(0).verdict, client.lost) == ("occupied", 0)


def test_a_controller_that_sleeps_wakes_to_the_newest_state(connected):
    sensor, client = connected
    for seq in range(500):
        sensor.send(state(seq=seq))
    sensor.send(state(seq=500, verdict="occupied"))
    sensor.send(state(channel=1, valid_for=0.4))
    time.sleep(0.5)

    assert [client.state(channel).verdict for channel in (0, 1)] == ["occupied", "unknown"]


def test_an_idle_that_sat_in_the_buffers_of_a_stopped_process_is_not_believed():
    program = (
        "import sys, streamsense; client = streamsense.Client(sys.argv[1]); input();"
        "print(client.wait_for_change()[0].reason, client.is_idle(0), 'numpy' in sys.modules)"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with (
        plain_sensor() as (sensor, endpoint),
        subprocess.Popen([sys.executable, "-c", program, endpoint], text=True, **pipes) as controller,
    ):
        try:
            sensor.recv()
            controller.send_signal(signal.SIGSTOP)
            time.sleep(0.1)
            sensor.send(state(valid_for=0.4))
            time.sleep(0.5)
            controller.send_signal(signal.SIGCONT)
            output, errors = controller.communicate("\n", PATIENCE)
        finally:
            controller.kill()

    assert output == "expired False False\n"
    assert "held up" in errors


def test_closing_makes_everything_unknown_and_ends_a_wait(connected):
    sensor, client = connected
    sensor.send(state())
    client.wait_for_change(WAIT)
    threading.Timer(0.05, client.close).start()

    assert [each.reason for each in client.wait_for_change()] == ["closed"]
    assert not client.is_idle(0)
    with pytest.raises(streamsense.RunError, match="closed"):
        client.wait_for_change()
    assert sensor.recv() == b"\x00state/"


def test_a_client_that_is_dropped_disconnects():
    with plain_sensor() as (sensor, endpoint):
        client = streamsense.Client(endpoint)
        sensor.recv()
        del client

        assert sensor.recv() == b"\x00state/"


def test_the_asyncio_client_lets_other_tasks_run_and_survives_cancelling():
    async def main(sensor, endpoint):
        async with streamsense.AsyncClient(endpoint, origins="sim") as client:
            sensor.recv()
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(client.wait_for_change(), 0.02)
            assert await client.wait_for_change(0.01) == []
            asyncio.get_running_loop().call_later(0.05, lambda: sensor.send(state(origin="sim", valid_for=0.6)))
            assert [each.verdict for each in await client.wait_for_change(WAIT)] == ["idle"]
            assert client.is_idle(0) is True
            assert [each.reason for each in await client.wait_for_change(WAIT)] == ["expired"]

    with plain_sensor() as (sensor, endpoint):
        asyncio.run(main(sensor, endpoint))


def test_wrong_arguments_are_named(connected):
    sensor, client = connected
    endpoint = sensor.last_endpoint.decode()
    for word, call in [
        ("origins", lambda: streamsense.Client(endpoint, origins=["simulated"])),
        ("origins", lambda: streamsense.Client(endpoint, origins=[])),
        ("channel", lambda: client.is_idle(None)),
        ("max_age", lambda: client.is_idle(0, max_age=float("nan"))),
        ("timeout", lambda: client.wait_for_change(-1)),
    ]:
        with pytest.raises(streamsense.InputError, match=word):
            call()


def test_only_a_client_with_an_allowed_key_hears_of_an_idle_channel(tmp_path):
    (server, server_secret), (friend, friend_secret), (_, other_secret) = (make_keys(tmp_path / n) for n in "abc")
    with (
        Publisher("tcp://127.0.0.1:*", keys=server_keys(server_secret, friend)) as sensor,
        streamsense.Client(sensor.endpoint, key=other_secret, server_key=server) as other,
        streamsense.Client(sensor.endpoint, key=friend_secret, server_key=server) as client,
    ):
        sensor.wait_for_subscriber()
        sensor.send(state())
        until(client, client.is_idle)

        assert other.wait_for_change(0.1) == []
