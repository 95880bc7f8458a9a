"""The part of libSoapySDR's C interface that we use, for ABI 0.7 and 0.8."""

import ctypes
import ctypes.util
import functools
import os
import sys
from collections.abc import Iterator, Mapping
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

from streamsense.errors import InputError

RX = 1
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR = range(-1, -7, -1)
HAS_TIME, END_ABRUPT = 4, 8

_VARIABLE = "STREAMSENSE_SOAPY_LIBRARY"
_INSTALL = "Install it and its drivers, on Debian or Ubuntu with: sudo apt install libsoapysdr0.8 soapysdr-module-all"
_LOG_WARNINGS = 4


class DriverError(Exception):
    """What a driver threw, as one line with no full stop."""


class _Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("vals", POINTER(c_char_p)))


_STREAM = (c_void_p, c_int, c_size_t)  # device, direction, and what SoapySDR calls a channel
_KWARGS, _LENGTH, _NAMES = POINTER(_Kwargs), POINTER(c_size_t), POINTER(c_char_p)

# After "SoapySDRDevice_": the result's type, then the arguments'.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "lastStatus": (c_int,),
    "lastError": (c_char_p,),
    "enumerate": (_KWARGS, _KWARGS, _LENGTH),
    "make": (c_void_p, _KWARGS),
    "unmake": (c_int, c_void_p),
    "getDriverKey": (c_void_p, c_void_p),
    "getNumChannels": (c_size_t, c_void_p, c_int),
    "getStreamFormats": (_NAMES, *_STREAM, _LENGTH),
    "getNativeStreamFormat": (c_void_p, *_STREAM, POINTER(c_double)),
    "setupStream": (c_void_p, c_void_p, c_int, c_char_p, _LENGTH, c_size_t, _KWARGS),
    "closeStream": (c_int, c_void_p, c_void_p),
    "getStreamMTU": (c_size_t, c_void_p, c_void_p),
    "activateStream": (c_int, c_void_p, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_void_p, c_int, c_longlong),
    "readStream": (c_int, c_void_p, c_void_p, c_void_p, c_size_t, c_void_p, c_void_p, c_long),
    "listAntennas": (_NAMES, *_STREAM, _LENGTH),
    "setAntenna": (c_int, *_STREAM, c_char_p),
    "hasGainMode": (c_bool, *_STREAM),
    "setGainMode": (c_int, *_STREAM, c_bool),
    "hasHardwareTime": (c_bool, c_void_p, c_char_p),
    "getHardwareTime": (c_longlong, c_void_p, c_char_p),
    **{f"list{kind}Sources": (_NAMES, c_void_p, _LENGTH) for kind in ("Clock", "Time")},
    **{f"set{kind}Source": (c_int, c_void_p, c_char_p) for kind in ("Clock", "Time")},
    **{f"get{name}": (c_double, *_STREAM) for name in ("SampleRate", "Frequency", "Bandwidth", "Gain")},
    **{f"set{name}": (c_int, *_STREAM, c_double) for name in ("SampleRate", "Bandwidth", "Gain")},
    "setFrequency": (c_int, *_STREAM, c_double, _KWARGS),
    **{f"get{name}Range": (POINTER(_Range), *_STREAM, _LENGTH) for name in ("SampleRate", "Frequency", "Bandwidth")},
    "getGainRange": (_Range, *_STREAM),
}


def kwargs(values: Mapping[str, str]) -> _Kwargs:
    array = c_char_p * len(values)
    return _Kwargs(len(values), array(*map(os.fsencode, values)), array(*map(os.fsencode, values.values())))


def _text(raw: bytes | None) -> str:
    return (raw or b"").decode(errors="replace")


