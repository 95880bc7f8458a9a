"""Captures from real receivers, against figures that were computed independently."""

import json

import pytest

import streamsense
from processes import PATIENCE, free_endpoint, run, started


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
