"""Listen before talk, and declared transmissions, with a real daemon on a live source."""

import asyncio
import contextlib
import json
import signal
import time

import pytest
import zmq

import air
import streamsense
from controlled import QUIET, controlled, until
from processes import PATIENCE, assert_refused, free_endpoint, run, started

PLAN = "99.99M:100.01M:inside,100.02M:100.2M:partly"
LISTEN = 0.02  # seconds


@pytest.fixture(scope="module")
def rig():
    """A daemon with two labels, whose receiver hears a transmitter that the test keys."""
    transmitter = air.Transmitter()
    with air.Flowgraph(transmitter, tags=True) as flowgraph:
        options = [*flowgraph.options, "-n", 128, "--pfa", 1e-6, "--channel-plan", PLAN, "--transmit-limit", 0.3]
        with controlled(*options) as daemon:
            daemon.transmitter = transmitter
            yield daemon


@pytest.fixture
def client(rig):
    with streamsense.Client(rig.publish, control=rig.control) as client:
        when_clear(client)
        yield client


def when_clear(client, channel=0):
    """Ask until the answer is true, which a busy machine may put off, and give it."""
    deadline = time.monotonic() + PATIENCE
    while not (clearance := client.clear(channel, LISTEN)):
        assert time.monotonic() < deadline, clearance
        time.sleep(0.02)
    return clearance


@contextlib.contextmanager
def dealer(endpoint):
    with zmq.Context() as context, context.socket(zmq.DEALER) as sock:
        sock.linger = 0
        sock.rcvtimeo = 1000 * PATIENCE
        sock.connect(endpoint)
        yield sock


def test_a_quiet_channel_is_clear_and_the_answer_says_how_old_its_samples_are(client):
    clearance = when_clear(client)

    assert (clearance.reason, clearance.channel) == (None, None)
    assert clearance.age >= air.FRAME / air.RATE
    assert 0 <= clearance.unheard < clearance.age


def test_a_request_that_follows_a_transmitter_is_false_though_the_state_was_idle(rig, client):
    for duration in 1e-6, 0.005, 0.05:
        when_clear(client)
        with rig.transmitter.on_air():
            assert not client.clear(0, duration)


def test_a_transmitter_that_starts_during_the_listening_ends_it_at_once(rig, client):
    with rig.transmitter.on_air(after=0.3):
        reply = streamsense.control("clear", rig.control, duration=60)

    assert reply["clear"] is False
    assert reply["took"] < 60


def test_a_label_is_clear_only_if_all_of_it_is_sensed(client):
    assert when_clear(client, "inside")
    assert client.clear("partly", LISTEN).reason == "not_covered"


def test_many_requests_wait_at_once_and_each_is_answered_in_its_own_time(rig, client):
    with dealer(rig.control) as sock:
        sock.send_multipart([b"long", b"", b'{"command":"clear","duration":60,"timeout":1}'])
        for number in range(100):
            sock.send_multipart([b"%d" % number, b"", b'{"command":"clear","duration":"5ms","timeout":0.5}'])
        replies = [sock.recv_multipart() for _ in range(101)]

    answers = {name: json.loads(body) for name, _, body in replies}
    assert len(answers) == 101
    assert answers.pop(b"long")["clear"] is False
    assert all(answer["took"] >= 0.005 for answer in answers.values() if answer["clear"])


def test_the_async_client_gives_the_same_answers_and_cannot_be_taken_for_true_unawaited(rig):
    async def main():
        async with streamsense.AsyncClient(rig.publish, control=rig.control) as client:
            with pytest.raises(TypeError, match="await"):
                bool(client.clear(0, LISTEN))
            async with asyncio.timeout(PATIENCE):
                while True:
                    inside, partly = await asyncio.gather(client.clear("inside", LISTEN), client.clear("partly", 1))
                    if inside:
                        return partly
                    await asyncio.sleep(0.02)

    assert asyncio.run(main()).reason == "not_covered"


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"duration": 0}, "duration cannot be 0"),
        ({"duration": 61}, "up to 60 s"),
        ({"duration": 0.1, "channel": 7}, "no channel 7"),
        ({"duration": 0.1, "channel": "insid"}, "inside"),
        ({}, "duration"),
    ],
)
def test_a_bad_request_is_refused_and_never_true(rig, fields, words):
    with dealer(rig.control) as sock:
        sock.send_json({"command": "clear"} | fields)
        reply = sock.recv_json()

    assert not reply["ok"]
    assert not reply.get("clear")
    assert words in reply["error"]


