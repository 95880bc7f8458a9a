"""A survey's results so far, in SQLite: each is stored whole or not at all, and no list of them is held in memory."""

import contextlib
import hashlib
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from streamsense.errors import InputError, RunError
from streamsense.survey.finding import LEDGER, Found, as_text, stamp
from streamsense.survey.task import Result

_APPLICATION, _VERSION = int.from_bytes(b"SSsv"), 1
_CREATE = f"""
    BEGIN;
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {_VERSION};
    CREATE TABLE results (path BLOB PRIMARY KEY, stamp, reason, warnings, counts, events, occupancy);
    COMMIT;
"""
_THIS_RUN = """
    CREATE TEMP TABLE found (real BLOB PRIMARY KEY, path BLOB UNIQUE, stamp, size, problem, rank);
    CREATE TEMP TABLE parts (real BLOB PRIMARY KEY);
    CREATE TEMP TABLE folders (real BLOB PRIMARY KEY);
"""
_NAMED, _PLAIN, _LINKED = range(3)  # of a file's names, the lowest is kept


class Task(NamedTuple):
    path: Path
    stamp: str
    size: int
    problem: str | None


def _real(path: Path) -> bytes:
    return os.fsencode(os.path.realpath(path))


class Ledger:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._sql = database.execute

    def first_visit(self, folder: Path) -> bool:
        return bool(self._sql("INSERT OR IGNORE INTO folders VALUES (?)", [_real(folder)]).rowcount)

    def enter(self, candidates: Iterable[Found], fingerprint: str) -> int:
        """Note what this run covers, each recording once, and return how many that is."""
        self._sql("BEGIN")
        for path, parts, named, problem in candidates:
            stamps, real, name = stamp([path, *parts]), _real(path), os.fsencode(path)
            digest = hashlib.sha256(ascii((fingerprint, stamps)).encode()).hexdigest()
            rank = _NAMED if named else _PLAIN if real == name else _LINKED
            self._sql(
                "INSERT INTO found VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT (real) DO UPDATE "
                "SET path = ?2, stamp = ?3, problem = ?5, rank = ?6 WHERE (?6, ?2) < (rank, path)",
                [real, name, digest, stamps[0] and stamps[0][0], problem and as_text(problem), rank],
            )
            for part, exists in zip(parts, stamps[1:], strict=True):
                if exists and _real(part) != real:
                    self._sql("INSERT OR IGNORE INTO parts VALUES (?)", [_real(part)])
        self._sql("DELETE FROM found WHERE rank != ? AND real IN parts", [_NAMED])
        self._sql("COMMIT")
        return self._sql("SELECT count(*) FROM found").fetchone()[0]

    def skip_done(self) -> int:
        """Leave as tasks only those without a good result, and return how many they are."""
        self._sql(
            "CREATE TEMP TABLE tasks AS SELECT path, stamp, size, problem FROM found WHERE NOT EXISTS (SELECT 1 FROM "
            "results WHERE results.path = found.path AND results.stamp = found.stamp AND reason IS NULL) ORDER BY path"
        )
        return self._sql("SELECT count(*) FROM tasks").fetchone()[0]

    def tasks(self) -> Iterator[Task]:
        row = 0
        while found := self._sql("SELECT * FROM tasks WHERE rowid = ?", [row := row + 1]).fetchone():
            yield Task(Path(os.fsdecode(found[0])), *found[1:])

    def store(self, task: Task, result: Result) -> None:
        texts = [text and as_text(text) for text in (result.reason, result.warnings)]
        row = [os.fsencode(task.path), task.stamp, *texts, json.dumps(result.counts), result.events, result.occupancy]
        self._sql("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def forget_others(self) -> int:
        """Drop the results of recordings that this run does not cover, and return how many they were."""
        return self._sql("DELETE FROM results WHERE path NOT IN (SELECT path FROM found)").rowcount

    def recordings(self) -> Iterator[dict[str, Any]]:
        """The rows of that table, by path."""
        for path, reason, warnings, counts in self._sql(
            "SELECT path, reason, warnings, counts FROM results ORDER BY 1"
        ):
            row = {"recording": as_text(os.fsdecode(path)), "status": "failed" if reason else "done"}
            yield row | {"reason": reason, "warnings": warnings} | json.loads(counts)

    def parts(self, table: str) -> Iterator[tuple[str, bytes]]:
        """Each recording's name, and its share of `events` or `occupancy`."""
        for path, data in self._sql(f"SELECT path, {table} FROM results WHERE reason IS NULL ORDER BY path"):
            yield as_text(os.fsdecode(path)), data


@contextlib.contextmanager
def open_ledger(folder: Path) -> Iterator[Ledger]:
    """In a folder that is new, empty or a survey's. No other survey can use it meanwhile."""
    foreign = InputError(f"{folder} exists, and is not a survey's folder. Give a new or empty one with --output.")
    path = folder / LEDGER
    try:
        if os.path.lexists(folder) and not path.is_file() and (not folder.is_dir() or any(folder.iterdir())):
            raise foreign
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Give another with --output.") from None
    try:
        with contextlib.closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
            database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
            application, version = (
                database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
            )
            if application != _APPLICATION:
                if database.execute("SELECT 1 FROM sqlite_master").fetchone():
                    raise foreign
                database.executescript(_CREATE)
            elif version != _VERSION:
                raise InputError(f"{folder} is from a newer streamsense. Upgrade, or give another --output.")
            database.executescript(_THIS_RUN)
            yield Ledger(database)
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(f"Another survey is writing to {folder}. Wait for it, or give another --output.") from None
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            raise foreign from None
        raise RunError(f"{path} cannot be used: {error}. Check its disk, or give another --output.") from None
