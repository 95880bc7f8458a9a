"""`--start`: a source from some way into it. Sample numbers and times stay those of the whole."""

import contextlib
from dataclasses import replace
from functools import partial

from streamsense.blocks import Blocks, Source
from streamsense.errors import InputError
from streamsense.units import Span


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
