"""Speaks the protocol of Heimdall's IQ server, which sends one frame for each request.

A live source must never wait long without yielding. So whatever waits here is a generator, for `yield from`: it yields
`Block.nothing()` while it waits, and returns its result. All of it belongs to the receiver's thread.
"""

import contextlib
import socket
import threading
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, wait

import numpy as np

from streamsense.blocks import Block
from streamsense.errors import InputError, ReceiverError
from streamsense.recordings.heimdall_header import HEADER_BYTES, Header, has_sync_word, parse_header

BUFFERS = 2  # frames that Heimdall keeps for a client, however long it takes to come for them
LONGEST_LEAVE_SECONDS = 600.0

_FIRST_REQUEST = b"streaming"
_NEXT_REQUEST = b"IQDownload"
_QUIT = b"q"
_NEWER_MAGIC = (b"MCHQ", b"QHCM")  # starts a packet of the maker's newer suite, in either byte order

_WAIT_SECONDS = 0.05  # in one call to the socket
_CONNECT_SECONDS = 2.0
_EXCUSE_SECONDS = 0.5
_LATE_FRAME = 1.5  # times a frame's length, after which the next one is late
_SPARE_SECONDS = 1.0  # for which a late frame is still waited for, when leaving
_UNKNOWN_FRAME_SECONDS = 5.0  # for which a frame is waited for when leaving, if none has shown how long they are
_DISCARD_BYTES = 2**20  # in one read while leaving


def connect(name: str, address: tuple[str, int]) -> Generator[Block, None, socket.socket]:
    """Return a socket that is connected to the server, or raise ReceiverError.

    The attempt is made in a thread of its own, since looking up a host's name cannot be timed out.
    """
    attempt: Future[socket.socket] = Future()

    def make_attempt() -> None:
        try:
            attempt.set_result(socket.create_connection(address, _CONNECT_SECONDS))
        except OSError as error:
            attempt.set_exception(error)

    threading.Thread(target=make_attempt, name="heimdall-connect", daemon=True).start()
    try:
        while not wait([attempt], _WAIT_SECONDS).done:
            yield Block.nothing()
        return attempt.result()
    except GeneratorExit:
        attempt.add_done_callback(_close_unwanted)
        raise
    except ConnectionRefusedError:
        raise ReceiverError(
            f"{name} refused the connection. Start Heimdall with out_data_iface_type = eth in its "
            "daq_chain_config.ini. The newer krakensdr_suite (MCHQ, on port 8091) cannot be read."
        ) from None
    except OSError as error:
        raise ReceiverError(f"Cannot reach {name}: {error.strerror or error}. Check the host's name.") from None


def _close_unwanted(attempt: Future[socket.socket]) -> None:
    if not attempt.exception():
        attempt.result().close()


