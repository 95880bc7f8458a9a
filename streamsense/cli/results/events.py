"""Occupied intervals as a table, written as they end."""

import contextlib
import csv
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

from streamsense.occupancy.intervals import EVENT_COLUMNS, Interval, event_row


def _as_text(value: object) -> object:
    """A spreadsheet takes text that starts with one of these for a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


@contextlib.contextmanager
def event_writer(path: Path | None, form: str, force: bool) -> Iterator[Callable[[list[Interval]], None]]:
    """To a file, or with None to standard output, as csv, json or jsonl. It is complete however the `with` ends."""
    with contextlib.ExitStack() as stack:
        file: TextIO = sys.stdout
        if path:
            file = stack.enter_context(path.open("w" if force else "x", encoding="utf-8", errors="replace", newline=""))
        table, separator = csv.writer(file, lineterminator="\n"), "\n"
        if form == "csv":
            table.writerow(EVENT_COLUMNS)
        elif form == "json":
            file.write("[")
            stack.callback(file.write, "\n]\n")

        def write(intervals: list[Interval]) -> None:
            nonlocal separator
            for row in map(event_row, intervals):
                if form == "csv":
                    table.writerow(map(_as_text, row.values()))
                else:
                    file.write(separator + json.dumps(row) if form == "json" else json.dumps(row) + "\n")
                    separator = ",\n"
            file.flush()

        yield write
