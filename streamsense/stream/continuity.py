"""Notices, from `run` and `seq`, when a sensor restarted and when messages were lost on the way."""

import logging
import math
import time

from streamsense.stream.lines import printable
from streamsense.stream.messages import Message

_INTERVAL = 1.0  # seconds between warnings of losses
_MAX_TOPICS = 100_000  # remembered at once, so that memory is bounded whatever arrives

log = logging.getLogger(__name__)


class Continuity:
    """Warns of restarts and losses. What came before the first message of a topic is not a loss."""

    def __init__(self) -> None:
        self._runs: dict[str, str] = {}
        self._last_seq: dict[tuple[str, str, str, int | None], int] = {}
        self._lost = 0
        self._warned_at = -math.inf

    def check(self, message: Message) -> None:
        if len(self._last_seq) >= _MAX_TOPICS:
            self._runs.clear()
            self._last_seq.clear()
        if self._runs.setdefault(message.sensor, message.run) != message.run:
            self._runs[message.sensor] = message.run
            log.warning("Sensor %s restarted.", printable(message.sensor))
        key = (message.kind, message.sensor, message.run, getattr(message, "channel", None))
        self._lost += max(0, message.seq - self._last_seq.get(key, message.seq) - 1)
        self._last_seq[key] = message.seq
        if self._lost and time.monotonic() - self._warned_at >= _INTERVAL:
            self._warn_of_losses()

    def close(self) -> None:
        if self._lost:
            self._warn_of_losses()

    def _warn_of_losses(self) -> None:
        log.warning(
            "Lost %d message%s: this listener, the network or the sensor did not keep up. "
            "Take fewer topics, or give the sensor a longer --window.",
            self._lost,
            "" if self._lost == 1 else "s",
        )
        self._lost, self._warned_at = 0, time.monotonic()