class FrameStream:
    """Receives the frames of one connection. After `start`, a header and its payload must be received in turn.

    Heimdall has two buffers. It drops each new frame while both are full, and frees one when it has sent it.
    A connection that fails raises OSError.

    excuse: why the source is blind until the next frame, or None. It is told twice a second while Heimdall keeps its
            pace, so that the wait for a long frame is not taken for a stall.
    """

    def __init__(self, name: str, connection: socket.socket) -> None:
        self.excuse: str | None = None
        self._name = name
        self._connection = connection
        self._buffer = np.empty(0, np.uint8)  # for payloads; it grows to the longest
        self._is_heimdall = True  # until the server shows otherwise
        self._frame_seconds = 0.0  # of the longest frame of data; 0 before the first
        self._owed = 0  # bytes that are still to come, up to the end of the header that was asked for last
        # These are monotonic times.
        self._heard_at = time.monotonic()  # when bytes last came
        self._told_at = self._heard_at  # when a header last came, or the excuse was told
        self._awaited_at = self._heard_at  # when a header last came that had to be waited for
        self._received_at = deque([self._heard_at], maxlen=BUFFERS + 1)  # when each of the last frames was whole

    def start(self) -> None:
        """Ask for the first frame."""
        self._connection.settimeout(_WAIT_SECONDS)
        self._connection.sendall(_FIRST_REQUEST)
        self._owed = HEADER_BYTES

    def receive_header(self) -> Generator[Block, None, Header]:
        """Return the next frame's header, and ask for the frame after it. A bad header raises ReceiverError."""
        raw = bytearray(HEADER_BYTES)
        had_to_wait = yield from self._fill(memoryview(raw))
        self._told_at = time.monotonic()
        if had_to_wait:
            self._awaited_at = self._told_at
        header = self._parse(raw)
        if not header.blind:
            self._frame_seconds = max(self._frame_seconds, header.seconds)
        # The header shows that the last request has been read, so this one cannot run together with it.
        self._connection.sendall(_NEXT_REQUEST)
        self._owed = header.payload_bytes + HEADER_BYTES
        return header

    def receive_payload(self, header: Header) -> Generator[Block, None, np.ndarray]:
        """Return the payload that follows the header, as uint8. The next call reuses its memory."""
        if len(self._buffer) < header.payload_bytes:
            self._buffer = np.empty(header.payload_bytes, np.uint8)
        payload = self._buffer[: header.payload_bytes]
        yield from self._fill(payload.data)
        self._received_at.append(time.monotonic())
        return payload

    def waited(self, header: Header) -> float:
        """Give the seconds that the frame which was just received has spent in Heimdall and on the link, at the least.

        Its buffer was free once the frame two before it had been sent, and was full a frame's length later. A link
        that is too slow delays every frame alike, so nothing else would show this.
        """
        filled_by = max(self._received_at[0] + header.seconds, self._awaited_at)
        return max(0.0, self._received_at[-1] - filled_by)

    def leave(self) -> None:
        """Take the frame that was asked for and let the server hang up, since a write to a closed socket kills it."""
        if not self._is_heimdall:
            return
        deadline = time.monotonic() + LONGEST_LEAVE_SECONDS
        discarded = bytearray(_DISCARD_BYTES)
        has_quit = False
        with contextlib.suppress(OSError):
            self._connection.settimeout(self._longest_silence())
            while time.monotonic() < deadline:
                if self._owed <= 0 and not has_quit:
                    self._connection.sendall(_QUIT)
                    has_quit = True
                count = self._connection.recv_into(discarded)
                if not count:
                    return
                self._owed -= count

    def _longest_silence(self) -> float:
        """Give the seconds within which a Heimdall that is running sends the frame that was asked for."""
        if not self._frame_seconds:
            return _UNKNOWN_FRAME_SECONDS
        return min(_LATE_FRAME * self._frame_seconds + _SPARE_SECONDS, LONGEST_LEAVE_SECONDS)

    def _parse(self, raw: bytearray) -> Header:
        self._is_heimdall = has_sync_word(raw)
        if raw.startswith(_NEWER_MAGIC):
            raise InputError(
                f"{self._name} speaks MCHQ, the protocol of the maker's newer krakensdr_suite, which cannot be read. "
                "Run heimdall_daq_fw instead, and give its port, which is 5000."
            )
        try:
            return parse_header(raw)
        except ValueError as fault:
            raise ReceiverError(f"{self._name} sent a frame {fault}. Check the port and Heimdall's settings.") from None

    def _fill(self, space: memoryview) -> Generator[Block, None, bool]:
        """Receive until `space` is full, yielding now and then, and return whether the server fell silent meanwhile."""
        fell_silent = False
        yielded_at = time.monotonic()
        while len(space):
            try:
                count = self._connection.recv_into(space)
            except TimeoutError:
                fell_silent = True
            else:
                if not count:
                    raise ConnectionError("it closed the connection")
                space = space[count:]
                self._owed -= count
                self._heard_at = time.monotonic()
            if len(space) and time.monotonic() - yielded_at >= _WAIT_SECONDS:
                yield self._still_waiting()
                yielded_at = time.monotonic()
        return fell_silent

    def _still_waiting(self) -> Block:
        """Make the block that says so, with the excuse if it is due and still holds."""
        now = time.monotonic()
        keeps_pace = now - self._heard_at < _LATE_FRAME * self._frame_seconds
        if keeps_pace and now - self._told_at >= _EXCUSE_SECONDS:
            self._told_at = now
            return Block.nothing(self.excuse)
        return Block.nothing()
