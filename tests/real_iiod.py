"""Debian's own iiod in front of a board that is made of plain files.

It is only ever started as `iiod -i`, which serves one session on a socket that was accepted here, on loopback. It runs
in namespaces of its own, where it has no network and sees only these files as /sys and /dev.
"""

import contextlib
import functools
import os
import select
import shutil
import subprocess
import threading

import numpy as np
import pytest

from iio_board import Listener
from tools import need

UNSHARE = ["unshare", "--map-root-user", "--mount", "--net"]
MOUNT = 'mount --bind "$1/sys" /sys && mount --bind "$1/dev" /dev'
PERIOD = 2039  # snapshots after which the samples repeat: a prime, so that no lost buffer is a multiple of it
PATTERN = (np.arange(PERIOD)[:, None, None] * np.array([[1, -1], [2, -2]])).astype("<i2")


@functools.cache
def _refusal():
    probe = [*UNSHARE, "sh", "-c", "mount --bind /tmp /sys && mount --bind /tmp /dev"]
    result = subprocess.run(probe, capture_output=True, text=True)
    return result.returncode and (result.stderr.strip() or "no reason given")


class RealIiod(Listener):
    def __init__(self, folder, antennas=2):
        need(shutil.which("iiod"), "iiod is not on the PATH: unpack it as .ci/run does, and do not install it")
        need(shutil.which("unshare"), "unshare is not installed")
        if _refusal():
            pytest.skip(f"this machine forbids the namespaces that iiod is kept in: {_refusal()}")
        self.folder = folder
        self.antennas = antennas
        self.chip = folder / "sys/bus/iio/devices/iio:device0"
        self.sampler = folder / "sys/bus/iio/devices/iio:device2"
        self._make_files()

    def _make_files(self):
        chip = {
            "name": "ad9361-phy",
            "ensm_mode": "fdd",
            "out_altvoltage0_RX_LO_frequency": 2400000000,
            "out_altvoltage0_RX_LO_frequency_available": "[70000000 1 6000000000]",
            "out_altvoltage0_RX_LO_powerdown": 0,
            "in_voltage_sampling_frequency": 30720000,
            "in_voltage_sampling_frequency_available": "[2083333 1 61440000]",
            "in_voltage_rf_bandwidth": 18000000,
        }
        for antenna in range(self.antennas):
            chip[f"in_voltage{antenna}_gain_control_mode"] = "slow_attack"
            chip[f"in_voltage{antenna}_hardwaregain"] = "71.000000 dB"
            chip[f"in_voltage{antenna}_hardwaregain_available"] = "[-3 1 71]"
        sampler = {"name": "cf-ad9361-lpc", "buffer/enable": 0, "buffer/length": 0, "buffer/watermark": 1}
        for index in range(2 * self.antennas):
            sampler[f"scan_elements/in_voltage{index}_en"] = 0
            sampler[f"scan_elements/in_voltage{index}_index"] = index
            sampler[f"scan_elements/in_voltage{index}_type"] = "le:S12/16>>0"
        debug = self.folder / "sys/kernel/debug/iio/iio:device2"
        for device, files in (self.chip, chip), (self.sampler, sampler), (debug, {"direct_reg_access": "0x0"}):
            for name, value in files.items():
                (device / name).parent.mkdir(parents=True, exist_ok=True)
                (device / name).write_text(f"{value}\n")
        (self.folder / "dev").mkdir()
        os.mkfifo(self.folder / "dev/iio:device2")

    def value(self, name):
        return (self.chip / name).read_text().rstrip("\0\n")

    def __enter__(self):
        self._done = threading.Event()
        self._feeder = threading.Thread(target=self._feed, daemon=True)
        self._feeder.start()
        return super().__enter__()

    def __exit__(self, *_):
        super().__exit__()
        self._done.set()
        self._feeder.join()

    def serve(self, connection):
        command = [*UNSHARE, "sh", "-c", f'{MOUNT} && exec "$2" -i', "sh", self.folder, shutil.which("iiod")]
        subprocess.run(command, stdin=connection, stdout=connection, check=False)

    def _feed(self):
        period = PATTERN[:, : self.antennas].tobytes()
        endless = memoryview(period * 8)
        place = 0
        fifo = os.open(self.folder / "dev/iio:device2", os.O_RDWR | os.O_NONBLOCK)
        while not self._done.is_set():
            select.select([], [fifo], [], 0.05)
            with contextlib.suppress(BlockingIOError):
                place = (place + os.write(fifo, endless[place:])) % len(period)
        os.close(fifo)
