"""Whether a sensor scans, and when it last looked at each channel."""

import math

from streamsense.stream.expiry import Now
from streamsense.stream.messages import State, Status


def scans(status: Status | None, channels: int) -> bool:
    """Whether a sensor goes round several bands, given how many channels it has states for.

    A sensor of the first release does not say so, but it then has more channels than one band holds.
    """
    if status is None or status.sensors is not None:
        return False
    if "counts" in status.on_request:
        return bool(status.settings.scan)
    return channels > status.settings.channels


class Visits:
    """Puts the `observed` of one run's states on the wall clock. A replay or a simulation has a clock of its own."""

    def __init__(self) -> None:
        self._newest = -math.inf  # of any channel, on the samples' clock
        self._arrived = 0.0  # the Unix time at which that was first heard

    def take(self, state: State, now: Now) -> None:
        if state.observed is not None and state.observed > self._newest:
            self._newest = state.observed
            self._arrived = now.wall

    def last_seen(self, state: State) -> float | None:
        """The Unix time of the newest evidence behind a state, or None if it has none."""
        if state.observed is None or state.origin == "live":
            return state.observed
        return self._arrived - max(0, self._newest - state.observed)
