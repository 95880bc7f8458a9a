"""Use a file's cached pages in place, where that is safe. Copying them out costs as much as detecting on them.

Touching a mapped page kills the process with SIGBUS if the file was truncated or the disk fails. So a block is mapped
only under a Linux read lease, which makes a writer wait until we let go (or for fs.lease-break-time, 45 s), and only
once the kernel has loaded its pages without error.
"""

import mmap
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

if sys.platform == "linux":
    import fcntl

_MIN_WIDTH = 2**18  # bytes; below this the system calls cost more than the copy
_MADV_POPULATE_READ = 22  # from Linux 5.14; Python has no name for it


@contextmanager
def mapped(descriptor: int, offset: int, shape: tuple[int, int], pitch: int) -> Iterator[np.ndarray | None]:
    """uint8 rows that start at byte `offset`, `pitch` bytes apart. None if the caller must read them instead."""
    if sys.platform != "linux" or shape[1] < _MIN_WIDTH or not _lease(descriptor):
        yield None
        return
    try:
        yield _map(descriptor, offset, shape, pitch)
    finally:
        with suppress(OSError):  # the kernel took the lease back
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)


def _lease(descriptor: int) -> bool:
    """False if the file is someone else's, is open for writing, or is on a file system without leases."""
    try:
        # A waiting writer is announced by SIGIO, which would kill us, whereas SIGURG is ignored. Each release resets it.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError:
        return False
    return True


def _map(descriptor: int, offset: int, shape: tuple[int, int], pitch: int) -> np.ndarray | None:
    """The mapping lasts as long as the array or any view of it."""
    height, width = shape
    lead = offset % mmap.PAGESIZE
    try:
        # Copy-on-write makes the array writable, like a read one, so that Numba compiles one kernel for both.
        length = lead + (height - 1) * pitch + width
        pages = mmap.mmap(descriptor, length, access=mmap.ACCESS_COPY, offset=offset - lead)
        for row in range(height):
            start = lead + row * pitch
            pages.madvise(_MADV_POPULATE_READ, start - start % mmap.PAGESIZE, width + start % mmap.PAGESIZE)
    except (OSError, ValueError):
        return None
    return np.ndarray(shape, np.uint8, pages, lead, (pitch or width, 1))
