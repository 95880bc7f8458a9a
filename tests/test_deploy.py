import re
import shutil
import socket
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from processes import PATIENCE, environment, free_endpoint, run, started
from tools import need

DEPLOY = Path(__file__).parents[1] / "deploy"


def verify(folder, unit):
    need(shutil.which("systemd-analyze"), "systemd-analyze is not installed")
    command = "/opt/streamsense/bin/streamsense"
    assert f"ExecStart={command} run --config /etc/streamsense/%i.toml" in unit
    (folder / "streamsense@.service").write_text(unit.replace(command, f"{sys.executable} -m streamsense"))
    arguments = ["systemd-analyze", "verify", folder / "streamsense@.service"]
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=PATIENCE)
    return result.returncode, [line for line in result.stderr.splitlines() if "streamsense" in line]


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = (DEPLOY / "streamsense@.service").read_text()
    assert verify(tmp_path, unit) == (0, [])
    assert verify(tmp_path, unit.replace("WatchdogSec", "WatchdogSecs"))[1]  # which its status alone would not show


@pytest.mark.parametrize("name", ["b210", "krakensdr", "sim"])
def test_each_settings_file_is_valid_and_so_are_the_lines_that_it_suggests(name, tmp_path):
    path, fuller = DEPLOY / f"{name}.toml", tmp_path / "fuller.toml"
    fuller.write_text(re.sub(r"(?m)^# (?!calibration)([a-z-]+ = )", r"\1", path.read_text()))
    assert fuller.read_text() != path.read_text()
    for settings in (path, fuller):
        result = run("run", "--config", settings, "--check")
        assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_is_told_that_it_is_ready_alive_and_stopping(abstract, tmp_path):
    name = f"@streamsense-test-{uuid.uuid4()}" if abstract else str(tmp_path / "n")
    variables = environment(NOTIFY_SOCKET=name, WATCHDOG_USEC="200000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
        notify.bind("\0" + name[1:] if abstract else name)
        notify.settimeout(PATIENCE)
        with started("run", "--config", DEPLOY / "sim.toml", "--publish", free_endpoint(), env=variables) as daemon:
            heard = [notify.recv(4096)]
            assert heard == [b"READY=1"]
            while heard.count(b"WATCHDOG=1") < 3 or not any(text.startswith(b"STATUS=") for text in heard):
                heard.append(notify.recv(4096))
            daemon.terminate()
            while notify.recv(4096) != b"STOPPING=1":
                pass
            assert daemon.wait(PATIENCE) == 0
