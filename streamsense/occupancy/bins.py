"""One recording's verdicts, counted by channel and time bin."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamsense.errors import InputError
from streamsense.onebit.codes import OCCUPIED
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.units import Span

MAX_BINS, MAX_ROWS = 200_000, 2_000_000
_WITHOUT_RATE = 2**20  # snapshots in a bin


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


class Occupancy:
    """Bin k is the samples from k times its width. A window counts once, in the bin where it starts."""

    def __init__(self, width: Span | None) -> None:
        """None is a second, if the recording has a rate."""
        self._width, self._rows = width, 0
        # By first sample, last sample plus one, and first channel. Counts are (channels, 3): idle, occupied, unknown.
        self._bins: dict[tuple[int, int, int], tuple[Setup, float, np.ndarray]] = {}

    def add(self, batch: Batch) -> None:
        setup, rate, channels = batch.setup, batch.setup.tuning.rate, len(batch.setup.channels)
        width = (self._width or (Span(1, True) if rate else Span(_WITHOUT_RATE))).snapshots(rate, "--bin")
        width = min(max(1, width), 2**60)
        bins, place = np.unique(batch.sample[::channels] // width, return_inverse=True)
        cells = (place[:, None] * channels + np.arange(channels)).ravel() * 3 + np.minimum(batch.code, OCCUPIED + 1)
        counts = np.bincount(cells, minlength=len(bins) * channels * 3).reshape(-1, channels, 3)
        for start, count in zip((bins * width).tolist(), counts, strict=True):
            if (key := (start, start + width, setup.base)) not in self._bins:
                self._bins[key] = setup, batch.epoch, np.zeros_like(count)
                self._rows += channels
            self._bins[key][2][:] += count
        if len(self._bins) > MAX_BINS or self._rows > MAX_ROWS:
            raise InputError(
                f"A recording can have {MAX_BINS} time bins and {MAX_ROWS} rows of occupancy, and this one has more. "
                "Use a longer --bin."
            )

    def rows(self) -> Iterator[Row]:
        """Yield a row for each channel in each bin, in the order of time and then of channel."""
        for (start, stop, base), (setup, epoch, counts) in sorted(self._bins.items()):
            rate = setup.tuning.rate
            time = epoch + start / rate if rate else None
            seconds = (stop - start) / rate if rate else None
            for channel, (idle, occupied, unknown) in zip(setup.channels, counts.tolist(), strict=True):
                place = time, seconds, channel.frequency, channel.bandwidth, next(iter(channel.labels), None)
                yield Row(base + channel.index, start, stop, occupied, idle, unknown, *place)
