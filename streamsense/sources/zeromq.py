"""Interleaved samples from a GNU Radio ZMQ PUB sink: `zmq://host:port`."""

import contextlib
import itertools
import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from streamsense.blocks import Block, Blocks, Source, Tuning
from streamsense.errors import ReceiverError
from streamsense.recordings import options
from streamsense.recordings.raw import raw_layout
from streamsense.recordings.reading import Layout
from streamsense.settings import Settings
from streamsense.sources.address import host_and_port
from streamsense.sources.gnuradio_tags import MAGIC, split_header

_MAX_FRAME_BYTES = 8 * 2**20
_MAX_QUEUED = 16  # messages; ZeroMQ cannot count bytes, so the bound is the product of the two
_WAIT_MS = 50
_CONNECT_SECONDS = 2.0
_MAX_JUMP = 2**40  # bytes; a longer jump of the offset is a restart
_PROOF = 64  # whole frames in a row after which a sink that has split a snapshot is believed again


@dataclass(frozen=True)
class _Piece:
    """Bytes of the stream. Snapshots start where `position` is a multiple of their size."""

    data: memoryview
    position: int
    restarted: bool = False  # positions before and after it have nothing to do with each other


def open_source(spec: str, settings: Settings) -> Source:
    host, port = host_and_port(spec, "zmq://127.0.0.1:5555")
    name, tuning = spec.strip(), options.tuning(settings)
    layout = raw_layout(name, settings)
    endpoint = f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
    return Source(
        name, "live", layout.antennas, layout.dtype, tuning, _Input(name, endpoint, layout, tuning).blocks, endless=True
    )


