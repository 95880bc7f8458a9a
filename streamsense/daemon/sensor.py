"""A sensor's identity, and its decisions and states as messages."""

import re
import secrets
import socket
import time
from collections import Counter
from collections.abc import Iterator
from itertools import repeat

from streamsense.sensing.decisions import COLUMNS, Batch
from streamsense.sensing.state import ChannelState
from streamsense.stream.messages import VERSION, Decision, State

STATE_PERIOD, VALID_FOR = 0.5, 1.5  # seconds: a reader can miss one repeat and still trust the last


class Sensor:
    """One run of a sensor. It numbers its decisions, whether or not they are sent."""

    def __init__(self, name: str | None, origin: str) -> None:
        self.name = name or re.sub(r"[^A-Za-z0-9._-]", "-", socket.gethostname()) or "sensor"
        self.run = secrets.token_hex(4)
        self.header = (VERSION, self.name, origin, self.run)
        self._decided: Counter[int] = Counter()  # by the first number of a band, whose channels go in step
        self._stated: Counter[int] = Counter()

    def skip(self, batch: Batch) -> None:
        self._decided[batch.setup.base] += batch.windows

    def decisions(self, batch: Batch) -> Iterator[Decision]:
        first, channels = self._decided[batch.setup.base], len(batch.setup.channels)
        seq = range(first, first + len(batch)) if channels == 1 else (first + k // channels for k in range(len(batch)))
        self.skip(batch)
        return map(Decision, *map(repeat, self.header), seq, *map(batch.values, COLUMNS))

    def state(self, state: ChannelState, counted: bool = True) -> State:
        """`counted` takes a `seq`, for a message that is published."""
        seq, channel = self._stated[state.number], state.channel
        self._stated[state.number] += counted
        return State(
            *self.header,
            seq=seq,
            channel=state.number,
            label=channel.labels[0] if channel.labels else None,
            verdict=state.verdict,  # type: ignore[arg-type]
            reason=state.reason,
            frequency=channel.frequency,
            bandwidth=channel.bandwidth,
            time=state.observed,
            since=state.since,
            sent=time.time(),
            valid_for=VALID_FOR,
            labels=list(channel.labels),
            observed=state.observed,
        )
