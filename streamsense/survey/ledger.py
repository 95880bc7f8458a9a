"""A survey's results so far, in SQLite: each is stored whole or not at all, and no list of them is held in memory."""

import contextlib
import enum
import hashlib
import itertools
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from streamsense.errors import InputError, RunError
from streamsense.survey.finding import LEDGER, Found, Stamp, as_text, stamp
from streamsense.survey.task import Result

_APPLICATION = int.from_bytes(b"SSsv")
_VERSION = 1

# Paths are stored as bytes, since a file's name need not be UTF-8.
_CREATE = f"""
    BEGIN;
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {_VERSION};
    CREATE TABLE results (path BLOB PRIMARY KEY, stamp, reason, warnings, counts, events, occupancy);
    COMMIT;
"""
# These last for one run. `real` is a path with every link followed, which all the names of a file share.
_CREATE_TEMPORARY = """
    CREATE TEMP TABLE found (real BLOB PRIMARY KEY, path BLOB UNIQUE, stamp, size, problem, rank);
    CREATE TEMP TABLE parts (real BLOB PRIMARY KEY);
    CREATE TEMP TABLE folders (real BLOB PRIMARY KEY);
"""
_ENTER = """
    INSERT INTO found VALUES (:real, :path, :stamp, :size, :problem, :rank)
    ON CONFLICT (real) DO UPDATE SET path = :path, stamp = :stamp, problem = :problem, rank = :rank
    WHERE (:rank, :path) < (rank, path)
"""
_LIST_TASKS = """
    CREATE TEMP TABLE tasks AS SELECT path, stamp, size, problem FROM found
    WHERE NOT EXISTS (
        SELECT 1 FROM results WHERE results.path = found.path AND results.stamp = found.stamp AND reason IS NULL
    )
    ORDER BY path
"""
_STORE = "INSERT OR REPLACE INTO results VALUES (:path, :stamp, :reason, :warnings, :counts, :events, :occupancy)"


class _Rank(enum.IntEnum):
    """How a file was reached. Of a file's names, the one of the lowest rank is kept."""

    NAMED = 0  # by the user
    PLAIN = 1
    LINKED = 2


class Task(NamedTuple):
    """A recording that has no good result yet.

    stamp:   a digest of all that the result depends on, the stamps of the recording's files included.
    size:    of the file, in bytes.
    problem: why it cannot be sensed, if that is known already.
    """

    path: Path
    stamp: str
    size: int
    problem: str | None


class Ledger:
    """One run's view of the results, on the thread that opened it.

    A run calls `enter`, then `skip_done`, then `store` for each of the `tasks`, and then `forget_others`.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self._sql = database.execute

    def first_visit(self, folder: Path) -> bool:
        """Note a visit to a folder, and say whether it is this run's first, under whatever name."""
        added = self._sql("INSERT OR IGNORE INTO folders VALUES (?)", [_real(folder)]).rowcount
        return added > 0

    def enter(self, candidates: Iterable[Found], fingerprint: str) -> int:
        """Note what this run covers, each recording once, and return how many that is.

        A file that is a part of another recording is left out, unless the user named it.

        fingerprint: of all that a result depends on, besides the recording.
        """
        self._sql("BEGIN")
        for found in candidates:
            self._enter_one(found, fingerprint)
        self._sql("DELETE FROM found WHERE rank != ? AND real IN parts", [_Rank.NAMED])
        self._sql("COMMIT")
        return self._count("found")

    def _enter_one(self, found: Found, fingerprint: str) -> None:
        stamps = stamp([found.path, *found.parts])
        own_stamp, *part_stamps = stamps
        real = _real(found.path)
        row = {
            "real": real,
            "path": os.fsencode(found.path),
            "stamp": _digest(fingerprint, stamps),
            "size": None if own_stamp is None else own_stamp.size,
            "problem": _storable(found.problem),
            "rank": _rank(found, real),
        }
        self._sql(_ENTER, row)
        for part, part_stamp in zip(found.parts, part_stamps, strict=True):
            if part_stamp is not None and _real(part) != real:
                self._sql("INSERT OR IGNORE INTO parts VALUES (?)", [_real(part)])

    def skip_done(self) -> int:
        """Leave as tasks only the recordings without a good result, and return how many they are."""
        self._sql(_LIST_TASKS)
        return self._count("tasks")

    def tasks(self) -> Iterator[Task]:
        """Yield the tasks, by path. Each is a query of its own, so that none is open while results are stored."""
        for number in itertools.count(1):
            row = self._sql("SELECT path, stamp, size, problem FROM tasks WHERE rowid = ?", [number]).fetchone()
            if row is None:
                return
            path, digest, size, problem = row
            yield Task(Path(os.fsdecode(path)), digest, size, problem)

    def store(self, task: Task, result: Result) -> None:
        """Put a task's result on the disk, in place of any earlier one."""
        row = {
            "path": os.fsencode(task.path),
            "stamp": task.stamp,
            "reason": _storable(result.reason),
            "warnings": _storable(result.warnings),
            "counts": json.dumps(result.counts),
            "events": result.events,
            "occupancy": result.occupancy,
        }
        self._sql(_STORE, row)

    def forget_others(self) -> int:
        """Drop the results of recordings that this run does not cover, and return how many they were."""
        return self._sql("DELETE FROM results WHERE path NOT IN (SELECT path FROM found)").rowcount

    def recordings(self) -> Iterator[dict[str, Any]]:
        """Yield the rows of the table `recordings`, by path. A recording that failed has no counts."""
        rows = self._sql("SELECT path, reason, warnings, counts FROM results ORDER BY path")
        for path, reason, warnings, counts in rows:
            yield {
                "recording": as_text(os.fsdecode(path)),
                "status": "failed" if reason else "done",
                "reason": reason,
                "warnings": warnings,
                **json.loads(counts),
            }

    def parts(self, table: str) -> Iterator[tuple[str, bytes]]:
        """Yield each good recording's name, and its share of the table `events` or `occupancy` as Parquet."""
        for path, data in self._sql(f"SELECT path, {table} FROM results WHERE reason IS NULL ORDER BY path"):
            yield as_text(os.fsdecode(path)), data

    def _count(self, table: str) -> int:
        (count,) = self._sql(f"SELECT count(*) FROM {table}").fetchone()
        return count


