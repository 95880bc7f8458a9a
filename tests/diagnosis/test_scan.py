"""`calibrate` and `doctor` with --scan: every frequency is studied as it would be alone."""

import json
import weakref
from dataclasses import replace

import numpy as np
import pytest

import streamsense
from processes import assert_refused, run
from soapy_driver import Radio
from streamsense.blocks import Block, Source, Tuning
from streamsense.diagnosis.excerpt import study_each_tuning
from streamsense.errors import InputError
from streamsense.pipeline import calibration
from streamsense.settings import Settings

SNAPSHOTS = 60_000
SCAN = ("--scan", "100M,200M", "--duration", f"{SNAPSHOTS}samples")
RATE = 1000.0


def entries(*arguments):
    result = run(*arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["entries"]


def test_a_scans_calibration_serves_the_same_scan(tmp_path):
    source = "sim:snr=off,spur=0"
    path = tmp_path / "c.json"
    reports = entries("calibrate", source, *SCAN, "--output", path)
    assert [entry.frequency for entry in calibration.load(path)] == [100e6, 200e6]
    # A quarter is held out, which is 14 whole windows.
    assert [report["before"]["windows"] for report in reports] == [SNAPSHOTS // 4 // 1024] * 2

    options = {"scan": "100M,200M", "dwell": "50ms", "duration": "0.2s", "pfa": 1e-6}
    plain = streamsense.detect(f"{source},start=1000000", **options)
    calibrated = streamsense.detect(f"{source},start=1000000", calibration=path, **options)
    assert set(plain.channel[plain.occupied]) == {0, 1}
    assert set(calibrated.channel[calibrated.idle]) == {0, 1}
    assert not calibrated.occupied.any()


def test_a_transmitter_at_one_frequency_is_named_and_nothing_is_written(tmp_path):
    source = "sim:snr=10,signal=narrowband,home=200M,period=20ms"
    assert_refused(run("calibrate", source, *SCAN, "--output", tmp_path / "c.json"), "At 200 MHz")
    assert not (tmp_path / "c.json").exists()


def test_a_live_receiver_is_examined_and_calibrated_at_each_frequency(tmp_path):
    quiet = np.random.default_rng(5).normal(0, 300, (2**16, 2, 2))
    phase = 2 * np.pi * np.arange(len(quiet)) / 8
    spur = 300 * np.stack([np.cos(phase), np.sin(phase)], axis=1)[:, None]
    (quiet + spur).astype(np.int16).tofile(tmp_path / "spur.cs16")
    radio = Radio(tmp_path, quiet.astype(np.int16), file2=tmp_path / "spur.cs16", frequency2=200e6)
    receiver = (radio.spec, "--rate", "400k", *SCAN)
    path = tmp_path / "c.json"

    exams = entries("doctor", *receiver)
    found = [(exam["frequency"], exam["snapshots"], len(exam["shared_spurs"])) for exam in exams]
    assert found == [(100e6, SNAPSHOTS, 0), (200e6, SNAPSHOTS, 1)]

    assert [report["filter"] for report in entries("calibrate", *receiver, "--output", path)] == [False, True]
    decisions = streamsense.detect(
        radio.spec, rate="400k", scan="100M,200M", duration="0.5s", calibration=path, pfa=1e-6
    )
    assert set(decisions.channel[decisions.idle]) == {0, 1}
    assert not decisions.occupied.any()


def tunable(reaches, blocks=1000):
    """A source that takes 300 snapshots to go to `reaches(wish)`. Each sample is its frequency in MHz."""
    wish = 100e6

    def tune(change):
        nonlocal wish
        wish = change.frequency

    def read(size):
        for number in range(blocks):
            frequency = 50e6 if number < 3 else reaches(wish)
            yield Block(np.full((100, 2, 2), round(frequency / 1e6), np.int16), 100 * number, Tuning(RATE, frequency))

    return Source("radio", "sim", 2, np.dtype(np.int16), Tuning(RATE, 100e6), read, tune=tune)


def test_each_of_256_frequencies_gets_the_whole_duration_and_only_one_is_in_memory():
    megahertz = list(range(100, 356))
    settings = Settings.parse({"scan": [f"{each}M" for each in megahertz], "duration": "0.25s"})
    arrays = []

    def study(blocks):
        (block,) = blocks
        assert all(earlier() is None for earlier in arrays)
        arrays.append(weakref.ref(block.samples))
        return len(block.samples), np.unique(block.samples).tolist()

    rounding = tunable(lambda wish: wish + 3)
    assert study_each_tuning(rounding, settings, study) == [(250, [each]) for each in megahertz]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (tunable(lambda wish: 100e6), "did not reach 200 MHz, and was last at 100 MHz"),
        (tunable(lambda wish: min(wish, 190e6)), "did not reach 200 MHz, and was last at 190 MHz"),
        (tunable(lambda wish: wish, blocks=2), "did not reach 100 MHz"),
        (replace(tunable(lambda wish: wish), repeatable=False), "once for each"),
        (replace(tunable(lambda wish: wish), tune=None), "can be tuned"),
    ],
)
def test_a_frequency_that_cannot_be_reached_is_an_error(source, words):
    with pytest.raises(InputError, match=words):
        study_each_tuning(source, Settings.parse({"scan": "100M,200M", "duration": "0.25s"}), len)
