"""Occupied intervals are written as a table, each as soon as it ends."""

import contextlib
import csv
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from streamsense.cli.results.wording import csv_cell
from streamsense.occupancy.intervals import EVENT_COLUMNS, Interval, event_row


@contextlib.contextmanager
def event_writer(path: Path | None, form: str, force: bool) -> Iterator[Callable[[list[Interval]], None]]:
    """Yield a function that writes intervals as csv, json or jsonl, to the file or, with None, to standard output.

    The table is complete however the `with` ends. An existing file is overwritten only with `force`.
    """
    with contextlib.ExitStack() as stack:
        file: IO[str] = sys.stdout
        if path:
            mode = "w" if force else "x"
            file = stack.enter_context(open(path, mode, encoding="utf-8", errors="replace", newline=""))
        table = _EventTable(file, form)
        stack.callback(table.finish)
        yield table.write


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