def _real(path: Path) -> bytes:
    return os.fsencode(os.path.realpath(path))


def _rank(found: Found, real: bytes) -> _Rank:
    if found.named:
        return _Rank.NAMED
    if os.fsencode(found.path) == real:
        return _Rank.PLAIN
    return _Rank.LINKED


def _digest(fingerprint: str, stamps: list[Stamp | None]) -> str:
    """Give a task's stamp. Stored results hold it, so a change to the text that is hashed has them all made again."""
    plain_stamps = [None if each is None else tuple(each) for each in stamps]
    text = ascii((fingerprint, plain_stamps))
    return hashlib.sha256(text.encode()).hexdigest()


def _storable(text: str | None) -> str | None:
    """Make a message that may quote a file's name valid Unicode, which SQLite and Parquet need."""
    return None if text is None else as_text(text)


@contextlib.contextmanager
def open_ledger(folder: Path) -> Iterator[Ledger]:
    """Yield the ledger of a folder that is new, empty or a survey's. No other survey can use it meanwhile."""
    _prepare_folder(folder)
    path = folder / LEDGER
    try:
        with contextlib.closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
            database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
            _prepare_database(database, folder)
            yield Ledger(database)
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(f"Another survey is writing to {folder}. Wait for it, or give another --output.") from None
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            raise _not_a_survey(folder) from None
        raise RunError(f"{path} cannot be used: {error}. Check its disk, or give another --output.") from None


def _prepare_folder(folder: Path) -> None:
    """Make the folder if it is missing, and refuse one that holds anything but a survey."""
    try:
        if os.path.lexists(folder) and not (folder / LEDGER).is_file():
            is_empty_folder = folder.is_dir() and not any(folder.iterdir())
            if not is_empty_folder:
                raise _not_a_survey(folder)
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Give another with --output.") from None


def _prepare_database(database: sqlite3.Connection, folder: Path) -> None:
    """Make the tables that are missing, and refuse a database of another program or another version."""
    (application,) = database.execute("PRAGMA application_id").fetchone()
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if application != _APPLICATION:
        is_empty = database.execute("SELECT 1 FROM sqlite_master").fetchone() is None
        if not is_empty:
            raise _not_a_survey(folder)
        database.executescript(_CREATE)
    elif version != _VERSION:
        raise InputError(f"{folder} is from a newer streamsense. Upgrade, or give another --output.")
    database.executescript(_CREATE_TEMPORARY)


def _not_a_survey(folder: Path) -> InputError:
    return InputError(f"{folder} exists, and is not a survey's folder. Give a new or empty one with --output.")
