import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")

# Numba then caches beside the source, so every test, worker and subprocess shares what one of them compiled.
os.environ.pop("NUMBA_CACHE_DIR", None)

# Hundreds of processes start: let them share bytecode, and keep idle BLAS threads from spinning.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# A shell ignores SIGINT in background jobs, and the commands that tests interrupt would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Many tests wait for a process or a clock, so each core serves two."""
    return 2 * len(os.sched_getaffinity(0))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Compile the usual kernels once, or every worker would at the same time."""
    command = [sys.executable, "-m", "streamsense", "detect", "sim", "--channels", "4", "--duration", "0.1s"]
    subprocess.run(command, capture_output=True, check=False)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference material and real recordings, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "recordings" / "expected.json").exists():
        pytest.skip("the real recordings and reference figures are not beside this checkout")
    return folder
