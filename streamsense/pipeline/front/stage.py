"""The filters of one stretch: samples go in, and the packed signs and levels of each group of channels come out."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from streamsense.blocks import Signs
from streamsense.onebit.ring import rounded_up
from streamsense.pipeline.front.filters import Groups, reach_of
from streamsense.pipeline.front.segments import Cut, Segments

_WAIT = 0.004  # seconds of signal, so that a fast source is filtered in runs that fill the lanes and are worth a call
_LONGEST_WAIT = 2**18  # snapshots
_UNPACKED = 2**16  # snapshots of a one-bit recording at a time, which take 32 times the memory as floats


class Filter(Protocol):
    """What turns runs of segments into each group's outputs."""

    cut: Cut

    def filter(self, run: np.ndarray) -> Iterator[list[Signs]]:
        """Yield the outputs of a run, in one piece or more."""

    def filter_last(self, run: np.ndarray, real: int) -> list[Signs]:
        """Give the outputs of a run in which all but the first `real` snapshots are padding."""


class Stage:
    """The spur filter and the channels of one stretch. It is for one thread at a time.

    Each piece that it yields has one `Signs` for each group, and they all stand for the same samples of the source. A
    group's streams are each channel's antennas in turn, and then the health stream's, whose level is the power of the
    offset that was removed. With no groups there is one `Signs`, of the whole band, which keeps its offset.

    groups: the channels, by decimation. One that is no power of two must be that of equal channels.
    gains:  the spur filter's amplitudes, (antennas, BINS), or None.
    use:    which of the samples' antennas to filter.
    rate:   the source's snapshots a second, if known. It only sets how many segments are filtered at a time.

    `lead` is how many of the stretch's snapshots come before the first that an output stands for.
    """

    def __init__(self, groups: Groups, gains: np.ndarray | None, use: np.ndarray, rate: float | None = None) -> None:
        self._decimations = [group[0].decimation for group in groups] or [1]
        self._reach = reach_of(groups, gains is not None)
        self.lead = self._reach // 2 - min(self._decimations) // 2
        self._filter = _choose_filter(groups, gains, use)
        self.cut = self._filter.cut
        self._segments = Segments(self._filter.cut, _least_segments(self._filter.cut, rate or 0))

    def push(self, samples: np.ndarray | Signs) -> Iterator[list[Signs]]:
        """Take a block's samples, and yield the outputs that they complete."""
        if isinstance(samples, Signs):
            for start in range(0, len(samples), _UNPACKED):
                yield from self.push(np.asarray(samples[start : start + _UNPACKED], np.float32))
            return
        for run in self._segments.push(samples):
            yield from self._filter.filter(run)

    def finish(self) -> Iterator[list[Signs]]:
        """Yield the outputs that are left when the stretch ends, as far as they read no sample beyond it."""
        rest = self._segments.take_rest()
        slowest = max(self._decimations)
        covered = (len(rest) - self._reach + min(self._decimations)) // slowest * slowest
        if covered <= 0:
            return
        outputs = self._filter_padded(rest, covered)
        yield [signs[: covered // decimation] for signs, decimation in zip(outputs, self._decimations, strict=True)]

    def compile(self, like: np.ndarray) -> list[Signs]:
        """Load or compile the kernels for samples like this one snapshot, and give some outputs that mean nothing."""
        return self._filter_padded(like, 1)

    def _filter_padded(self, samples: np.ndarray, covered: int) -> list[Signs]:
        """Give at least the outputs that stand for `covered` snapshots, with the last snapshot repeated as padding."""
        cut = self._filter.cut
        length = cut.snapshots(rounded_up(covered, cut.unit * cut.advance) // cut.advance)
        samples = samples[:length]
        run = np.empty((length, *samples.shape[1:]), samples.dtype)
        run[: len(samples)] = samples
        run[len(samples) :] = samples[-1]
        return self._filter.filter_last(run, len(samples))


def _choose_filter(groups: Groups, gains: np.ndarray | None, use: np.ndarray) -> Filter:
    """Make the filter. Each kind is imported only here, since that takes time."""
    if all(group[0].decimation.bit_count() == 1 for group in groups):
        from streamsense.pipeline.front.transforms import Transforms

        return Transforms(groups, gains, use)
    from streamsense.pipeline.front.bank import Bank

    [channels] = groups
    return Bank(channels, gains, use)


def _least_segments(cut: Cut, rate: float) -> int:
    """Give how many segments to wait for."""
    units = int(min(_WAIT * rate, _LONGEST_WAIT)) // (cut.unit * cut.advance)
    return max(1, units) * cut.unit
