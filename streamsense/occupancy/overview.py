"""A recording's decisions and states in a fixed number of bins, which merge in pairs as the recording grows."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from streamsense.errors import InputError
from streamsense.occupancy.spells import MAX_CHANNELS, Spell
from streamsense.onebit.codes import OCCUPIED, VERDICT_OF
from streamsense.pipeline.channels import Channel
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup


class Shade(IntEnum):
    """How a bin is drawn. A bin keeps the darkest shade that it meets, which is the highest."""

    BLANK = 0  # not sensed
    LIGHT = 1
    MEDIUM = 2
    DARK = 3


SHADE_OF = {"idle": Shade.LIGHT, "unknown": Shade.MEDIUM, "occupied": Shade.DARK}
_SHADE_OF_CODE = np.array([SHADE_OF[VERDICT_OF.get(code, "unknown")] for code in range(256)], np.uint8)


class Extremes(NamedTuple):
    """The least and the most of a value in each bin, over all channels. Both are NaN where no window has the value."""

    least: np.ndarray
    most: np.ndarray


class ChannelRow(NamedTuple):
    """One channel's shades in the bins that are in use: those of its windows' verdicts, and those of its state."""

    number: int
    channel: Channel
    verdicts: np.ndarray
    states: np.ndarray


class _Band(NamedTuple):
    """The shades of the verdicts of one group of channels, as (bins, channels)."""

    setup: Setup
    shades: np.ndarray


class _Gap(NamedTuple):
    """A gap began at the sample `start`, in the `band` that was sensed until then."""

    band: _Band
    start: int


class _Touched(NamedTuple):
    """The `bins` that a batch's windows touch. `bounds` holds the first window and one past the last, bin by bin."""

    bins: np.ndarray
    bounds: np.ndarray

    def fold(self, kept: np.ndarray, pick: np.ufunc, values: np.ndarray) -> None:
        """Let each bin of `kept` take its `pick` of what it holds and the `values` of the windows that touch it."""
        padded = np.concatenate([values, values[-1:]])  # reduceat takes no index past the end
        picked = pick.reduceat(padded, self.bounds)[::2]  # every other result is of the windows between two bins
        kept[self.bins] = pick(kept[self.bins], picked)


