"""Finds where each frame of a GNU Radio ZMQ sink lies in the sink's stream of bytes.

That position shows where antenna 0 is. It is never guessed: a wrong guess would misalign the antennas, and say idle.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamsense.errors import ReceiverError
from streamsense.recordings.reading import Layout
from streamsense.sources.gnuradio_tags import MAGIC, split_header

_MAX_JUMP_BYTES = 2**40  # a longer jump of the position is a restart
_FRAMES_TO_TRUST = 64  # whole ones in a row, after which a sink that has split a snapshot is believed again
_FRAMES_TO_SIZE_ITEMS = 3  # across a loss, two frames would give too small a size and seem to join


class Piece(NamedTuple):
    """Consecutive bytes of the stream. Snapshots start where the position is a multiple of their size."""

    data: memoryview
    position: int  # of its first byte
    restarted: bool = False  # positions before and after it have nothing to do with each other


class _TaggedFrame(NamedTuple):
    first_item: int  # the sink's count of the items before it
    data: memoryview


class FrameReader:
    """Turns a sink's frames into pieces. It outlasts a connection, and belongs to the receiver's thread.

    Among both frames and pieces, None stands for a wait in which nothing usable came.
    """

    def __init__(self, name: str, layout: Layout) -> None:
        self._name = name
        self._layout = layout
        self._frames_to_trust = 0  # whole bare frames that are still to be seen before one is used

    def pieces(self, frames: Iterator[memoryview | None]) -> Iterator[Piece | None]:
        """Yield the decoded pieces of one connection's frames.

        The first frame settles whether there are tags, since sooner or later bare samples look like a header.
        """
        for first in frames:
            if first:
                break
            yield None
        else:
            return
        read = self._tagged_pieces if first[: len(MAGIC)] == MAGIC else self._bare_pieces
        for piece in read(itertools.chain([first], frames)):
            yield None if piece is None else self._decoded(piece)

    def _decoded(self, piece: Piece) -> Piece:
        coding = self._layout.coding
        decoded = coding.decode(np.frombuffer(piece.data, np.uint8))
        return Piece(decoded.data, piece.position * coding.decoded, piece.restarted)

    def _bare_pieces(self, frames: Iterator[memoryview | None]) -> Iterator[Piece | None]:
        """Place frames without tags. Only their edges show where antenna 0 is, so each must be whole snapshots."""
        step = self._layout.step
        growth = self._layout.coding.decoded
        position = 0
        for frame in frames:
            if not frame:
                yield None
            elif len(frame) * growth % step:
                self._frames_to_trust = _FRAMES_TO_TRUST
                raise ReceiverError(
                    f"{self._name} sent a frame that is not whole snapshots of {step / growth:g} bytes. Check "
                    "--antennas and --datatype, and turn on Pass Tags in the sink or give it a snapshot as each item."
                )
            elif self._frames_to_trust:
                self._frames_to_trust -= 1
                yield None
            else:
                yield Piece(frame, position)
                position += len(frame)

    def _tagged_pieces(self, frames: Iterator[memoryview | None]) -> Iterator[Piece | None]:
        """Place frames by their headers. Those count items of an unstated size, so frames wait until they show it."""
        held: list[_TaggedFrame] = []
        item_bytes = 0  # while it is not known
        end = 0  # the position after the last piece
        for raw in frames:
            frame = self._split(raw) if raw else None
            if frame is None or not frame.data:
                yield None
                continue
            if item_bytes and _can_follow(frame, item_bytes, end):
                yield Piece(frame.data, frame.first_item * item_bytes)
            else:
                held = [*held, frame][-_FRAMES_TO_SIZE_ITEMS:]
                item_bytes = _item_bytes(held)
                if not item_bytes:
                    yield None
                    continue
                for number, each in enumerate(held):
                    yield Piece(each.data, each.first_item * item_bytes, restarted=number == 0)
                held = []
            end = frame.first_item * item_bytes + len(frame.data)

    def _split(self, frame: memoryview) -> _TaggedFrame:
        try:
            return _TaggedFrame(*split_header(frame))
        except ValueError as fault:
            raise ReceiverError(f"{self._name} sent a frame with {fault}. Check the flowgraph.") from None


def _can_follow(frame: _TaggedFrame, item_bytes: int, end: int) -> bool:
    """Say whether the frame belongs to the stream that has reached position `end`, with or without a loss between."""
    jump = frame.first_item * item_bytes - end
    return 0 <= jump <= _MAX_JUMP_BYTES and len(frame.data) % item_bytes == 0


def _item_bytes(frames: list[_TaggedFrame]) -> int:
    """Give the size of an item, or 0 unless there are enough frames and they agree on a whole number of bytes."""
    if len(frames) < _FRAMES_TO_SIZE_ITEMS:
        return 0
    sizes = set()
    for frame, following in itertools.pairwise(frames):
        items = following.first_item - frame.first_item
        if items <= 0 or len(frame.data) % items:
            return 0
        sizes.add(len(frame.data) // items)
    return sizes.pop() if len(sizes) == 1 else 0
