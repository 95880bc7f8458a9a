"""The overlap-save filter: the spur filter, channels whose decimations are powers of two, or both at once."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from streamsense.blocks import Signs
from streamsense.onebit.lane_bits import PART_BITS, PARTS_IN_A_WORD
from streamsense.onebit.lane_fft import POINT, WIDTH
from streamsense.onebit.memory import memory_of
from streamsense.onebit.overlap_save import NOTES, Output, Run, Scratch, filter_run
from streamsense.onebit.ring import rounded_up
from streamsense.pipeline.front.filters import Groups
from streamsense.pipeline.front.segments import Cut, as_complex, offset_of
from streamsense.pipeline.front.tables import aligned_floats, lane_gains, make_tables
from streamsense.pipeline.front.workers import share_out, usable_threads

# These count the samples of all antennas.
_LARGEST_BATCH = 2**21  # beyond which lanes are left idle, to save memory
_LEAST_SHARE = 2**17  # that is worth waking a thread for: about 0.3 ms of work
_LARGEST_SHARE = 2**20

_SCRATCH_BYTES = 2**26  # of all threads, unless one alone needs more


class Transforms:
    """Filters runs of segments by the overlap-save kernel. It is for one thread at a time, which may call on others.

    gains: the spur filter's amplitudes, (antennas, BINS), or None.
    use:   which of the samples' antennas to filter.
    """

    def __init__(self, groups: Groups, gains: np.ndarray | None, use: np.ndarray) -> None:
        self._tables = make_tables(groups, gains is not None)
        self._gains = lane_gains(gains, len(use), self._tables.size)
        self._use = use
        self._parts: list[int] = self._tables.groups["parts"].tolist()  # of each group, in a segment
        self._streams: list[int] = (self._tables.groups["streams"] * len(use)).tolist()
        self.cut = self._choose_cut()
        self._scratches = [self._make_scratch()]
        size = sum(room.nbytes for room in self._scratches[0] if isinstance(room, np.ndarray))
        self._threads = max(1, min(usable_threads(), _SCRATCH_BYTES // size))
        self._no_offsets = np.empty((0, len(use), 2), np.float32)

    def filter(self, run: np.ndarray) -> Iterator[list[Signs]]:
        """Yield each group's outputs, for one share of a run after another. No thread is at work during a yield."""
        cut = self.cut
        segments = cut.segments(len(run))
        work = segments * cut.advance * len(self._use)
        threads = max(1, min(self._threads, work // _LEAST_SHARE))
        while len(self._scratches) < threads:
            self._scratches.append(self._make_scratch())
        rounds = math.ceil(work / threads / _LARGEST_SHARE)
        share = rounded_up(math.ceil(segments / threads / rounds), cut.batch)
        for first in range(0, segments, threads * share):
            jobs = []
            for start, scratch in zip(range(first, segments, share), self._scratches[:threads], strict=False):
                samples = run[start * cut.advance :][: cut.snapshots(share)]
                jobs.append(functools.partial(self._filter_share, samples, scratch, self._no_offsets))
            yield from share_out(jobs)

    def filter_last(self, run: np.ndarray, real: int) -> list[Signs]:
        """Give each group's outputs for a run in which all but the first `real` snapshots are padding."""
        cut = self.cut
        padded = range(cut.segments(real), cut.segments(len(run)))
        offsets = np.zeros((len(padded), len(self._use)), np.complex64)
        for row, segment in enumerate(padded):
            samples = run[segment * cut.advance : real]
            if self._tables.splits and len(samples):
                offsets[row] = offset_of(as_complex(samples, self._use))
        return self._filter_share(run, self._scratches[0], offsets[:, :, None].view(np.float32))

    def _filter_share(self, samples: np.ndarray, scratch: Scratch, offsets: np.ndarray) -> list[Signs]:
        segments = self.cut.segments(len(samples))
        words = [segments * parts // PARTS_IN_A_WORD for parts in self._parts]
        starts = [0]
        for rows, streams in zip(words, self._streams, strict=True):
            starts.append(starts[-1] + rows * streams + WIDTH)
        out = Output(
            bits=np.empty(2 * starts[-1], np.int64),
            levels=np.empty(starts[-1], np.uint16),
            starts=np.array(starts),
            unusable=np.zeros(segments, bool),
        )
        filter_run(self._tables, Run(memory_of(samples), segments, self._use, self._gains, offsets), scratch, out)

        outputs = []
        for rows, streams, parts, start in zip(words, self._streams, self._parts, starts, strict=False):
            stop = start + rows * streams
            bits = out.bits[2 * start : 2 * stop].reshape(rows, -1)
            unusable = np.negative(out.unusable.repeat(parts), dtype=np.int16).view(np.int64)  # all bits of a part
            levels = out.levels[start:stop].reshape(rows, -1)
            outputs.append(Signs(bits, unusable, segments * parts * PART_BITS, 0, levels))
        return outputs

    def _choose_cut(self) -> Cut:
        """Choose batches that give whole words, and that fill every lane unless they would be too large."""
        tables = self._tables
        antennas = len(self._use)
        unit = PARTS_IN_A_WORD // math.gcd(PARTS_IN_A_WORD, *self._parts)
        batch = math.lcm(unit, WIDTH // math.gcd(WIDTH, antennas))
        while batch > unit and batch * tables.advance * antennas > _LARGEST_BATCH:
            batch //= 2
        return Cut(tables.size, tables.advance, unit, batch)

    def _make_scratch(self) -> Scratch:
        tables = self._tables
        spectrum = aligned_floats(tables.size * POINT)
        channel = aligned_floats(tables.groups["size"].max() * POINT) if tables.splits else spectrum
        count = int(tables.groups["streams"] @ tables.groups["parts"])
        columns = rounded_up(self.cut.batch * len(self._use), WIDTH)
        parts = aligned_floats(count * NOTES * columns).reshape(count, NOTES, columns)
        return Scratch(self.cut.batch, spectrum, channel, parts, np.zeros(WIDTH, np.int64), aligned_floats(POINT))
