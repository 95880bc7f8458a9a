"""Holds what the user asks of a board, checked as far as it can be without one."""

import logging
import threading
from dataclasses import replace
from typing import NamedTuple

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.settings import Settings, flag
from streamsense_hardware.iio.description import DTYPE, MAX_ANTENNAS

log = logging.getLogger(__name__)


class Range(NamedTuple):
    """The values that a setting may have, with both ends."""

    low: float
    high: float

    def nearest(self, value: float) -> float:
        return min(max(value, self.low), self.high)


# These are the widest that the chip's driver knows. A board may allow less, and says so once it is connected.
FREQUENCIES = Range(46_875_001, 6e9)
RATES = Range(520_833, 61_440_000)
BANDWIDTHS = Range(200e3, 56e6)
GAINS = Range(-10, 77)

LOWEST_PLAIN_RATE = 2_083_334  # a lower one needs a FIR filter on the chip
_DEFAULT_RATE = 2.1e6  # the board's own, 30.72M, is far more than a Pluto's USB carries
_DEFAULT_GAIN = 50.0  # dB, which every band has
_MAX_WARNINGS = 1024


class Request:
    """What the user asks of a board. It outlasts each connection.

    Any thread may call `tune`. All else belongs to the receiver's thread.

    streams:     the receivers that were asked for, or nothing for all that are on.
    frequencies: those that the board reaches, as far as is known.
    wish:        the frequency and the gain to have. The frequency is None while it is left to the board.
    """

    def __init__(self, name: str, address: tuple[str, int], settings: Settings) -> None:
        self.name = name
        self.address = address
        self.settings = settings
        self.streams = _choose_streams(name, settings)
        self.rate = settings.rate or _DEFAULT_RATE
        self.bandwidth = settings.bandwidth or BANDWIDTHS.nearest(self.rate)
        self.frequencies = FREQUENCIES
        self.wish = Tuning(gain=_DEFAULT_GAIN)
        self._lock = threading.Lock()  # guards changes of `wish`
        self._warned: set[str] = set()

        options.check_agreement(settings, name, len(self.streams) or MAX_ANTENNAS, DTYPE)
        for setting in ("clock_source", "time_source"):
            if getattr(settings, setting) is not None:
                raise InputError(f"{name} offers no choice of {flag(setting)}. Leave it out.")
        self.check("rate", self.rate, RATES)
        self.check("bandwidth", self.bandwidth, BANDWIDTHS)
        self.tune(Tuning(frequency=settings.frequency, gain=settings.gain))
        self.limit_frequencies(FREQUENCIES)

    def tune(self, wish: Tuning) -> None:
        """Ask for a new frequency or gain, which the stream applies. A value out of range raises InputError."""
        self.check("frequency", wish.frequency, self.frequencies)
        self.check("gain", wish.gain, GAINS)
        with self._lock:
            if wish.frequency is not None:
                self.wish = replace(self.wish, frequency=wish.frequency)
            if wish.gain is not None:
                self.wish = replace(self.wish, gain=wish.gain)

    def replace_frequency(self, old: float | None, new: float | None) -> None:
        """Wish for the frequency `new` in place of `old`, unless yet another has been asked for meanwhile."""
        with self._lock:
            if self.wish.frequency == old:
                self.wish = replace(self.wish, frequency=new)

    def limit_frequencies(self, frequencies: Range) -> None:
        """Note what the board reaches. Raise InputError if the settings ask for more."""
        for frequency in (self.wish.frequency, *self.settings.scan):
            self.check("frequency", frequency, frequencies)
        self.frequencies = frequencies

    def check(self, setting: str, value: float | None, allowed: Range) -> None:
        """Raise InputError if a setting has a value, and that is out of range."""
        if value is not None and not allowed.low <= value <= allowed.high:
            cure = f"Give {allowed.low:.12g} to {allowed.high:.12g}."
            if setting != "gain" and allowed.low <= value * 1e6 <= allowed.high:
                cure += f" A bare number is hertz: for megahertz write {value:.12g}M."
            raise InputError(f"{self.name} cannot have a {setting} of {value:.12g}. {cure}")

    def warn(self, text: str) -> None:
        """Log a warning only once, however often we connect or come back to a frequency."""
        if text not in self._warned and len(self._warned) < _MAX_WARNINGS:
            self._warned.add(text)
            log.warning(text)


def _choose_streams(name: str, settings: Settings) -> tuple[int, ...]:
    if settings.antennas and settings.antennas > MAX_ANTENNAS:
        raise InputError(f"{name} has two antennas at most. Give --antennas 2, or leave it out.")
    if not settings.streams:
        return tuple(range(settings.antennas or 0))
    if settings.streams not in ((0,), (1,), (0, 1)):
        raise InputError(f"{name} has the receive streams 0 and 1, in that order. Give --streams 0, 1 or 0,1.")
    if settings.antennas not in (None, len(settings.streams)):
        raise InputError(
            f"--streams names {len(settings.streams)} and --antennas says {settings.antennas}. Leave one out."
        )
    return settings.streams
