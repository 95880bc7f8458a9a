"""Copies short, unbroken excerpts out of a source's blocks, at places that depend only on sample numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from streamsense.blocks import Block
from streamsense.pipeline.setup import Setup

AVERAGES = 32  # segments in an excerpt
MOST_BINS = 512
LEAST_BINS = 64
MOST_SNAPSHOTS = AVERAGES * MOST_BINS  # in an excerpt
_MOST_POINTS = 2048  # antennas times bins, which bounds the work for one excerpt

# An excerpt's place in its turn moves on by this share each time. No scan or periodic burst keeps in step with that.
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass
class Excerpt:
    """`AVERAGES` segments of `bins` consecutive snapshots, from the sample numbered `first` on.

    epoch:    as in a block.
    gap:      the reason for the newest break in the samples since the excerpt before, or None if there was none.
    unbroken: the number of the first sample after the newest break, however long ago that was.
    pieces:   each (snapshots, antennas, 2), in the source's own type, of the antennas `setup.use`.
    """

    setup: Setup
    bins: int
    first: int
    epoch: float | None
    gap: str | None
    unbroken: int
    pieces: list[np.ndarray] = field(default_factory=list)

    @property
    def stop(self) -> int:
        """The number of the sample after its last."""
        return self.first + AVERAGES * self.bins


class Excerpts:
    """Takes one excerpt in each turn. `add` and both functions are called in the thread that writes to the pipeline.

    turn_of: gives the snapshots in a turn, for a setup. Turns are counted from sample 0.
    take:    gets each excerpt as soon as it is whole.
    """

    def __init__(self, turn_of: Callable[[Setup], float], take: Callable[[Excerpt], object]) -> None:
        self._turn_of = turn_of
        self._take = take
        self._setup: Setup | None = None  # of the newest block
        self._due: int | None = None  # the next excerpt starts at the first sample from this one on that is not lost
        self._begun: Excerpt | None = None
        self._gap: str | None = None
        self._unbroken = 0

    def add(self, block: Block, setup: Setup, gap: str | None) -> None:
        """Take the next block, with the setup that it is judged by and the reason for any break before it."""
        if gap or setup is not self._setup:
            self._start_again(block, setup, gap)
        if not len(block.samples) or block.tuning.applied.is_split:  # a split recording no longer holds the band
            return
        if self._due is None:
            self._due = self._next_start(block.first, setup)
        end = block.first + block.length
        while self._due < end:
            excerpt = self._begun or self._begin(max(self._due, block.first), block, setup)
            part = slice(max(excerpt.first - block.first, 0), excerpt.stop - block.first)
            excerpt.pieces.append(_copy(block, part, setup.use))
            if excerpt.stop > end:
                return
            self._begun = None
            self._gap = None
            self._take(excerpt)
            self._due = self._next_start(excerpt.stop, setup)

    def _start_again(self, block: Block, setup: Setup, gap: str | None) -> None:
        """Give up the excerpt that was begun. It is still due, so it starts again with the next samples."""
        if self._setup and self._setup.tuning.rate != setup.tuning.rate:
            self._due = None
        self._setup = setup
        self._begun = None
        self._gap = gap
        self._unbroken = block.first

    def _begin(self, first: int, block: Block, setup: Setup) -> Excerpt:
        self._begun = Excerpt(setup, self._bins(setup), first, block.epoch, self._gap, self._unbroken)
        return self._begun

    def _bins(self, setup: Setup) -> int:
        """Give the most bins, a power of two, that the antennas allow and whose excerpt fits a turn and a visit."""
        longest = self._turn_of(setup)
        if setup.dwell:
            longest = min(longest, setup.dwell * setup.nominal_rate / 2)
        bins = MOST_BINS
        while bins > LEAST_BINS and (bins * setup.antennas > _MOST_POINTS or bins * AVERAGES > longest):
            bins //= 2
        return bins

    def _next_start(self, earliest: int, setup: Setup) -> int:
        """Give the first sample, from `earliest` on, at which a turn has its excerpt."""
        snapshots = AVERAGES * self._bins(setup)
        turn = max(snapshots, round(self._turn_of(setup)))
        number = earliest // turn
        while True:
            start = number * turn + int(number * _GOLDEN % 1 * (turn - snapshots))
            if start >= earliest:
                return start
            number += 1


def _copy(block: Block, part: slice, use: tuple[int, ...]) -> np.ndarray:
    """Copy some antennas of a part of a block, whose memory the source may use again."""
    samples = np.asarray(block.samples[part])
    held = block.tuning.applied.antennas or tuple(range(block.antennas))
    if use == held:
        return samples.copy(order="K")
    return samples[:, [held.index(antenna) for antenna in use]]
