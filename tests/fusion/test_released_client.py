"""The client of release 0.1.0, taken from the repository's history, follows today's sensors and `fuse`."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from processes import PATIENCE, environment, free_endpoint, started

RELEASE = "214ba07"
CONTROLLER = """
import os, sys, time
import streamsense

assert streamsense.__file__.startswith(os.getcwd())
sensor, fused = (streamsense.Client(endpoint, origins="sim") for endpoint in sys.argv[1:])

def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert not sensor.is_idle("both") and time.monotonic() < deadline
        time.sleep(0.005)

until(lambda: sensor.is_idle("west"))
print(sensor.state("both").reason, sensor.idle_channels())
until(lambda: fused.is_idle("both"))
print("idle", flush=True)
until(lambda: not fused.is_idle("both"))
until(lambda: fused.state("both").reason == "not_covered")
until(lambda: fused.is_idle("west"))
print(fused.state("both").verdict)
"""


@pytest.fixture
def release(tmp_path):
    command = ["git", "-C", Path(__file__).parents[2], "archive", "-o", tmp_path / "old.tar", RELEASE, "streamsense"]
    if not shutil.which("git") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("this checkout does not have the release in its history")
    subprocess.run(["tar", "-xf", "old.tar"], cwd=tmp_path, check=True)
    return tmp_path


def sensor(name, endpoint, frequency):
    plan = "99.9M:100.3M:both,99.9M:100.1M:west"
    options = ("--frequency", frequency, "--channel-plan", plan, "--hold", 0, "-n", 256)
    return started("run", f"sim:rate=200k,snr=off,seed={ord(name)}", "--sensor", name, "--publish", endpoint, *options)


def test_a_label_is_idle_only_while_two_sensors_cover_it_together(release):
    west = free_endpoint()
    east = free_endpoint()
    out = free_endpoint()
    command = [sys.executable, "-c", CONTROLLER, west, out]
    with (
        sensor("w", west, "100M") as survivor,
        sensor("e", east, "100.2M") as doomed,
        started("fuse", west, east, "--publish", out, "--hold", 0.5),
        subprocess.Popen(command, cwd=release, env=environment(PYTHONPATH=""), stdout=subprocess.PIPE) as controller,
    ):
        assert controller.stdout.readline() == b"not_covered [0]\n"
        assert controller.stdout.readline() == b"idle\n"
        doomed.kill()
        assert controller.stdout.readline() == b"unknown\n"
        survivor.terminate()
        assert survivor.communicate(timeout=PATIENCE)[1].count("'both' stays unknown") == 1
