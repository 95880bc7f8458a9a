"""Only a sensor that sends no counts is asked for its decisions."""

import itertools
import json
import time

import zmq

from browser import dashboard, get, until
from wire import EXAMPLES, frame, plain_sensor


def released_status():
    """A status with none of the fields that tell of counts or a scan."""
    fields = {name: value for name, value in EXAMPLES["status"].items() if name != "on_request"}
    fields["settings"] = {name: value for name, value in fields["settings"].items() if name not in ("scan", "dwell")}
    return b"status/roof/ " + json.dumps(fields | {"sent": time.time()}).encode()


def test_decisions_stand_in_for_counts_until_the_sensor_is_upgraded():
    subscribed = set()
    numbers = itertools.count()

    def speak(*frames):
        for each in frames:
            sensor.send(each)
        while sensor.poll(0, zmq.POLLIN):
            change = sensor.recv()
            if change[0]:
                subscribed.add(change[1:])
            else:
                subscribed.discard(change[1:])
        return {prefix for prefix in subscribed if prefix.startswith(b"decision")}

    def speak_as_released():
        state = frame("state", sent=time.time(), seq=next(numbers))
        return speak(released_status(), state, frame("status", sensor="mast", sent=time.time()))

    def channel():
        speak_as_released()
        (roof,) = (each for each in json.loads(get(port, "/view").text)["sensors"] if each["name"] == "roof")
        return roof["channels"][0]

    with plain_sensor() as (sensor, endpoint), dashboard(endpoint) as (_, port):
        until(speak_as_released)
        assert speak_as_released() == {b"decision/roof/"}
        assert b"counts/" in subscribed

        def is_counted():
            verdicts = ["occupied", "idle", "idle", "idle", "unknown"]
            speak(*(frame(origin="sim", verdict=verdict) for verdict in verdicts))
            return channel()["duty"] == 0.25

        until(is_counted)
        shown = channel()
        assert abs(shown["duty_seconds"] - shown["duty_windows"] * 1024 / 2.4e6) < 1e-4
        assert abs(shown["statistic"] - 58.3) < 0.01

        until(lambda: not speak(frame("status", run="upgraded", sent=time.time())))
