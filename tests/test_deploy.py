import re
import shutil
import socket
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from processes import PATIENCE, environment, free_endpoint, run, started
from streamsense.channel_plan import Reach
from streamsense.daemon.service import prepare
from streamsense.sensor.preflight import warn_if_not_covered
from streamsense.settings import Settings
from streamsense.sources.opening import open_source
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


@pytest.mark.parametrize("name", ["b210", "krakensdr", "pluto", "rtl-sdr", "sim"])
def test_each_settings_file_is_valid_and_so_are_the_lines_that_it_suggests(name, tmp_path):
    path, fuller = DEPLOY / f"{name}.toml", tmp_path / "fuller.toml"
    fuller.write_text(re.sub(r"(?m)^# (?!calibration)([a-z-]+ = )", r"\1", path.read_text()))
    assert fuller.read_text() != path.read_text()
    for settings in (path, fuller):
        result = run("run", "--config", settings, "--check")
        assert (result.returncode, result.stderr) == (0, "")


def ranges_of(name):
    plan = Settings.parse({"config": DEPLOY / f"{name}.toml"}).channel_plan
    return {each.label: each.reach for each in plan}


# Centres and widths in MHz, from other sources than the files cite. Television: dvb-t/auto-Default and
# atsc/us-ATSC-center-frequencies-8VSB in github.com/tvheadend/dtv-scan-tables, counted along their lists, and less the
# second's offset of 28.615 kHz. Wi-Fi: liquisearch.com/list_of_wlan_channels/24_ghz_80211bgn. LoRaWAN's channels:
# thethingsnetwork.org/forum/t/about-duty-cycle-and-sub-bands/25583.
@pytest.mark.parametrize(
    ("name", "count", "width", "centres"),
    [
        ("tv-europe", 28, 8, {"E21": 474, "E30": 546, "E38": 610, "E48": 690}),
        ("tv-us", 35, 6, {"TV2": 57, "TV4": 69, "TV5": 79, "TV7": 177, "TV13": 213, "TV14": 473, "TV36": 605}),
        ("wifi-2g4", 13, 20, {"wifi1": 2412, "wifi6": 2437, "wifi11": 2462, "wifi13": 2472}),
        ("srd-868", 11, 0.125, {"lora1": 867.1, "lora5": 867.9, "lora6": 868.1, "lora8": 868.5}),
    ],
)
def test_each_band_plan_has_its_channels_where_another_source_does(name, count, width, centres):
    ranges = ranges_of(name)

    assert len(ranges) == count
    for label, centre in centres.items():
        assert ranges[label] == pytest.approx(Reach.around(centre * 1e6, width * 1e6), abs=1e-3, rel=0)


def test_the_868_plan_has_the_sub_band_of_lorawans_gateways():
    # They transmit on 869.525 MHz, says blog.semtech.fr/certifying-an-end-device-for-lorawan-european-sub-bands.
    assert ranges_of("srd-868")["P"].centre == 869.525e6


@pytest.mark.parametrize(("name", "tunings"), [("tv-europe", 14), ("tv-us", 19), ("wifi-2g4", 13), ("srd-868", 1)])
def test_each_band_plan_is_valid_and_wholly_sensed(name, tunings, caplog):
    settings = Settings.parse({"config": DEPLOY / f"{name}.toml"})
    sensor, _ = prepare(open_source(settings.source, settings), settings)  # as --check does, without a process each
    warn_if_not_covered(settings, sensor.view().setup)

    assert len(settings.scan) == tunings
    assert ["own centre" in warning for warning in caplog.messages] == ([True] if name == "wifi-2g4" else [])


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
