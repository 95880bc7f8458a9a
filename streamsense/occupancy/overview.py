"""Decisions in a fixed number of bins, which merge in pairs as a recording of unknown length grows."""

import numpy as np

from streamsense.errors import InputError
from streamsense.onebit import codes
from streamsense.pipeline import decisions
from streamsense.pipeline.channels import Channel
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup

UNSENSED, IDLE, UNKNOWN, OCCUPIED = range(4)  # a bin keeps the highest that it meets
MAX_CHANNELS = 32768  # over all tunings

_LEVELS = np.full(len(decisions.REASONS), UNKNOWN, np.uint8)
_LEVELS[[codes.IDLE, codes.OCCUPIED]] = IDLE, OCCUPIED


class Overview:
    """Bin k is the `width` samples from `start + k * width`. A window counts in every bin that it touches.

    statistic, threshold: (bins, 2); the least and the most over all channels, or NaN where no window has one.
    rates: every sample rate met, with None for one that is not known.
    """

    def __init__(self, bins: int = 800) -> None:
        """`bins` is even. At least half of them are in use once there are that many samples."""
        self.start, self.stop, self.width, self._bins = 0, 0, 1, bins
        self.statistic, self.threshold = np.full((2, bins, 2), np.nan)
        self.rates: set[float | None] = set()
        self._bands: dict[int, tuple[Setup, np.ndarray]] = {}  # by first number; levels are (bins, channels)
        self._gap: tuple[int, int] | None = None  # the band and first sample of a gap whose end is still to come

    @property
    def used(self) -> int:
        return -((self.start - self.stop) // self.width)

    def channels(self) -> list[tuple[int, Channel, np.ndarray]]:
        """Each channel's number, range and levels, (used,), from the lowest frequency."""
        rows = [
            (setup.base + channel.index, channel, levels[: self.used, k])
            for setup, levels in self._bands.values()
            for k, channel in enumerate(setup.channels)
        ]
        return sorted(rows, key=lambda row: (row[1].frequency or 0, row[0]))

    def add(self, batch: Batch) -> None:
        setup, sample = batch.setup, batch.sample[:: len(batch.setup.channels)]
        if not len(batch) or batch.gap == "retune":  # the old channels are simply not sensed any more
            return
        first = int(sample[0])
        if not self._bands:
            self.start = self.stop = first
        levels, stop = self._levels(setup), first + 1 if batch.gap else int(sample[-1]) + setup.span
        self.stop = max(self.stop, stop)
        while self.used > self._bins:
            self._merge()
        if self._gap:
            band, since = self._gap
            self._mark_unknown(band, since, first)
        self._gap = (setup.base, first) if batch.gap else None
        if batch.gap:
            self._mark_unknown(setup.base, first, stop)
            return
        self.rates.add(setup.tuning.rate)
        bins = np.arange(self._bin(first), self._bin(stop - 1) + 1)
        edges = self.start + bins * self.width
        begins, ends = np.searchsorted(sample, [edges - setup.span + 1, edges + self.width])
        touched = begins < ends  # with a hop beyond the window, not all are
        bins, ranges = bins[touched], np.column_stack([begins, ends])[touched].ravel()

        def fold(into: np.ndarray, pick: np.ufunc, values: np.ndarray) -> None:
            padded = np.concatenate([values, values[-1:]])  # reduceat takes no index past the end
            into[bins] = pick(into[bins], pick.reduceat(padded, ranges)[::2])

        fold(levels, np.maximum, _LEVELS[batch.code].reshape(len(sample), -1))
        for kept, column in (self.statistic, batch.statistic), (self.threshold, batch.threshold):
            known = np.where(batch.code <= codes.OCCUPIED, column, np.nan).reshape(len(sample), -1)
            for side, pick in enumerate((np.fmin, np.fmax)):
                fold(kept[:, side], pick, pick.reduce(known, axis=1))

    def _bin(self, sample: int) -> int:
        return max(0, sample - self.start) // self.width

    def _mark_unknown(self, band: int, start: int, stop: int) -> None:
        levels = self._bands[band][1][self._bin(start) : self._bin(stop - 1) + 1]
        np.maximum(levels, UNKNOWN, out=levels)

    def _levels(self, setup: Setup) -> np.ndarray:
        if setup.base not in self._bands:
            if (len(self._bands) + 1) * setup.split > MAX_CHANNELS:
                raise InputError(
                    f"A plot holds {MAX_CHANNELS} channels over all tunings, and this source has more. "
                    "Use fewer --channels, or a shorter --duration."
                )
            self._bands[setup.base] = setup, np.full((self._bins, len(setup.channels)), UNSENSED, np.uint8)
        return self._bands[setup.base][1]

    def _merge(self) -> None:
        def halve(values: np.ndarray, pick: np.ufunc, empty: float) -> None:
            values[: self._bins // 2] = pick(values[::2], values[1::2])
            values[self._bins // 2 :] = empty

        self.width *= 2
        for _, levels in self._bands.values():
            halve(levels, np.maximum, UNSENSED)
        for kept in self.statistic, self.threshold:
            halve(kept[:, 0], np.fmin, np.nan)
            halve(kept[:, 1], np.fmax, np.nan)
