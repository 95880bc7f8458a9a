"""Reads samples from text, as bladeRF-cli saves them: a line for each snapshot, with I and Q of each antenna in turn.

The file is read twice, in bounded memory: once on opening, to check and count its rows, and once for its samples.
"""

import contextlib
import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import names, options
from streamsense.recordings.csv_rows import Batch, Table, batches, fields, find_table, numbers_the_columns
from streamsense.recordings.reading import Extent, Layout, Read, file_size, recording, report_end
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

log = logging.getLogger(__name__)

EXTENSIONS = (".csv", ".tsv")

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+")
_I_WORDS = {"i", "re", "real", "inphase", "phase"}
_Q_WORDS = {"q", "im", "imag", "imaginary", "quadrature"}
_MIN_RISING_ROWS = 64  # noise rises for so long less than once in 10^89 times
_MAX_COLUMNS_OF_ANY_TABLE = 128  # a wider one must be longer than it is wide
_SHOWN = 80  # characters of a line in a message

# A number with a point or a comma in it. Between commas, it needs quotes to have one of its own.
_MARKED = re.compile(r"\d*[.,]\d+")
_QUOTED_OR_POINTED = re.compile(r'"[ +-]*\d*,\d+"|\d*\.\d+')
_MAYBE_THOUSANDS = re.compile(r'"?\s*-?[1-9]\d?[.,]\d{3}"?')


def open_csv(path: Path, settings: Settings) -> Source:
    """Open a table of samples. Whole numbers that fit are delivered as int16, and any others as float64."""
    file_size(path)  # for its checks
    table = find_table(path)
    _check_columns(table)
    antennas = table.columns // 2
    options.check_antennas(settings, str(path), antennas)
    snapshots, dtype = _check_rows(table)
    if table.columns > max(snapshots, _MAX_COLUMNS_OF_ANY_TABLE):
        raise InputError(
            f"{path} has {table.columns} columns and only {snapshots} rows. Transpose it, so that each line is a "
            "snapshot, with I and Q of each antenna in turn."
        )
    _report_titles(table)
    if settings.datatype:
        log.warning("%s is text, so --datatype has no effect on it.", path)
    named = names.read_name(path)
    used = names.Named(
        rate=named.rate if settings.rate is None else None,
        frequency=named.frequency if settings.frequency is None else None,
    )
    names.report(path, used)
    layout = Layout(antennas, dtype)
    extent = Extent(offset=0, snapshots=snapshots, tuning=options.tuning(settings, used.rate, used.frequency))
    return recording(path, layout, [extent], partial(_reader, replace(table, path=path.absolute()), layout))


def holds_samples(path: Path) -> bool:
    """Whether a table starts as samples do, with pairs of columns that each swing both ways. Other tables do not."""
    try:
        table = find_table(path)
        _check_columns(table)
        with contextlib.closing(batches(table)) as rows:
            values = next(rows).values
    except (InputError, OSError):
        return False
    return bool((values < 0).any(axis=0).all() and (values > 0).any(axis=0).all())


def _check_columns(table: Table) -> None:
    """Refuse columns that, by their count or their headings, are not I and Q of each antenna in turn."""
    cure = "Keep only I and Q of each antenna, in that order, with no column of times or row numbers."
    if table.columns % 2 or table.columns > 2 * MAX_SOURCE_ANTENNAS:
        raise InputError(f"{table.path} has {table.columns} columns. {cure}")
    rows = [fields(line.lstrip("#% "), table.delimiter) for line in table.titles]
    headings = next((row for row in reversed(rows) if len(row) == table.columns), [])
    if numbers_the_columns(headings):
        return
    for column, heading in enumerate(headings):
        words = {word.lower() for word in _WORD.findall(heading)}
        is_q = bool(words & _Q_WORDS)
        is_i = not is_q and (bool(words & _I_WORDS) and words != {"phase"})
        if not (is_q if column % 2 else is_i):
            raise InputError(
                f"Column {column + 1} of {table.path} is headed {heading[:_SHOWN]!r}, where {'IQ'[column % 2]} is "
                f"expected. {cure} If they are so already, delete the headings."
            )


def _report_titles(table: Table) -> None:
    titles = [line.strip() for line in table.titles if fields(line, table.delimiter)]
    if titles:
        log.info(
            "The samples of %s start at line %d, after the text %r.",
            table.path,
            len(table.titles) + 1,
            " / ".join(titles)[:_SHOWN],
        )


def _check_rows(table: Table) -> tuple[int, np.dtype]:
    """Go through all rows, and give their count and the type that holds them."""
    snapshots = 0
    cut = 0
    fits_int16 = True
    marks = _Marks(table)
    for batch in batches(table):
        if not snapshots:
            _warn_if_counting(table, batch.values)
        snapshots += len(batch.values)
        cut = batch.cut
        with np.errstate(invalid="ignore"):
            fits_int16 = fits_int16 and np.array_equal(batch.values.astype(np.int16), batch.values)
        marks.add(batch)
    marks.check()
    report_end(table.path, snapshots, cut=cut > 0, left=cut)
    return snapshots, np.dtype(np.int16 if fits_int16 else np.float64)


def _warn_if_counting(table: Table, values: np.ndarray) -> None:
    rising = np.flatnonzero((values[1:] > values[:-1]).all(axis=0))
    if len(values) >= _MIN_RISING_ROWS and len(rising):
        log.warning(
            "Column %d of %s only rises, as times or row numbers do, but is read as samples. Keep only I and Q.",
            rising[0] + 1,
            table.path,
        )


class _Marks:
    """Finds out whether the points or commas in a table's numbers could all be between thousands, as in 1,024."""

    def __init__(self, table: Table) -> None:
        self._path = table.path
        self._marked = _QUOTED_OR_POINTED if table.delimiter == "," else _MARKED
        self._doubtful: str | None = None  # the first such number
        self._has_decimals = False
        self._has_bare_numbers = False

    def add(self, batch: Batch) -> None:
        if self._has_decimals:
            return
        has_marks = "." in batch.text or '"' in batch.text or (self._marked is _MARKED and "," in batch.text)
        marked = self._marked.findall(batch.text) if has_marks else []
        self._has_decimals = not all(_MAYBE_THOUSANDS.fullmatch(number) for number in marked)
        self._has_bare_numbers = self._has_bare_numbers or len(marked) < batch.values.size
        if marked and not self._doubtful:
            self._doubtful = marked[0].strip('" ')

    def check(self) -> None:
        if self._doubtful and self._has_bare_numbers and not self._has_decimals:
            raise InputError(
                f"{self._path} has {self._doubtful} among whole numbers, which could be thousands or a fraction. "
                "Save it with no separator between thousands."
            )


@contextlib.contextmanager
def _reader(table: Table, layout: Layout, size: int) -> Iterator[Read]:
    """Open the table for reads of at most `size` snapshots. Rows that are skipped are parsed and dropped."""
    buffer = np.empty((size, table.columns), layout.dtype)
    held = np.empty((0, table.columns))  # the last batch
    held_first = 0  # the number of its first row

    def read(extent: Extent, count: int) -> np.ndarray:
        nonlocal held, held_first
        done = 0
        while done < count:
            start = extent.skipped + done - held_first
            part = held[start : start + count - done]
            buffer[done : done + len(part)] = part
            done += len(part)
            if done < count:
                batch = next(rows, None)
                if batch is None:
                    raise EOFError
                held_first += len(held)
                held = batch.values
        return layout.view(buffer[:count])

    with contextlib.closing(batches(table)) as rows:
        yield read
