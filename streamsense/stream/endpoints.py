"""ZeroMQ endpoints as people type them, and binding or connecting with errors that say what to do."""

import errno
import ipaddress
import os
import re
import socket
import stat
from typing import cast

import zmq

from streamsense.errors import InputError
from streamsense.settings import DEFAULT_ENDPOINT

_TCP = re.compile(r"(?:tcp://)?(\*|\[[0-9a-f:.]+(?:%[\w.-]+)?\]|[\w.-]+):(\*|\d{1,5})/?", re.IGNORECASE | re.ASCII)
_IPC = re.compile(r"ipc://([^\0]+)", re.IGNORECASE)
_FORMS = f"Give one such as {DEFAULT_ENDPOINT}, HOST:PORT or ipc:///tmp/sensor."


def bind(sock: zmq.Socket, endpoint: str, option: str) -> str:
    """Bind, and return the endpoint with a port of `*` or 0 resolved. `option` is named in errors."""
    address = in_full(endpoint, option)
    sock.ipv6 = address.startswith("tcp://[")
    try:
        if address.startswith("ipc://"):
            _check_path_is_free(address.removeprefix("ipc://"))
        sock.bind(address)
    except (zmq.ZMQError, OSError) as error:
        if error.errno == errno.EADDRINUSE:
            cause = "it is already in use. Stop the program that has it, or choose another"
        elif error.errno in (errno.ENODEV, errno.EADDRNOTAVAIL):
            cause = "that is not an address of this machine. Give 127.0.0.1, an interface's address, or * for all"
        else:
            cause = f"{os.strerror(error.errno or errno.EINVAL).lower()}. Choose another endpoint"
        raise InputError(f"Cannot use {option} {address}: {cause}.") from None
    return sock.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(sock: zmq.Socket, endpoint: str) -> str:
    """Connect, and return the endpoint in full. The other end need not be there yet."""
    address = in_full(endpoint, "The endpoint")
    sock.ipv6 = address.startswith("tcp://[")
    if "*" in address or (address.startswith("tcp://") and address.endswith(":0")):
        raise InputError(f"Cannot connect to {address}: it must name the sensor's host and port. {_FORMS}")
    try:
        sock.connect(address)
    except zmq.ZMQError as error:
        raise InputError(f"Cannot connect to {address}: {os.strerror(error.errno or 0).lower()}. {_FORMS}") from None
    return address


def in_full(endpoint: str, label: str) -> str:
    """The endpoint as ZeroMQ wants it. `label` is named in errors."""
    text = str(endpoint).strip()
    if (ipc := _IPC.fullmatch(text)) and text.isprintable():
        if len(ipc[1].encode()) > zmq.IPC_PATH_MAX_LEN:
            raise InputError(f"{label} has too long a path. Give one of at most {zmq.IPC_PATH_MAX_LEN} bytes.")
        return f"ipc://{ipc[1]}"
    # ZeroMQ would take port 70000 for 4464, and 57o0 for 57.
    if (tcp := _TCP.fullmatch(text)) and (tcp[2] == "*" or int(tcp[2]) <= 65535):
        host = "127.0.0.1" if tcp[1].lower() == "localhost" else tcp[1]  # ZeroMQ binds to no host name
        return f"tcp://{host}:{tcp[2] if tcp[2] == '*' else int(tcp[2])}"
    raise InputError(f"{label} cannot be {text[:80]!r}. {_FORMS}")


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach the endpoint: a Unix socket, or a loopback address."""
    scheme, _, place = in_full(endpoint, "The endpoint").partition("://")
    try:
        return scheme == "ipc" or ipaddress.ip_address(place.rpartition(":")[0].strip("[]")).is_loopback
    except ValueError:  # `*`, or the name of an interface
        return False


def _check_path_is_free(path: str) -> None:
    """Raise OSError unless `path` is absent or a dead socket: ZeroMQ deletes whatever is there before it binds."""
    if not os.path.exists(path):
        return
    if not stat.S_ISSOCK(os.stat(path).st_mode):
        raise OSError(errno.EEXIST, path)
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(path) != errno.ECONNREFUSED:
            raise OSError(errno.EADDRINUSE, path)


def readable(sock: zmq.Socket) -> bool:
    """Whether a frame waits. Far cheaper than a poll."""
    return bool(cast(int, sock.get(zmq.EVENTS)) & zmq.POLLIN.value)
