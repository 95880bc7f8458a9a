"""A source's blocks as the settings ask for them: looped, cut to length, scanned and paced."""

import contextlib
import itertools
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from streamsense.blocks import Block, Blocks, Source, Tuning
from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.units import Span


def _looped(source: Source, size: int, loop: bool) -> Blocks:
    """The source once, or for ever. Sample numbers and times go on counting up, and each join is a gap."""
    end, span = 0, 0.0
    while True:
        offset, elapsed, start = end, span, None
        with contextlib.closing(source.blocks(size)) as blocks:
            for block in blocks:
                rate = block.tuning.rate or math.inf
                joined, start = start is None, (block.epoch or 0) + block.first / rate if start is None else start
                end = offset + block.first + block.length
                span = elapsed + (block.epoch or 0) + (end - offset) / rate - start
                if offset:
                    epoch = block.epoch and block.epoch + elapsed - offset / rate
                    block = replace(block, first=block.first + offset, epoch=epoch, gap="loop" if joined else block.gap)
                yield block
        if not loop or end == offset:
            return


def _limited(blocks: Iterable[Block], duration: Span) -> Iterator[Block]:
    left = None
    for block in blocks:
        if len(block.samples):
            left = duration.snapshots(block.tuning.rate, "--duration") if left is None else left
            if block.length >= left:
                yield replace(block, samples=block.samples[: left // block.tuning.applied.split])
                return
            left -= block.length
        yield block


def blocks_of(source: Source, settings: Settings, size: int) -> Blocks:
    """A source's blocks: looped, cut to length and scanned, as the settings say."""
    with contextlib.closing(_looped(source, size, settings.loop)) as looped:
        blocks = _limited(looped, settings.duration) if settings.duration else looped
        yield from (
            scanned(blocks, source.tune, settings.scan, settings.dwell) if settings.scan and source.tune else blocks
        )


def paced(blocks: Iterable[Block], speed: float, stop: threading.Event) -> Iterator[Block]:
    """Each block when a receiver would have had its last snapshot."""
    due = time.monotonic()
    for block in blocks:
        due += block.length / (block.tuning.rate or math.inf) / speed
        if (early := due - time.monotonic()) > 0:
            stop.wait(early)
        yield block


def started(source: Source, start: Span) -> Source:
    """Seeks where the source can, and discards otherwise. Only snapshots that it holds count, not lost ones."""
    if source.origin == "live":
        raise InputError(f"--start is for recordings, and {source.name} is live. Leave it out.")
    count = start.snapshots(source.tuning.rate, "--start")
    if source.length is not None and count >= source.length:
        raise _past_the_end(source, source.length)
    if source.skip:
        return source.skip(count)
    return replace(source, blocks=partial(_discarding, source, count), length=source.length and source.length - count)


def _discarding(source: Source, count: int, size: int) -> Blocks:
    left = count
    with contextlib.closing(source.blocks(size)) as blocks:
        for block in blocks:
            if left < block.length:
                yield replace(block, samples=block.samples[left:], first=block.first + left, gap=None)
                yield from blocks
                return
            left -= block.length
    raise _past_the_end(source, count - left)


def _past_the_end(source: Source, length: int) -> InputError:
    seconds = f" ({length / source.tuning.rate:.6g}s)" if source.tuning.rate else ""
    return InputError(f"--start is past the end of {source.name}, which holds {length} snapshots{seconds}. Give less.")


_TUNING_SECONDS = 3.0  # of signal, after which a frequency that the source did not go to is passed over


def scanned(
    blocks: Iterable[Block], tune: Callable[[Tuning], None], frequencies: tuple[float, ...], dwell: float
) -> Iterator[Block]:
    """Ask for the next frequency after `dwell` seconds of signal. The source discards its own settling time."""
    wishes = itertools.cycle(frequencies)
    tune(Tuning(frequency=(wish := next(wishes))))
    stayed = waited = 0.0
    for block in blocks:
        yield block
        if not len(block.samples) or not block.tuning.rate:
            continue
        # A receiver rounds what it is asked for.
        there = wish == min(frequencies, key=lambda each: abs(each - (block.tuning.frequency or 0)))
        seconds = len(block.samples) / block.tuning.rate
        stayed, waited = stayed + seconds * there, waited + seconds * (not there)
        if (stayed >= dwell * (1 - 1e-9) or waited >= _TUNING_SECONDS) and len(frequencies) > 1:
            tune(Tuning(frequency=(wish := next(wishes))))
            stayed = waited = 0.0
