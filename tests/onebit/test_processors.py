"""The kernels in fresh processes: compiled for other processors, and with a cache in trouble."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.codegen import get_host_cpu_features

import streamsense
from processes import environment

JOB = """
import numpy, streamsense
from streamsense.onebit.white import white_statistics as kernel
print(streamsense.rao_statistic(numpy.full((3, 100), 1j)), "cached" if kernel.stats.cache_hits else "compiled")
"""


def python(*arguments, cwd=None, **variables):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment(**variables), cwd=cwd, capture_output=True, text=True, timeout=280)


@pytest.mark.parametrize(("name", "features"), [("generic", ""), ("haswell", "+avx2")])
def test_the_kernels_are_exact_on_another_processor(name, features):
    if features and features not in get_host_cpu_features():
        pytest.skip(f"this processor cannot run code for {name}")
    tests = Path(__file__).with_name("test_kernels.py")
    result = python("-m", "pytest", "-qx", tests, "-k", "exact", NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES=features)
    assert result.returncode == 0, result.stdout + result.stderr


def test_a_damaged_cache_is_rebuilt(tmp_path):
    assert python("-c", JOB, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "600.0 compiled\n"
    files = list(tmp_path.rglob("*.nbc"))
    assert len(files) >= 2
    for k, file in enumerate(files):
        data = file.read_bytes()
        file.write_bytes(data[:100] if k % 2 else data[:2000] + bytes(500) + data[2500:])
    assert python("-c", JOB, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "600.0 compiled\n"
    assert python("-c", JOB, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "600.0 cached\n"


def test_it_works_with_nowhere_to_cache(tmp_path):
    shutil.copytree(
        Path(streamsense.__file__).parent, tmp_path / "streamsense", ignore=shutil.ignore_patterns("__pycache__")
    )
    blocked = tmp_path / "streamsense" / "onebit" / "__pycache__"
    blocked.touch()  # a file in the way stops even root
    result = python(
        "-c", JOB, cwd=tmp_path, **dict.fromkeys(["NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"], str(blocked))
    )
    assert result.stdout == "600.0 compiled\n"
    assert result.stderr.count("NUMBA_CACHE_DIR") == 1
