"""The host and port in the name of a network source."""

import re

from streamsense.errors import InputError

_LABEL = r"\w[\w-]{0,62}"
_ADDRESS = re.compile(
    rf"\w+://(?:tcp://)?(?:\[([0-9a-f:.]+(?:%[\w.-]+)?)\]|({_LABEL}(?:\.{_LABEL})*\.?))(?::(\d{{1,5}}))?/?",
    re.IGNORECASE | re.ASCII,
)


def host_and_port(spec: str, example: str, default_port: int = 0) -> tuple[str, int]:
    """From `scheme://host:port`. An IPv6 address loses its brackets. Nothing is looked up."""
    if (match := _ADDRESS.fullmatch(spec.strip())) and 0 < (port := int(match[3] or default_port)) < 65536:
        return match[1] or match[2], port
    raise InputError(f"{spec[:80]!r} does not name a host and a port. Give one such as {example}.")
