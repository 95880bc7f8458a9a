"""A source's blocks as the settings ask for them: looped, cut to length, scanned and paced."""

import contextlib
import math
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

from streamsense.blocks import Block, Blocks, Source
from streamsense.settings import Settings
from streamsense.sources.scanning import scanned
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
