"""The columns of the three Parquet tables. A change that breaks a reader needs a new VERSION."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

VERSION = 1
VERDICTS = ("occupied", "idle", "unknown")  # the names of the columns that count windows

_INT = pa.int64()
_FLOAT = pa.float64()
_TEXT = pa.string()

_SPAN = {"channel": _INT, "start": _INT, "stop": _INT}
_PLACE = {"time": _FLOAT, "seconds": _FLOAT, "frequency": _FLOAT, "bandwidth": _FLOAT, "label": _TEXT}
_COUNTS = dict.fromkeys(VERDICTS, _INT)

# In its file, each table has the column `recording` before these.
COLUMNS = {
    "events": pa.schema(_SPAN | {"windows": _INT, "peak": _FLOAT} | _PLACE),
    "occupancy": pa.schema(_SPAN | _COUNTS | _PLACE),
    "recordings": pa.schema({"status": _TEXT, "reason": _TEXT, "warnings": _TEXT, "events": _INT} | _COUNTS),
}


def schema(table: str) -> Any:
    """Give the Arrow schema of a table's file, which is marked with its format and version."""
    marks = {"format": f"streamsense-survey-{table}", "version": str(VERSION)}
    return COLUMNS[table].insert(0, pa.field("recording", _TEXT)).with_metadata(marks)


def pack(table: Any) -> bytes:
    """Give an Arrow table as Parquet, in which form it travels from a worker and lies in the ledger."""
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd")
    return sink.getvalue().to_pybytes()


def unpack(data: bytes) -> Any:
    """Give the Arrow table that `pack` was given."""
    return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)


def occupancy_table(rows: Iterable[tuple[Any, ...]]) -> Any:
    """Make the Arrow table of one recording's occupancy, from rows whose values are in the order of its columns."""
    layout = COLUMNS["occupancy"]
    columns: dict[str, list[Any]] = {name: [] for name in layout.names}
    for row in rows:
        for column, value in zip(columns.values(), row, strict=True):
            column.append(value)
    return pa.table(columns, layout)
