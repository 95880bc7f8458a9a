import contextlib
import json
import math
import threading
import time

import numpy as np
import pytest
import zmq

import streamsense
from processes import PATIENCE, free_endpoint
from streamsense import InputError, RunError
from streamsense.stream.control_server import ControlServer, check_endpoint
from streamsense.stream.requests import MAX_REQUEST, GetStatus, Set
from streamsense.stream.security import Keys

STATUS = b'{"command":"status"}'


class Sensor:
    """A control server in a thread, which records the changes that reach its handler."""

    def __init__(self, server):
        self.server, self.endpoint, self.changes = server, server.endpoint, []
        self.stop, self.busy, self.skew = threading.Event(), threading.Lock(), 0

    def handle(self, request):
        if isinstance(request, GetStatus):
            return {"status": {"sent": time.time() + self.skew}}
        if isinstance(request, Set) and request.gain is not None:
            raise InputError("It has no gain.") if request.gain else ZeroDivisionError()
        self.changes.append(request)
        return {}

    def run(self):
        while not self.stop.wait(0.001):
            with self.busy:
                self.server.serve(self.handle)


@pytest.fixture
def sensor():
    with ControlServer("127.0.0.1:*", None) as server:
        sensor = Sensor(server)
        (thread := threading.Thread(target=sensor.run)).start()
        yield sensor
        sensor.stop.set()
        thread.join()


@contextlib.contextmanager
def plain(endpoint, kind=zmq.REQ, **options):
    with zmq.Context() as context, context.socket(kind) as sock:
        for name, value in ({"linger": 0, "rcvtimeo": PATIENCE * 1000} | options).items():
            setattr(sock, name, value)
        sock.connect(endpoint)
        yield sock


@pytest.mark.parametrize(("kind", "options"), [(zmq.REQ, {}), (zmq.REQ, {"req_correlate": 1}), (zmq.DEALER, {})])
def test_a_plain_socket_can_make_a_request(sensor, kind, options):
    with plain(sensor.endpoint, kind, **options) as sock:
        sock.send_json({"command": "set", "pfa": 0.01, "window": "2ms"})
        assert sock.recv_json() == {"ok": True}
    assert sensor.changes == [Set(pfa=0.01, window="2ms")]


def test_a_bad_request_gets_an_error_and_reaches_no_handler(sensor):
    with plain(sensor.endpoint) as sock:
        for frames, words in [
            ([b""], "JSON"),
            ([b"\xff\xfe"], "JSON"),
            ([b'{"command":"\xff"}'], "JSON"),
            ([b'{"a":' + b"[" * 4000], "JSON"),
            ([b"[]"], "JSON"),
            ([b"{}"], "no command"),
            ([STATUS, STATUS], "one frame"),
            ([STATUS] * 100, "one frame"),
            ([b'{"command":"stauts"}'], "'status'"),
            ([b'{"command":"set"}'], "nothing to set"),
            ([b'{"command":"set","pfa":0.1,"hop":4}'], "hop"),
            ([b'{"command":"set","pfa":true}'], "pfa"),
            ([b'{"command":"set","pfa":0.1,"expires":1}'], "expired"),
            ([b'{"command":"transmit","start":1}'], "stop"),
            ([b'{"command":"transmit","start":2,"stop":2}'], "after start"),
            ([b'{"command":"transmit","start":2,"stop":62.1}'], "60 s"),
            ([b'{"command":"transmit","start":2,"stop":1e999}'], "range"),
            ([b'{"command":"transmit","start":1,"stop":2,"channel":-1}'], "channel"),
        ]:
            sock.send_multipart(frames)
            reply = sock.recv_json()
            assert reply["ok"] is False
            assert words in reply["error"]
    assert sensor.changes == []


def test_an_oversized_request_is_cut_off_and_the_next_client_is_served(sensor):
    request = b'{"command":"set","pfa":0.1}'
    with plain(sensor.endpoint) as sock:
        sock.send(request.ljust(MAX_REQUEST + 1))
        assert not sock.poll(300)
    assert sensor.changes == []
    with plain(sensor.endpoint) as sock:
        sock.send(request.ljust(MAX_REQUEST))
        assert sock.recv_json() == {"ok": True}


def test_a_peer_that_floods_and_never_reads_holds_nothing_up():
    counts = []

    def handle(request):
        counts[-1] += 1
        return {"padding": "x" * 100_000}

    with ControlServer("127.0.0.1:*", None) as server, plain(server.endpoint, zmq.DEALER, rcvhwm=1) as sock:
        for _ in range(900):
            sock.send(STATUS)
        while sum(counts) < 900:
            counts.append(0)
            server.serve(handle)
            time.sleep(0.001)
    assert max(counts) <= 12


def test_a_failing_handler_gives_an_error_and_serving_goes_on(sensor):
    with pytest.raises(InputError, match="It has no gain"):
        streamsense.control("set", sensor.endpoint, gain=3, timeout=PATIENCE)
    with pytest.raises(InputError, match="unexpectedly"):
        streamsense.control("set", sensor.endpoint, gain=0, timeout=PATIENCE)
    assert streamsense.control("set", sensor.endpoint, window=np.int64(64), timeout=PATIENCE) == {"ok": True}
    assert [change.window for change in sensor.changes] == [64]


def test_a_request_that_timed_out_is_not_carried_out_when_the_sensor_wakes(sensor):
    with sensor.busy:
        for command, fields in [("set", {"pfa": 0.1}), ("transmit", {"start": 1, "stop": 2})]:
            with pytest.raises(RunError, match="No reply"):
                streamsense.control(command, sensor.endpoint, timeout=0.15, **fields)
    time.sleep(0.05)
    streamsense.control("status", sensor.endpoint, timeout=PATIENCE)
    assert sensor.changes == []


def test_a_change_expires_by_the_sensors_clock(sensor):
    sensor.skew = 5000
    streamsense.control("set", sensor.endpoint, pfa=0.1, timeout=100)
    assert 5000 < sensor.changes[0].expires - time.time() <= 5100


def test_the_call_refuses_bad_fields_without_a_sensor():
    for fields in ({}, {"pfa": math.nan}, {"pfa": object()}, {"pfa": "1" * 5000}, {"pfa": 0.1, "timeout": 0}):
        with pytest.raises(InputError):
            streamsense.control("set", free_endpoint(), **fields)


def test_a_reply_from_something_else_is_a_run_error():
    with zmq.Context() as context, context.socket(zmq.REP) as other:
        other.bind("tcp://127.0.0.1:*")
        (thread := threading.Thread(target=lambda: other.send(json.dumps(len(other.recv())).encode()))).start()
        with pytest.raises(RunError, match="not a sensor's"):
            streamsense.control("status", other.last_endpoint.decode(), timeout=PATIENCE)
        thread.join()


def test_only_a_local_endpoint_may_go_without_keys():
    for endpoint in ("localhost:5751", "tcp://127.0.0.2:*", "tcp://[::1]:5751", "ipc:///tmp/control"):
        check_endpoint(endpoint, None)
    for endpoint in ("*:5751", "0.0.0.0:5751", "[::]:5751", "eth0:5751", "192.0.2.1:5751", "127.0.0.1.example:1"):
        check_endpoint(endpoint, Keys(bytes(32), frozenset()))
        with pytest.raises(InputError, match="--key"):
            check_endpoint(endpoint, None)
