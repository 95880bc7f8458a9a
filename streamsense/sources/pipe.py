"""Raw samples from standard input, a FIFO or a device, delivered as soon as they arrive."""

import io
import math
import os
import select
from functools import partial
from pathlib import Path

import numpy as np

from streamsense.blocks import Block, Blocks, Source, Tuning
from streamsense.errors import InputError, RunError
from streamsense.recordings import options
from streamsense.recordings.codings import PLAIN
from streamsense.recordings.formats import OPENERS, recognise
from streamsense.recordings.misreads import HEAD_BYTES, warn_if_misread
from streamsense.recordings.raw import described, raw_layout
from streamsense.recordings.reading import Layout, report_end
from streamsense.settings import Settings

_STDIN = 0


def open_pipe(path: Path | None, settings: Settings) -> Source:
    """None is standard input. A FIFO is opened only when blocks are asked for, since that waits for its writer."""
    name, extension = (str(path), path.suffix) if path else ("Standard input", "")
    if path is None:
        _refuse_terminal(_STDIN, name)
    if extension.lower() in OPENERS:
        raise InputError(f"{name} is a pipe, which can carry only raw samples. Save it to a file first.")
    layout, tuning = described(path, settings) if path else (raw_layout(name, settings), options.tuning(settings))
    name = str(path or "standard input")
    blocks = partial(_blocks, path, name, layout, tuning)
    return Source(
        name, "live" if settings.live else "replay", layout.antennas, layout.dtype, tuning, blocks, repeatable=False
    )


def _refuse_terminal(descriptor: int, name: str) -> None:
    if os.isatty(descriptor):
        raise InputError(f"{name} is a terminal. Pipe samples into it, or give the path of a recording.")


def _open(path: Path | None, name: str) -> io.FileIO:
    # Unbuffered: sys.stdin's buffer would hold samples back, and its lock aborts an exit during a read.
    try:
        return io.FileIO(path) if path else io.FileIO(_STDIN, closefd=False)
    except OSError as error:
        raise InputError(f"Cannot open {name}: {error.strerror}. Give a pipe or a file that can be read.") from None


def _blocks(path: Path | None, name: str, layout: Layout, tuning: Tuning, size: int) -> Blocks:
    coding, step = layout.coding, layout.step
    buffer = np.empty(size * step + coding.decoded, np.uint8)
    first = held = 0
    head = b""
    with _open(path, name) as pipe:
        _refuse_terminal(pipe.fileno(), name)
        while count := _read(pipe, buffer[held:][: math.ceil((size * step - held) / coding.decoded)].data, name):
            stored = buffer[held : held + count]
            if len(head) < HEAD_BYTES:
                head = _inspect(name, layout, head + stored[: HEAD_BYTES - len(head)].tobytes())
            if coding is not PLAIN:
                buffer[held : held + count * coding.decoded] = coding.decode(stored)
            snapshots, held = divmod(held + count * coding.decoded, step)
            for done in range(0, snapshots, size):
                yield Block(layout.view(buffer[done * step : min(done + size, snapshots) * step]), first + done, tuning)
            buffer[:held] = buffer[snapshots * step : snapshots * step + held]
            first += snapshots
    if len(head) < HEAD_BYTES:
        warn_if_misread(name, layout, head)
    report_end(name, first, cut=held >= coding.decoded)


def _inspect(name: str, layout: Layout, head: bytes) -> bytes:
    """The stream's start, as far as it has come. No sample waits for the rest of it."""
    if known := recognise(head):
        raise InputError(
            f"{name} carries {known.name}, but a pipe can carry only raw samples. Save it to a file first."
        )
    if len(head) == HEAD_BYTES:
        warn_if_misread(name, layout, head)
    return head


def _read(pipe: io.FileIO, into: memoryview, name: str) -> int:
    """Wait for at least one byte. Zero at the end."""
    try:
        while (count := pipe.readinto(into)) is None:  # whoever made the pipe left it non-blocking
            select.select([pipe], [], [])
    except OSError as error:
        raise RunError(f"Reading {name} failed: {error.strerror}. Check what writes to it.") from None
    return count
