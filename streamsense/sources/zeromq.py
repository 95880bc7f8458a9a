"""Reads interleaved samples from a GNU Radio ZMQ PUB sink: `zmq://host:port`.

`zeromq_socket` receives frames, `gnuradio_frames` finds each one's position in the sink's stream of bytes, and this
module cuts that stream into snapshots.
"""

import contextlib
from collections.abc import Iterator
from functools import partial

import numpy as np

from streamsense.blocks import Block, Blocks, Source, Tuning
from streamsense.recordings import options
from streamsense.recordings.raw import raw_layout
from streamsense.recordings.reading import Layout
from streamsense.settings import Settings
from streamsense.sources.address import host_and_port
from streamsense.sources.gnuradio_frames import FrameReader, Piece
from streamsense.sources.zeromq_socket import receive_frames


def open_source(spec: str, settings: Settings) -> Source:
    """Open the sink at `zmq://host:port`. Nothing is connected until blocks are asked for."""
    host, port = host_and_port(spec, "zmq://127.0.0.1:5555")
    name = spec.strip()
    tuning = options.tuning(settings)
    layout = raw_layout(name, settings)
    return Source(
        name=name,
        origin="live",
        antennas=layout.antennas,
        dtype=layout.dtype,
        tuning=tuning,
        blocks=partial(_blocks, name, (host, port), FrameReader(name, layout), layout, tuning),
        endless=True,
    )


def _blocks(
    name: str, address: tuple[str, int], reader: FrameReader, layout: Layout, tuning: Tuning, size: int
) -> Blocks:
    """Yield the blocks of one connection."""
    cutter = _Cutter(layout, tuning, size)
    with contextlib.closing(receive_frames(name, *address)) as frames:
        for piece in reader.pieces(frames):
            if piece is None:
                yield Block.nothing()
            else:
                yield from cutter.blocks(piece)


class _Cutter:
    """Cuts one connection's pieces, which may start and end anywhere, into blocks of at most `size` snapshots."""

    def __init__(self, layout: Layout, tuning: Tuning, size: int) -> None:
        self._layout = layout
        self._tuning = tuning
        self._block_bytes = size * layout.step
        self._end: int | None = None  # the position after the last piece
        self._unfinished = np.empty(0, np.uint8)  # the start of a snapshot that the last piece cut short
        self._skip = 0  # bytes still to pass over after a break, up to the next snapshot's antenna 0
        self._first = 0  # the number of the next block's first snapshot
        self._gap: str | None = None  # of the next block

    def blocks(self, piece: Piece) -> Iterator[Block]:
        """Yield the snapshots that the piece completes, or `Block.nothing()` if there are none."""
        if piece.restarted or piece.position != self._end:
            self._resume_at(piece)
        whole = self._whole_snapshots(piece)
        if not len(whole):
            yield Block.nothing()
        for start in range(0, len(whole), self._block_bytes):
            samples = self._layout.view(whole[start : start + self._block_bytes])
            ahead = (len(whole) - start) // self._layout.step - len(samples)
            yield Block(samples, self._first, self._tuning, self._gap, ahead=ahead)
            self._first += len(samples)
            self._gap = None

    def _resume_at(self, piece: Piece) -> None:
        """Go on from the first snapshot that starts in a piece which does not continue the last."""
        step = self._layout.step
        skip = -piece.position % step
        if self._end is not None:
            if piece.restarted:
                self._gap = "restarted"
            else:
                self._gap = "lost_samples"
                expected = (self._end + self._skip - len(self._unfinished)) // step
                resumed = (piece.position + skip) // step
                self._first += resumed - expected
        self._skip = skip
        self._unfinished = np.empty(0, np.uint8)

    def _whole_snapshots(self, piece: Piece) -> np.ndarray:
        """Give the bytes of the snapshots that the piece completes, as uint8, and keep those that are left over."""
        fresh = np.frombuffer(piece.data, np.uint8)
        data = np.concatenate([self._unfinished, fresh[self._skip :]])
        whole_bytes = len(data) - len(data) % self._layout.step
        self._unfinished = data[whole_bytes:]
        self._skip = max(0, self._skip - len(fresh))
        self._end = piece.position + len(fresh)
        return data[:whole_bytes]
