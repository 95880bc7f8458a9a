"""Notices, from `run` and `seq`, when a sensor restarted and when messages were lost on the way."""

import logging
import math
import time
from typing import NamedTuple

from streamsense.stream.messages import Message
from streamsense.text import printable

_INTERVAL = 1.0  # seconds between warnings of losses
_MAX_TOPICS = 100_000  # remembered at once, so that memory is bounded whatever arrives

log = logging.getLogger(__name__)


class _Series(NamedTuple):
    """The messages that `seq` numbers in a row. A status or a summary has no channel."""

    kind: str
    sensor: str
    run: str
    channel: int | None


class Continuity:
    """Warns of restarts and losses, in one thread. What came before the first message of a topic is not a loss."""

    def __init__(self) -> None:
        self._runs: dict[str, str] = {}  # by sensor
        self._last_seq: dict[_Series, int] = {}
        self._lost = 0  # since the last warning
        self._warned_at = -math.inf  # on the monotonic clock

    def check(self, message: Message) -> None:
        """Take note of a message. Call it for each one, in the order of arrival."""
        if len(self._last_seq) >= _MAX_TOPICS:
            self._runs.clear()
            self._last_seq.clear()

        last_run = self._runs.get(message.sensor, message.run)
        self._runs[message.sensor] = message.run
        if message.run != last_run:
            log.warning("Sensor %s restarted.", printable(message.sensor))

        series = _Series(message.kind, message.sensor, message.run, getattr(message, "channel", None))
        last_seq = self._last_seq.get(series, message.seq)
        self._last_seq[series] = message.seq
        self._lost += max(0, message.seq - last_seq - 1)
        if self._lost and time.monotonic() - self._warned_at >= _INTERVAL:
            self._warn_of_losses()

    def close(self) -> None:
        """Warn of the losses since the last warning, if there are any."""
        if self._lost:
            self._warn_of_losses()

    def _warn_of_losses(self) -> None:
        log.warning(
            "Lost %d message%s: this listener, the network or the sensor did not keep up. "
            "Take fewer topics, or give the sensor a longer --window.",
            self._lost,
            "" if self._lost == 1 else "s",
        )
        self._lost = 0
        self._warned_at = time.monotonic()
