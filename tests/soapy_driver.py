"""The SoapySDR test driver, built once and plugged into the real library. hardware/driver.cpp lists its arguments."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from pathlib import Path

from tools import need

SOURCE = Path(__file__).parent / "hardware" / "driver.cpp"
DRIVER = "driver=streamsense_test"


def install():
    """Make it the only driver that this process and its children see. Call it before the library is loaded."""
    asked = shutil.which("g++") and subprocess.run(
        ["g++", "-print-file-name=libSoapySDR.so"], capture_output=True, text=True, check=True
    )
    need(asked and (library := Path(asked.stdout.strip())).is_absolute(), "g++ and libsoapysdr-dev are needed")
    version = hashlib.sha256(SOURCE.read_bytes() + bytes(library.resolve())).hexdigest()[:12]
    folder = SOURCE.parent / "__pycache__" / f"driver-{version}"
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "driver.so").exists():
            command = ["g++", "-std=c++17", "-O1", "-shared", "-fPIC", SOURCE, "-o", folder / "part", "-lSoapySDR"]
            subprocess.run(command, check=True)
            (folder / "part").rename(folder / "driver.so")
    os.environ.update(SOAPY_SDR_PLUGIN_PATH=str(folder), SOAPY_SDR_ROOT=str(folder / "nowhere"))


class Radio:
    """A device that loops `samples`, of shape (snapshots, antennas, 2). Its files go in `folder`."""

    def __init__(self, folder, samples, **arguments):
        install()
        form = {"i": "CS", "u": "CU", "f": "CF"}[samples.dtype.kind] + str(8 * samples.dtype.itemsize)
        self.file, self._control, self._log = folder / f"radio.{form.lower()}", folder / "control", folder / "log"
        samples.tofile(self.file)
        self._log.touch()
        files = {"file": self.file, "control": self._control, "log": self._log}
        arguments = files | {"streams": samples.shape[1], "format": form} | arguments
        self.spec = f"soapy:{DRIVER}," + ",".join(f"{key}={value}" for key, value in arguments.items())

    def command(self, name, amount=0, at=0):
        with self._control.open("a") as control:
            control.write(f"{name} {amount} {at}\n")

    def unplug(self):
        self._control.with_suffix(".absent").touch()

    def plug_in(self):
        self._control.with_suffix(".absent").unlink()

    def calls(self):
        return self._log.read_text().splitlines()
