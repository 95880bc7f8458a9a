"""Holds what the user asks of a device, checked as far as it can be without one."""

import logging
import threading
from dataclasses import dataclass, field

import numpy as np

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.recordings import datatypes
from streamsense.settings import Settings, flag
from streamsense_hardware.soapy.habits import KNOWN_DRIVERS

log = logging.getLogger(__name__)

_FORMAT_NAMES = ("CS16", "CF32", "CS8", "CU8", "CU16", "CS32", "CU32", "CF64")  # the best first
FORMATS = {name: datatypes.parse(name, name) for name in _FORMAT_NAMES}  # the type of I or Q in each

# A user may give these as device arguments and mean one of our settings.
_SETTING_MEANT = {
    "freq": "frequency",
    "frequency": "frequency",
    "rate": "rate",
    "gain": "gain",
    "bandwidth": "bandwidth",
    "antenna": "port",
    "antennas": "antennas",
}
_LOWER_CASE_DRIVERS = ("uhd", "lime", "remote", *KNOWN_DRIVERS)  # SoapySDR minds the letter case
_STREAM_PREFIX = "stream."  # of an argument that is for the stream and not for the device
_MAX_WARNINGS = 1024


@dataclass
class Request:
    """What the user asks of a device. It outlasts each connection.

    Any thread may call `tune`. All else belongs to the receiver's thread.

    name:     the source's, as the user gave it.
    format:   the one of FORMATS that --datatype asks for, or None for the device's own.
    accepted: the frequency and gain to set on connecting, by name; None leaves the device's own.
    wishes:   those that have been asked for since, and not yet tried.
    """

    name: str
    settings: Settings
    device_arguments: dict[str, str]
    stream_arguments: dict[str, str]
    format: str | None
    accepted: dict[str, float | None]
    wishes: dict[str, float] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)  # guards `wishes`
    _warned: set[str] = field(default_factory=set)

    def tune(self, wish: Tuning) -> None:
        """Ask for a new frequency or gain, which the stream applies between two blocks."""
        with self._lock:
            if wish.frequency is not None:
                self.wishes["frequency"] = wish.frequency
            if wish.gain is not None:
                self.wishes["gain"] = wish.gain

    def take_wishes(self) -> dict[str, float]:
        """Give the wishes that wait, and forget them."""
        with self._lock:
            wishes = self.wishes
            self.wishes = {}
        return wishes

    def put_back(self, wishes: dict[str, float]) -> None:
        """Let wishes that were taken wait again. Any that have come since take their place."""
        with self._lock:
            self.wishes = wishes | self.wishes

    def warn(self, text: str) -> None:
        """Log a warning only once, however often we connect or come back to a frequency."""
        if text not in self._warned and len(self._warned) < _MAX_WARNINGS:
            self._warned.add(text)
            log.warning(text)


def parse_request(spec: str, settings: Settings) -> Request:
    """Read `soapy:key=value,...` and the settings. Raise InputError for what no device could do."""
    arguments = split_arguments(spec)
    if not arguments.get("driver"):
        raise InputError(
            f"{spec[:80]} does not name a driver. Give one, such as soapy:driver=uhd; "
            "`streamsense devices` lists what is attached."
        )
    if "multi" in (arguments["driver"].lower(), arguments.get("remote:driver", "").lower()):
        raise unaligned_devices(spec)
    _check_streams(settings)
    sample_format = None
    if settings.datatype:
        sample_format = _format_of(datatypes.parse(settings.datatype, "--datatype"))

    device_arguments = {}
    stream_arguments = {}
    for key, value in arguments.items():
        meant = _SETTING_MEANT.get(key.lower())
        if meant:
            log.warning(f"{key}= in the source goes to the driver, which may ignore it. Set it with {flag(meant)}.")
        if key.lower().startswith(_STREAM_PREFIX):
            stream_arguments[key[len(_STREAM_PREFIX) :]] = value
        else:
            device_arguments[key] = value
    accepted = {"frequency": settings.frequency, "gain": settings.gain}
    return Request(spec, settings, device_arguments, stream_arguments, sample_format, accepted)


def unaligned_devices(name: str) -> InputError:
    """Make the error for a source that SoapyMultiSDR puts together."""
    return InputError(
        f"{name[:80]} joins devices with driver=multi, which does not align their samples, so a signal would read as "
        "idle. Use one device with two coherent antennas, or USRPs on one clock as driver=uhd,addr0=...,addr1=... "
        "Or run one sensor for each device, and join them with `streamsense fuse`."
    )


def split_arguments(text: str) -> dict[str, str]:
    """Read SoapySDR's `key=value,...`, with or without `soapy:` before it. A bare key has an empty value."""
    scheme, _, after_scheme = text.partition(":")
    listed = after_scheme if scheme.strip().lower() == "soapy" else text
    arguments: dict[str, str] = {}
    for item in listed.split(","):
        if not item.strip():
            continue
        key, value = _key_and_value(item)
        if key in arguments and arguments[key] != value:
            raise InputError(f"The device argument {key[:80]} is given twice. Keep one.")
        arguments[key] = value
    return arguments


def _key_and_value(item: str) -> tuple[str, str]:
    """Read one `key=value`, and put a driver that we know into the letter case that SoapySDR needs."""
    key, _, value = item.partition("=")
    key = key.strip()
    value = value.strip()
    if not key or "\0" in item:
        raise InputError(f"{item[:80]!r} is not a device argument. Write key=value, such as driver=uhd.")
    if key.lower() == "driver":
        key = "driver"
        if value.lower() in _LOWER_CASE_DRIVERS:
            value = value.lower()
    return key, value


def _check_streams(settings: Settings) -> None:
    if not settings.streams:
        return
    count = len(settings.streams)
    if settings.antennas is not None and settings.antennas != count:
        raise InputError(f"--streams names {count} and --antennas says {settings.antennas}. Leave one out.")


def _format_of(dtype: np.dtype) -> str:
    """Give SoapySDR's name for samples whose I and Q are of that type."""
    for name, known in FORMATS.items():
        if known == dtype:
            return name
    raise InputError("SoapySDR gives samples in this machine's byte order. Leave _be out of --datatype.")
