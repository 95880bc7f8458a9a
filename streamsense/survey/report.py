"""From the ledger to the tables, the plot and the summary, one recording at a time."""

import itertools
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from streamsense.files import replacing
from streamsense.survey.ledger import Ledger
from streamsense.survey.plot import draw
from streamsense.survey.tables import VERDICTS, schema, unpack

_FAILURES_LISTED = 20  # in the summary
_RECORDINGS_A_PIECE = 1024
# A Parquet writer remembers every row group, so small recordings share one, until it reaches either of these sizes.
_GROUP_ROWS = 2**17
_GROUP_PIECES = 1024

_COUNTS = ("events", *VERDICTS)
_TITLE = "{done} of {recordings} recordings: {occupied} windows occupied, {idle} idle, {unknown} unknown"


def write_report(ledger: Ledger, folder: Path) -> dict[str, Any]:
    """Write the three tables and the plot into `folder`, and return the totals and the first few failures."""
    summary = _summarise(ledger)
    pieces_by_table = {
        "events": _with_names(ledger.parts("events")),
        "occupancy": _with_names(ledger.parts("occupancy")),
        "recordings": _recordings(ledger),
    }
    tables = [folder / f"{table}.parquet" for table in pieces_by_table]
    with replacing(*tables, folder / "occupancy.png") as (*files, picture):
        for (table, pieces), file in zip(pieces_by_table.items(), files, strict=True):
            _write_table(pieces, schema(table), file)
        draw(partial(ledger.parts, "occupancy"), _TITLE.format_map(summary), picture)
    return summary


def _summarise(ledger: Ledger) -> dict[str, Any]:
    totals = dict.fromkeys(("recordings", "done", "failed", "warned", *_COUNTS), 0)
    failures: list[dict[str, str]] = []
    for row in ledger.recordings():
        totals["recordings"] += 1
        totals[row["status"]] += 1
        for name in _COUNTS:
            totals[name] += row.get(name, 0)
        if row["warnings"]:
            totals["warned"] += 1
        if row["reason"] and len(failures) < _FAILURES_LISTED:
            failures.append({"recording": row["recording"], "reason": row["reason"]})
    return {**totals, "failures": failures}


def _recordings(ledger: Ledger) -> Iterator[Any]:
    """Yield the table `recordings` in pieces, as Arrow tables."""
    rows = ledger.recordings()
    while piece := list(itertools.islice(rows, _RECORDINGS_A_PIECE)):
        yield pa.Table.from_pylist(piece, schema("recordings"))


def _with_names(parts: Iterable[tuple[str, bytes]]) -> Iterator[Any]:
    """Yield the recordings' packed tables in pieces, as Arrow tables whose first column names the recording."""
    for name, data in parts:
        for batch in unpack(data).to_batches(_GROUP_ROWS):
            names = pa.repeat(name, len(batch))
            yield pa.Table.from_batches([batch]).add_column(0, "recording", names)


def _write_table(pieces: Iterable[Any], columns: Any, file: IO[bytes]) -> None:
    """Write Arrow tables that have the schema `columns` as one Parquet file."""
    group = []
    rows = 0
    with pq.ParquetWriter(file, columns, compression="zstd") as writer:
        for piece in pieces:
            group.append(piece)
            rows += len(piece)
            if rows >= _GROUP_ROWS or len(group) >= _GROUP_PIECES:
                writer.write_table(pa.concat_tables(group))
                group = []
                rows = 0
        if group:
            writer.write_table(pa.concat_tables(group))
