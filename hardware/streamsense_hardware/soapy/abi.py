"""Declares the part of libSoapySDR's C interface that we use: its constants, structures and functions."""

import ctypes
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any, NamedTuple

RX = 1  # the direction of a stream that receives
LOG_WARNINGS = 4  # the log level that leaves out all that is less than a warning

# These are the codes that reading or starting a stream may return.
TIMEOUT = -1
STREAM_ERROR = -2
CORRUPTION = -3
OVERFLOW = -4
NOT_SUPPORTED = -5
TIME_ERROR = -6

# These are the bits of a stream's flags.
NO_FLAGS = 0
HAS_TIME = 4
END_ABRUPT = 8


class Range(ctypes.Structure):
    """A SoapySDRRange holds the values that a setting can take."""

    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class Kwargs(ctypes.Structure):
    """A SoapySDRKwargs maps strings to strings."""

    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("vals", POINTER(c_char_p)))


class Signature(NamedTuple):
    """The C types of a function's result and of its arguments."""

    result: Any
    arguments: tuple[Any, ...] = ()


_DEVICE = c_void_p
_STREAM = c_void_p
_CHANNEL = (_DEVICE, c_int, c_size_t)  # with the direction, and the number of what SoapySDR calls a channel
_KWARGS = POINTER(Kwargs)
_LENGTH = POINTER(c_size_t)  # where a function puts the length of the list that it returns
_NAMES = POINTER(c_char_p)
_RANGES = POINTER(Range)
_OWNED_TEXT = c_void_p  # a string that the caller must free, so ctypes must not convert it
_STREAM_SETUP = (c_int, c_char_p, POINTER(c_size_t), c_size_t, _KWARGS)  # direction, format, channels, count, arguments

# These are the functions of ABI 0.8, by their names after "SoapySDRDevice_".
SIGNATURES = {
    "lastStatus": Signature(c_int),
    "lastError": Signature(c_char_p),
    # Devices
    "enumerate": Signature(_KWARGS, (_KWARGS, _LENGTH)),
    "make": Signature(_DEVICE, (_KWARGS,)),
    "unmake": Signature(c_int, (_DEVICE,)),
    "getDriverKey": Signature(_OWNED_TEXT, (_DEVICE,)),
    "getHardwareKey": Signature(_OWNED_TEXT, (_DEVICE,)),
    "getHardwareInfo": Signature(Kwargs, (_DEVICE,)),
    "getNumChannels": Signature(c_size_t, (_DEVICE, c_int)),
    # Streams
    "getStreamFormats": Signature(_NAMES, (*_CHANNEL, _LENGTH)),
    "getNativeStreamFormat": Signature(_OWNED_TEXT, (*_CHANNEL, POINTER(c_double))),
    "setupStream": Signature(_STREAM, (_DEVICE, *_STREAM_SETUP)),
    "closeStream": Signature(c_int, (_DEVICE, _STREAM)),
    "getStreamMTU": Signature(c_size_t, (_DEVICE, _STREAM)),
    "activateStream": Signature(c_int, (_DEVICE, _STREAM, c_int, c_longlong, c_size_t)),
    "deactivateStream": Signature(c_int, (_DEVICE, _STREAM, c_int, c_longlong)),
    "readStream": Signature(c_int, (_DEVICE, _STREAM, c_void_p, c_size_t, c_void_p, c_void_p, c_long)),
    # Ports and clocks
    "listAntennas": Signature(_NAMES, (*_CHANNEL, _LENGTH)),
    "setAntenna": Signature(c_int, (*_CHANNEL, c_char_p)),
    "getAntenna": Signature(_OWNED_TEXT, _CHANNEL),
    "listClockSources": Signature(_NAMES, (_DEVICE, _LENGTH)),
    "setClockSource": Signature(c_int, (_DEVICE, c_char_p)),
    "getClockSource": Signature(_OWNED_TEXT, (_DEVICE,)),
    "listTimeSources": Signature(_NAMES, (_DEVICE, _LENGTH)),
    "setTimeSource": Signature(c_int, (_DEVICE, c_char_p)),
    "getTimeSource": Signature(_OWNED_TEXT, (_DEVICE,)),
    "hasHardwareTime": Signature(c_bool, (_DEVICE, c_char_p)),
    "getHardwareTime": Signature(c_longlong, (_DEVICE, c_char_p)),
    # Tuning
    "getSampleRate": Signature(c_double, _CHANNEL),
    "setSampleRate": Signature(c_int, (*_CHANNEL, c_double)),
    "getSampleRateRange": Signature(_RANGES, (*_CHANNEL, _LENGTH)),
    "getFrequency": Signature(c_double, _CHANNEL),
    "setFrequency": Signature(c_int, (*_CHANNEL, c_double, _KWARGS)),
    "setFrequencyComponent": Signature(c_int, (*_CHANNEL, c_char_p, c_double, _KWARGS)),
    "getFrequencyRange": Signature(_RANGES, (*_CHANNEL, _LENGTH)),
    "getBandwidth": Signature(c_double, _CHANNEL),
    "setBandwidth": Signature(c_int, (*_CHANNEL, c_double)),
    "getBandwidthRange": Signature(_RANGES, (*_CHANNEL, _LENGTH)),
    "getGain": Signature(c_double, _CHANNEL),
    "setGain": Signature(c_int, (*_CHANNEL, c_double)),
    "getGainRange": Signature(Range, _CHANNEL),
    "listGains": Signature(_NAMES, (*_CHANNEL, _LENGTH)),
    "hasGainMode": Signature(c_bool, _CHANNEL),
    "getGainMode": Signature(c_bool, _CHANNEL),
    "setGainMode": Signature(c_int, (*_CHANNEL, c_bool)),
}

# ABI 0.7 differs in one: it gives the new stream through an argument.
SIGNATURES_0_7 = SIGNATURES | {"setupStream": Signature(c_int, (_DEVICE, POINTER(_STREAM), *_STREAM_SETUP))}
