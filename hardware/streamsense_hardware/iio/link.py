"""Speaks iiod's text protocol on one connection, with a limit on the size and the time of all that it reads.

A command is a line. Its reply opens with a line that holds a number: a length, or a negative errno.
"""

import os
import re
import socket
import threading
import time
from collections.abc import Generator
from concurrent import futures
from typing import TypeVar

from streamsense.blocks import Block

_Result = TypeVar("_Result")
Waiting = Generator[Block, None, _Result]  # yields `Block.nothing()` while it waits, and then returns its result

REPLY_SECONDS = 5.0  # for a connection to be made, and for each part of a reply to come whole
_POLL_SECONDS = 0.05
_MAX_LINE_BYTES = 32
_MAX_VALUE_BYTES = 4096  # a page, which is the most that an attribute holds
_MAX_ERRNO = 4095
_NUMBER = re.compile(rb"-?\d{1,10}")


class LinkError(Exception):
    """The connection is of no more use. The text is a clause that says why."""


class Refusal(LinkError):
    """The board answered a command with an error. Once its reply has been read, the connection can go on."""

    def __init__(self, what: str, errno: int) -> None:
        super().__init__(f"it refuses {what} ({os.strerror(errno)})")
        self.errno = errno


def connect(address: tuple[str, int]) -> Waiting["Link"]:
    """Make a connection, or raise OSError. A thread does it, since looking up a name cannot be interrupted."""
    outcome: futures.Future[socket.socket] = futures.Future()

    def attempt() -> None:
        try:
            outcome.set_result(socket.create_connection(address, REPLY_SECONDS))
        except OSError as error:
            outcome.set_exception(error)

    def abandon(_: object) -> None:
        if not outcome.exception():
            outcome.result().close()

    threading.Thread(target=attempt, name="connector", daemon=True).start()
    try:
        while not futures.wait([outcome], _POLL_SECONDS).done:
            yield Block.nothing("connecting")
    except GeneratorExit:
        outcome.add_done_callback(abandon)
        raise
    connection = outcome.result()
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return Link(connection)


class Link:
    """One connection to iiod, which answers commands in turn. Its methods raise LinkError or OSError.

    An `attribute` is the words that name one in a command, such as "iio:device0 INPUT voltage0 hardwaregain".
    """

    def __init__(self, connection: socket.socket) -> None:
        connection.settimeout(_POLL_SECONDS)
        self._connection = connection
        self._unread = bytearray()  # what was received beyond the end of a line
        self._yielded_at = time.monotonic()

    def close(self) -> None:
        self._connection.close()

    def send(self, command: str, payload: bytes = b"") -> None:
        """Send a command, and do not wait for its reply."""
        self._connection.sendall(command.encode() + b"\r\n" + payload)

    def command(self, command: str) -> Waiting[None]:
        """Send a command whose reply is only a number, and wait for that."""
        self.send(command)
        yield from self.number(command)

    def read(self, *attributes: str) -> Waiting[list[str]]:
        """Give the values of attributes, all in one round trip. A refusal of any leaves the connection unusable."""
        self.send("\r\n".join(f"READ {attribute}" for attribute in attributes))
        values = []
        for attribute in attributes:
            value = yield from self.text(f"to read {attribute}", _MAX_VALUE_BYTES)
            values.append(value.rstrip(b"\0").decode("ascii", "replace").strip())
        return values

    def write(self, attribute: str, value: object) -> Waiting[None]:
        """Set an attribute. The value goes with a closing NUL, as libiio sends it."""
        payload = f"{value}\0".encode()
        self.send(f"WRITE {attribute} {len(payload)}", payload)
        yield from self.number(f"{value} for {attribute.split()[-1]}")

    def number(self, what: str) -> Waiting[int]:
        """Receive the number that opens a reply. If it is an errno, raise a Refusal of `what`."""
        line = yield from self.line()
        if not _NUMBER.fullmatch(line) or int(line) < -_MAX_ERRNO:
            raise _foreign(line)
        if int(line) < 0:
            raise Refusal(what, -int(line))
        return int(line)

    def text(self, what: str, limit: int) -> Waiting[bytes]:
        """Receive a reply that is a length of at most `limit`, that many bytes, and a line feed."""
        length = yield from self.number(what)
        if length > limit:
            raise LinkError(f"it announces a reply of {length} bytes, and the limit is {limit}")
        text = bytearray(length)
        yield from self.fill(memoryview(text))
        rest = yield from self.line()
        if rest:
            raise _foreign(rest)
        return bytes(text)

    def line(self) -> Waiting[bytes]:
        """Receive a short line, and give it without its line feed."""
        deadline = time.monotonic() + REPLY_SECONDS
        piece = memoryview(bytearray(_MAX_LINE_BYTES))
        while b"\n" not in self._unread[:_MAX_LINE_BYTES]:
            if len(self._unread) >= _MAX_LINE_BYTES:
                raise _foreign(self._unread[:_MAX_LINE_BYTES])
            count = yield from self._receive(piece, deadline)
            self._unread += piece[:count]
        line, _, self._unread = self._unread.partition(b"\n")
        return bytes(line)

    def fill(self, target: memoryview) -> Waiting[None]:
        """Receive exactly as many bytes as `target` holds."""
        filled = min(len(self._unread), len(target))
        target[:filled] = self._unread[:filled]
        del self._unread[:filled]
        deadline = time.monotonic() + REPLY_SECONDS
        while filled < len(target):
            filled += yield from self._receive(target[filled:], deadline)

    def _receive(self, target: memoryview, deadline: float) -> Waiting[int]:
        """Receive what comes within a moment, and give the count of its bytes, which may be 0."""
        if time.monotonic() - self._yielded_at >= _POLL_SECONDS:
            yield Block.nothing()
            self._yielded_at = time.monotonic()
        if time.monotonic() > deadline:
            raise LinkError(f"it has not answered within {REPLY_SECONDS:g} s")
        try:
            count = self._connection.recv_into(target)
        except TimeoutError as error:
            if error.errno:  # the system's own timeout, which ends the connection
                raise
            return 0
        if not count:
            raise LinkError("it has closed the connection")
        return count


def _foreign(received: bytes | bytearray) -> LinkError:
    return LinkError(f"it answers {bytes(received)!r}, which iiod would not")
