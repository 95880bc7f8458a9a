"""The protocol between a source of samples and the pipeline."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from streamsense.errors import InputError


@dataclass(frozen=True)
class Signs:
    """Stands in for a block's array. Slices cost nothing; `np.asarray` and `copy` unpack it.

    bits:     int64, (rows, planes). Snapshot t is bit t % 64 of row t // 64; planes are I0, Q0, I1...; 1 is negative.
    unusable: int64, (rows,). The snapshots that held a NaN or infinite value.
    """

    bits: np.ndarray
    unusable: np.ndarray
    count: int
    start: int = 0

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.count, self.bits.shape[1] // 2, 2

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, part: slice) -> "Signs":
        start, stop, _ = part.indices(self.count)
        return replace(self, count=max(0, stop - start), start=self.start + start)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """int8 of 1 and -1; or float32, with NaN, if a snapshot is unusable."""
        rows, skip = slice(self.start // 64, -(-(self.start + self.count) // 64)), self.start % 64

        def unpacked(words: np.ndarray) -> np.ndarray:
            by_plane = np.ascontiguousarray(words[rows].T, "<i8").view(np.uint8)
            return np.unpackbits(by_plane, axis=-1, bitorder="little")[..., skip : skip + self.count]

        samples = (1 - 2 * unpacked(self.bits).view(np.int8)).T.reshape(self.shape)
        if (bad := unpacked(self.unusable).view(bool)).any():
            samples = np.where(bad[:, None, None], np.float32(np.nan), samples)
        return np.ascontiguousarray(samples, dtype)

    def copy(self) -> np.ndarray:
        return np.asarray(self)


@dataclass(frozen=True)
class Applied:
    """What was done to a one-bit recording's samples ahead of the comparator, and must not be done again.

    antennas: the numbers that its antennas had in their source.
    split:    into how many channels, of which it holds `channels`. Each snapshot then stands for that many of the
              source's, and has every antenna of each channel in turn, and then of the whole band.
    """

    antennas: tuple[int, ...] = ()
    spur_filter: bool = False
    split: int = 1
    channels: tuple[int, ...] = (0,)

    @property
    def streams(self) -> int:
        return len(self.antennas) * (len(self.channels) + (self.split > 1))


@dataclass(frozen=True)
class Transmission:
    """Known to be on the air in samples `start` up to `stop`, between two frequencies if those are known."""

    start: int
    stop: int
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Tuning:
    """What the receiver was set to. None where the source does not say."""

    rate: float | None = None  # snapshots a second
    frequency: float | None = None  # the centre, in Hz
    gain: float | None = None  # dB
    applied: Applied = Applied()


@dataclass(frozen=True)
class Block:
    """Consecutive snapshots. A source may reuse the memory once the next block is asked for.

    samples: (snapshots, antennas, 2), I then Q, in the source's own type. Interleaved memory is a plain array and
             planar memory a transposed view; both are read in place. Or `Signs`, which acts as such an array.
    first:   the number of the first snapshot, counted from the start with lost ones included.
    gap:     why this block does not continue the one before, or None if it does. A block with a gap and no
             snapshots says that the source is blind right now.
    epoch:   Unix time of snapshot 0, such that snapshot k is at epoch + k / rate. None if the source has no clock.
    ahead:   snapshots after this block that a live source has received already, as when it cuts up a long frame.
    """

    samples: Any
    first: int
    tuning: Tuning = Tuning()
    gap: str | None = None
    epoch: float | None = None
    ahead: int = 0

    @property
    def length(self) -> int:
        """In the source's snapshots."""
        return len(self.samples) * self.tuning.applied.split

    @property
    def antennas(self) -> int:
        return len(self.tuning.applied.antennas) or self.samples.shape[1]

    @classmethod
    def nothing(cls, reason: str | None = None) -> "Block":
        """From a live source: it is blind for that reason or, with none, still waiting."""
        return cls(np.empty((0, 0, 2), np.int8), 0, gap=reason)


Blocks = Generator[Block, None, None]  # not any iterator: its reader closes it


@dataclass(frozen=True)
class Source:
    """An opened source: what its blocks will be like, and how to get them.

    blocks:  `blocks(size)` yields blocks of at most `size` snapshots. Each call starts from the beginning, if the
             source is `repeatable`. Whatever it opens, it closes when the iterator is closed.
    length:  snapshots in all, where known in advance.
    endless: it never ends by itself.
    tune:    from any thread, asks for a new frequency or gain; None leaves a value alone. Later blocks show the result.
    skip:    the same source from that many snapshots into it, without reading them. Numbers and times stay.
    truth:   the transmissions that overlap the samples from one number up to another.

    A live source is opened without touching the receiver, so its `antennas`, `dtype` and `tuning` are only what is
    expected; each block shows what is so. Its `blocks` is one connection: it numbers samples from any start, raises
    ReceiverError on any fault, and never waits over 0.2 s without yielding, if need be `Block.nothing()`. With a gap of
    unknown size it numbers on without a jump. `sources.live` does the rest.
    """

    name: str
    origin: Literal["live", "replay", "sim"]
    antennas: int
    dtype: np.dtype  # of I or Q
    tuning: Tuning
    blocks: Callable[[int], Blocks]
    length: int | None = None
    endless: bool = False
    repeatable: bool = True
    tune: Callable[[Tuning], None] | None = None
    skip: Callable[[int], "Source"] | None = None
    truth: Callable[[int, int], Iterable[Transmission]] | None = None


def from_complex(x: np.ndarray) -> np.ndarray:
    """A block's samples from a complex array of shape (antennas, snapshots), without a copy where memory allows."""
    x = np.asarray(x)
    if x.ndim != 2 or x.dtype.kind != "c":
        raise InputError(
            f"Samples must be a complex array of shape (antennas, snapshots), not {x.dtype} of shape {x.shape}. "
            "Combine the parts as i + 1j * q."
        )
    if x.dtype.itemsize > 16:
        x = x.astype(np.complex128)
    return x.T[:, :, None].view(x.real.dtype)


def is_one_bit(samples: np.ndarray) -> bool:
    """Whether a block's samples come from comparators: every I and Q takes two values at most."""
    samples = np.asarray(samples[: 2**14])
    return bool(((samples == samples.min(axis=0)) | (samples == samples.max(axis=0))).all())
