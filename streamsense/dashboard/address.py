"""Where the dashboard listens, and what it needs to be installed."""

import errno
import re
import socket

from streamsense.errors import InputError
from streamsense.extras import require
from streamsense.settings import DEFAULT_HTTP

_HOST = r"\[[0-9a-f:.]+\]|[\w.-]+"


def require_libraries() -> None:
    for module in "starlette", "uvicorn", "prometheus_client":
        require(module, "dashboard")


def parse_http(text: str) -> tuple[str, int]:
    """The host and port of `--http`. A port alone is on loopback, and port 0 is any free one."""
    found = re.fullmatch(rf"(?:http://)?(?:(\*|{_HOST})?:)?(\d{{1,5}})/?", text.strip().lower(), re.ASCII)
    if not found or int(found[2]) > 65535:
        raise InputError(f"--http cannot be {text[:80]!r}. Give HOST:PORT, such as {DEFAULT_HTTP}, or a port.")
    host = {None: "127.0.0.1", "localhost": "127.0.0.1", "*": "0.0.0.0"}.get(found[1], found[1])
    return host.strip("[]"), int(found[2])


def host_name(authority: str) -> str | None:
    """The host of `HOST` or `HOST:PORT`, in lower case and without brackets. None if it is neither."""
    found = re.fullmatch(rf"({_HOST})(?::\d{{1,5}})?", authority.lower(), re.ASCII)
    return found[1].strip("[]") if found else None


def listen(http: str) -> socket.socket:
    host, port = parse_http(http)
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError, UnicodeError) as error:  # the last two for a name that cannot be encoded
        cause = {
            errno.EADDRINUSE: "it is already in use. Stop the program that has it, or choose another port",
            errno.EACCES: "this user may not. Choose a port above 1023",
        }.get(getattr(error, "errno", 0), "that is not an address of this machine. Give 127.0.0.1, or * for all")
        raise InputError(f"Cannot use --http {http[:80]}: {cause}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a body waits 40 ms behind its headers
    return listener


def url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
