"""What a client makes of a label, from the states of a real sensor."""

import pytest
from msgspec.structs import replace

from processes import run
from streamsense import Sensor
from streamsense.stream.expiry import Now
from streamsense.stream.messages import decode, encode
from streamsense.stream.trust import Trust
from wire import frame

# The band is from 99.9 to 100.1 MHz.
SIM = "sim:antennas=2,snr=off,seed=1"
OPTIONS = {"rate": "200k", "frequency": "100M", "window": 256, "hold": 0, "guards": "none"}
PLAN = (
    "99.91M:99.92M:part,99.93M:100.03M:several,100.08M:100.2M:beyond,101M:102M:outside,"
    "99.94M:99.96M:touching,99.96M:99.97M:touching,99.905M:99.915M:pieces,100.01M:100.04M:pieces"
)


def believed(states):
    """A client's logic, once it has had two rounds of these states."""
    trust = Trust(("live", "sim", "replay"))
    for second in (0, 1):
        now = Now(second, second)
        for state in states:
            trust.take(decode(encode(replace(state, sent=second, seq=second))), now)
        trust.review(now)
    return lambda label: trust.labelled(label, now)


def last_states(source, **options):
    with Sensor(source, **options) as sensor:
        for _ in sensor:
            states = sensor.states()
            if all(state.verdict == "idle" or state.is_uncovered for state in states):
                return states
    pytest.fail("it was never idle")


def place(state):
    return state.label, state.reason or state.verdict, state.frequency, state.bandwidth


@pytest.mark.parametrize("channels", [1, 4, "plan"])
def test_a_labels_state_has_the_labels_own_centre_and_width(channels):
    state_of = believed(last_states(SIM, duration="6s", channels=channels, channel_plan=PLAN, **OPTIONS))

    assert place(state_of("part")) == ("part", "idle", 99.915e6, 10e3)
    assert place(state_of("several")) == ("several", "idle", 99.98e6, 100e3)
    assert place(state_of("touching")) == ("touching", "idle", 99.955e6, 30e3)
    assert place(state_of("pieces")) == ("pieces", "idle", 100.025e6, 30e3)  # and not the gap between them
    assert place(state_of("beyond")) == ("beyond", "not_covered", 100.14e6, 120e3)
    assert place(state_of("outside")) == ("outside", "not_covered", 101.5e6, 1e6)
    assert state_of("beyond").duty is None


def test_a_recording_that_holds_its_own_plan_places_its_labels(tmp_path):
    path = tmp_path / "split.ssb"
    plan = ("--channels", "plan", "--channel-plan", "99.92M:99.98M:low")
    result = run("record", SIM, path, "--one-bit", "--rate", "200k", "--frequency", "100M", "--duration", 1, *plan)
    assert result.returncode == 0, result.stderr

    state = believed(last_states(path, window=256, hold=0, guards="none"))("low")
    assert (state.frequency, state.bandwidth) == pytest.approx((99.95e6, 60e3), abs=0.01)


def test_a_label_has_the_duty_of_its_busiest_channel_and_is_idle_since_its_last_one_is():
    fields = [{"duty": 0.1, "since": 7.0, "observed": 20}, {"duty": 0.3, "since": 5.0, "observed": 21}, {"since": 9.0}]
    state = believed([decode(frame("state", channel=number, **each)) for number, each in enumerate(fields)])("ISM")

    assert (state.verdict, state.channel, state.duty, state.since) == ("idle", 0, 0.3, 9)


@pytest.mark.parametrize("centres", [[], [None]], ids=["a released sensor", "a fuse of such"])
def test_a_sensor_that_does_not_place_its_labels_leaves_the_channels_frequencies(centres):
    state = believed([decode(frame("state", label_frequencies=centres, label_bandwidths=centres))])("ISM")

    assert place(state) == ("ISM", "idle", 433.92e6, 2.4e6)
