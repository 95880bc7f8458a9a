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
from streamsense.text import is_printable, plain

MAX_PORT = 65535

_HOST = r"\*|\[[0-9a-f:.]+(?:%[\w.-]+)?\]|[\w.-]+"  # all interfaces, an IPv6 address, or an IPv4 address or a name
_TCP = re.compile(rf"(?:tcp://)?(?P<host>{_HOST}):(?P<port>\*|\d{{1,5}})/?", re.IGNORECASE | re.ASCII)
_IPC = re.compile(r"ipc://(?P<path>[^\0]+)", re.IGNORECASE)
_FORMS = f"Give one such as {DEFAULT_ENDPOINT}, HOST:PORT or ipc:///tmp/sensor."


def bind(sock: zmq.Socket, endpoint: str, option: str) -> str:
    """Bind, and return the endpoint with a port of `*` or 0 resolved. `option` is named in errors."""
    address = in_full(endpoint, option)
    sock.ipv6 = _is_ipv6(address)
    try:
        if address.startswith("ipc://"):
            _check_path_is_free(address.removeprefix("ipc://"))
        sock.bind(address)
    except (zmq.ZMQError, OSError) as error:
        raise InputError(f"Cannot use {option} {address}: {_why_not_bound(error.errno)}.") from None
    return sock.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(sock: zmq.Socket, endpoint: str) -> str:
    """Connect, and return the endpoint in full. The other end need not be there yet."""
    address = in_full(endpoint, "The endpoint")
    sock.ipv6 = _is_ipv6(address)
    is_any_port = address.startswith("tcp://") and address.endswith(":0")
    if "*" in address or is_any_port:
        raise InputError(f"Cannot connect to {address}: it must name the sensor's host and port. {_FORMS}")
    try:
        sock.connect(address)
    except zmq.ZMQError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise InputError(f"Cannot connect to {address}: {cause}. {_FORMS}") from None
    return address


def in_full(endpoint: str, label: str) -> str:
    """The endpoint as ZeroMQ wants it. Raises InputError, which starts with `label`, if it is not an endpoint."""
    text = str(endpoint).strip()
    ipc = _IPC.fullmatch(text)
    if ipc and is_printable(text):
        if len(ipc["path"].encode()) > zmq.IPC_PATH_MAX_LEN:
            raise InputError(f"{label} has too long a path. Give one of at most {zmq.IPC_PATH_MAX_LEN} bytes.")
        return f"ipc://{ipc['path']}"

    # The port is checked here because ZeroMQ would take 70000 for 4464, and 57o0 for 57.
    tcp = _TCP.fullmatch(plain(text).strip())
    if tcp:
        host = tcp["host"]
        if host.lower() == "localhost":
            host = "127.0.0.1"  # ZeroMQ binds to no host name
        if tcp["port"] == "*":
            return f"tcp://{host}:*"
        port = int(tcp["port"])
        if port <= MAX_PORT:
            return f"tcp://{host}:{port}"
    raise InputError(f"{label} cannot be {text[:80]!r}. {_FORMS}")


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach the endpoint: it is a Unix socket, or a loopback address."""
    address = in_full(endpoint, "The endpoint")
    if address.startswith("ipc://"):
        return True
    host, _, _port = address.removeprefix("tcp://").rpartition(":")
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:  # `*`, or the name of an interface
        return False


def readable(sock: zmq.Socket) -> bool:
    """Whether a frame waits to be received. Asking this way is far cheaper than a poll."""
    events = cast(int, sock.get(zmq.EVENTS))
    return bool(events & zmq.POLLIN.value)


def _is_ipv6(address: str) -> bool:
    return address.startswith("tcp://[")


def _why_not_bound(code: int | None) -> str:
    """The cause and the cure of a failure to bind, from its errno."""
    if code == errno.EADDRINUSE:
        return "it is already in use. Stop the program that has it, or choose another"
    if code in (errno.ENODEV, errno.EADDRNOTAVAIL):
        return "that is not an address of this machine. Give 127.0.0.1, an interface's address, or * for all"
    return f"{os.strerror(code or errno.EINVAL).lower()}. Choose another endpoint"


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
