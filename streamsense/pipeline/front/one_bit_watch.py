"""Tells which antennas of a stretch are one-bit, and so have no levels, whatever their two values are."""

import numpy as np

from streamsense.blocks import Signs
from streamsense.onebit.amending import NEVER, find_third_values, flatten
from streamsense.onebit.memory import memory_of, readable
from streamsense.onebit.ring import Ring

_SAME_SIZE = 1.009  # two values this close in size give words that are flat: its square is below `levels.FLAT`


class OneBitWatch:
    """An antenna counts as one-bit from the start of a stretch until its I or Q takes a third value.

    The comparator cannot tell by itself after a filter, or if the two values differ in size, as 0 and -1 do. An
    ordinary receiver shows a third value within a few samples, and costs nothing from then on.

    use:      the source's antennas, in the ring's order.
    first:    the number of the stretch's first sample.
    filtered: whether a filter lies between the source and the comparator.
    """

    def __init__(self, use: np.ndarray, first: int, filtered: bool) -> None:
        self._use = use
        self._filtered = filtered
        self._sample = first  # the number of the next
        self._seen = np.full((len(use), 2, 2), np.nan, np.float32)
        self._until = np.full(len(use), NEVER)
        self._latest = NEVER  # of `_until`

    def look_at(self, samples: np.ndarray | Signs) -> None:
        """Take the stretch's next samples, before any of their outputs are packed."""
        if self._latest != NEVER or not len(samples):
            return
        if not self._filtered and (isinstance(samples, Signs) or self._is_symmetric()):
            self._latest = 0  # the levels are right as they come
        elif not isinstance(samples, Signs):
            samples = readable(samples)
            find_third_values(memory_of(samples), self._use, self._sample, self._seen, self._until)
            self._latest = int(self._until.max())
        self._sample += len(samples)

    def flatten(self, ring: Ring, position: int, count: int, sample: int, decimation: int) -> None:
        """Mark as flat the one-bit antennas' words that end among `count` snapshots from `position` in the ring.

        sample: the number of the source's sample at `position`. Each snapshot stands for `decimation` of them.
        """
        if sample < self._latest:
            flatten(self._until, sample, decimation, ring, position, count)

    def _is_symmetric(self) -> bool:
        """Say whether every I and Q has shown two values of the same size."""
        sizes = abs(self._seen)
        return bool((sizes.max(axis=2) / _SAME_SIZE <= sizes.min(axis=2)).all())