def test_a_client_takes_a_refusal_for_false(client, caplog):
    assert client.clear(7, LISTEN).reason == "refused"
    assert "no channel 7" in caplog.text


def test_the_command_has_status_0_only_if_the_channel_is_clear(rig, client):
    arguments = "control", "clear", "--for", "5ms", "--endpoint", rig.control, "--timeout", PATIENCE
    partly = run(*arguments, "--channel", "partly")
    tries = (run(*arguments, "--channel", "inside") for _ in range(20))
    inside = next(result for result in tries if result.returncode == 0)

    assert (partly.returncode, partly.stdout.split(" in ")[0]) == (1, "Not clear: not_covered")
    assert inside.stdout.startswith("Clear, by live samples")
    assert_refused(run(*arguments, "--channel", "nowhere"), "nowhere")


def test_a_declared_transmission_keeps_idle_only_up_to_the_limit_and_can_be_cancelled(rig, client):
    with rig.subscribe("state") as states:
        until(states, lambda state: state.channel == 0)
        start = time.time()
        rig.ask("transmit", start=start, stop=start + 60, channel="inside")
        heard = until(states, lambda state: state.channel == 0 and state.verdict == "unknown")

    assert all(state.sent < start + 5 for state in heard if state.verdict == "idle")  # the default limit is 10 s
    assert not client.clear(0, LISTEN)
    assert rig.ask("cancel", channel=0)["cancelled"] == 0
    assert rig.ask("cancel", channel="inside")["cancelled"] == 1
    assert when_clear(client)


def test_the_hold_can_be_set(rig):
    assert rig.ask("set", hold="600ms")["settings"]["hold"] == pytest.approx(0.6, abs=0.003)
    with rig.subscribe("status") as statuses:
        until(statuses, lambda status: status.settings.hold == pytest.approx(0.6, abs=0.003))
    rig.ask("set", hold=0)


def test_a_sensor_that_stands_still_or_is_gone_is_not_clear(rig, client):
    rig.process.send_signal(signal.SIGSTOP)
    try:
        assert client.clear(0, LISTEN, timeout=0.1).reason == "timeout"
    finally:
        rig.process.send_signal(signal.SIGCONT)
    with streamsense.Client(rig.publish, control=free_endpoint()) as lost:
        assert lost.clear(0, LISTEN, timeout=0.05).reason == "timeout"


def test_a_simulation_is_clear_only_for_a_client_that_believes_it():
    with controlled(QUIET, "--pfa", 1e-6) as daemon:
        with streamsense.Client(daemon.publish, control=daemon.control, origins="sim") as trusting:
            assert when_clear(trusting)
        with streamsense.Client(daemon.publish, control=daemon.control) as wary:
            while (clearance := wary.clear(0, LISTEN)).reason != "origin":
                assert not clearance


def test_a_sensor_that_skips_samples_refuses_to_listen():
    control = free_endpoint()
    with (
        started("run", QUIET, "-n", 256, "--hop", 512, "--publish", free_endpoint(), "--control", control),
        pytest.raises(streamsense.InputError, match="--hop"),
    ):
        streamsense.control("clear", control, duration=0.01, timeout=PATIENCE)


def test_a_client_with_no_control_socket_says_what_to_give(rig):
    with streamsense.Client(rig.publish) as client, pytest.raises(streamsense.InputError, match="control="):
        client.clear(0, LISTEN)
