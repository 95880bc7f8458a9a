"""`doctor`, `threshold` and `plan` with one antenna."""

import json
import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import streamsense
from streamsense.cli import calibrate, doctor
from streamsense.diagnosis.doctor.exam import examine
from streamsense.diagnosis.doctor.findings import findings
from streamsense.diagnosis.excerpt import excerpt
from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

SNAPSHOTS = 2**16
OPTIONS = ["--antennas", "1", "--rate", "10k"]  # so low that any machine keeps up


def noise(sigma=10.0, seed=0):
    return sigma * np.random.default_rng(seed).standard_normal((SNAPSHOTS, 2))


def written(path, values):
    np.clip(np.rint(values + 127.5), 0, 255).astype(np.uint8).tofile(path)
    return str(path)


def said(command, *arguments):
    result = CliRunner().invoke(command.command, list(arguments), catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def kinds(path, *more):
    (entry,) = json.loads(said(doctor, path, *OPTIONS, "--json", *more))["entries"]
    assert (entry["pfa"], entry["pairs"]) == (None, [])
    assert "terminators" not in json.dumps(entry)
    return {finding["kind"]: finding["severity"] for finding in entry["findings"]}


def test_the_command_that_doctor_prints_makes_the_receiver_ready_until_it_changes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = written(tmp_path / "an empty channel.cu8", noise())
    assert kinds(path) == {"uncalibrated": "problem"}
    report = said(doctor, path, *OPTIONS)
    assert "1 antenna," in report
    assert "Pfa" not in report
    assert "Pairs" not in report
    (command,) = re.findall("`streamsense calibrate (.*)`", report)
    said(calibrate, *shlex.split(command))

    calibrated = ("--calibration", "empty.json")
    assert kinds(written(tmp_path / "later.cu8", noise(seed=1)), *calibrated) == {}
    assert kinds(written(tmp_path / "louder.cu8", noise(16)), *calibrated)["stands_out"] == "problem"
    assert kinds(written(tmp_path / "quieter.cu8", noise(4)), *calibrated) == {"level_fell": "problem"}
    assert kinds(written(tmp_path / "signs.cu8", 0.5 * np.sign(noise())), *calibrated)["no_level"] == "warning"


TURNS = 2 * np.pi * 0.2 * np.arange(SNAPSHOTS)
TONE = np.stack([np.cos(TURNS), np.sin(TURNS)], axis=1)
BURST = np.where(np.arange(SNAPSHOTS) // 4096 == 9, 4, 1)[:, None]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (noise(60), ["unfit", "clipping"]),
        (noise(20), ["headroom"]),
        (noise(0.8), ["low_gain"]),
        (noise(0.4), ["unfit", "low_gain"]),
        (noise() + 2, ["offset"]),
        (noise() + 5 * TONE, ["spur"]),
        (noise(5) * BURST, ["bursts"]),
    ],
)
def test_each_fault_gives_its_own_finding(tmp_path, values, expected):
    assert sorted(kinds(written(tmp_path / "a.cu8", values))) == sorted([*expected, "uncalibrated"])


def test_an_antenna_that_is_stuck_is_not_told_to_calibrate(tmp_path):
    assert kinds(written(tmp_path / "a.cu8", noise() + 60)) == {"stuck": "problem"}


def test_automatic_gain_is_to_be_fixed_before_a_calibration(tmp_path):
    settings = Settings.parse({"antennas": 1})
    source = open_source(written(tmp_path / "a.cu8", noise()), settings)
    ((block,),) = excerpt(source, settings).values()
    automatic = replace(block, tuning=replace(block.tuning, automatic_gain=True))
    (finding,) = findings(examine([automatic], settings, source=source))
    assert (finding.kind, finding.severity) == ("automatic_gain", "problem")


def test_threshold_and_plan_say_what_to_expect_instead():
    with pytest.raises(InputError, match=r"no false-alarm rate can be promised.*dB for a tone"):
        streamsense.threshold(1, 1024, 0.01)
    with pytest.raises(InputError, match=r"no false-alarm rate can be promised.*dB for a tone"):
        streamsense.plan(antennas="1", window=1024, pd=0.9)
