"""Speaks the protocol of Heimdall's IQ server, which sends one frame for each request.

A live source must never wait long without yielding. So whatever waits here is a generator, for `yield from`: it yields
`Block.nothing()` while it waits, and returns its result. All of it belongs to the receiver's thread.
"""

import contextlib
import socket
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import Future, wait

import numpy as np

from streamsense.blocks import Block
from streamsense.errors import ReceiverError
from streamsense.recordings.heimdall_header import HEADER_BYTES, Header, parse_header

_FIRST_REQUEST = b"streaming"
_NEXT_REQUEST = b"IQDownload"
_QUIT = b"q"

_WAIT_SECONDS = 0.05  # in one call to the socket
_CONNECT_SECONDS = 2.0
_LEAVE_SECONDS = 0.6  # more than a frame lasts as shipped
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
            f"{name} refused the connection. Start Heimdall with out_data_iface_type = eth in its daq_chain_config.ini."
        ) from None
    except OSError as error:
        raise ReceiverError(f"Cannot reach {name}: {error.strerror or error}. Check the host's name.") from None


def _close_unwanted(attempt: Future[socket.socket]) -> None:
    if not attempt.exception():
        attempt.result().close()


class FrameStream:
    """Receives the frames of one connection. After `start`, a header and its payload must be received in turn.

    A connection that fails raises OSError.
    """

    def __init__(self, name: str, connection: socket.socket) -> None:
        self._name = name
        self._connection = connection
        self._buffer = np.empty(0, np.uint8)  # for payloads; it grows to the longest

    def start(self) -> None:
        """Ask for the first frame."""
        self._connection.settimeout(_WAIT_SECONDS)
        self._connection.sendall(_FIRST_REQUEST)

    def receive_header(self) -> Generator[Block, None, Header]:
        """Return the next frame's header, and ask for the frame after it. A bad header raises ReceiverError."""
        raw = bytearray(HEADER_BYTES)
        yield from self._fill(memoryview(raw))
        try:
            header = parse_header(raw)
        except ValueError as fault:
            raise ReceiverError(f"{self._name} sent a frame {fault}. Check the port and Heimdall's settings.") from None
        # The header shows that the last request has been read, so this one cannot run together with it.
        self._connection.sendall(_NEXT_REQUEST)
        return header

    def receive_payload(self, header: Header) -> Generator[Block, None, np.ndarray]:
        """Return the payload that follows the header, as uint8. The next call reuses its memory."""
        if len(self._buffer) < header.payload_bytes:
            self._buffer = np.empty(header.payload_bytes, np.uint8)
        payload = self._buffer[: header.payload_bytes]
        yield from self._fill(payload.data)
        return payload

    def leave(self) -> None:
        """Take the frame that was asked for and let the server hang up: a write to a closed socket can kill it."""
        deadline = time.monotonic() + _LEAVE_SECONDS
        discarded = bytearray(_DISCARD_BYTES)
        with contextlib.suppress(OSError):
            self._connection.sendall(_QUIT)
            while (seconds_left := deadline - time.monotonic()) > 0:
                self._connection.settimeout(seconds_left)
                if not self._connection.recv_into(discarded):
                    return

    def _fill(self, space: memoryview) -> Iterator[Block]:
        """Receive until `space` is full, and yield now and then, however slowly the bytes come."""
        yielded_at = time.monotonic()
        while len(space):
            with contextlib.suppress(TimeoutError):
                count = self._connection.recv_into(space)
                if not count:
                    raise ConnectionError("it closed the connection")
                space = space[count:]
            if len(space) and time.monotonic() - yielded_at >= _WAIT_SECONDS:
                yield Block.nothing()
                yielded_at = time.monotonic()
