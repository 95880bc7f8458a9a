"""One recording's verdicts, counted by channel and time bin."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from streamsense.errors import InputError
from streamsense.onebit.codes import IDLE, OCCUPIED
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.units import Span

MAX_BINS = 200_000
MAX_ROWS = 2_000_000
_WITHOUT_RATE = 2**20  # snapshots in a bin
_WIDEST = 2**60  # snapshots in a bin, so that its end fits in 64 bits

# A bin's counts have a column for each verdict. IDLE and OCCUPIED are the first two, and all other codes share one.
_UNKNOWN_COLUMN = OCCUPIED + 1
_COLUMNS = _UNKNOWN_COLUMN + 1


class Row(NamedTuple):
    """One channel's windows in the samples from `start` up to `stop`, in the order of the survey's columns."""

    channel: int
    start: int
    stop: int
    occupied: int
    idle: int
    unknown: int
    time: float | None
    seconds: float | None
    frequency: float | None
    bandwidth: float | None
    label: str | None


class _Place(NamedTuple):
    """A bin holds the samples from `start` up to `stop`, of the group of channels with that `first_number`."""

    start: int
    stop: int
    first_number: int


@dataclass
class _Bin:
    """The windows that start in one bin. `counts` is (channels, verdicts), and `epoch` the Unix time of snapshot 0."""

    setup: Setup
    epoch: float
    counts: np.ndarray


class Occupancy:
    """Counts windows in bins. Bin k starts at k times the width, and a window counts in the bin where it starts."""

    def __init__(self, width: Span | None) -> None:
        """A `width` of None is a second, or 2^20 snapshots if the recording has no rate."""
        self._width = width
        self._bins: dict[_Place, _Bin] = {}
        self._rows = 0

    def add(self, batch: Batch) -> None:
        """Count a batch's windows. Raises InputError once there are too many bins or rows to keep."""
        setup = batch.setup
        width = self._snapshots_in_a_bin(setup.tuning.rate)
        for start, counts in _counted(batch, width):
            place = _Place(start, start + width, setup.first_number)
            if place not in self._bins:
                self._bins[place] = _Bin(setup, batch.epoch, np.zeros_like(counts))
                self._rows += len(setup.channels)
            self._bins[place].counts += counts
        if len(self._bins) > MAX_BINS or self._rows > MAX_ROWS:
            raise InputError(
                f"A recording can have {MAX_BINS} time bins and {MAX_ROWS} rows of occupancy, and this one has more. "
                "Use a longer --bin."
            )

    def rows(self) -> Iterator[Row]:
        """Yield a row for each channel in each bin, in the order of time and then of channel."""
        for _, places in itertools.groupby(sorted(self._bins), key=attrgetter("start", "stop")):
            rows = itertools.chain.from_iterable(map(self._rows_of, places))
            yield from sorted(rows, key=attrgetter("channel"))

    def _rows_of(self, place: _Place) -> Iterator[Row]:
        kept = self._bins[place]
        rate = kept.setup.tuning.rate
        for channel, counts in zip(kept.setup.channels, kept.counts.tolist(), strict=True):
            yield Row(
                channel=kept.setup.base + channel.index,
                start=place.start,
                stop=place.stop,
                occupied=counts[OCCUPIED],
                idle=counts[IDLE],
                unknown=counts[_UNKNOWN_COLUMN],
                time=kept.epoch + place.start / rate if rate else None,
                seconds=(place.stop - place.start) / rate if rate else None,
                frequency=channel.frequency,
                bandwidth=channel.bandwidth,
                label=channel.labels[0] if channel.labels else None,
            )

    def _snapshots_in_a_bin(self, rate: float | None) -> int:
        width = self._width
        if width is None:
            width = Span(1, in_seconds=True) if rate else Span(_WITHOUT_RATE)
        return min(max(1, width.snapshots(rate, "--bin")), _WIDEST)


def _counted(batch: Batch, width: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the first sample of each bin in which a window of the batch starts, and counts as (channels, verdicts)."""
    channels = len(batch.setup.channels)
    bins, bin_of_window = np.unique(batch.sample[::channels] // width, return_inverse=True)
    row = (bin_of_window[:, np.newaxis] * channels + np.arange(channels)).ravel()
    column = np.minimum(batch.code, _UNKNOWN_COLUMN)
    counts = np.bincount(row * _COLUMNS + column, minlength=len(bins) * channels * _COLUMNS)
    return zip((bins * width).tolist(), counts.reshape(-1, channels, _COLUMNS), strict=True)
