"""The requests that a client makes around each burst: whether the channel is clear, and that it will transmit."""

import logging
import time
from dataclasses import dataclass
from typing import Any

import msgspec

from streamsense.errors import InputError, RunError
from streamsense.stream.control import as_request
from streamsense.stream.control_link import ControlLink, Exchange
from streamsense.stream.requests import Clear

log = logging.getLogger(__name__)

_LONGEST_TRANSIT = 0.1  # seconds of the round trip outside the sensor, beyond which a true reply is no longer of now
_DECLARING_PATIENCE = 0.5  # seconds
_MOST_WARNINGS = 100


@dataclass(frozen=True)
class Clearance:
    """The answer to `clear`. It is true only if the channel is clear.

    reason:  why it is not clear, or None.
    channel: the number of the channel that gave that reason, where one did.
    age:     if it is clear, the most seconds that can have passed since the samples were on the air.
    unheard: if it is clear, the seconds since the newest of them. Whatever has begun in that time is not known.
    """

    clear: bool
    reason: str | None = None
    channel: int | None = None
    age: float | None = None
    unheard: float | None = None

    def __bool__(self) -> bool:
        return self.clear


class _Reply(msgspec.Struct):
    clear: bool
    reason: str | None
    channel: int | None
    age: float | None
    unheard: float | None
    took: float
    sensor: str
    origin: str


class Asker:
    """Makes one client's requests.

    origins: those of "live", "replay" and "sim" that are believed.
    """

    def __init__(self, link: ControlLink, origins: tuple[str, ...]) -> None:
        self._link = link
        self._origins = origins
        self._warned: set[str] = set()

    def clear(self, fields: dict[str, Any], follows: str | None) -> Exchange[Clearance]:
        """Check a `clear` request's fields now, and give its exchange, in which every failure is a false answer.

        follows: the name of the sensor whose states the client hears, if it has heard any.
        """
        request = as_request("clear", fields)
        assert isinstance(request, Clear)
        return self._clear(request, follows)

    def declare(self, command: str, fields: dict[str, Any]) -> Exchange[dict[str, Any]]:
        """Check the fields of `transmit` or `cancel` now, and give its exchange. Its times rest on a shared clock."""
        request = as_request(command, fields | {"expires": time.time() + _DECLARING_PATIENCE})
        return self._link.exchange(request, time.monotonic() + _DECLARING_PATIENCE)

    def _clear(self, request: Clear, follows: str | None) -> Exchange[Clearance]:
        asked_at = time.monotonic()
        asked_by_the_wall = time.time()  # the monotonic clock stops while a machine is suspended
        try:
            fields = yield from self._link.exchange(request, asked_at + request.patience)
            reply = msgspec.convert(fields, _Reply)
        except InputError as refusal:
            return self._doubt("refused", f"The sensor refused `clear`: {refusal}")
        except (RunError, msgspec.ValidationError) as failure:
            return self._doubt("timeout", f"`clear` is false for want of an answer. {failure}")
        if not reply.clear:
            return Clearance(False, reply.reason, reply.channel)
        if reply.origin not in self._origins:
            wider = (*self._origins, reply.origin[:40])
            return self._doubt(
                "origin", f"`clear` is false for this sensor's origin. Give origins={wider!r} to use it."
            )
        if follows not in (None, reply.sensor):
            return self._doubt(
                "several_sensors",
                f"The states come from {follows!r}, and `clear` was answered by {reply.sensor!r}. "
                "Give the --publish and the --control of one sensor.",
            )
        elapsed = max(time.monotonic() - asked_at, time.time() - asked_by_the_wall)
        transit = max(0.0, elapsed - reply.took)
        if transit > _LONGEST_TRANSIT or reply.age is None or reply.unheard is None:
            return Clearance(False, "late")
        return Clearance(True, age=reply.age + transit, unheard=reply.unheard + transit)

    def _doubt(self, reason: str, words: str) -> Clearance:
        """Give a false answer, and say why unless that has been said."""
        if words not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(words)
            log.warning(words)
        return Clearance(False, reason)
