"""The format of a history file, and how one is opened without harm to a file that is not fit."""

import contextlib
import fcntl
import os
import sqlite3
import stat
import struct
import time
from collections.abc import Iterator
from pathlib import Path

from streamsense.errors import InputError
from streamsense.files import refusal_of

VERSION = 2
_APPLICATION = int.from_bytes(b"ssHi")
_MAGIC = b"SQLite format 3\0"
_HEADER = struct.Struct(">16s44xi4xi")  # SQLite's: the magic, user_version and application_id
_LOCK_PATIENCE = 2.0  # seconds for a dashboard that is ending to let go of the file
_LOCK_POLL = 0.05  # seconds
_READER_PATIENCE = 1.0  # seconds for which a write waits for another program's reading
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_PRIMARY_CODE = 0xFF  # the bits of an error code that SQLite's extended codes share
DAMAGE_CURE = "Move it away to start a new history. The sqlite3 program's .recover may save a part of it."

# The tables of version 1. Times are Unix milliseconds. Rows of `events` and `gaps` share one sequence of ids, in the
# order of their happening.
_SCHEMA = """
CREATE TABLE channels (
    id INTEGER PRIMARY KEY,
    sensor TEXT NOT NULL, origin TEXT NOT NULL, frequency REAL, bandwidth REAL, copy INTEGER NOT NULL,
    number INTEGER NOT NULL, label TEXT,
    seen INTEGER NOT NULL, -- the newest id in `slots`, at about the time when the channel was last heard
    events_cut INTEGER -- the time up to which its events were dropped
);
CREATE TABLE slots (
    id INTEGER PRIMARY KEY, width INTEGER NOT NULL, start INTEGER NOT NULL, listened INTEGER NOT NULL,
    UNIQUE (width, start)
);
CREATE TABLE bins (
    width INTEGER NOT NULL, start INTEGER NOT NULL, channel INTEGER NOT NULL,
    occupied INTEGER NOT NULL, idle INTEGER NOT NULL, unknown INTEGER NOT NULL, silent INTEGER NOT NULL,
    PRIMARY KEY (width, start, channel)
) WITHOUT ROWID;
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, channel INTEGER NOT NULL,
    verdict TEXT NOT NULL, reason TEXT, first INTEGER NOT NULL, among INTEGER NOT NULL
);
CREATE INDEX events_by_time ON events (time);
CREATE TABLE gaps (id INTEGER PRIMARY KEY, start INTEGER, stop INTEGER NOT NULL, cause TEXT NOT NULL);
CREATE TABLE marks (name TEXT PRIMARY KEY, time INTEGER NOT NULL) WITHOUT ROWID;
"""

# What makes each version out of the one before. An empty file is of version 0.
_STEPS = (
    _SCHEMA,
    "ALTER TABLE bins ADD COLUMN between_visits INTEGER NOT NULL DEFAULT 0;",
)


def check_history(path: Path) -> None:
    """Raise InputError if a glance shows that `path` cannot be a history. It makes, changes and locks nothing."""
    try:
        _check_file(path)
    except FileNotFoundError:
        pass
    except OSError as error:
        raise _unusable(path, error) from None
    refusal = refusal_of(Path(os.path.realpath(path)).parent)
    if refusal:
        raise InputError(
            f"{path} cannot be a history: no file can be made in its folder ({refusal}). "
            "Give --history a file in a folder that exists and can be written."
        )


@contextlib.contextmanager
def open_history(path: Path | None) -> Iterator[sqlite3.Connection]:
    """Open a history for this process alone, or one in memory for None. Raises InputError if the file is not fit.

    A new one has no tables yet, so that opening needs no room on the disk. One thread at a time may use it.
    """
    with contextlib.ExitStack() as opened:
        if path is None:
            yield opened.enter_context(contextlib.closing(_connect(":memory:")))
            return
        check_history(path)
        opened.enter_context(_locked(path))
        try:
            database = opened.enter_context(contextlib.closing(_connect(os.path.realpath(path))))
            is_whole = _is_whole(database)
        except sqlite3.Error as error:
            if not is_damage(error):
                raise InputError(f"{path} cannot be read: {error}. Close the programs that have it open.") from None
            is_whole = False
        if not is_whole:
            raise InputError(f"{path} is damaged. {DAMAGE_CURE}")
        yield database


def make_tables(database: sqlite3.Connection, version: int = VERSION) -> None:
    """Give a new history its tables, or bring an older one up to date. It does all or nothing."""
    steps = "".join(_STEPS[_version(database) : version])
    if steps:
        with database:
            database.executescript(
                f"BEGIN; PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {version}; {steps}"
            )


def error_code(error: Exception) -> int:
    """SQLite's primary code for an error, or 0 if the error is not SQLite's."""
    return getattr(error, "sqlite_errorcode", 0) & _PRIMARY_CODE


def is_damage(error: Exception) -> bool:
    return error_code(error) in _DAMAGE


def _check_file(path: Path) -> None:
    """Check a file by its header alone, since SQLite may write to a database that it merely opens."""
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        raise InputError(f"{path} is not a regular file. Give --history a file, such as history.sqlite.")
    with path.open("rb") as file:
        header = file.read(_HEADER.size)
    if header:
        _check_header(path, header)
    if not mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH) or not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only. Make it writable for this user, or give --history a copy of it.")


def _check_header(path: Path, header: bytes) -> None:
    if header.startswith(_MAGIC) and len(header) < _HEADER.size:
        raise InputError(f"{path} is damaged. {DAMAGE_CURE}")
    magic, version, application = _HEADER.unpack(header.ljust(_HEADER.size))
    if magic != _MAGIC or application != _APPLICATION:
        raise InputError(f"{path} is not a streamsense history. Give --history another name, such as history.sqlite.")
    if version > VERSION:
        raise InputError(
            f"{path} is a history of version {version}, and this streamsense reads up to version {VERSION}. "
            "Upgrade streamsense, or give --history another name."
        )


def _unusable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be opened: {error.strerror}. Check the path, its permissions and its disk.")


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Make the file if need be, and keep other dashboards from it. SQLite's own locks are apart, so others may read."""
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise _unusable(path, error) from None
    try:
        deadline = time.monotonic() + _LOCK_PATIENCE
        while not _take_lock(path, descriptor):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{path} is in use by another dashboard. Stop that one, or give --history another name."
                )
            time.sleep(_LOCK_POLL)
        yield
    finally:
        os.close(descriptor)


def _take_lock(path: Path, descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        raise InputError(f"{path} cannot be locked: {error.strerror}. Keep the history on a local disk.") from None
    return True


def _connect(name: str) -> sqlite3.Connection:
    database = sqlite3.connect(name, timeout=_READER_PATIENCE, check_same_thread=False)
    database.execute("PRAGMA temp_store = MEMORY")
    database.execute("PRAGMA secure_delete = OFF")  # or each page that is freed would be written twice
    return database


def _is_whole(database: sqlite3.Connection) -> bool:
    """Whether every page is sound, and the history is new or has every table with its columns."""
    if database.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]:
        return False
    found = _tables(database)
    version = _version(database)
    if version < 1:
        return version == 0 and not found
    with contextlib.closing(_connect(":memory:")) as model:
        make_tables(model, version)
        return _tables(model) <= found


def _version(database: sqlite3.Connection) -> int:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    return int(version)


def _tables(database: sqlite3.Connection) -> set[tuple[str, str]]:
    """Each column of each table."""
    query = "SELECT t.name, c.name FROM sqlite_master AS t, pragma_table_info(t.name) AS c WHERE t.type = 'table'"
    return set(database.execute(query))