class _Input:
    def __init__(self, name: str, endpoint: str, layout: Layout, tuning: Tuning) -> None:
        self._name, self._endpoint, self._layout, self._tuning = name, endpoint, layout, tuning
        self._doubt = 0  # whole frames still to be seen; it outlasts a connection

    def blocks(self, size: int) -> Blocks:
        step, part = self._layout.step, np.empty(0, np.uint8)  # the start of a snapshot that a frame cut short
        first, gap = 0, None
        end: int | None = None  # the position after the last piece
        skip = 0  # bytes up to antenna 0
        with contextlib.closing(_frames(self._name, self._endpoint)) as frames:
            for piece in self._pieces(frames):
                if piece is None:
                    yield Block.nothing()
                    continue
                if piece.restarted or piece.position != end:
                    if end is not None and piece.restarted:
                        gap = "restarted"
                    elif end is not None:
                        gap = "lost_samples"
                        first += -(-piece.position // step) - (end + skip - len(part)) // step
                    skip, part = -piece.position % step, part[:0]
                end = piece.position + len(piece.data)
                data = np.concatenate([part, np.frombuffer(piece.data, np.uint8)[skip:]])
                skip, whole = max(0, skip - len(piece.data)), len(data) // step * step
                part = data[whole:]
                if not whole:
                    yield Block.nothing()
                for start in range(0, whole, size * step):
                    samples = self._layout.view(data[start : min(whole, start + size * step)])
                    yield Block(samples, first, self._tuning, gap)
                    first, gap = first + len(samples), None

    def _pieces(self, frames: Iterator[memoryview | None]) -> Iterator[_Piece | None]:
        """The first frame settles whether there are tags, since sooner or later bare samples look like a header."""
        for frame in frames:
            if frame:
                read = self._tagged if frame[: len(MAGIC)] == MAGIC else self._bare
                yield from (piece and self._decoded(piece) for piece in read(itertools.chain([frame], frames)))
            yield None

    def _decoded(self, piece: _Piece) -> _Piece:
        coding = self._layout.coding
        data = coding.decode(np.frombuffer(piece.data, np.uint8)).data
        return _Piece(data, piece.position * coding.decoded, piece.restarted)

    def _bare(self, frames: Iterator[memoryview | None]) -> Iterator[_Piece | None]:
        """Only the frames' edges show where antenna 0 is. A wrong guess would misalign the antennas, and say idle."""
        position, step, growth = 0, self._layout.step, self._layout.coding.decoded
        for frame in frames:
            if frame and len(frame) * growth % step:
                self._doubt = _PROOF
                raise ReceiverError(
                    f"{self._name} sent a frame that is not whole snapshots of {step / growth:g} bytes. Check "
                    "--antennas and --datatype, and turn on Pass Tags in the sink or give it a snapshot as each item."
                )
            if frame and not self._doubt:
                yield _Piece(frame, position)
                position += len(frame)
            else:
                self._doubt -= bool(frame)
                yield None

    def _tagged(self, frames: Iterator[memoryview | None]) -> Iterator[_Piece | None]:
        """Offsets count items of a size that is not stated, so frames are held until they show it."""
        held: list[tuple[int, memoryview]] = []
        item = end = 0  # bytes
        for frame in frames:
            try:
                offset, data = split_header(frame) if frame else (0, None)
            except ValueError as fault:
                raise ReceiverError(f"{self._name} sent a frame with {fault}. Check the flowgraph.") from None
            if not data:
                yield None
                continue
            if item and 0 <= offset * item - end <= _MAX_JUMP and len(data) % item == 0:
                yield _Piece(data, offset * item)
            else:
                held = [*held[-2:], (offset, data)]
                if not (item := _item_bytes(held)):
                    yield None
                    continue
                yield from (_Piece(early, at * item, restarted=not i) for i, (at, early) in enumerate(held))
                held = []
            end = offset * item + len(data)


def _item_bytes(held: list[tuple[int, memoryview]]) -> int:
    """Zero unless three frames agree: across a loss, two would give too small a size and seem to join."""
    sizes = {len(data) / (after - at) if after > at else 0.0 for (at, data), (after, _) in itertools.pairwise(held)}
    return int(size) if len(held) == 3 and len(sizes) == 1 and (size := sizes.pop()).is_integer() else 0


def _frames(name: str, endpoint: str) -> Generator[memoryview | None, None, None]:
    """The data frames of one connection, and None while none comes."""
    with zmq.Context() as context, context.socket(zmq.SUB) as sub:
        sub.linger, sub.maxmsgsize, sub.rcvhwm, sub.ipv6 = 0, _MAX_FRAME_BYTES, _MAX_QUEUED, "[" in endpoint
        sub.rcvtimeo = _WAIT_MS
        sub.subscribe(b"")
        with sub.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED) as monitor:
            try:
                sub.connect(endpoint)
                deadline = time.monotonic() + _CONNECT_SECONDS
                while True:
                    frame = _receive(name, sub)
                    # ZeroMQ reconnects by itself, but tells the monitor first: so look there before using a frame.
                    while int(monitor.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
                        if recv_monitor_message(monitor)["event"] == zmq.EVENT_DISCONNECTED:
                            raise ReceiverError(
                                f"Lost the connection to {name}. Check that the flowgraph runs, that its sink is a "
                                f"ZMQ PUB Sink, and that its frames are at most {_MAX_FRAME_BYTES >> 20} MiB."
                            )
                        deadline = math.inf
                    if time.monotonic() > deadline:
                        raise ReceiverError(f"Nothing answers at {name}. Start a flowgraph with a ZMQ PUB Sink there.")
                    yield frame
            except zmq.ZMQError as error:
                raise ReceiverError(f"Cannot receive from {name}: {error}. Check the address.") from None
            finally:
                sub.disable_monitor()


def _receive(name: str, sub: zmq.Socket) -> memoryview | None:
    try:
        frame = sub.recv(copy=False)
    except zmq.Again:
        return None
    if frame.more and (frame := sub.recv(copy=False)).more:  # the first was the sink's key
        raise ReceiverError(f"{name} sent a message of more than a key and a frame. Check that it is a ZMQ PUB Sink.")
    return frame.buffer
