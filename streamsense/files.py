"""Small files are read as people save them. Every file is written so that the old one is whole until the new is good.

| to write                     | use                  |
|------------------------------|----------------------|
| bytes that are at hand       | `replace_atomically` |
| a file, whole or not at all  | `replacing`          |
| what is worth having in part | `NewFile.growing`    |
"""

import codecs
import contextlib
import errno
import fcntl
import io
import os
import secrets
import stat
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from streamsense.errors import InputError, RunError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_MAX_LINKS = 40  # in a chain, as in Linux
_MAX_STEM = 200  # bytes, which leaves room for a mark and an extension in the 255 of a name
_READER_SECONDS = 5  # how long a named pipe may be without a reader
_LOCK_SECONDS = 30  # how long another process may hold up an update
_POLL_SECONDS = 0.02


def read_text(path: Path, limit: int) -> str:
    """Read a file of at most `limit` bytes, or raise InputError.

    It may be UTF-8, or UTF-16 with a byte-order mark, as Windows tools write it.
    """
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    if len(data) > limit:
        raise InputError(f"{path} is over {limit / 1e6:g} MB, too large for its kind. Check that it is the right file.")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Check that it is the right file, and save it as UTF-8.") from None


def write_failure(path: Path | str, error: OSError) -> InputError | RunError:
    """Give the error for a file that could not be written: a RunError if its disk is to blame, and not its name."""
    cause = f"{path} cannot be written: {error.strerror}."
    if error.errno in _NO_ROOM:
        return RunError(f"{cause} Make room on its disk.")
    if error.errno == errno.EIO:
        return RunError(f"{cause} Check its disk.")
    return InputError(f"{cause} Check its folder and its disk.")


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn an OSError into the `write_failure` of `path`. A pipe that its reader has closed is no failure."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise write_failure(path, error) from None


class NewFile(io.FileIO):
    """An unbuffered file that is to stand at `path`. End it with `commit` or `discard`, or `close` it where it is.

    It takes an old file's permissions and owner, and a link stays a link. A pipe or a device is written as it is.
    Every failure is an InputError or a RunError with the file's name.

    force:       whether a file that exists may be replaced.
    draft:       where to write until `commit`, on the same disk; by default under a hidden name.
    permissions: those of a file that replaces none, before the umask.

    place: where the bytes are now.
    """

    def __init__(self, path: Path, force: bool, draft: Path | None = None, permissions: int = 0o666) -> None:
        self.path = path
        self._force = force
        self._is_stream = is_stream(path)
        self._target = Path(os.path.realpath(path))
        with naming(path):
            if self._is_stream:
                self.place = path
                super().__init__(_open_stream(path), "w")
                return
            if not force and os.path.lexists(path):
                raise _exists(path)
            self.place = draft or self._target.with_name(f".{secrets.token_hex(6)}.tmp")
            super().__init__(_create(self.place, self._target, permissions), "w")

    @classmethod
    def growing(cls, path: Path, force: bool, mark: str | None = None) -> "NewFile":
        """Start a file that can be read as it grows, and that `is_locked` meanwhile.

        It is at `path` from the start if no file is. Otherwise it is beside the old one, with a `partial_mark` before
        its extension. Files that belong together are given one `mark`, and then all carry it.
        """
        target = Path(os.path.realpath(path))
        draft = target if path.is_symlink() else path
        if mark or os.path.exists(path):
            stem = os.fsdecode(os.fsencode(target.stem)[:_MAX_STEM])
            folder = target.parent if path.is_symlink() else path.parent
            draft = folder / f"{stem}{mark or partial_mark()}{path.suffix}"
        file = cls(path, force, draft)
        if not file._is_stream:
            with contextlib.suppress(OSError):  # not every file system has locks
                fcntl.flock(file, fcntl.LOCK_EX)
        return file

    @property
    def is_draft(self) -> bool:
        """Whether the file has yet to be moved to `path`."""
        return not self._is_stream and Path(os.path.realpath(self.place)) != self._target

    def write(self, data: Any) -> int:
        """Write all of the data, of which the system may take only a part at a time."""
        rest = memoryview(data).cast("B")
        size = len(rest)
        with naming(self.path):
            while rest:
                rest = rest[os.write(self.fileno(), rest) :]
        return size

    def sync(self) -> None:
        """Wait until the bytes are on the disk. Some file systems say only now that they are full."""
        if not self._is_stream:
            with naming(self.path):
                os.fsync(self.fileno())

    def commit(self) -> None:
        """Put the file at `path`, and close it. If that fails, it is still at `place`."""
        with naming(self.path), self:
            if not self.is_draft:
                return
            self.sync()
            if self._force:
                self.place.replace(self._target)
            else:
                _move_unless_taken(self.place, self._target)
            self.place = self.path

    def discard(self) -> None:
        """Close the file and remove it. Call it in place of `commit`, or after one that failed."""
        with contextlib.suppress(OSError):
            self.close()
        if not self._is_stream:
            with contextlib.suppress(OSError):
                self.place.unlink()


