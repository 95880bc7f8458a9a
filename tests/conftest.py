import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")

# Numba then caches beside the source, so every test, worker and subprocess shares what one of them compiled.
os.environ.pop("NUMBA_CACHE_DIR", None)

# A shell ignores SIGINT in background jobs, and the commands that tests interrupt would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference material and real recordings, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "recordings" / "expected.json").exists():
        pytest.skip("the real recordings and reference figures are not beside this checkout")
    return folder
