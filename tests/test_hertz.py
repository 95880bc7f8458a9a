"""A number that is plainly not hertz is refused for a receiver, and elsewhere used with a warning."""

from dataclasses import replace

import numpy as np
import pytest

import streamsense
from controlled import QUIET, controlled
from processes import assert_refused, free_endpoint, run
from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

RECEIVER = "soapy:driver=absent"  # opening a source touches no device
SLIPS = [
    ({"frequency": "433.92"}, "433.92M"),
    ({"frequency": 2437}, "2437M"),
    ({"rate": "2.4"}, "2.4M"),
    ({"scan": "868.3M,433.92"}, "433.92M"),
    ({"channel_plan": "433.05:434.79:ISM"}, "433.05M"),
    ({"channel_plan": "433.05:434.79M:-"}, "433.05M"),
]


def opened(spec, **options):
    return open_source(spec, Settings.parse(options))


def unreachable(scheme):
    return free_endpoint().replace("tcp", scheme)


@pytest.mark.parametrize(("options", "cure"), SLIPS)
def test_a_receiver_refuses_it_and_the_simulator_warns_once(options, cure, caplog):
    with pytest.raises(InputError, match=f"write {cure}"):
        opened(RECEIVER, **options)
    assert not caplog.messages
    opened("sim", **options)
    (warning,) = caplog.messages
    assert f"write {cure}" in warning


def test_a_live_stream_may_be_slow_but_has_no_fraction_of_a_hertz():
    stream = {"antennas": 2, "datatype": "cf32"}
    assert opened(unreachable("zmq"), rate=1000, **stream).tuning.rate == 1000
    with pytest.raises(InputError, match=r"write 2\.4M"):
        opened(unreachable("zmq"), rate=2.4, **stream)


def test_ordinary_values_pass_in_silence(caplog):
    opened(RECEIVER, rate="2.4M", frequency="77.5k", channel_plan="0:9k:-,1k:30M:HF")
    streamsense.Detector(4, rate=1000, frequency=0)
    assert not caplog.messages


def test_a_rate_of_one_still_works_for_a_recording_and_in_python(tmp_path, caplog):
    np.random.default_rng(1).integers(-99, 99, (2048, 2, 2), np.int16).tofile(tmp_path / "a.cs16")
    assert streamsense.detect(tmp_path / "a.cs16", antennas=2, rate=1).time.tolist() == [0, 1024]
    streamsense.Detector(4, rate=1)
    streamsense.plan(antennas=4, pfa=0.1, pd=0.9, snr=-10, rate=1)
    opened("sim:rate=1")
    assert sum("rate 1 means 1 Hz" in message for message in caplog.messages) == 4


def test_a_settings_file_is_held_to_the_same(tmp_path):
    (tmp_path / "s.toml").write_text(f'source = "{RECEIVER}"\nfrequency = 433.92')
    assert_refused(run("run", "--config", tmp_path / "s.toml", "--check"), "write 433.92M")


@pytest.mark.parametrize(
    "options",
    [
        {"scan": "433,92M,868,3M"},
        {"scan": "433.92M, 868,3 MHz"},
        {"scan": "433,920,000"},
        {"scan": ["433,92M"]},
        {"frequency": "433,92M"},
        {"channel_plan": "433,05M:434,79M:ISM"},
        {"channel_plan": "433M:434,79M:ISM"},
    ],
)
def test_a_decimal_comma_is_refused_with_the_cure(options):
    with pytest.raises(InputError, match="decimal point"):
        Settings.parse(options)


@pytest.mark.parametrize("scan", ["433000000,868M", "433M,868M", "433e6,868000000", "433000000,868000000Hz"])
def test_a_comma_between_frequencies_is_no_decimal_comma(scan):
    assert Settings.parse({"scan": scan}).scan == (433e6, 868e6)


def test_control_set_warns_the_one_who_asked():
    with controlled(QUIET) as daemon:
        result = run("control", "set", "--frequency", 433.92, "--endpoint", daemon.control, "--timeout", 60)
    assert (result.returncode, "write 433.92M" in result.stderr) == (0, True)


def test_a_running_receiver_is_not_tuned_to_it():
    asked = []
    receiver = replace(opened("sim"), origin="live", tune=asked.append)
    with streamsense.Sensor(receiver) as sensor, pytest.raises(InputError, match=r"write 433\.92M"):
        sensor.set(frequency=433.92)
    assert not asked
