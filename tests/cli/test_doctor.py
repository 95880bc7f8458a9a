import json

import numpy as np
import pytest

from processes import assert_refused, run

SHORT = ("--duration", "200000samples", "--rate", "10k")


def entry(*arguments):
    result = run("doctor", *arguments, "--json")
    assert (result.returncode, result.stderr) == (0, "")
    (found,) = json.loads(result.stdout, parse_constant=pytest.fail)["entries"]
    return found


def kinds(found):
    return [finding["kind"] for finding in found["findings"]]


def test_an_endless_clean_source_is_ready():
    result = run("doctor", "sim:snr=off,antennas=2,rate=10k")
    assert "\\n" not in result.stdout
    assert (result.returncode, result.stderr) == (0, "")
    assert "only if the channel was idle" in " ".join(result.stdout.split())
    assert result.stdout.endswith("Ready: nothing to fix.\n")


def test_findings_come_worst_first_with_a_cure_that_works():
    source = "sim:snr=off,offset=0.3,duplicate=2"
    found = entry(source, *SHORT)
    assert kinds(found) == ["duplicate", "offset"]
    assert kinds(entry(source, *SHORT, *found["findings"][0]["cure"].split()[-2:])) == ["offset"]


def test_a_calibration_clears_what_it_was_made_for_and_no_more(tmp_path):
    source, path = "sim:snr=off,spur=-5,spur_at=2k,coupling=-10", tmp_path / "calibration.json"
    found = entry(source, *SHORT)
    assert "433.9220 MHz (+2.0 kHz)" in found["findings"][0]["message"]
    assert run("calibrate", source, *SHORT, "-o", path).returncode == 0
    assert kinds(entry(f"{source},start=1000000", *SHORT, "--calibration", path)) == []
    moved = entry(source.replace("2k", "3k"), *SHORT, "--calibration", path)["findings"][0]
    assert moved["kind"] == "shared_spur"
    assert "stale" in moved["cure"]


def test_a_recording_of_nan_with_no_rate_gives_strict_json(tmp_path):
    np.full((60000, 2, 2), np.nan, np.float32).tofile(tmp_path / "nan.cf32")
    found = entry(tmp_path / "nan.cf32", "--antennas", 2)
    assert (kinds(found), found["rate"], found["achieved"]["pfa"]) == (["bad_samples"], None, None)


def test_a_source_with_no_samples_is_refused():
    assert_refused(run("doctor", "-", "--antennas", 2, "--datatype", "cs16", input=""), "standard input")


@pytest.mark.parametrize(
    ("name", "worst"),
    [("idle_shared_spur", "shared_spur"), ("idle_low_gain", "stuck"), ("idle_tart_shifted", "misaligned")],
)
def test_real_recordings_show_their_known_faults(shared, name, worst):
    assert kinds(entry(shared / "recordings" / f"{name}.sigmf-meta"))[0] == worst


def test_strict_fails_on_a_problem_and_not_on_a_warning():
    blind = run("doctor", "sim:snr=off,loud=35", *SHORT, "--strict", "--channels", 4)
    assert (blind.returncode, blind.stderr) == (1, "")
    assert "Would fire: imbalance" in " ".join(blind.stdout.split())
    assert blind.stdout.splitlines()[-1].startswith("Not ready")
    assert run("doctor", "sim:snr=off,weak=2", *SHORT, "--strict").returncode == 0