class Library:
    """Calls go by their names after `SoapySDRDevice_`, and raise DriverError if the driver throws."""

    def __init__(self, dll: ctypes.CDLL) -> None:
        dll.SoapySDR_getABIVersion.restype = c_char_p
        self._dll, self._abi = dll, _text(dll.SoapySDR_getABIVersion()).partition("-")[0]
        if self._abi not in ("0.7", "0.8"):
            raise InputError(f"This SoapySDR library has ABI {self._abi}, and 0.7 or 0.8 is needed. {_INSTALL}")
        self.raw = {name: getattr(dll, "SoapySDRDevice_" + name) for name in _SIGNATURES}
        for name, (result, *arguments) in _SIGNATURES.items():
            self.raw[name].restype, self.raw[name].argtypes = result, arguments
        if self._abi == "0.7":
            setup = self.raw["setupStream"]
            setup.restype, setup.argtypes = c_int, (c_void_p, POINTER(c_void_p), *setup.argtypes[1:])
        self._free = ctypes.CDLL(None).free if self._abi == "0.7" else dll.SoapySDR_free
        self._free.restype, self._free.argtypes = None, (c_void_p,)
        if "SOAPY_SDR_LOG_LEVEL" not in os.environ:
            dll.SoapySDR_setLogLevel(_LOG_WARNINGS)  # drivers chatter at each attempt to connect

    def error(self) -> str:
        """What this thread's last call threw, if anything. The next call wipes it."""
        return " ".join(_text(self.raw["lastError"]()).split()).rstrip(".!")[:300]

    def call(self, name: str, *arguments: Any) -> Any:
        result = self.raw[name](*arguments)
        if self.raw["lastStatus"]():
            raise DriverError(self.error() or f"{name} failed")
        return result

    def text(self, name: str, *arguments: Any) -> str:
        pointer = self.call(name, *arguments)
        text = _text(ctypes.cast(pointer, c_char_p).value)
        self._free(pointer)
        return text

    def names(self, name: str, *arguments: Any) -> list[str]:
        found = self.call(name, *arguments, byref(length := c_size_t()))
        names = [_text(raw) for raw in found[: length.value]]
        self._dll.SoapySDRStrings_clear(byref(found), length)
        return names

    def ranges(self, name: str, *arguments: Any) -> list[tuple[float, float]]:
        if name == "getGainRange":
            only = self.call(name, *arguments)
            return [(only.minimum, only.maximum)]
        found = self.call(name, *arguments, byref(length := c_size_t()))
        ranges = [(each.minimum, each.maximum) for each in found[: length.value]]
        self._free(found)
        return ranges

    def find(self, arguments: Mapping[str, str]) -> list[dict[str, str]]:
        found = self.call("enumerate", kwargs(arguments), byref(length := c_size_t()))
        devices = [{_text(d.keys[k]): _text(d.vals[k]) for k in range(d.size)} for d in found[: length.value]]
        self._dll.SoapySDRKwargsList_clear(found, length)
        return devices

    def setup_stream(self, device: int, form: str, streams: tuple[int, ...], arguments: Mapping[str, str]) -> int:
        rest = RX, form.encode(), (c_size_t * len(streams))(*streams), len(streams), kwargs(arguments)
        if self._abi == "0.7":
            self.call("setupStream", device, byref(stream := c_void_p()), *rest)
            return stream.value or 0
        return self.call("setupStream", device, *rest) or 0


def _candidates() -> Iterator[str]:
    for folder in "", os.path.join(sys.prefix, "lib"):  # the second is conda's
        for abi in "0.8", "0.8-3", "0.8-2", "0.7":
            yield os.path.join(folder, f"libSoapySDR.so.{abi}")
    if found := ctypes.util.find_library("SoapySDR"):
        yield found


@functools.cache
def load() -> Library:
    """Touches no device. Raises InputError, with the install command, if there is no library."""
    chosen = os.environ.get(_VARIABLE)
    for name in [chosen] if chosen else _candidates():
        try:
            return Library(ctypes.CDLL(name))
        except (OSError, AttributeError):
            continue
    where = f" at {chosen}, where {_VARIABLE} points" if chosen else ""
    raise InputError(f"The SoapySDR library cannot be loaded{where}. {_INSTALL}")
