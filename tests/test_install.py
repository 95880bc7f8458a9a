"""The product as a user gets it: installed outside the checkout. Offline, on this environment's dependencies."""

import json
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest

from processes import PATIENCE, environment

CHECKOUT = Path(__file__).resolve().parents[1]


def call(*command, cwd):
    variables = {name: value for name, value in environment().items() if name != "PYTHONPATH"}
    result = subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wheel(folder):
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, CHECKOUT, cwd=folder)
    (built,) = folder.glob("*-py3-none-any.whl")
    return built


def git_url(folder):
    if not (shutil.which("git") and (CHECKOUT / ".git").exists()):
        pytest.skip("needs git, and a git checkout")
    return f"git+{CHECKOUT.as_uri()}"


def lend_compiled_kernels(packages):
    """Copy the checkout's kernel cache. Entries are keyed by the source's digest, so a stale one is not used."""
    for compiled in CHECKOUT.glob("streamsense/**/__pycache__/*.nbc"):
        cache = packages / compiled.parent.relative_to(CHECKOUT)
        cache.mkdir(parents=True, exist_ok=True)
        shutil.copy(compiled, cache)


@pytest.mark.parametrize("release", [wheel, git_url])
def test_an_installed_copy_detects_in_a_recording_and_in_the_simulator(release, tmp_path):
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    python, command = home / "bin" / "python", home / "bin" / "streamsense"
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    # Python does not follow the .pth files in a folder added this way, so the editable checkout stays out of sight.
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--ignore-installed"]
    call(python, "-m", "pip", "install", *offline, release(tmp_path), cwd=tmp_path)
    lend_compiled_kernels(packages)

    # Ten windows of noise, then ten with one signal on all four antennas.
    rng = np.random.default_rng(2)
    samples = rng.normal(0, 1000, (20 * 1024, 4, 2))
    samples[10 * 1024 :] += rng.normal(0, 1000, (10 * 1024, 1, 2))
    samples.astype("<i2").tofile(tmp_path / "array.cs16")
    where = call(python, "-c", "import streamsense; print(streamsense.__file__)", cwd=tmp_path)
    recorded = json.loads(
        call(command, "detect", "array.cs16", "--antennas", "4", "--rate", "1M", "--json", cwd=tmp_path)
    )
    simulated = json.loads(call(command, "detect", "sim:duty=1", "--duration", "0.1", "--json", cwd=tmp_path))

    assert Path(where.strip()).is_relative_to(packages)
    assert [recorded[name] for name in ("windows", "occupied", "idle", "unknown")] == [20, 10, 10, 0]
    assert simulated["occupied"] > simulated["windows"] / 2
