"""The commands beside the test driver, as real processes."""

import contextlib
import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import streamsense
from processes import PATIENCE, assert_refused, environment, free_endpoint, run, started
from soapy_driver import DRIVER, Radio, install
from streamsense.sensor.advice import Adviser

WINDOW = 1024
# A loop as long as a window: every unbroken window holds the same snapshots, so it has the same statistic.
LOOP = np.random.default_rng(3).integers(-999, 999, (WINDOW, 4, 2), np.int16)


def whole_statistic():
    return streamsense.rao_statistic((LOOP[..., 0] + 1j * LOOP[..., 1]).T)


@contextlib.contextmanager
def sensing(radio, *options):
    endpoint = free_endpoint()
    with (
        started(
            "run", radio.spec, "--rate", "200k", *options, "--publish", endpoint, "--wait-for-subscriber"
        ) as daemon,
        streamsense.subscribe(endpoint, ["decision"], timeout=PATIENCE) as messages,
    ):
        yield daemon, messages


def until(messages, wanted):
    heard, deadline = [], time.monotonic() + PATIENCE
    while not heard or not wanted(heard[-1]):
        assert time.monotonic() < deadline
        heard.append(next(messages))
    return heard


def test_the_decisions_are_those_from_the_file(tmp_path):
    samples = np.random.default_rng(4).integers(-999, 999, (60 * WINDOW, 3, 2), np.int16)
    samples[20_000:40_000] += samples[20_000:40_000, :1]
    radio = Radio(tmp_path, samples, short=1, habit="uhd", buffer=PATIENCE)
    expected = streamsense.detect(radio.file, antennas=3, rate="200k")
    with sensing(radio, "-m", 3) as (_, messages):
        heard = until(messages, lambda m: m.verdict != "unknown")[-1:] + [next(messages) for _ in range(59)]
    assert {"idle", "occupied"} <= set(expected.verdict)
    assert [(m.sample, m.verdict) for m in heard] == list(zip(expected.sample, expected.verdict, strict=True))
    assert [m.statistic for m in heard] == pytest.approx(expected.statistic)


def test_each_fault_gives_unknown_and_no_window_over_it_and_then_recovery(tmp_path):
    radio = Radio(tmp_path, LOOP, short=1, habit="uhd", buffer=PATIENCE)
    radio.unplug()
    heard = []

    def expect(reason):
        heard.extend(until(messages, lambda m: m.reason == reason))
        assert heard[-1].verdict == "unknown"
        if reason == "disconnected":
            with contextlib.suppress(FileNotFoundError):
                radio.plug_in()
        heard.extend(until(messages, lambda m: m.verdict == "idle"))

    with sensing(radio, "--noise", "white") as (daemon, messages):
        expect("disconnected")
        for fault, amount, reason in [
            ("overflow", 333, "overflow"),
            ("corrupt", 333, "lost_samples"),
            ("jump", 333, "lost_samples"),
            ("step", -3, "lost_samples"),
            ("silence", 1.2, "stalled"),
            ("hang", 1.2, "stalled"),
            ("error", 0, "disconnected"),
        ]:
            radio.command(fault, amount)
            expect(reason)
        radio.unplug()
        expect("disconnected")
        daemon.terminate()
        assert daemon.wait(PATIENCE) == 0
    statistics = [m.statistic for m in heard if m.verdict != "unknown"]
    assert statistics == pytest.approx([whole_statistic()] * len(statistics))
    assert radio.calls().count("make") == radio.calls().count("unmake") == 3


