"""The occupancy of a whole survey, summed into a grid that is small enough to draw."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from streamsense.survey.tables import VERDICTS, unpack

# A channel's place on the grid is its frequency in hertz or, if it has none, this plus its number.
UNTUNED = -(2.0**50)

_MAX_COLUMNS = 800
_MAX_ROWS = 256
_MAX_PLACES = 2**16  # that are remembered while the rows are chosen

# Each call gives every recording's name and packed occupancy table anew, so that only one is in memory at a time.
Parts = Callable[[], Iterable[tuple[str, bytes]]]


class Grid(NamedTuple):
    """Windows counted by channel, and by time bin with one recording after another. Neighbours may share a cell.

    counts: int64, (rows, columns, verdicts), in the order of VERDICTS.
    places: (rows,), ascending; the lowest place of each row.
    names:  by column, the first recording that starts in it.
    """

    counts: np.ndarray
    places: np.ndarray
    names: dict[int, str]


class _Cells(NamedTuple):
    """The rows of one recording's occupancy table.

    places: (rows,); each row's channel, as a place on the grid.
    bins:   (rows,); the rank of each row's time bin, from 0 up to `bin_count`.
    counts: (rows, verdicts).
    """

    places: np.ndarray
    bins: np.ndarray
    counts: np.ndarray
    bin_count: int


def sum_into_grid(parts: Parts) -> Grid:
    """Read the recordings twice: to choose the rows and columns, and then to fill them."""
    places, total_bins = _extent(parts)
    column_count = min(total_bins, _MAX_COLUMNS)
    counts = np.zeros((len(places), column_count, len(VERDICTS)), np.int64)
    names: dict[int, str] = {}
    bins_before = 0
    for name, data in parts():
        cells = _cells(data)
        if not cells.bin_count:
            continue
        rows = np.searchsorted(places, cells.places, "right") - 1
        columns = (bins_before + cells.bins) * column_count // total_bins
        np.add.at(counts, (rows, columns), cells.counts)
        names.setdefault(bins_before * column_count // total_bins, name)
        bins_before += cells.bin_count
    return Grid(counts, places, names)


def _extent(parts: Parts) -> tuple[np.ndarray, int]:
    """Give the lowest place of each row, and the number of time bins in all the recordings."""
    places = np.empty(0)
    total_bins = 0
    for _, data in parts():
        cells = _cells(data)
        total_bins += cells.bin_count
        places = np.union1d(places, cells.places)
        thinning = 1 + len(places) // _MAX_PLACES
        places = places[::thinning]
    places_a_row = max(1, math.ceil(len(places) / _MAX_ROWS))
    return places[::places_a_row], total_bins


def _cells(data: bytes) -> _Cells:
    table = unpack(data)
    frequency = table["frequency"].to_numpy()
    channel = table["channel"].to_numpy()
    starts, bins = np.unique(table["start"].to_numpy(), return_inverse=True)
    return _Cells(
        places=np.where(np.isnan(frequency), UNTUNED + channel, frequency),
        bins=bins,
        counts=np.column_stack([table[verdict].to_numpy() for verdict in VERDICTS]),
        bin_count=len(starts),
    )
