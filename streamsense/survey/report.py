"""From the ledger to the tables, the plot and the summary, one recording at a time."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from streamsense.survey.ledger import Ledger
from streamsense.survey.plot import draw
from streamsense.survey.tables import VERDICTS, schema, unpack

_LISTED = 20  # failures in the summary
_GROUP_ROWS, _GROUP_PIECES = 2**17, 1024  # a writer remembers every row group, so small recordings share one


def write_report(ledger: Ledger, folder: Path) -> dict[str, Any]:
    """Returns the totals."""
    totals: dict[str, Any] = dict.fromkeys(("recordings", "done", "failed", "warned", "events", *VERDICTS), 0)
    failures = []
    for row in ledger.recordings():
        for name in "events", *VERDICTS:
            totals[name] += row.get(name, 0)
        totals["recordings"] += 1
        totals[row["status"]] += 1
        totals["warned"] += bool(row["warnings"])
        if row["reason"] and totals["failed"] <= _LISTED:
            failures.append({"recording": row["recording"], "reason": row["reason"]})
    with contextlib.ExitStack() as stack:  # all four are complete before any replaces an old one
        for table in "events", "occupancy", "recordings":
            pieces = _recordings(ledger) if table == "recordings" else _named(ledger.parts(table))
            _write(pieces, schema(table), stack.enter_context(_replacing(folder / f"{table}.parquet")))
        title = "{done} of {recordings} recordings: {occupied} windows occupied, {idle} idle, {unknown} unknown"
        picture = stack.enter_context(_replacing(folder / "occupancy.png"))
        draw(partial(ledger.parts, "occupancy"), title.format_map(totals), picture)
    return totals | {"failures": failures}


def _recordings(ledger: Ledger) -> Iterator[Any]:
    rows = ledger.recordings()
    while some := list(itertools.islice(rows, 1024)):
        yield pa.Table.from_pylist(some, schema("recordings"))


def _named(parts: Iterable[tuple[str, bytes]]) -> Iterator[Any]:
    for name, data in parts:
        for batch in unpack(data).to_batches(_GROUP_ROWS):
            yield pa.Table.from_batches([batch]).add_column(0, "recording", pa.repeat(name, len(batch)))


def _write(pieces: Iterable[Any], columns: Any, file: IO[bytes]) -> None:
    group, rows = [], 0
    with pq.ParquetWriter(file, columns, compression="zstd") as writer:
        for piece in pieces:
            group.append(piece)
            if (rows := rows + len(piece)) >= _GROUP_ROWS or len(group) >= _GROUP_PIECES:
                writer.write_table(pa.concat_tables(group))
                group, rows = [], 0
        if group:
            writer.write_table(pa.concat_tables(group))


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    temporary = path.with_name(f".{path.name}.tmp")
    try:
        with temporary.open("wb") as file:
            yield file
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
