"""Kernels that amend the levels that the comparator has just taken, with what it could not see in its own input."""

import numpy as np

from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.levels import CREST_BITS, LEAST_CREST
from streamsense.onebit.memory import Memory
from streamsense.onebit.powers import level_of
from streamsense.onebit.ring import Ring
from streamsense.onebit.signs import WORD_BITS, value_at

NEVER = 2**62  # as a sample number


@kernel
def put_offsets(powers: np.ndarray, levels: np.ndarray, first_stream: int) -> None:
    """Give the streams from `first_stream` on the power of the segment in which each word lies, and a crest of 1.

    powers: float32, (segments, antennas). The segments share the rows of `levels` equally.
    """
    segments, antennas = powers.shape
    for row in range(len(levels)):
        for antenna in range(antennas):
            power = powers[row * segments // len(levels), antenna]
            levels[row, first_stream + antenna] = level_of(power, LEAST_CREST * power)


@kernel
def flatten(until: np.ndarray, sample: int, decimation: int, ring: Ring, position: int, count: int) -> None:
    """Mark as flat, in every stream of an antenna, the words that end before its sample number in `until`.

    It changes only the words that end among `count` snapshots from `position` in the ring.

    sample: the number of the source's sample at `position`. Each snapshot stands for `decimation` of them.
    """
    _, streams = ring.levels.shape
    for last in _word_ends(position, count):
        levels = ring.levels[(position + last) // WORD_BITS % len(ring.levels)]
        for antenna in range(len(until)):
            if sample + last * decimation < until[antenna]:
                for stream in range(antenna, streams, len(until)):
                    levels[stream] = levels[stream] >> CREST_BITS << CREST_BITS


@kernel
def find_third_values(memory: Memory, use: np.ndarray, sample: int, seen: np.ndarray, until: np.ndarray) -> None:
    """Note in `until` the number of the sample at which each antenna's I or Q first takes a third finite value.

    sample: the number of the first of these samples.
    seen:   float32, (antennas, 2, 2); the values that each I and Q has taken so far, or NaN while it has fewer.
    until:  int64, (antennas,); NEVER for an antenna that has shown none yet.
    """
    for place in range(len(use)):
        if until[place] != NEVER:
            continue
        for part in range(2):
            address = memory.address + use[place] * memory.antenna_step + part * memory.like.itemsize
            snapshot = _third_value(memory, address, seen[place, part])
            if snapshot < memory.snapshots:
                until[place] = min(until[place], sample + snapshot)


@inline
def _third_value(memory: Memory, address: int, seen: np.ndarray) -> int:
    """Give the first snapshot at which one plane takes a third finite value, or the number of snapshots."""
    first = seen[0]
    second = seen[1]
    for snapshot in range(memory.snapshots):
        value = value_at(memory.like, address + snapshot * memory.step)
        is_known = (value == first) | (value == second)  # one branch, since which it will be cannot be foreseen
        if is_known or not np.isfinite(value):
            continue
        if np.isnan(first):
            first = seen[0] = value
        elif np.isnan(second):
            second = seen[1] = value
        else:
            return snapshot
    return memory.snapshots


@inline
def _word_ends(position: int, count: int) -> range:
    """Give the places, among `count` snapshots from `position` on, of those that are the last of a word."""
    return range(WORD_BITS - 1 - position % WORD_BITS, count, WORD_BITS)
