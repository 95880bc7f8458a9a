"""How an array of samples is handed to a kernel: as an address and steps, so that any layout is read in place."""

from typing import NamedTuple

import numpy as np


class Memory(NamedTuple):
    """Where samples are. A kernel that takes this is compiled once for each type, whatever the array's layout.

    like:         an empty array of the samples' type.
    address:      of the first snapshot's first I. The array must be kept alive while this is in use.
    snapshots:    how many there are.
    step:         the bytes from one snapshot to the next.
    antenna_step: the bytes from one antenna to the next. Q always follows its I at once.
    """

    like: np.ndarray
    address: int
    snapshots: int
    step: int
    antenna_step: int


def readable(samples: np.ndarray) -> np.ndarray:
    """Return the array itself if it is planar or interleaved, in this processor's byte order, or a copy that is."""
    samples = np.asarray(samples)
    step, antenna_step, part_step = samples.strides
    q_follows_i = part_step == samples.itemsize
    planar_or_interleaved = step > 0 and 2 * samples.itemsize in (step, antenna_step)
    if samples.dtype.isnative and q_follows_i and planar_or_interleaved:
        return samples
    return np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))


def memory_of(samples: np.ndarray) -> Memory:
    step, antenna_step, _ = samples.strides
    return Memory(np.empty(0, samples.dtype), samples.ctypes.data, len(samples), step, antenna_step)
