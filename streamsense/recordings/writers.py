"""Tells whether a recording is still being written, by `record` or by another program."""

import contextlib
import os
import stat
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from streamsense.files import is_locked

_QUIET_SECONDS = 1.0  # for which a file must have been left alone


class Stamp(NamedTuple):
    """What shows whether a file has been changed or replaced."""

    inode: int
    size: int  # bytes
    changed: int  # Unix time, in nanoseconds


def stamp(path: Path) -> Stamp | None:
    """Give a file's stamp, or None if it is out of reach."""
    try:
        status = path.stat()
    except OSError:
        return None
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns)


def has_changed(path: Path, before: Stamp | None) -> bool:
    """Say whether a file differs from its stamp. One that was written just now is watched for up to a second."""
    if before is not None:
        age = time.time() - before.changed / 1e9
        if abs(age) < _QUIET_SECONDS:
            time.sleep(_QUIET_SECONDS - max(0, age))
    return stamp(path) != before


def has_writer(*paths: Path) -> bool:
    """Say whether a process has one of these files open for writing.

    That always shows for `record`. For another program it shows on Linux, if this user may look at the process.
    """
    if any(map(is_locked, paths)):
        return True
    targets = {os.path.realpath(path) for path in paths}
    for link in _open_descriptors():
        with contextlib.suppress(OSError):  # it has been closed since
            if os.readlink(link) in targets and os.lstat(link).st_mode & stat.S_IWUSR:
                return True
    return False


def _open_descriptors() -> Iterator[str]:
    """Yield the link in /proc for each open descriptor. Its permissions say how the file was opened."""
    for process in _names_in("/proc"):
        if process.isdecimal():
            folder = f"/proc/{process}/fd"
            yield from (f"{folder}/{descriptor}" for descriptor in _names_in(folder))


def _names_in(folder: str) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []
