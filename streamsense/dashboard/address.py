"""Where the dashboard listens, and what it needs to be installed."""

import errno
import re
import socket

from streamsense.errors import InputError
from streamsense.extras import require
from streamsense.settings import DEFAULT_HTTP
from streamsense.stream.endpoints import MAX_PORT

_HOST = r"\[[0-9a-f:.]+\]|[\w.-]+"  # an IPv6 address in brackets, or an IPv4 address or a name
_HTTP = re.compile(rf"(?:http://)?(?:(?P<host>\*|{_HOST})?:)?(?P<port>\d{{1,5}})/?", re.ASCII)
_AUTHORITY = re.compile(rf"(?P<host>{_HOST})(?::\d{{1,5}})?", re.ASCII)
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}  # where to reach a server that listens on all interfaces


def require_libraries() -> None:
    """Raise an error that says what to install, unless the dashboard's libraries are there."""
    for module in "starlette", "uvicorn", "prometheus_client":
        require(module, "dashboard")


def parse_http(text: str) -> tuple[str, int]:
    """The host and port of `--http`. A port alone is on loopback, and port 0 is any free one."""
    found = _HTTP.fullmatch(text.strip().lower())
    if not found or int(found["port"]) > MAX_PORT:
        raise InputError(f"--http cannot be {text[:80]!r}. Give HOST:PORT, such as {DEFAULT_HTTP}, or a port.")
    host = found["host"]
    if host is None or host == "localhost":
        host = "127.0.0.1"
    elif host == "*":
        host = "0.0.0.0"
    return host.strip("[]"), int(found["port"])


def host_name(authority: str) -> str | None:
    """The host of `HOST` or `HOST:PORT`, in lower case and without brackets, or None if the text is neither."""
    found = _AUTHORITY.fullmatch(authority.lower())
    if not found:
        return None
    return found["host"].strip("[]")


def listen(http: str) -> socket.socket:
    """A socket that listens where `--http` says."""
    host, port = parse_http(http)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError, UnicodeError) as error:  # the last two for a name that cannot be encoded
        raise InputError(f"Cannot use --http {http[:80]}: {_why_not_listening(error)}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a body waits 40 ms behind its headers
    return listener


def url(listener: socket.socket) -> str:
    """The URL at which a browser on this machine reaches the listener."""
    host, port, *_ = listener.getsockname()
    host = _LOOPBACK_OF.get(host, host)
    if ":" in host:
        host = f"[{host}]"
    return f"http://{host}:{port}/"


def _why_not_listening(error: Exception) -> str:
    """The cause and the cure of a failure to listen."""
    code = getattr(error, "errno", None)
    if code == errno.EADDRINUSE:
        return "it is already in use. Stop the program that has it, or choose another port"
    if code == errno.EACCES:
        return "this user may not. Choose a port above 1023"
    return "that is not an address of this machine. Give 127.0.0.1, or * for all"
