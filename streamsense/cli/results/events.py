"""Occupied intervals are written as a table, each as soon as it ends."""

import contextlib
import csv
import io
import json
import logging
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from streamsense.errors import InputError, RunError
from streamsense.files import NewFile
from streamsense.occupancy.intervals import EVENT_COLUMNS, Interval, event_row
from streamsense.text import csv_cell

log = logging.getLogger(__name__)

_MORE_THAN_A_HEADING = 4096  # bytes


@contextlib.contextmanager
def event_writer(path: Path | None, form: str, force: bool) -> Iterator[Callable[[list[Interval]], None]]:
    """Yield a function that writes intervals as csv, json or jsonl, to the file or, with None, to standard output.

    The table is complete however the `with` ends. An existing file is replaced only with `force`, and only if the
    `with` ends well: until then the table grows beside it.
    """
    with contextlib.ExitStack() as stack:
        file = sys.stdout if path is None else stack.enter_context(_growing_table(path, force))
        table = _EventTable(file, form)
        stack.callback(table.finish)
        yield table.write


@contextlib.contextmanager
def _growing_table(path: Path, force: bool) -> Iterator[IO[str]]:
    """Yield a text file for `path`. After a failure it stays beside an old one, if it has more than its heading."""
    file = NewFile.growing(path, force)
    text = io.TextIOWrapper(file, encoding="utf-8", errors="replace", newline="")
    try:
        yield text
        text.flush()
        file.commit()
    except BaseException:
        if not file.closed:
            with contextlib.suppress(InputError, RunError, OSError):
                text.close()
        if file.is_draft and _has_rows(file.place):
            log.warning(f"{path} is unchanged. The events until now are in {file.place}.")
        elif file.is_draft:
            file.discard()
        raise


def _has_rows(path: Path) -> bool:
    """Say whether a table holds an event. Each has numbers, and no heading has a digit."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return re.search(rb"\d", file.read(_MORE_THAN_A_HEADING)) is not None
    return False


class _EventTable:
    """A table of events in an open file. Its beginning is written at once."""

    def __init__(self, file: IO[str], form: str) -> None:
        self._file = file
        self._form = form
        self._csv = csv.writer(file, lineterminator="\n")
        self._separator = "\n"  # before the next element of a JSON array
        if form == "csv":
            self._csv.writerow(EVENT_COLUMNS)
        elif form == "json":
            file.write("[")

    def write(self, intervals: list[Interval]) -> None:
        for row in map(event_row, intervals):
            if self._form == "csv":
                self._csv.writerow(map(csv_cell, row.values()))
            elif self._form == "json":
                self._file.write(self._separator + json.dumps(row))
                self._separator = ",\n"
            else:
                self._file.write(json.dumps(row) + "\n")
        self._file.flush()

    def finish(self) -> None:
        if self._form == "json":
            self._file.write("\n]\n")
