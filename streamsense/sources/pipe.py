"""Reads raw samples from standard input, a FIFO or a device, and delivers them as soon as they arrive."""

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
from streamsense.recordings.misreads import HEAD_BYTES
from streamsense.recordings.raw import described, given_layout, unless_planar
from streamsense.recordings.raw_checks import check_raw
from streamsense.recordings.reading import Layout, report_end
from streamsense.settings import Settings

_STDIN = 0  # its file descriptor


def open_pipe(path: Path | None, settings: Settings) -> Source:
    """Open the pipe or device at `path`, or standard input if that is None.

    A FIFO is really opened only when blocks are asked for, since that waits for its writer.
    """
    if path is None:
        name = "standard input"
        _refuse_terminal(_STDIN, name.capitalize())
        layout = given_layout(name.capitalize(), settings)
        tuning = options.tuning(settings)
    else:
        name = str(path)
        if path.suffix.lower() in OPENERS and not settings.skip_bytes:
            raise InputError(f"{name} is a pipe, which can carry only raw samples. Save it to a file first.")
        layout, tuning = described(path, settings)
    unless_planar(str(path or name.capitalize()), layout)
    return Source(
        name=name,
        origin="live" if settings.live else "replay",
        antennas=layout.antennas,
        dtype=layout.dtype,
        tuning=tuning,
        blocks=partial(_blocks, path, name, layout, tuning, settings.skip_bytes),
        repeatable=False,
    )


def _blocks(path: Path | None, name: str, layout: Layout, tuning: Tuning, skip_bytes: int, size: int) -> Blocks:
    """Yield the whole snapshots of each read at once, in blocks of at most `size`, until the writer closes the pipe."""
    coding = layout.coding
    block_bytes = size * layout.step
    buffer = np.empty(block_bytes + coding.decoded, np.uint8)  # the last stored byte may decode to more than fits
    held = 0  # decoded bytes at the start of the buffer, which are less than a snapshot between reads
    first = 0
    head = _Head(name, layout)
    with _open(path, name) as pipe:
        _refuse_terminal(pipe.fileno(), name)
        _pass_over(pipe, skip_bytes, name)
        while True:
            wanted = math.ceil((block_bytes - held) / coding.decoded)
            count = _read(pipe, buffer[held : held + wanted].data, name)
            if not count:
                break
            stored = buffer[held : held + count]
            head.add(stored)
            filled = held + count * coding.decoded
            if coding is not PLAIN:
                buffer[held:filled] = coding.decode(stored)

            held = filled % layout.step
            whole = buffer[: filled - held]
            for start in range(0, len(whole), block_bytes):
                samples = layout.view(whole[start : start + block_bytes])
                yield Block(samples, first, tuning)
                first += len(samples)
            buffer[:held] = buffer[len(whole) : filled]
    head.finish()
    report_end(name, first, cut=held >= coding.decoded, left=held // coding.decoded)


def _pass_over(pipe: io.FileIO, count: int, name: str) -> None:
    """Read and drop the stream's first bytes."""
    scrap = memoryview(bytearray(min(count, HEAD_BYTES)))
    done = 0
    while done < count:
        dropped = _read(pipe, scrap[: count - done], name)
        if not dropped:
            raise InputError(f"--skip-bytes is {count}, and {name} ended after {done} bytes. Give its header's size.")
        done += dropped


class _Head:
    """Collects the first bytes of a stream, and checks that they look like the raw samples that are expected.

    It looks at them as they come, so no sample waits for the rest.
    """

    def __init__(self, name: str, layout: Layout) -> None:
        self._name = name
        self._layout = layout
        self._bytes = b""

    def add(self, stored: np.ndarray) -> None:
        """Take the stream's next bytes, as uint8. Raise InputError if the stream starts as a file with a header."""
        missing = HEAD_BYTES - len(self._bytes)
        if not missing:
            return
        self._bytes += stored[:missing].tobytes()
        known = recognise(self._bytes)
        if known:
            other_cure = f", or give --skip-bytes {known.header_bytes}" if known.header_bytes else ""
            raise InputError(
                f"{self._name} carries {known.name}, but a pipe can carry only raw samples. "
                f"Save it to a file first{other_cure}."
            )
        if len(self._bytes) == HEAD_BYTES:
            check_raw(self._name, self._layout, self._bytes, whole=None, suspect=False)

    def finish(self) -> None:
        """Check a stream that has ended before its head was whole."""
        if len(self._bytes) < HEAD_BYTES:
            check_raw(self._name, self._layout, self._bytes, (len(self._bytes), self._part), suspect=False)

    def _part(self, start: int, count: int) -> bytes:
        return self._bytes[start : start + count]


def _refuse_terminal(descriptor: int, name: str) -> None:
    if os.isatty(descriptor):
        raise InputError(f"{name} is a terminal. Pipe samples into it, or give the path of a recording.")


def _open(path: Path | None, name: str) -> io.FileIO:
    """Open the pipe unbuffered: sys.stdin's buffer would hold samples back, and its lock aborts an exit in a read."""
    try:
        if path is None:
            return io.FileIO(_STDIN, closefd=False)
        return io.FileIO(path)
    except OSError as error:
        raise InputError(f"Cannot open {name}: {error.strerror}. Give a pipe or a file that can be read.") from None


def _read(pipe: io.FileIO, into: memoryview, name: str) -> int:
    """Wait for at least one byte, and give the number of bytes read. It is 0 at the end of the stream."""
    try:
        while (count := pipe.readinto(into)) is None:  # whoever made the pipe left it non-blocking
            select.select([pipe], [], [])
    except OSError as error:
        raise RunError(f"Reading {name} failed: {error.strerror}. Check what writes to it.") from None
    return count
