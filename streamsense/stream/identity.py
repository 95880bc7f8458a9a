"""Who a message is from."""

import re
import secrets
import socket

from streamsense.stream.messages import VERSION

STATE_PERIOD, VALID_FOR = 0.5, 1.5  # seconds: a reader can miss one repeat of a state and still trust the last


class Identity:
    """One run of a sensor. `header` is the fields with which every message starts."""

    def __init__(self, name: str | None, origin: str) -> None:
        self.name = name or re.sub(r"[^A-Za-z0-9._-]", "-", socket.gethostname()) or "sensor"
        self.run = secrets.token_hex(4)
        self.header = self.header_from(origin)

    def header_from(self, origin: str) -> tuple[int, str, str, str]:
        return VERSION, self.name, origin, self.run
