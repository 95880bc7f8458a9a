"""The sensors' newest spectra. They cost a sensor work, so they are subscribed to only while a page asks."""

import secrets
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamsense.dashboard.board import MAX_SENSORS
from streamsense.settings import MAX_SCAN
from streamsense.stream.expiry import Now
from streamsense.stream.messages import Spectrum
from streamsense.stream.subscriber import Subscription

LINGER = 3.0  # seconds after a page last asked, at which the subscription ends
_RECENT = 16  # spectra of a sensor that wait for a page, beside the newest of each band
_MOST_AT_ONCE = 16  # messages read in one turn, so that the states are not held up


class _Heard(NamedTuple):
    """A spectrum, numbered in the order of arrival. `made` is when it was sent, on our monotonic clock."""

    serial: int
    made: float
    spectrum: Spectrum


@dataclass
class _Kept:
    """What is kept of one sensor. `bands` is by frequency and rate, with the one that was heard longest ago first."""

    recent: deque[_Heard] = field(default_factory=lambda: deque(maxlen=_RECENT))
    bands: dict[tuple[float | None, float | None], _Heard] = field(default_factory=dict)

    def add(self, heard: _Heard) -> None:
        self.recent.append(heard)
        band = heard.spectrum.frequency, heard.spectrum.rate
        self.bands.pop(band, None)
        self.bands[band] = heard
        if len(self.bands) > MAX_SCAN:
            del self.bands[next(iter(self.bands))]


class Spectra:
    """Keeps spectra for the pages, each of which builds its own waterfall. It is for the feed's thread.

    subscribe: opens a subscription to every sensor's spectra.
    """

    def __init__(self, subscribe: Callable[[], Subscription]) -> None:
        self._subscribe = subscribe
        self._subscription: Subscription | None = None
        self._asked = 0.0  # the monotonic time at which a page last did
        self._boot = secrets.token_hex(4)  # by which a page shows that its serial came from this process
        self._serial = 0
        self._sensors: dict[str, _Kept] = {}

    def answer(self, boot: str | None, seen: int, now: Now) -> dict[str, Any]:
        """Give the spectra after number `seen`, each with its age in seconds, and subscribe if that is still to do."""
        self._asked = now.monotonic
        if self._subscription is None:
            self._subscription = self._subscribe()
        if boot != self._boot:
            seen = 0
        news = {
            heard.serial: {"age": round(now.monotonic - heard.made, 3), "spectrum": heard.spectrum}
            for kept in self._sensors.values()
            for heard in (*kept.bands.values(), *kept.recent)
            if heard.serial > seen
        }
        return {"boot": self._boot, "serial": self._serial, "spectra": [news[serial] for serial in sorted(news)]}

    def read(self, now: Now) -> None:
        """Take in what has come, or end the subscription if no page asks any more."""
        if self._subscription is None:
            return
        if now.monotonic - self._asked > LINGER:
            self.close()
            return
        for _ in range(_MOST_AT_ONCE):
            message = self._subscription.receive(0)
            if not isinstance(message, Spectrum):
                return
            self._keep(message, now)

    def close(self) -> None:
        """End the subscription, and forget what it brought."""
        if self._subscription:
            self._subscription.close()
        self._subscription = None
        self._sensors.clear()

    def _keep(self, spectrum: Spectrum, now: Now) -> None:
        """Keep a spectrum. One that was long on its way is that old already."""
        if spectrum.sensor not in self._sensors and len(self._sensors) >= MAX_SENSORS:
            return
        self._serial += 1
        delay = max(0.0, now.wall - spectrum.sent)
        self._sensors.setdefault(spectrum.sensor, _Kept()).add(_Heard(self._serial, now.monotonic - delay, spectrum))
