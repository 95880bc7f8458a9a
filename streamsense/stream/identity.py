"""Who a message is from, and how long its sender lets a state stand."""

import re
import secrets
import socket

from streamsense.stream.messages import VERSION

STATE_PERIOD = 0.5  # seconds between repeats of every state
VALID_FOR = 1.5  # seconds: a reader can miss one repeat of a state and still trust the last


class Identity:
    """One run of a sensor. Without a name, the sensor is called after its machine.

    header: the fields with which every message starts: `v`, `sensor`, `origin` and `run`.
    """

    def __init__(self, name: str | None, origin: str) -> None:
        self.name = name or _machine_name()
        self.origin = origin
        self.run = secrets.token_hex(4)
        self.header = self.header_from(origin)

    def header_from(self, origin: str) -> tuple[int, str, str, str]:
        """The header of a message that has this origin. A fusing sensor's origin varies with its inputs."""
        return VERSION, self.name, origin, self.run


def _machine_name() -> str:
    """The host name, in the letters that a sensor's name may have."""
    return re.sub(r"[^A-Za-z0-9._-]", "-", socket.gethostname()) or "sensor"
