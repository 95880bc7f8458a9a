"""A KrakenSDR, through the IQ server of its Heimdall firmware: `heimdall://host[:port]`."""

import contextlib
import logging
import socket
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import Future, wait
from functools import partial

import numpy as np

from streamsense.blocks import Block, Blocks, Source, Tuning
from streamsense.errors import ReceiverError
from streamsense.recordings import options
from streamsense.recordings.heimdall_header import HEADER_BYTES, Header, parse_header
from streamsense.settings import Settings
from streamsense.sources.address import host_and_port
from streamsense_hardware.heimdall_control import Control

log = logging.getLogger(__name__)

_PORT, _ANTENNAS, _DTYPE = 5000, 5, np.dtype("<f4")
_WAIT = 0.05  # seconds in one call to the socket
_CONNECT_SECONDS = 2.0
_LEAVE_SECONDS = 0.6  # more than a frame lasts as shipped
_MAX_SKIP = 2**16  # frames; a longer jump of the counter is a restart, and says nothing of how much was lost


def open_source(spec: str, settings: Settings) -> Source:
    host, port = host_and_port(spec, "heimdall://127.0.0.1 or heimdall://kraken.local:5000", _PORT)
    name, antennas = spec.strip(), settings.antennas or _ANTENNAS
    options.check_agreement(settings, name, antennas, _DTYPE)
    control = Control(name, (host, port + 1))
    control.tune(Tuning(frequency=settings.frequency, gain=settings.gain))
    expected = Tuning(settings.rate, settings.frequency, settings.gain)
    blocks = partial(_blocks, name, (host, port), settings, control)
    return Source(name, "live", antennas, _DTYPE, expected, blocks, endless=True, tune=control.tune)


def _blocks(name: str, address: tuple[str, int], settings: Settings, control: Control, size: int) -> Blocks:
    with (yield from _connect(name, address)) as connection:
        control.start_afresh()
        try:
            yield from _stream(name, connection, settings, control, size)
        except OSError as error:
            raise ReceiverError(f"Lost {name}: {error.strerror or error}. Check that Heimdall is running.") from None
        except GeneratorExit:
            _leave(connection)
            raise


def _connect(name: str, address: tuple[str, int]) -> Generator[Block, None, socket.socket]:
    """In a thread, since looking up a name cannot be timed out."""
    attempt: Future[socket.socket] = Future()

    def connect() -> None:
        try:
            attempt.set_result(socket.create_connection(address, _CONNECT_SECONDS))
        except OSError as error:
            attempt.set_exception(error)

    threading.Thread(target=connect, name="heimdall-connect", daemon=True).start()
    try:
        while not wait([attempt], _WAIT).done:
            yield Block.nothing()
        return attempt.result()
    except GeneratorExit:
        attempt.add_done_callback(lambda late: None if late.exception() else late.result().close())
        raise
    except ConnectionRefusedError:
        raise ReceiverError(
            f"{name} refused the connection. Start Heimdall with out_data_iface_type = eth in its daq_chain_config.ini."
        ) from None
    except OSError as error:
        raise ReceiverError(f"Cannot reach {name}: {error.strerror or error}. Check the host's name.") from None


def _stream(name: str, connection: socket.socket, settings: Settings, control: Control, size: int) -> Iterator[Block]:
    raw, buffer = bytearray(HEADER_BYTES), np.empty(0, np.uint8)
    last: Header | None = None  # of the last frame with data
    first, gap = 0, None
    connection.settimeout(_WAIT)
    connection.sendall(b"streaming")
    while True:
        yield from _fill(connection, memoryview(raw))
        try:
            header = parse_header(raw)
        except ValueError as fault:
            raise ReceiverError(f"{name} sent a frame {fault}. Check the port and Heimdall's settings.") from None
        # The header shows that the last request has been read, so this one cannot run together with it.
        connection.sendall(b"IQDownload")
        if header.blind:
            yield Block.nothing(gap := header.blind)
        if len(buffer) < header.payload_bytes:
            buffer = np.empty(header.payload_bytes, np.uint8)
        payload = buffer[: header.payload_bytes]
        yield from _fill(connection, payload.data)
        if header.blind:
            continue

        if last is None:
            _compare(name, header, settings)
        elif not gap:
            gap, lost = _join(last, header)
            first += lost
        control.review(header)
        samples = payload.view(_DTYPE).reshape(header.antennas, -1, 2).transpose(1, 0, 2)
        for start in range(0, header.snapshots, size):
            ahead = max(0, header.snapshots - start - size)
            yield Block(samples[start : start + size], first + start, header.tuning, gap, ahead=ahead)
            gap = None
        first, last = first + header.snapshots, header


def _fill(connection: socket.socket, space: memoryview) -> Iterator[Block]:
    """Receive until `space` is full, yielding now and then, however slowly the bytes come."""
    since = time.monotonic()
    while len(space):
        with contextlib.suppress(TimeoutError):
            if not (count := connection.recv_into(space)):
                raise ConnectionError("it closed the connection")
            space = space[count:]
        if len(space) and time.monotonic() - since >= _WAIT:
            yield Block.nothing()
            since = time.monotonic()


def _join(last: Header, header: Header) -> tuple[str | None, int]:
    """The gap between two frames of data, if any, and how many snapshots it is known to hold."""
    if (last.antennas, last.tuning) != (header.antennas, header.tuning):
        return "retune", 0
    skipped = (header.index - last.index - 1) % 2**32
    known = skipped <= _MAX_SKIP and last.snapshots == header.snapshots
    return "lost_samples" if skipped else None, skipped * header.snapshots if known else 0


def _compare(name: str, header: Header, settings: Settings) -> None:
    options.check_agreement(settings, name, header.antennas, _DTYPE)
    if settings.rate not in (None, header.tuning.rate):
        log.warning(
            f"--rate is {settings.rate:.10g}, but {name} sends {header.tuning.rate:.10g} snapshots a second, so that "
            "is used. Leave --rate out, or change Heimdall's daq_chain_config.ini."
        )


def _leave(connection: socket.socket) -> None:
    """Take the frame already asked for and let the server hang up: a write to a closed socket can kill it."""
    deadline, scrap = time.monotonic() + _LEAVE_SECONDS, bytearray(2**20)
    with contextlib.suppress(OSError):
        connection.sendall(b"q")
        while (left := deadline - time.monotonic()) > 0:
            connection.settimeout(left)
            if not connection.recv_into(scrap):
                return
