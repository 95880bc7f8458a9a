"""An experiment's rows as a CSV file, and as a table for the terminal."""

import csv
import io

from streamsense_sim.paper import loss, roc
from streamsense_sim.paper.curves import Rows

_ERRORS = "mean squared error of each law. A value near the floor is Monte Carlo noise."
# The files that are also printed, by name.
TITLES = {
    "figure1": "Figure 1: probability of detection.",
    "table1": f"Table I, noise alone: {_ERRORS}",
    "table2": f"Table II, with a signal: {_ERRORS}",
    "losses": f"Figure 4: false alarms at Pfa {loss.PFA}, the SNR for Pd 0.5, and the loss against the LMPIT.",
}
_COLUMN_FORMATS = {"detector": "", "window": "d", "snr_db": ".2f", "loss_db": "z.2f", "false_alarms": ".4f"}
_GUTTER = 2  # spaces before each column


def as_csv(rows: Rows) -> bytes:
    """Give the rows as a CSV file with a header."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0].keys())
    for row in rows:
        writer.writerow(f"{value:.6g}" if isinstance(value, float) else value for value in row.values())
    return text.getvalue().encode()


def as_text(name: str, rows: Rows) -> str:
    """Give the rows of one of the files in TITLES as aligned columns under its title."""
    number_format = ".2e"
    if name == "figure1":
        rows = rows[: -1 : roc.POINTS_A_DECADE]  # one row a decade, without the last, where the Pfa is 1
        number_format = ".3f"

    columns = []
    for heading in rows[0]:
        cell_format = _COLUMN_FORMATS.get(heading, number_format)
        cells = [heading, *(format(row[heading], cell_format) for row in rows)]
        width = _GUTTER + max(len(cell) for cell in cells)
        columns.append([cell.rjust(width) for cell in cells])
    lines = ["".join(cells) for cells in zip(*columns, strict=True)]
    return "\n".join([TITLES[name], *lines])
