"""Compiling on two cores. Numba compiles one function at a time, so another process fills the cache with the others.

That is only ever a saving: whatever the other process leaves undone, this one compiles when it needs it.
"""

import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator

from streamsense.onebit.compiling import watching_compilations

log = logging.getLogger(__name__)

# The child's share is about as large as its parent's. It is given up when it has taken this much longer.
_PATIENCE_FACTOR = 3
_PATIENCE_SECONDS = 20.0


@contextlib.contextmanager
def compiling_beside(work: Callable[[], object]) -> Iterator[None]:
    """Call `work`, which must pickle, in a second process, if a kernel has to be compiled within the context.

    The context waits for that process as it ends. None is started with one core, or with a cache that cannot be used.
    """
    child = _Child(work)
    try:
        with watching_compilations(child.start):
            yield
        child.wait()
    finally:
        child.end()


class _Child:
    """A process that is started once at most."""

    def __init__(self, work: Callable[[], object]) -> None:
        self._work = work
        self._process: subprocess.Popen[bytes] | None = None
        self._started: float | None = None

    def start(self) -> None:
        """Start the process and hand it the work, unless that has been tried."""
        if self._started is not None or usable_cores() < 2:
            return
        self._started = time.monotonic()
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
            assert self._process.stdin
            self._process.stdin.write(pickle.dumps(self._work))
            self._process.stdin.flush()
        except Exception as error:
            log.debug("Compiling in one process, after %r.", error)
            self.end()

    def wait(self) -> None:
        """Wait until the process has ended, or has had far more time than it should need."""
        if self._process is None or self._started is None:
            return
        own_share = time.monotonic() - self._started
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_PATIENCE_FACTOR * own_share + _PATIENCE_SECONDS)

    def end(self) -> None:
        """Kill the process if it still runs, and release all that it held."""
        if self._process is not None:
            with contextlib.suppress(BrokenPipeError), self._process:
                self._process.kill()
            self._process = None


def usable_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _follow_parent() -> None:
    """Wait, in a thread of the child, and end the child when its parent has ended, however that came about."""
    os.read(sys.stdin.fileno(), 1)  # the parent writes no more: this returns when its end of the pipe closes
    os._exit(0)


def _main() -> None:
    """Do the work that the parent sends."""
    work = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_follow_parent, daemon=True).start()
    work()
    os._exit(0)  # the parent is waiting, and need not wait for the compiler's objects to be freed


if __name__ == "__main__":
    _main()
