"""Runs one connection to a board, and passes on only the samples that are known to be whole and of our tuning.

The samples carry no time, count or tuning. So they are fetched in rounds, and a round is held back until the board has
said, on a second connection, that nothing was lost or changed. After a loss or a retune, all that can have been queued
is read and thrown away.
"""

import contextlib
import errno
import math
import time
from collections.abc import Iterator

import numpy as np

from streamsense.blocks import Block, Blocks
from streamsense.errors import ReceiverError
from streamsense_hardware.iio.board import Board
from streamsense_hardware.iio.description import DTYPE, MAX_XML_BYTES, describe
from streamsense_hardware.iio.link import Link, LinkError, Refusal, Waiting, connect
from streamsense_hardware.iio.pace import Pace
from streamsense_hardware.iio.request import Request

_BUFFER_SECONDS = 0.02
_MAX_BUFFER_SNAPSHOTS = 2**19  # 4 MiB, with two antennas
_BUFFER_STEP = 64  # snapshots, of which a buffer has a multiple, to suit the board's DMA
_QUEUED_BUFFERS = 8  # on the board

# iiod cuts a buffer down to the request, in silence. Only a request for two shows that another client has made the
# buffers longer.
_ROUND_BUFFERS = 2
_OLD_ROUNDS = _QUEUED_BUFFERS // _ROUND_BUFFERS + 1  # that can exist at any moment: those queued, and one on its way

_BOARD_TIMEOUT_MS = 2000  # for which the board waits for its own samples
_MAX_LOSSES = 10  # in a row, with no whole queue of samples between them


