"""The protocol between a source of samples and the pipeline."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from streamsense.errors import InputError

_ROUNDING = 0.01  # of the rate, by which a receiver may miss a frequency
_ONE_BIT_EVIDENCE = 2**14  # snapshots that are enough to tell whether samples are one-bit
RETUNE_SECONDS = 0.5  # that a source may take to retune, unless it says otherwise


@dataclass(frozen=True)
class Signs:
    """Samples that are sign bits already, and stay packed. They stand in for a block's array.

    A slice costs nothing. `np.asarray` and `copy` unpack them.

    bits:     int64, (rows, planes). Snapshot t is bit t % 64 of row t // 64; planes are I0, Q0, I1...; 1 is negative.
    unusable: int64, (rows,). Its bits mark the snapshots that held a NaN or infinite value.
    count:    how many snapshots these are, from number `start` in the rows.
    levels:   uint16, (rows, streams), or None; the level of each row's 64 snapshots, coded as in `onebit.levels`. It
              counts only if these snapshots include the row's last.
    finer:    the signs of the same time in the groups of channels that run faster, if a plan's ranges were split off.
              Each has a whole number of snapshots for one of these. They are sliced along, and never unpacked.
    """

    bits: np.ndarray
    unusable: np.ndarray
    count: int
    start: int = 0
    levels: np.ndarray | None = None
    finer: tuple["Signs", ...] = ()

    @classmethod
    def of_groups(cls, groups: Sequence["Signs"]) -> "Signs":
        """Join the signs of each group of channels, the fastest first."""
        return replace(groups[-1], finer=tuple(groups[:-1])) if len(groups) > 1 else groups[0]

    @property
    def groups(self) -> tuple["Signs", ...]:
        """The signs of each group of channels, the fastest first."""
        return (*self.finer, replace(self, finer=())) if self.finer else (self,)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.count, self.bits.shape[1] // 2, 2

    @property
    def nbytes(self) -> int:
        """The memory that the packed rows take."""
        levels = 0 if self.levels is None else self.levels.nbytes
        return self.bits.nbytes + self.unusable.nbytes + levels + sum(each.nbytes for each in self.finer)

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, part: slice) -> "Signs":
        start, stop, _ = part.indices(self.count)
        finer = []
        for each in self.finer:
            ratio = each.count // max(1, self.count)
            finer.append(each[start * ratio : stop * ratio])
        return replace(self, count=max(0, stop - start), start=self.start + start, finer=tuple(finer))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """Unpack to int8 values of 1 and -1, or to float32 with NaN if a snapshot is unusable."""
        negative = self._unpacked(self.bits).view(np.int8)
        samples = (1 - 2 * negative).T.reshape(self.shape)
        unusable = self._unpacked(self.unusable).view(bool)
        if unusable.any():
            samples = np.where(unusable[:, None, None], np.float32(np.nan), samples)
        return np.ascontiguousarray(samples, dtype)

    def copy(self) -> np.ndarray:
        return np.asarray(self)

    def cropped(self) -> "Signs":
        """Copy only the rows that these snapshots lie in. A slice refers to all the rows of the whole."""
        first_row, start = divmod(self.start, 64)
        rows = slice(first_row, -(-(self.start + self.count) // 64))
        levels = None if self.levels is None else self.levels[rows].copy()
        finer = tuple(each.cropped() for each in self.finer)
        return Signs(self.bits[rows].copy(), self.unusable[rows].copy(), self.count, start, levels, finer)

    def _unpacked(self, words: np.ndarray) -> np.ndarray:
        """Give a byte for each of these snapshots' bits in `words`, with the snapshots on the last axis."""
        first_row, skip = divmod(self.start, 64)
        end_row = -(-(self.start + self.count) // 64)
        by_plane = np.ascontiguousarray(words[first_row:end_row].T, "<i8").view(np.uint8)
        return np.unpackbits(by_plane, axis=-1, bitorder="little")[..., skip : skip + self.count]


class SplitRange(NamedTuple):
    """A range of a channel plan that was split off as a channel.

    low, high:  its edges, as shares of the sample rate from the centre of the band.
    decimation: how many of the source's snapshots each of its own stands for.
    """

    low: float
    high: float
    decimation: int
    label: str


@dataclass(frozen=True)
class Applied:
    """What was done to a one-bit recording's samples ahead of the comparator, and must not be done again.

    antennas: the numbers that its antennas had in their source.
    split:    into how many channels, of which it holds `channels`. Each snapshot then stands for that many of the
              source's, and has every antenna of each channel in turn, and then of the whole band.
    ranges:   what each of the `channels` is, if they are a plan's ranges and not equal parts. Those of one decimation
              are a group, whose snapshots are laid out as above. `split` is then the greatest decimation.
    """

    antennas: tuple[int, ...] = ()
    spur_filter: bool = False
    split: int = 1
    channels: tuple[int, ...] = (0,)
    ranges: tuple[SplitRange, ...] = ()

    @property
    def is_split(self) -> bool:
        return self.split > 1 or bool(self.ranges)

    @property
    def groups(self) -> dict[int, tuple[int, ...]]:
        """The channels of each decimation, the fastest first."""
        if not self.ranges:
            return {self.split: self.channels}
        groups: dict[int, list[int]] = {}
        for channel, each in zip(self.channels, self.ranges, strict=True):
            groups.setdefault(each.decimation, []).append(channel)
        return {decimation: tuple(groups[decimation]) for decimation in sorted(groups)}

    @property
    def streams(self) -> int:
        """How many streams a snapshot of the slowest group holds."""
        return self.streams_of(self.groups[self.split])

    def streams_of(self, group: tuple[int, ...]) -> int:
        """Count the streams of a group of channels. A stream is one antenna of one channel, or of the whole band."""
        bands = len(group) + 1 if self.is_split else len(group)
        return len(self.antennas) * bands


@dataclass(frozen=True)
class Transmission:
    """A signal that is known to be on the air in samples `start` up to `stop`, from `low` to `high` Hz if known."""

    start: int
    stop: int
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Tuning:
    """What the receiver was set to. A value is None where the source does not say."""

    rate: float | None = None  # snapshots a second
    frequency: float | None = None  # the centre, in Hz
    gain: float | None = None  # dB
    applied: Applied = Applied()
    automatic_gain: bool = False  # the receiver sets its own gain, so its level says nothing about the air
    # The gain that a recording is said to have been made at, in dB. It picks a calibration's entry, and lets its floors
    # apply. Unlike `gain` it rules no entry out, since one that was made from a recording has no gain.
    recorded_gain: float | None = None

    def is_near(self, frequency: float) -> bool:
        """Say whether the centre is that frequency, but for a receiver's rounding."""
        return abs((self.frequency or 0) - frequency) <= _ROUNDING * (self.rate or 0)

    def place_in(self, scan: Sequence[float]) -> int | None:
        """Give the place of the scan's frequency that this tuning is, or None if it is none of them."""
        near = [place for place, frequency in enumerate(scan) if self.is_near(frequency)]
        return min(near, key=lambda place: abs(scan[place] - (self.frequency or 0)), default=None)


@dataclass(frozen=True)
class Block:
    """Consecutive snapshots of a source, which may reuse their memory once the next block is asked for.

    samples: (snapshots, antennas, 2), I then Q, in the source's own type. Interleaved memory is a plain array and
             planar memory a transposed view; both are read in place. Or `Signs`, which acts as such an array.
    first:   the number of the first snapshot, counted from the start with lost ones included.
    gap:     why this block does not continue the one before, or None if it does. A block with a gap and no
             snapshots says that the source is blind right now.
    epoch:   Unix time of snapshot 0, such that snapshot k is at epoch + k / rate. None if the source has no clock.
    ahead:   snapshots after this block that a live source has received already, as when it cuts up a long frame.
    waited:  seconds that a live source knows those snapshots to have spent in a queue or on a link, at the least.
    """

    samples: np.ndarray | Signs
    first: int
    tuning: Tuning = Tuning()
    gap: str | None = None
    epoch: float | None = None
    ahead: int = 0
    waited: float = 0.0

    @property
    def length(self) -> int:
        """How many of the source's snapshots the block stands for, which is more than it holds if it was split."""
        return len(self.samples) * self.tuning.applied.split

    @property
    def antennas(self) -> int:
        return len(self.tuning.applied.antennas) or self.samples.shape[1]

    @classmethod
    def nothing(cls, reason: str | None = None) -> "Block":
        """Make the block by which a live source says that it is blind for a reason or, with none, still waiting."""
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

    retune_seconds: how long it may take from a call of `tune` to the first block with the new tuning.
    close_seconds:  how long a live source is given to close a connection, before its thread is left behind.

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
    retune_seconds: float = RETUNE_SECONDS
    close_seconds: float = 0.7


def from_complex(x: np.ndarray) -> np.ndarray:
    """Make a block's samples from a complex array of shape (antennas, snapshots), with no copy where memory allows."""
    x = np.asarray(x)
    if x.ndim != 2 or x.dtype.kind != "c":
        raise InputError(
            f"Samples must be a complex array of shape (antennas, snapshots), not {x.dtype} of shape {x.shape}. "
            "Combine the parts as i + 1j * q."
        )
    if x.dtype.itemsize > 16:
        x = x.astype(np.complex128)
    return x.T[:, :, None].view(x.real.dtype)


def is_one_bit(samples: np.ndarray | Signs) -> bool:
    """Say whether a block's samples come from comparators, so that every I and Q takes two values at most."""
    values = np.asarray(samples[:_ONE_BIT_EVIDENCE])
    lowest = values == values.min(axis=0)
    highest = values == values.max(axis=0)
    return bool((lowest | highest).all())
