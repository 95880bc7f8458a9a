"""A sensor's identity, and its decisions as messages."""

import re
import secrets
import socket
from collections.abc import Iterator
from itertools import count, repeat

from streamsense.sensing.decisions import COLUMNS, Batch
from streamsense.stream.messages import VERSION, Decision


class Sensor:
    """One run of a sensor. It numbers its decisions, whether or not they are sent."""

    def __init__(self, name: str | None, origin: str) -> None:
        self.name = name or re.sub(r"[^A-Za-z0-9._-]", "-", socket.gethostname()) or "sensor"
        self.header = (VERSION, self.name, origin, secrets.token_hex(4))
        self._seq = 0

    def skip(self, batch: Batch) -> None:
        self._seq += len(batch)

    def decisions(self, batch: Batch) -> Iterator[Decision]:
        messages = map(Decision, *map(repeat, self.header), count(self._seq), *map(batch.values, COLUMNS))
        self.skip(batch)
        return messages
