"""Turns the lines of a table of samples into numbers, as bladeRF-cli writes them or a spreadsheet saves them."""

import contextlib
import csv
import re
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from streamsense.errors import InputError
from streamsense.recordings.raw_checks import text_encoding
from streamsense.text import plain

_BATCH = 2**16  # characters that are parsed at once
_MAX_LINE = 2**16  # characters
_MAX_TITLE_LINES = 100
_SHOWN = 60  # characters of a line in a message

_DELIMITERS = (";", "\t", "|", ",", " ")  # a comma beside any earlier one is inside a number
_NUMBER = re.compile(r"[+-]?((\d+\.?|\d*[.,]\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
# A line with two numbers among its first three fields, side by side, is a damaged row and no title.
_TWO_NUMBERS = r'[\s"]*[+-]?[\d.]+[\s"]*[,;\t|][\s"]*[+-]?[\d.]+'
_DAMAGED_ROW = re.compile(rf"{_TWO_NUMBERS}|[^,;\t|]*[,;\t|]{_TWO_NUMBERS}")


@dataclass(frozen=True)
class Table:
    """The form of a file's rows.

    titles: the lines ahead of the first row, blank ones included.
    """

    path: Path
    delimiter: str
    columns: int
    titles: tuple[str, ...]


class Batch(NamedTuple):
    """Some consecutive rows.

    values: float64, (rows, columns).
    text:   the lines that they were read from.
    cut:    how many characters follow them in a last line that is not whole.
    """

    values: np.ndarray
    text: str
    cut: int = 0


def _open(path: Path) -> TextIO:
    with path.open("rb") as file:
        encoding = text_encoding(file.read(2))
    return path.open(encoding=encoding, errors="replace")


def fields(line: str, delimiter: str) -> list[str]:
    """Split a line into fields, without their quotes and spaces, and without empty ones at its end."""
    line = plain(line).strip(" \n\x1a")
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    row = [field.strip() for field in row]
    while row and not row[-1]:
        row.pop()
    return row


def _numbers(row: list[str]) -> list[float] | None:
    if all(_NUMBER.fullmatch(field) for field in row):
        return [float(field.replace(",", ".")) for field in row]
    return None


def numbers_the_columns(row: list[str]) -> bool:
    """Whether a row is 0, 1, 2, 3 and so on, as pandas heads columns with no names. A bare 0, 1 may be a sample."""
    return len(row) > 2 and row == [str(column) for column in range(len(row))]


def find_table(path: Path) -> Table:
    """Find the first row of two or more numbers, which all later rows must be like."""
    titles: list[str] = []
    with _open(path) as file:
        while len(titles) <= _MAX_TITLE_LINES:
            line = file.readline(_MAX_LINE)
            if not line.endswith("\n") and len(line) in (0, _MAX_LINE):
                break
            for delimiter in _DELIMITERS:
                row = fields(line, delimiter)
                if numbers_the_columns(row):
                    return Table(path, delimiter, len(row), (*titles, line))
                if len(row) >= 2 and _numbers(row):
                    return Table(path, delimiter, len(row), tuple(titles))
            if _DAMAGED_ROW.match(line[:_SHOWN]):
                error = _bad_line(path, len(titles) + 1, line, "a row of numbers")
                raise InputError(f"{error} If every line has such a field, as of times or notes, delete that column.")
            titles.append(line)
    raise InputError(
        f"{path} has no row of two or more numbers in its first {_MAX_TITLE_LINES} lines. Save a line for each "
        "snapshot, with I and Q of each antenna, such as 12, -7, 3, 40. If it holds binary samples, rename it."
    )


def batches(table: Table) -> Generator[Batch, None, None]:
    """Yield all the rows. Empty lines are passed over, and any other that is no row raises InputError."""
    with _open(table.path) as file:
        for _ in table.titles:
            file.readline(_MAX_LINE)
        number = len(table.titles) + 1
        while True:
            text = file.read(_BATCH) + file.readline(_MAX_LINE)
            if not text:
                return
            lines = text.split("\n")
            if lines[-1] and file.read(1):
                raise _bad_line(table.path, number + len(lines) - 1, lines[-1], f"under {_MAX_LINE} characters long")
            yield _parse_quickly(table, text, lines) or _parse_line_by_line(table, text, lines, number)
            number += len(lines) - 1


def _parse_quickly(table: Table, text: str, lines: list[str]) -> Batch | None:
    """Parse lines of bare numbers, or give None if any is something else."""
    if text.strip() and text.isascii():
        with contextlib.suppress(ValueError):
            values = np.loadtxt(lines, delimiter=table.delimiter, comments=None, ndmin=2)
            if values.shape[1] == table.columns:
                return Batch(values, text)
    return None


def _parse_line_by_line(table: Table, text: str, lines: list[str], first_number: int) -> Batch:
    """Parse lines that are numbered from `first_number`. The last is empty, unless the file ends inside it."""
    rows = []
    cut = 0
    for index, line in enumerate(lines):
        row = fields(line, table.delimiter)
        values = _numbers(row)
        if values and len(values) == table.columns:
            rows.append(values)
        elif row and index == len(lines) - 1 and len(row) <= table.columns and _numbers(row[:-1]) is not None:
            cut = len(line)
        elif row:
            raise _bad_line(table.path, first_number + index, line, f"{table.columns} numbers, as the first row is")
    return Batch(np.array(rows).reshape(-1, table.columns), text, cut)


def _bad_line(path: Path, number: int, line: str, wanted: str) -> InputError:
    return InputError(
        f"Line {number} of {path} is {line.strip()[:_SHOWN]!r}, which is not {wanted}. Mend or delete it."
    )