def blocks(request: Request, size: int) -> Blocks:
    """Connect, and yield blocks of at most `size` snapshots until the board fails or the iterator is closed."""
    name = request.name
    with contextlib.ExitStack() as links:
        try:
            control = yield from connect(request.address)
            links.callback(control.close)
            data = yield from connect(request.address)
            links.callback(data.close)
        except OSError as error:
            raise ReceiverError(
                f"Cannot connect to {name}: {error.strerror or error}. Check the address, and that the board is on "
                "and runs iiod. A Pluto on USB is iio://192.168.2.1."
            ) from None
        try:
            control.send("PRINT")
            xml = yield from control.text("to list its devices", MAX_XML_BYTES)
            description = describe(name, xml)
            board = Board(control, description, request)
            yield from board.set_up()
            buffers = _Buffers(name, data, description.samples, board)
            yield from _Stream(request, board, buffers).blocks(size)
        except (LinkError, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            raise ReceiverError(
                f"Cannot read {name}: {cause}. Check the board's cable and power, and that iiod is on that port."
            ) from None


class _Buffers:
    """Fetches a board's buffers, a round at a time. The next round is always on its way.

    samples: the newest round, of shape (snapshots, antennas, 2). The next one takes its memory.
    seconds: of signal in a round.
    """

    def __init__(self, name: str, link: Link, device: str, board: Board) -> None:
        self._name = name
        self._link = link
        self._device = device
        rate = board.tuning.rate or math.nan  # a board that is set up always has one
        steps = math.ceil(rate * _BUFFER_SECONDS / _BUFFER_STEP)
        self._snapshots = min(steps * _BUFFER_STEP, _MAX_BUFFER_SNAPSHOTS)
        self._mask = f"{sum(0b11 << 2 * stream for stream in board.streams):08x}"  # a bit for each I and each Q
        self.samples = np.empty((_ROUND_BUFFERS * self._snapshots, len(board.streams), 2), DTYPE)
        self.seconds = len(self.samples) / rate

    def open(self) -> Waiting[None]:
        """Make the board start to fill its buffers. They are freed when the connection closes."""
        try:
            yield from self._link.command(f"TIMEOUT {_BOARD_TIMEOUT_MS}")
            yield from self._link.command(f"SET {self._device} BUFFERS_COUNT {_QUEUED_BUFFERS}")
            yield from self._link.command(f"OPEN {self._device} {self._snapshots} {self._mask}")
        except Refusal as refusal:
            if refusal.errno == errno.EBUSY:
                raise self._shared() from None
            raise
        self._ask()

    def fetch(self) -> Waiting[None]:
        """Receive a round into `samples`, and ask for the next."""
        for index, buffer in enumerate(np.split(self.samples, _ROUND_BUFFERS)):
            length = yield from self._link.number("to give samples")
            if length != buffer.nbytes:  # it is 0 when the buffers have been made anew for another client
                raise self._shared()
            if index == 0:
                mask = yield from self._link.line()
                if mask != self._mask.encode():
                    raise self._shared()
            yield from self._link.fill(buffer.data.cast("B"))
        self._ask()

    def _ask(self) -> None:
        self._link.send(f"READBUF {self._device} {self.samples.nbytes}")

    def _shared(self) -> ReceiverError:
        return ReceiverError(
            f"{self._name} does not give the buffers that were asked for, as happens when another program reads it. "
            "Stop that program."
        )


class _Stream:
    """Decides which rounds are passed on. It belongs to the receiver's thread."""

    def __init__(self, request: Request, board: Board, buffers: _Buffers) -> None:
        self._request = request
        self._board = board
        self._buffers = buffers
        self._next = 0  # the number of the next snapshot that is passed on

    def blocks(self, size: int) -> Iterator[Block]:
        """Yield one unbroken run of samples after another, for ever."""
        yield from self._buffers.open()
        yield from self._discard_old("connecting")
        gap = None
        while True:
            gap = yield from self._unbroken_run(gap, size)
            if gap == "retune":
                yield Block.nothing(gap)
                yield from self._board.retune()
            else:
                self._warn_of_loss()
            yield from self._discard_old(gap)

    def _unbroken_run(self, gap: str | None, size: int) -> Waiting[str]:
        """Yield blocks, the first with that gap, until there is a new one. Give its reason."""
        board = self._board
        buffers = self._buffers
        pace = Pace(capacity=(_OLD_ROUNDS + 1) * buffers.seconds)
        while board.is_as_wished:
            yield from buffers.fetch()
            arrived_at = time.monotonic()
            has_overflowed = yield from board.poll()
            if has_overflowed:
                return "overflow"
            if pace.shows_loss(buffers.seconds, arrived_at):
                return "lost_samples"
            yield from self._cut(gap, size, arrived_at)
            gap = None
        return "retune"

    def _cut(self, gap: str | None, size: int, arrived_at: float) -> Iterator[Block]:
        """Yield the newest round in blocks of at most `size` snapshots."""
        whole = self._buffers.samples
        for start in range(0, len(whole), size):
            samples = whole[start : start + size]
            ahead = len(whole) - start - len(samples)
            waited = time.monotonic() - arrived_at
            yield Block(samples, self._next, self._board.tuning, gap, ahead=ahead, waited=waited)
            self._next += len(samples)
            gap = None

    def _discard_old(self, reason: str) -> Iterator[Block]:
        """Read past all that the board has taken so far or takes while it settles, and past any further loss."""
        settling = 0.0 if reason in ("overflow", "lost_samples") else self._request.settings.settle
        rounds = _OLD_ROUNDS + math.ceil(settling / self._buffers.seconds)
        for _loss in range(_MAX_LOSSES):
            yield from self._board.clear_overflow()
            for _ in range(rounds):
                yield Block.nothing(reason)
                yield from self._buffers.fetch()
                has_overflowed = yield from self._board.poll()
            if not has_overflowed:
                return
            rounds = _OLD_ROUNDS
        raise self._too_slow()

    def _warn_of_loss(self) -> None:
        self._request.warn(
            f"{self._request.name} has lost samples. If that recurs, give a lower --rate, use a faster link, or stop "
            "any other program that reads the board."
        )

    def _too_slow(self) -> ReceiverError:
        megabytes = self._buffers.samples.nbytes / self._buffers.seconds / 1e6
        return ReceiverError(
            f"{self._request.name} keeps losing samples: its {megabytes:.0f} MB a second are not fetched in time. "
            "Give a lower --rate, or use a faster link."
        )
