"""The one rule for when a state has expired, shared by the client, the dashboard, the live view and `fuse`.

A state lasts for `valid_for` seconds from `sent`, and never for longer than that from its arrival. It has expired as
soon as either of the reader's clocks says so.
"""

import math
import time
from typing import NamedTuple

from msgspec.structs import replace

from streamsense.stream.messages import State

MAX_LEAD = 0.25  # seconds by which a sensor's clock may be ahead of ours
MAX_VALID_FOR = 60.0  # seconds for which a state is believed at most, whatever it claims


class Now(NamedTuple):
    """One moment on both clocks, in seconds.

    Both are needed: the wall clock can step back, and the monotonic one stops while a machine is suspended.
    """

    wall: float
    monotonic: float

    @classmethod
    def read(cls) -> "Now":
        return cls(time.time(), time.monotonic())


class Expiry(NamedTuple):
    """The moment from which a state counts as unknown, in seconds on each of the reader's clocks."""

    wall: float
    monotonic: float

    @classmethod
    def of(cls, state: State, now: Now, lead: float) -> "Expiry":
        """The expiry of a state that arrives `now`.

        lead: seconds by which the sensor's clock is known to be ahead, from `greatest_lead`. The state is that much
              older than it looks.
        """
        valid_for = min(state.valid_for, MAX_VALID_FOR)
        age = max(0, now.wall - state.sent + lead)
        return cls(wall=state.sent + valid_for, monotonic=now.monotonic + valid_for - age)

    @classmethod
    def from_arrival(cls, state: State, now: Now) -> "Expiry":
        """The latest expiry that a state arriving `now` can have: its age is ignored. Never use this for an `idle`."""
        return cls(wall=math.inf, monotonic=now.monotonic + min(state.valid_for, MAX_VALID_FOR))

    def has_passed(self, now: Now) -> bool:
        return now.monotonic >= self.monotonic or now.wall >= self.wall

    def seconds_left(self, now: Now) -> float:
        """The time until the first of the two clocks gets there. It is negative afterwards."""
        return min(self.monotonic - now.monotonic, self.wall - now.wall)


def is_from_the_future(state: State, now: Now, allowed_lead: float = MAX_LEAD) -> bool:
    """Whether the sensor's clock is over `allowed_lead` seconds ahead, so that the state's age cannot be told."""
    return state.sent - now.wall > allowed_lead


def greatest_lead(state: State, now: Now, so_far: float) -> float:
    """The most seconds by which a sensor's clock has been seen ahead, once this state of it has arrived `now`.

    so_far: the last result for this sensor, or 0. A lead beyond MAX_LEAD is a fault, and is not remembered.
    """
    if is_from_the_future(state, now):
        return so_far
    return max(so_far, state.sent - now.wall)


def as_unknown(state: State, reason: str) -> State:
    """A copy of a state that is no longer believed, for the given reason."""
    return replace(state, verdict="unknown", reason=reason, since=None, duty=None)
