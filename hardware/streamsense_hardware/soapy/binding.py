"""Loads libSoapySDR, of ABI 0.7 or 0.8, and calls it with Python's types and errors."""

import ctypes
import ctypes.util
import functools
import os
import sys
from collections.abc import Iterator, Mapping
from ctypes import byref, c_char_p, c_size_t, c_void_p
from typing import Any

from streamsense.errors import InputError
from streamsense_hardware.soapy import abi

_VARIABLE = "STREAMSENSE_SOAPY_LIBRARY"
_INSTALL = "Install it and its drivers, on Debian or Ubuntu with: sudo apt install libsoapysdr0.8 soapysdr-module-all"
_FILE_VERSIONS = ("0.8", "0.8-3", "0.8-2", "0.7")  # that end the library's file name, the best first
_MAX_ERROR_CHARACTERS = 300


class DriverError(Exception):
    """A driver has thrown an error. Its text is one line with no full stop."""


class Library:
    """The loaded library. Functions go by their names after `SoapySDRDevice_`.

    The methods that call one raise DriverError if the driver throws.

    raw: the functions themselves, which raise nothing.
    """

    def __init__(self, dll: ctypes.CDLL) -> None:
        self._dll = dll
        dll.SoapySDR_getABIVersion.restype = c_char_p
        self._version, _, _ = _text(dll.SoapySDR_getABIVersion()).partition("-")
        if self._version == "0.8":
            signatures = abi.SIGNATURES
            self._free = dll.SoapySDR_free
        elif self._version == "0.7":
            signatures = abi.SIGNATURES_0_7
            self._free = ctypes.CDLL(None).free  # the C library's, since this one has none of its own
        else:
            raise InputError(f"This SoapySDR library has ABI {self._version}, and 0.7 or 0.8 is needed. {_INSTALL}")

        _declare(self._free, abi.Signature(None, (c_void_p,)))
        self.raw = {name: getattr(dll, "SoapySDRDevice_" + name) for name in signatures}
        for name, function in self.raw.items():
            _declare(function, signatures[name])
        if "SOAPY_SDR_LOG_LEVEL" not in os.environ:
            dll.SoapySDR_setLogLevel(abi.LOG_WARNINGS)  # drivers chatter at each attempt to connect

    def error(self) -> str:
        """Give what this thread's last call threw, or an empty string. The next call wipes it."""
        thrown = _text(self.raw["lastError"]())
        one_line = " ".join(thrown.split())
        return one_line.rstrip(".!")[:_MAX_ERROR_CHARACTERS]

    def call(self, name: str, *arguments: Any) -> Any:
        """Call a function, and give its result as ctypes does."""
        result = self.raw[name](*arguments)
        if self.raw["lastStatus"]():
            raise DriverError(self.error() or f"{name} failed")
        return result

    def text(self, name: str, *arguments: Any) -> str:
        """Call a function that returns a string."""
        pointer = self.call(name, *arguments)
        text = _text(ctypes.cast(pointer, c_char_p).value)
        self._free(pointer)
        return text

    def names(self, name: str, *arguments: Any) -> list[str]:
        """Call a function that returns a list of strings. Its last argument, for the length, is added here."""
        length = c_size_t()
        found = self.call(name, *arguments, byref(length))
        names = [_text(raw) for raw in found[: length.value]]
        self._dll.SoapySDRStrings_clear(byref(found), length)
        return names

    def details(self, name: str, *arguments: Any) -> dict[str, str]:
        """Call a function that returns strings by their keys."""
        found = self.call(name, *arguments)
        details = _from_kwargs(found)
        self._dll.SoapySDRKwargs_clear(byref(found))
        return details

    def ranges(self, name: str, *arguments: Any) -> list[tuple[float, float]]:
        """Call a function that returns one range or a list of them, and give the lowest and highest value of each."""
        if abi.SIGNATURES[name].result is abi.Range:
            only = self.call(name, *arguments)
            return [(only.minimum, only.maximum)]
        length = c_size_t()
        found = self.call(name, *arguments, byref(length))
        ranges = [(each.minimum, each.maximum) for each in found[: length.value]]
        self._free(found)
        return ranges

    def find(self, arguments: Mapping[str, str]) -> list[dict[str, str]]:
        """Give the details of each device that matches the arguments."""
        length = c_size_t()
        found = self.call("enumerate", to_kwargs(arguments), byref(length))
        devices = [_from_kwargs(details) for details in found[: length.value]]
        self._dll.SoapySDRKwargsList_clear(found, length)
        return devices

    def setup_stream(
        self, device: int, sample_format: str, streams: tuple[int, ...], arguments: Mapping[str, str]
    ) -> int:
        """Set up receiving from those of the device's streams together, and give the handle for that."""
        channels = (c_size_t * len(streams))(*streams)
        setup = (abi.RX, sample_format.encode(), channels, len(streams), to_kwargs(arguments))
        if self._version == "0.7":
            stream = c_void_p()
            self.call("setupStream", device, byref(stream), *setup)
            handle = stream.value
        else:
            handle = self.call("setupStream", device, *setup)
        return handle or 0  # ctypes gives None for a null pointer


@functools.cache
def load() -> Library:
    """Load the library, which touches no device. If there is none, raise InputError with the command to install it."""
    chosen = os.environ.get(_VARIABLE)
    candidates = [chosen] if chosen else _usual_files()
    for name in candidates:
        try:
            return Library(ctypes.CDLL(name))
        except (OSError, AttributeError):  # there is no such file, or it lacks a function
            continue
    where = f" at {chosen}, where {_VARIABLE} points" if chosen else ""
    raise InputError(f"The SoapySDR library cannot be loaded{where}. {_INSTALL}")


def _usual_files() -> Iterator[str]:
    """Yield the names to try: first on the loader's own path, then in conda's folder, then what a search finds."""
    for folder in ("", os.path.join(sys.prefix, "lib")):
        for version in _FILE_VERSIONS:
            yield os.path.join(folder, f"libSoapySDR.so.{version}")
    found = ctypes.util.find_library("SoapySDR")
    if found:
        yield found


def _declare(function: Any, signature: abi.Signature) -> None:
    function.restype = signature.result
    function.argtypes = signature.arguments


def to_kwargs(mapping: Mapping[str, str]) -> abi.Kwargs:
    """Give the mapping in the form that the library takes."""
    strings = c_char_p * len(mapping)
    keys = strings(*map(os.fsencode, mapping.keys()))
    values = strings(*map(os.fsencode, mapping.values()))
    return abi.Kwargs(len(mapping), keys, values)


def _from_kwargs(kwargs: abi.Kwargs) -> dict[str, str]:
    return {_text(kwargs.keys[index]): _text(kwargs.vals[index]) for index in range(kwargs.size)}


def _text(raw: bytes | None) -> str:
    return (raw or b"").decode(errors="replace")
