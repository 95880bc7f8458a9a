"""A status says what is wrong in the words of the log."""

import time

import numpy as np
import pytest

import streamsense
from processes import PATIENCE
from streamsense.errors import ReceiverError
from streamsense.sensor.advice import Adviser
from streamsense.sensor.faults import Faults
from streamsense.stream.messages import decode, to_json
from wire import frame


def test_a_stuck_antenna_is_suspect_and_then_excluded_and_each_is_logged_once(caplog):
    adviser = Adviser()
    seen = {}
    with streamsense.Sensor("sim:stuck=1,snr=off,rate=100k", window=256, duration="8s") as sensor:
        for _ in sensor:
            status = sensor.status()
            for _ in range(2):
                adviser.review(status, sensor.tally)
            seen |= {fault.reason: fault for fault in status.faults if fault.antenna == 1}
            assert status.notices == []
    assert [(reason, fault.channels) for reason, fault in seen.items()] == [("suspect", [0]), ("excluded", [])]
    for fault in seen.values():
        assert caplog.text.count(fault.text) == 1


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("soapy:driver=cloud,password=open sesame,serial=7", "soapy:driver=cloud,password=***,serial=7"),
        ("cloud://ann:sesame@host:1/a?API_KEY=sesame", "cloud://***@host:1/a?API_KEY=***"),
        ("soapy:driver=uhd,addr=10.0.0.2", "soapy:driver=uhd,addr=10.0.0.2"),
    ],
)
def test_a_receiver_s_own_error_is_in_the_status_without_its_secrets(name, shown):
    def blocks(size):
        raise ReceiverError(f"{name} is unplugged. Plug it in.")

    source = streamsense.Source(name, "live", 4, np.dtype(np.float32), streamsense.Tuning(1e5), blocks)
    deadline = time.monotonic() + PATIENCE
    with streamsense.Sensor(source) as sensor:
        while sensor.states()[0].reason != "disconnected":
            assert time.monotonic() < deadline
            sensor.step(0.05)
        status = sensor.status()
    (fault,) = status.faults
    assert (status.source, fault.channels) == (shown, [0])
    assert "unplugged. Plug it in." in fault.text
    assert b"sesame" not in to_json(status)


def test_dropped_snapshots_stay_a_fault_for_a_minute(monkeypatch):
    faults = Faults(pipeline=None, live_reader=None)
    status = decode(frame("status"))

    def found(seconds, dropped):
        monkeypatch.setattr("streamsense.sensor.faults.time.monotonic", lambda: seconds)
        status.counters.dropped = dropped
        return [fault.text for fault in faults.find(status, [])]

    assert found(0, dropped=0) == []
    (text,) = found(1, dropped=700)
    assert "700 snapshots dropped" in text
    assert found(60, dropped=700) == [text]
    assert found(62, dropped=700) == []
