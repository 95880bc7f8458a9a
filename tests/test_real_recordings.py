"""Captures from real receivers, against figures that were computed independently."""

import json

import pytest

import streamsense
from processes import PATIENCE, free_endpoint, run, started
from twin import assert_binomial


@pytest.fixture
def arrays(shared):
    """Each multi-antenna recording's path, and what is expected of it."""
    expected = json.loads((shared / "recordings" / "expected.json").read_text())
    found = {shared / "recordings" / name: entry for name, entry in expected.items() if entry.get("antennas", 1) > 1}
    assert len(found) > 5
    return found


def white_options(entry):
    return "--window", entry["window"], "--pfa", entry["pfa"], "--noise", "white"


def assert_white(decisions, entry):
    assert len(decisions) == entry["windows"]
    assert [each["statistic"] for each in decisions[:5]] == pytest.approx(entry["white_first_five"], rel=1e-12)
    assert decisions[0]["threshold"] == pytest.approx(entry["threshold"], rel=1e-9)
    assert sum(each["verdict"] == "occupied" for each in decisions) == entry["white_over"]


def test_detect_gives_the_white_statistics(arrays):
    for path, entry in arrays.items():
        lines = run("detect", path, *white_options(entry), "--format", "jsonl").stdout.splitlines()
        assert_white([json.loads(line) for line in lines], entry)


def test_run_gives_them_to_a_subscriber(arrays):
    for path, entry in arrays.items():
        endpoint = free_endpoint()
        with (
            started("run", path, *white_options(entry), "--rate", "1M", "--publish", endpoint, "--wait-for-subscriber"),
            streamsense.subscribe(endpoint, ["decision"], timeout=PATIENCE) as messages,
        ):
            heard = [next(messages) for _ in range(entry["windows"])]
        assert_white([{key: getattr(m, key) for key in m.__struct_fields__} for m in heard], entry)


def test_measured_gives_the_references_verdicts(arrays):
    for path, entry in arrays.items():
        verdicts = streamsense.detect(path, window=entry["window"], pfa=entry["pfa"], guards="none").verdict.tolist()
        assert {name: verdicts.count(name) for name in entry["measured"]} == entry["measured"], path.name


def test_the_guards_veto_few_windows_of_real_noise_and_add_no_alarm(arrays):
    idle = [path for path in arrays if path.name.startswith("idle")]
    assert idle
    for path in idle:
        bare = streamsense.detect(path, guards="none")
        guarded = streamsense.detect(path)
        assert guarded.idle.sum() >= 0.985 * bare.idle.sum(), path.name
        assert guarded.occupied.sum() == bare.occupied.sum(), path.name


def test_spurs_calibrate_out_on_the_first_third(arrays, tmp_path):
    spurs = {path: entry for path, entry in arrays.items() if "spur" in path.name}
    assert spurs
    for path, entry in spurs.items():
        third, output = entry["snapshots"] // 3, tmp_path / path.name
        assert run("calibrate", path, "--output", output, "--duration", f"{third}samples").returncode == 0
        found = streamsense.detect(path, pfa=0.01, calibration=output)
        rest = found.sample >= third
        assert_binomial((~found.idle[rest]).sum(), rest.sum(), 0.01, low=0, high=2)


def test_nearly_every_window_firing_points_to_doctor_once(shared):
    assert run("detect", shared / "recordings" / "idle_shared_spur").stderr.count("streamsense doctor") == 1