def test_health_is_unchecked_whenever_there_are_no_samples_to_check(tmp_path, caplog):
    samples = LOOP.copy()
    samples[:, 3] = 0
    radio = Radio(tmp_path, samples, buffer=PATIENCE)
    radio.unplug()
    unchecked = dict.fromkeys(range(4), "unchecked")
    adviser = Adviser()

    def health_once(condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline
            sensor.step(0.05)
        status = sensor.status()
        adviser.review(status, sensor.tally)
        return status.health

    caplog.set_level("INFO")
    with streamsense.Sensor(radio.spec, antennas=4, rate="1M", window=256, guards="none") as sensor:
        assert sensor.status().health == unchecked
        for _ in range(2):
            assert health_once(lambda: sensor.states()[0].reason == "disconnected") == unchecked
            radio.plug_in()
            health = health_once(lambda: sensor.status().health[3] == "excluded")
            assert health == {0: "healthy", 1: "healthy", 2: "healthy", 3: "excluded"}
            radio.unplug()
    assert caplog.text.count("left out") == 1


def test_sigterm_ends_it_while_the_driver_hangs(tmp_path):
    radio = Radio(tmp_path, LOOP)
    radio.command("hang", 10 * PATIENCE, at=5000)
    with sensing(radio, "--noise", "white") as (daemon, messages):
        until(messages, lambda m: m.reason == "stalled")
        daemon.terminate()
        assert daemon.wait(PATIENCE) == 0
    assert radio.calls()[-1] == "hang"


def test_an_absent_receiver_is_fatal_if_it_is_required(tmp_path):
    radio = Radio(tmp_path, LOOP)
    radio.unplug()
    result = run("run", radio.spec, "--require-receiver", "--publish", free_endpoint())
    assert result.returncode == 1
    assert "cannot be opened (the device has gone)" in result.stderr


@pytest.mark.parametrize(
    ("habit", "options", "words"), [("uhd", ["--port", "LNAW"], "no --port 'LNAW'"), ("lime", [], "such as --rate 2M")]
)
def test_a_setting_that_the_device_cannot_meet_ends_the_daemon(tmp_path, habit, options, words):
    radio = Radio(tmp_path, LOOP, habit=habit)
    result = run("run", radio.spec, *options, "--publish", free_endpoint())
    assert result.returncode == 2
    assert words in result.stderr
    assert radio.calls().count("make") == 1


def test_a_check_touches_no_device(tmp_path):
    radio = Radio(tmp_path, LOOP)
    assert (run("run", radio.spec, "--check").returncode, radio.calls()) == (0, [])


def test_devices_lists_each_by_the_source_that_opens_it():
    install()
    (device,) = json.loads(run("devices", DRIVER, "--json").stdout)["devices"]
    assert device["source"] == f"soapy:{DRIVER},serial={device['details']['serial']}"
    assert run("devices", DRIVER).stdout == f"{device['source']}  Test receiver\n"
    nothing = run("devices", "driver=streamsense_none")
    assert (nothing.returncode, nothing.stdout) == (0, "")
    assert "No receiver" in nothing.stderr


def test_without_the_library_the_error_says_how_to_install_it_and_the_rest_works(tmp_path):
    without = environment(STREAMSENSE_SOAPY_LIBRARY=str(tmp_path / "libSoapySDR.so"))
    assert_refused(run("run", f"soapy:{DRIVER}", "--check", env=without), "apt install")
    assert_refused(run("devices", DRIVER, env=without), "apt install")
    assert run("run", "sim", "--check", env=without).returncode == 0


def test_a_library_with_the_older_abi_gives_the_same_decisions(tmp_path):
    radio, old = Radio(tmp_path, LOOP), tmp_path / "old.so"
    source = Path(__file__).with_name("abi_0_7.cpp")
    flags = ["-std=c++17", "-shared", "-fPIC", "-Wl,--no-as-needed", "-lSoapySDR"]
    subprocess.run(["g++", source, "-o", old, *flags], check=True)
    options = "--noise", "white", "--duration", f"{WINDOW}samples", "--format", "jsonl"
    result = run("detect", radio.spec, *options, env=environment(STREAMSENSE_SOAPY_LIBRARY=str(old)))
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout.splitlines()[-1])["statistic"] == pytest.approx(whole_statistic())
