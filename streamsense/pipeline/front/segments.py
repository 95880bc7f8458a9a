"""Cuts a stretch into overlapping segments, counted from its first sample, so that blocks leave no trace."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamsense.onebit.comparator import to_complex
from streamsense.onebit.levels import full_scale
from streamsense.onebit.memory import readable
from streamsense.onebit.ring import rounded_up


class Cut(NamedTuple):
    """How a filter wants its samples. It is given runs, each of which holds consecutive segments.

    size:    the snapshots in a segment. Segments start `advance` apart.
    unit:    a run has a multiple of this many segments, which give whole words.
    batch:   the multiple of `unit` that the filter is quickest with.
    """

    size: int
    advance: int
    unit: int = 1
    batch: int = 1

    def snapshots(self, segments: int) -> int:
        """Give the length of a run of that many segments."""
        return (segments - 1) * self.advance + self.size

    def segments(self, snapshots: int) -> int:
        """Give how many whole segments that many snapshots hold."""
        return max(0, (snapshots - self.size) // self.advance + 1)


class Segments:
    """Keeps the samples that a later segment needs. The rest of a block is filtered where it lies.

    least: the segments to wait for, a multiple of the cut's unit.
    """

    def __init__(self, cut: Cut, least: int) -> None:
        self._cut = cut
        self._least = least
        self._buffer = np.empty((0, 0, 2))
        self._held = 0  # snapshots at the start of the buffer, from the start of the next segment

    def push(self, block: np.ndarray) -> Iterator[np.ndarray]:
        """Take a block's samples, and yield the runs that they complete. Each is good until the next is asked for."""
        if not len(block):
            return
        cut = self._cut
        samples = self._in_one_type(block)
        held = self._held
        ready = cut.segments(held + len(samples)) // cut.unit * cut.unit
        if ready < self._least:
            self._hold(samples)
            return

        joined = min(ready, self._starting_in(held))
        if joined:
            self._hold(samples[: cut.snapshots(joined) - held])
            yield self._buffer[: self._held]
        if ready > joined:
            yield samples[joined * cut.advance - held : cut.snapshots(ready) - held]

        done = ready * cut.advance
        self._held = 0
        if done < held:
            self._hold(self._buffer[done:held])
        self._hold(samples[max(0, done - held) :])

    def take_rest(self) -> np.ndarray:
        """Give the samples from the start of the next segment on, when the stretch ends."""
        rest = self._buffer[: self._held]
        self._held = 0
        return rest

    def _starting_in(self, snapshots: int) -> int:
        """Count the segments that start within that many snapshots, in whole batches."""
        return rounded_up(snapshots, self._cut.batch * self._cut.advance) // self._cut.advance

    def _hold(self, samples: np.ndarray) -> None:
        self._buffer[self._held : self._held + len(samples)] = samples
        self._held += len(samples)

    def _in_one_type(self, block: np.ndarray) -> np.ndarray:
        """Give a block's samples in the buffer's type. If a stretch changes its type, it goes on in float32."""
        samples = readable(block)
        if not self._held:
            self._make_buffer(like=samples)
        if samples.dtype == self._buffer.dtype:
            return samples
        if self._buffer.dtype != np.float32:
            held = as_floats(self.take_rest())
            self._make_buffer(like=held)
            self._hold(held)
        return as_floats(samples)

    def _make_buffer(self, like: np.ndarray) -> None:
        """Make the buffer with the type and the layout of some samples, so that copying them is quick."""
        most_held = self._cut.snapshots(self._least)
        capacity = self._cut.snapshots(self._starting_in(most_held))
        self._buffer = np.empty_like(like, shape=(capacity, *like.shape[1:]))


def as_complex(samples: np.ndarray, use: np.ndarray, spare: int = 0) -> np.ndarray:
    """Convert the antennas `use` to complex64 with a full scale of 1, (antennas, snapshots), and add `spare` zeros."""
    out = np.empty((len(use), len(samples) + spare), np.complex64)
    out[:, len(samples) :] = 0
    to_complex(samples, use, out, 0, 1 / full_scale(samples.dtype))
    return out


def as_floats(samples: np.ndarray) -> np.ndarray:
    """Convert samples to float32 with a full scale of 1."""
    return as_complex(samples, np.arange(samples.shape[1])).T[:, :, None].view(np.float32)


def offset_of(samples: np.ndarray) -> np.ndarray:
    """Give each antenna's offset from its complex samples, (antennas, snapshots), as their mean under a Hann window.

    A plain mean would take in part of any strong signal, and put that at the centre frequency.
    """
    with np.errstate(all="ignore"):  # samples that are not finite pass through, to make their windows unknown
        return np.vecdot(_mean_weights(samples.shape[1]), samples)


@functools.lru_cache(maxsize=4)
def _mean_weights(length: int) -> np.ndarray:
    weights = np.hanning(length + 2)[1:-1]  # without the zero at each end
    return (weights / weights.sum()).astype(np.complex64)


def health_picks(outputs: int, decimation: int) -> np.ndarray:
    """Choose one of each `decimation` snapshots for a health stream, counted from the middle of the first output.

    Taken at an even pace, a carrier at a multiple of the channel spacing would stand still.
    """
    scatter = np.random.default_rng(0).integers(0, decimation, outputs)
    return np.arange(outputs) * decimation + scatter - decimation // 2
