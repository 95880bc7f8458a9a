"""Receives the frames of one connection to a ZeroMQ PUB socket."""

import time
from collections.abc import Generator, Iterator

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamsense.errors import ReceiverError

_MAX_FRAME_MIB = 8
_MAX_QUEUED = 16  # messages; ZeroMQ cannot count bytes, so the bound on memory is this times the largest frame
_WAIT_MS = 50  # in one call to the socket
_CONNECT_SECONDS = 2.0


def receive_frames(name: str, host: str, port: int) -> Generator[memoryview | None, None, None]:
    """Connect, and yield each data frame, or None after each short wait in which none came.

    It raises ReceiverError if nothing answers or the connection is lost. `name` is the source's, for those errors.
    """
    is_ipv6 = ":" in host
    endpoint = f"tcp://[{host}]:{port}" if is_ipv6 else f"tcp://{host}:{port}"
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.linger = 0
        subscriber.maxmsgsize = _MAX_FRAME_MIB * 2**20
        subscriber.rcvhwm = _MAX_QUEUED
        subscriber.rcvtimeo = _WAIT_MS
        subscriber.ipv6 = is_ipv6
        subscriber.subscribe(b"")
        with subscriber.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED) as monitor:
            try:
                subscriber.connect(endpoint)
                yield from _while_connected(name, subscriber, monitor)
            except zmq.ZMQError as error:
                raise ReceiverError(f"Cannot receive from {name}: {error}. Check the address.") from None
            finally:
                subscriber.disable_monitor()


def _while_connected(name: str, subscriber: zmq.Socket, monitor: zmq.Socket) -> Iterator[memoryview | None]:
    """Yield frames for as long as the monitor shows that they come from the first connection."""
    deadline = time.monotonic() + _CONNECT_SECONDS
    connected = False
    while True:
        frame = _receive(name, subscriber)
        # ZeroMQ reconnects by itself, but tells the monitor first: so look there before using a frame.
        while int(monitor.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
            if recv_monitor_message(monitor)["event"] == zmq.EVENT_DISCONNECTED:
                raise ReceiverError(
                    f"Lost the connection to {name}. Check that the flowgraph runs, that its sink is a "
                    f"ZMQ PUB Sink, and that its frames are at most {_MAX_FRAME_MIB} MiB."
                )
            connected = True
        if not connected and time.monotonic() > deadline:
            raise ReceiverError(f"Nothing answers at {name}. Start a flowgraph with a ZMQ PUB Sink there.")
        yield frame


def _receive(name: str, subscriber: zmq.Socket) -> memoryview | None:
    """Give the data frame of the next message, or None if none comes within the socket's timeout."""
    try:
        frame = subscriber.recv(copy=False)
    except zmq.Again:
        return None
    if frame.more:  # that was the sink's key
        frame = subscriber.recv(copy=False)
    if frame.more:
        raise ReceiverError(f"{name} sent a message of more than a key and a frame. Check that it is a ZMQ PUB Sink.")
    return frame.buffer