class Overview:
    """Bin k is the `width` samples from `start + k * width`. A window or a spell counts in every bin that it touches.

    rates: every sample rate met, with None for one that is not known.
    """

    def __init__(self, bins: int = 800) -> None:
        """`bins` is even. At least half of them are in use once there are that many samples."""
        self.start = 0
        self.stop = 0
        self.width = 1
        self.rates: set[float | None] = set()
        self._bins = bins
        self._channels = 0
        self._statistic = Extremes(np.full(bins, np.nan), np.full(bins, np.nan))
        self._threshold = Extremes(np.full(bins, np.nan), np.full(bins, np.nan))
        self._bands: dict[int, _Band] = {}  # by the first number of a group
        self._states: dict[int, np.ndarray] = {}  # shades, (bins,), by the channel's number
        self._gaps: list[_Gap] = []  # whose end is still to come, one for each group

    @property
    def used(self) -> int:
        """The number of bins that the samples so far reach into."""
        return (self.stop - self.start + self.width - 1) // self.width

    @property
    def statistic(self) -> Extremes:
        """The extremes of the statistic, in the bins that are in use."""
        return Extremes(*(values[: self.used] for values in self._statistic))

    @property
    def threshold(self) -> Extremes:
        """The extremes of the threshold, in the bins that are in use."""
        return Extremes(*(values[: self.used] for values in self._threshold))

    def channels(self) -> list[ChannelRow]:
        """Give a row for each channel that was sensed, from the lowest frequency."""
        rows = []
        blank = np.full(self._bins, Shade.BLANK, np.uint8)
        for band in self._bands.values():
            for channel, verdicts in zip(band.setup.channels, band.shades.T, strict=True):
                number = band.setup.base + channel.index
                states = self._states.get(number, blank)
                rows.append(ChannelRow(number, channel, verdicts[: self.used], states[: self.used]))
        return sorted(rows, key=lambda row: (row.channel.frequency or 0, row.number))

    def add(self, batch: Batch) -> None:
        """Take in the next batch. Raises InputError once there are more channels than a plot holds."""
        if not len(batch) or batch.gap == "retune":  # the old channels are simply not sensed any more
            return
        first = int(batch.sample[0])
        stop = first + 1 if batch.gap else int(batch.sample[-1]) + batch.setup.span
        if not self._bands:
            self.start = first
            self.stop = first
        band = self._band(batch.setup)
        self._grow_to(stop)

        for gap in self._gaps:
            self._darken(gap.band.shades, gap.start, first, SHADE_OF["unknown"])
        self._gaps = [gap for gap in self._gaps if batch.gap and _are_siblings(gap.band.setup, band.setup)]
        if batch.gap:
            self._gaps.append(_Gap(band, first))
            self._darken(band.shades, first, stop, SHADE_OF["unknown"])
        else:
            self._add_windows(batch, band)

    def add_spells(self, spells: list[Spell]) -> None:
        """Take in spells that have ended, after the batches that they cover."""
        for spell in spells:
            stop = min(spell.stop, self.stop)
            if stop <= spell.start:
                continue
            if spell.number not in self._states:
                self._states[spell.number] = np.full(self._bins, Shade.BLANK, np.uint8)
            self._darken(self._states[spell.number], spell.start, stop, SHADE_OF[spell.verdict])

    def _add_windows(self, batch: Batch, band: _Band) -> None:
        self.rates.add(batch.setup.tuning.rate)
        touched = self._touched_by(batch)
        touched.fold(band.shades, np.maximum, _SHADE_OF_CODE[batch.code].reshape(batch.windows, -1))
        for kept, column in (self._statistic, batch.statistic), (self._threshold, batch.threshold):
            known = np.where(batch.code <= OCCUPIED, column, np.nan).reshape(batch.windows, -1)
            touched.fold(kept.least, np.fmin, np.fmin.reduce(known, axis=1))
            touched.fold(kept.most, np.fmax, np.fmax.reduce(known, axis=1))

    def _touched_by(self, batch: Batch) -> _Touched:
        span = batch.setup.span
        sample = batch.sample[:: len(batch.setup.channels)]
        bins = np.arange(self._bin(int(sample[0])), self._bin(int(sample[-1]) + span - 1) + 1)
        starts = self.start + bins * self.width
        begins = np.searchsorted(sample, starts - span + 1)
        ends = np.searchsorted(sample, starts + self.width)
        is_touched = begins < ends  # with a hop beyond the window, not all are
        return _Touched(bins[is_touched], np.column_stack([begins, ends])[is_touched].ravel())

    def _bin(self, sample: int) -> int:
        return max(0, sample - self.start) // self.width

    def _darken(self, shades: np.ndarray, start: int, stop: int, shade: Shade) -> None:
        """Give at least that shade to the bins that the samples from `start` up to `stop` touch."""
        touched = shades[self._bin(start) : self._bin(stop - 1) + 1]
        np.maximum(touched, np.uint8(shade), out=touched)

    def _band(self, setup: Setup) -> _Band:
        if setup.first_number not in self._bands:
            self._channels += len(setup.channels)
            if self._channels > MAX_CHANNELS:
                raise InputError(
                    f"A plot holds {MAX_CHANNELS} channels over all tunings, and this source has more. "
                    "Use fewer --channels, or a shorter --duration."
                )
            shades = np.full((self._bins, len(setup.channels)), Shade.BLANK, np.uint8)
            self._bands[setup.first_number] = _Band(setup, shades)
        return self._bands[setup.first_number]

    def _grow_to(self, stop: int) -> None:
        """Double the width of the bins until they reach to the sample `stop`."""
        self.stop = max(self.stop, stop)
        while self.used > self._bins:
            self.width *= 2
            for band in self._bands.values():
                _merge_pairs(band.shades, np.maximum, Shade.BLANK)
            for shades in self._states.values():
                _merge_pairs(shades, np.maximum, Shade.BLANK)
            for kept in self._statistic, self._threshold:
                _merge_pairs(kept.least, np.fmin, np.nan)
                _merge_pairs(kept.most, np.fmax, np.nan)


def _are_siblings(one: Setup, other: Setup) -> bool:
    """Say whether two setups are of different groups of one tuning."""
    return one.base == other.base and one.first_number != other.first_number


def _merge_pairs(values: np.ndarray, pick: np.ufunc, empty: float) -> None:
    """Put the `pick` of each pair of bins into the first half of `values`, and fill the second half with `empty`."""
    half = len(values) // 2
    values[:half] = pick(values[::2], values[1::2])
    values[half:] = empty
