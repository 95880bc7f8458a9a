"""What the user asks of a device, checked as far as it can be without one."""

import logging
import threading
from dataclasses import dataclass, field

import numpy as np

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.recordings import datatypes
from streamsense.settings import MIN_ANTENNAS, Settings, flag

log = logging.getLogger(__name__)

FORMATS = {
    name: datatypes.parse(name, name) for name in ("CS16", "CF32", "CS8", "CU8", "CU16", "CS32", "CU32", "CF64")
}  # the best first

_OURS = {"freq": "frequency", "antenna": "port"} | {
    name: name for name in ("rate", "frequency", "gain", "antennas", "bandwidth")
}
_DRIVERS = ("uhd", "bladerf", "lime", "sdrplay", "plutosdr", "remote")  # SoapySDR minds their letter case
_MAX_WARNINGS = 1024


@dataclass
class Request:
    """It outlives each connection.

    accepted: the frequency and gain to set on connecting, by name.
    wishes:   those that have been asked for since, and not yet tried.
    """

    name: str
    settings: Settings
    device_arguments: dict[str, str]
    stream_arguments: dict[str, str]
    format: str | None
    accepted: dict[str, float | None]
    wishes: dict[str, float] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)
    _warned: set[str] = field(default_factory=set)

    def tune(self, wish: Tuning) -> None:
        with self._lock:
            self.wishes |= {name: value for name in self.accepted if (value := getattr(wish, name)) is not None}

    def take_wishes(self) -> dict[str, float]:
        with self._lock:
            wishes, self.wishes = self.wishes, {}
        return wishes

    def put_back(self, wishes: dict[str, float]) -> None:
        with self._lock:
            self.wishes = wishes | self.wishes

    def warn(self, text: str) -> None:
        """Once, however often we connect or come back to a frequency."""
        if text not in self._warned and len(self._warned) < _MAX_WARNINGS:
            self._warned.add(text)
            log.warning(text)


def split(text: str) -> dict[str, str]:
    """SoapySDR's `key=value,...`, with or without `soapy:` before it. A bare key has an empty value."""
    scheme, _, rest = text.partition(":")
    arguments: dict[str, str] = {}
    for item in filter(str.strip, (rest if scheme.strip().lower() == "soapy" else text).split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        if key.lower() == "driver":
            key, value = "driver", value.lower() if value.lower() in _DRIVERS else value
        if not key or "\0" in item:
            raise InputError(f"{item[:80]!r} is not a device argument. Write key=value, such as driver=uhd.")
        if arguments.setdefault(key, value) != value:
            raise InputError(f"The device argument {key[:80]} is given twice. Keep one.")
    return arguments


def parse(spec: str, settings: Settings) -> Request:
    arguments = split(spec)
    if not arguments.get("driver"):
        raise InputError(
            f"{spec[:80]} does not name a driver. Give one, such as soapy:driver=uhd; "
            "`streamsense devices` lists what is attached."
        )
    streams = settings.streams
    if streams and settings.antennas not in (None, len(streams)):
        raise InputError(f"--streams names {len(streams)} and --antennas says {settings.antennas}. Leave one out.")
    if streams and len(streams) < MIN_ANTENNAS:
        raise InputError("The test works by comparing antennas. Give --streams at least two, such as --streams 0,1.")
    form = _format(datatypes.parse(settings.datatype, "--datatype")) if settings.datatype else None
    for key in arguments:
        if ours := _OURS.get(key.lower()):
            log.warning(f"{key}= in the source goes to the driver, which may ignore it. Set it with {flag(ours)}.")
    for_stream = {key: arguments.pop(key) for key in list(arguments) if key.lower().startswith("stream.")}
    for_stream = {key.partition(".")[2]: value for key, value in for_stream.items()}
    accepted = {"frequency": settings.frequency, "gain": settings.gain}
    return Request(spec, settings, arguments, for_stream, form, accepted)


def _format(dtype: np.dtype) -> str:
    for name, known in FORMATS.items():
        if known == dtype:
            return name
    raise InputError("SoapySDR gives samples in this machine's byte order. Leave _be out of --datatype.")
