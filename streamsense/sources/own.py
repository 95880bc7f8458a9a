"""A source that a program hands over as an object, checked so that a mistake in it gets a message."""

import numbers
from dataclasses import replace
from functools import partial

import numpy as np

from streamsense.blocks import Block, Blocks, Signs, Source, Tuning
from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.sources.playing import started

_ORIGINS = ("live", "replay", "sim")
_STATED = ("rate", "frequency", "gain")


def open_own(source: Source, settings: Settings) -> Source:
    """Give a program's source, from --start on. The settings supply a rate, frequency or gain that it does not state.

    A block with no tuning has the source's, and one that is larger than asked for is cut up.
    """
    if source.origin not in _ORIGINS:
        raise InputError(f"A Source's origin cannot be {source.origin!r:.40}. Give 'live', 'replay' or 'sim'.")
    if not callable(source.blocks):
        raise InputError("A Source's `blocks` must be a function that takes a size and yields Blocks. Do not call it.")
    if not isinstance(source.tuning, Tuning):
        raise InputError("A Source's `tuning` must be a Tuning, such as streamsense.Tuning(rate=2.4e6).")
    if settings.antennas not in (None, source.antennas):
        raise InputError(f"{source.name} has {source.antennas} antennas, not {settings.antennas}. Leave antennas out.")
    dtype = np.dtype(source.dtype)
    _check_type(source, dtype)
    tuning = _completed(source, settings)
    checked = replace(source, dtype=dtype, tuning=tuning, blocks=partial(_checked_blocks, source, tuning), skip=None)
    if source.skip:
        skip = source.skip
        checked = replace(checked, skip=lambda count: open_own(skip(count), replace(settings, start=None)))
    return started(checked, settings.start) if settings.start else checked


def _completed(source: Source, settings: Settings) -> Tuning:
    """Give the source's tuning, with what only the settings state."""
    tuning = source.tuning
    for name in _STATED:
        own = getattr(tuning, name)
        given = getattr(settings, name)
        scanned = name == "frequency" and bool(settings.scan)
        if not (own is None or isinstance(own, numbers.Real)):
            raise InputError(f"The {name} in a Tuning cannot be {own!r:.40}. Give a number, or None.")
        if own is None:
            tuning = replace(tuning, **{name: given})
        elif given not in (None, own) and not scanned:
            raise InputError(f"{source.name} says that its {name} is {own:.12g}, not {given:.12g}. Leave {name} out.")
    if tuning.rate is not None and not 0 < tuning.rate < np.inf:
        raise InputError(f"The rate of {source.name} cannot be {tuning.rate}. Give snapshots a second, or None.")
    return tuning


def _checked_blocks(source: Source, tuning: Tuning, size: int) -> Blocks:
    blocks = iter(source.blocks(size))
    next_first = 0
    try:
        for block in blocks:
            _check_block(source, block)
            if source.origin != "live" and len(block.samples):  # a receiver may change, and may count again
                _check_sequence(source, block, next_first)
                next_first = block.first + block.length
            if block.tuning in (Tuning(), source.tuning):
                block = replace(block, tuning=tuning)
            yield from _pieces(block, size)
    finally:
        if hasattr(blocks, "close"):
            blocks.close()


def _check_block(source: Source, block: Block) -> None:
    if not isinstance(block, Block):
        raise InputError(f"{source.name} yielded a {type(block).__name__}. Yield streamsense.Block(samples, first).")
    samples = block.samples
    if isinstance(samples, Signs):
        return
    if not isinstance(samples, np.ndarray) or samples.ndim != 3 or samples.shape[2] != 2:
        raise InputError(
            f"A block of {source.name} must be an array of shape (snapshots, antennas, 2), with I then Q, and not "
            f"{np.shape(samples)}. From complex x of shape (antennas, snapshots), np.stack([x.real.T, x.imag.T], -1) "
            "makes one."
        )
    _check_type(source, samples.dtype)


def _check_sequence(source: Source, block: Block, next_first: int) -> None:
    """Raise InputError unless a block has the source's antennas, and starts no earlier than `next_first`."""
    if block.antennas != source.antennas:
        raise InputError(
            f"{source.name} has {source.antennas} antennas, but a block has shape {block.samples.shape}. "
            "Give its samples as (snapshots, antennas, 2)."
        )
    if block.first < next_first:
        raise InputError(
            f"A block of {source.name} starts at snapshot {block.first}, before {next_first}. "
            "Give each block's `first` as the number of snapshots before it."
        )


def _check_type(source: Source, dtype: np.dtype) -> None:
    is_integer = dtype.kind in "iu"
    is_float = dtype.kind == "f" and dtype.itemsize in (4, 8)
    if not (is_integer or is_float):
        raise InputError(
            f"The samples of {source.name} cannot be {dtype}. Give the type of I or Q alone: "
            "an integer, float32 or float64."
        )


def _pieces(block: Block, size: int) -> Blocks:
    """Yield a block in pieces of at most `size` of the source's snapshots."""
    decimation = block.tuning.applied.split
    step = max(1, size // decimation)
    count = len(block.samples)
    if count <= step:
        yield block
        return
    for start in range(0, count, step):
        following = max(0, count - start - step) * decimation
        yield replace(
            block,
            samples=block.samples[start : start + step],
            first=block.first + start * decimation,
            gap=None if start else block.gap,
            ahead=block.ahead + following,
        )