def partial_mark() -> str:
    """Give a new mark for the name of a growing file that must leave an old one alone."""
    return f".partial-{secrets.token_hex(3)}"


@contextlib.contextmanager
def replacing(*paths: Path, force: bool = True, permissions: int = 0o666) -> Iterator[list[BinaryIO]]:
    """Yield a new file for each path. They take their places once all are on the disk, if the context ends well."""
    files: list[NewFile] = []
    try:
        for path in paths:
            files.append(NewFile(path, force, permissions=permissions))
        yield list(files)
        for file in files:
            file.sync()
        while files:
            files[0].commit()
            del files[0]
    finally:
        for file in files:
            file.discard()


def replace_atomically(path: Path, data: bytes, force: bool = True, permissions: int = 0o666) -> None:
    """Write a file whole or not at all, as a `NewFile`."""
    with replacing(path, force=force, permissions=permissions) as (file,):
        file.write(data)


@contextlib.contextmanager
def updating(path: Path) -> Iterator[None]:
    """Keep other processes of ours from updating a file, while this one reads it and then replaces it.

    The lock is on the folder, since the file need not exist, and is another once it is replaced.
    """
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # a folder that is missing is reported by the writing
            folder = os.open(os.path.dirname(os.path.realpath(path)), os.O_RDONLY)
            stack.callback(os.close, folder)
            deadline = time.monotonic() + _LOCK_SECONDS
            while not _take_lock(folder, fcntl.LOCK_EX):
                if time.monotonic() > deadline:
                    raise RunError(f"{path} cannot be updated: another process has locked its folder. End that one.")
                time.sleep(_POLL_SECONDS)
        yield


def is_locked(path: Path) -> bool:
    """Say whether a regular file is still growing as a `NewFile`, in any process."""
    try:
        with path.open("rb") as file:
            return not _take_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


def is_stream(path: Path) -> bool:
    """Say whether a path leads to a pipe, a terminal or the like, or to an open descriptor as /dev/stdout does."""
    try:
        mode = os.stat(path).st_mode
    except (OSError, ValueError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode) or descriptor_of(path) is not None


def descriptor_of(path: Path) -> int | None:
    """Give the descriptor of this process that a path stands for, such as 1 for /dev/stdout, or None."""
    descriptors = os.path.realpath("/dev/fd")
    for _ in range(_MAX_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == descriptors:
            return int(path.name)
        if not os.path.islink(path):
            break
        path = path.parent / path.readlink()
    return None


def refusal_of(folder: Path) -> str | None:
    """Give the system's reason why no file can be made in a folder, or None if one can. A full disk may pass.

    It tries, since permissions tell nothing about root, or about a file system that is read-only.
    """
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        if error.errno not in _NO_ROOM:
            return error.strerror
    return None


def _take_lock(descriptor: int, kind: int) -> bool:
    """Lock an open file unless that would have to wait, and say whether it is locked."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _create(place: Path, old: Path, permissions: int) -> int:
    """Make an empty file, with the owner and the permissions of `old` if that exists, and give its descriptor."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    try:
        status = old.stat()
    except FileNotFoundError:
        return os.open(place, flags, permissions)
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{old} exists, and is not a regular file. Give another name.")
    descriptor = os.open(place, flags, 0o600)
    # Only root may give a file away, and some file systems have neither owners nor permissions.
    with contextlib.suppress(OSError):
        os.fchown(descriptor, -1, status.st_gid)
        os.fchown(descriptor, status.st_uid, -1)
    with contextlib.suppress(OSError):
        os.fchmod(descriptor, stat.S_IMODE(status.st_mode))
    return descriptor


def _open_stream(path: Path) -> int:
    """Open a pipe or a device, and give its descriptor. A named pipe's reader is given a moment to come."""
    inherited = descriptor_of(path)
    if inherited is not None:
        return os.dup(inherited)  # opened anew, it would write over what the shell's >> has kept
    deadline = time.monotonic() + _READER_SECONDS
    while True:
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY)
        except OSError as error:
            if error.errno != errno.ENXIO or not path.is_fifo():
                raise
            if time.monotonic() > deadline:
                raise InputError(f"{path} is a named pipe that nothing reads. Start its reader first.") from None
            time.sleep(_POLL_SECONDS)
        else:
            os.set_blocking(descriptor, True)
            return descriptor


def _move_unless_taken(draft: Path, target: Path) -> None:
    """Rename a file, or raise InputError if another has taken the name meanwhile."""
    try:
        os.link(draft, target)
    except OSError:  # the name is taken, or the file system has no hard links
        if os.path.lexists(target):
            raise _exists(target) from None
        draft.rename(target)
    else:
        draft.unlink()


def _exists(path: Path) -> InputError:
    return InputError(f"{path} exists. Give another name.")
