"""Finds the host and the port in the name of a network source."""

import re

from streamsense.errors import InputError
from streamsense.text import plain

_MAX_PORT = 65535
_LABEL = r"\w[\w-]{0,62}"  # one part of a host's name, between dots
_ADDRESS = re.compile(
    rf"""
    \w+://(?:tcp://)?
    (?:
        \[(?P<ipv6>[0-9a-f:.]+(?:%[\w.-]+)?)\]
        | (?P<host>{_LABEL}(?:\.{_LABEL})*\.?)
    )
    (?::(?P<port>\d{{1,5}}))?
    /?
    """,
    re.IGNORECASE | re.ASCII | re.VERBOSE,
)


def host_and_port(spec: str, example: str, default_port: int = 0) -> tuple[str, int]:
    """Give the host and the port of `scheme://host:port`. An IPv6 address loses its brackets. Nothing is looked up.

    example:      a good `spec`, which the InputError for a bad one shows.
    default_port: the port if `spec` names none. With 0, it must name one.
    """
    match = _ADDRESS.fullmatch(plain(spec).strip())
    if match:
        host = match["ipv6"] or match["host"]
        port = int(match["port"] or default_port)
        if 0 < port <= _MAX_PORT:
            return host, port
    raise InputError(f"{spec[:80]!r} does not name a host and a port. Give one such as {example}.")
