"""Recognises the receivers that have limits of their own, and says what those mean for the settings."""

import contextlib
import re
from typing import NamedTuple

from streamsense.errors import InputError
from streamsense_hardware.soapy.abi import RX
from streamsense_hardware.soapy.binding import DriverError, Library
from streamsense_hardware.soapy.habits import PLUTO_ADVICE, Habits, habits_of
from streamsense_hardware.soapy.request import Request, unaligned_devices

_LIME_CONNECTIONS = ("fx3", "ft601", "pciexillybus")  # a Lime's driver key is one of these, and never `lime`
_B210_TOP_RATE = 30.72e6  # with two antennas
_FIRST_BAD_FPGA = (0, 12, 0)  # of a bladeRF
_LAST_BAD_FPGA = (0, 15, 1)
_RATE_IS_TOO_HIGH = re.compile("exceeds maximum (tick|possible master clock) rate")  # UHD's words


class Model(NamedTuple):
    """What kind of receiver a device is.

    driver:       the name that its driver gives itself, in lower case.
    reduces_gain: what its driver calls gain is a reduction, so that more of it gives less signal.
    """

    driver: str
    is_lime: bool
    is_b210: bool
    habits: Habits
    reduces_gain: bool


def identify(library: Library, handle: int, request: Request) -> Model:
    """Ask an open device what it is. Raise InputError if it is several devices, which nothing aligns."""
    driver = library.text("getDriverKey", handle).lower()
    if "," in driver:  # SoapyMultiSDR lists the keys of its devices, also through SoapyRemote
        raise unaligned_devices(request.name)
    hardware = ""
    with contextlib.suppress(DriverError):
        hardware = library.text("getHardwareKey", handle).lower()
    named = request.device_arguments["driver"]
    is_lime = named == "lime" or "lime" in hardware or driver in _LIME_CONNECTIONS
    is_b210 = driver == "b200" or hardware == "b210"
    reduces_gain = driver == "sdrplay" and "IFGR" in library.names("listGains", handle, RX, 0)
    return Model(driver, is_lime, is_b210, habits_of(driver), reduces_gain)


def check_streams(model: Model, request: Request, streams: tuple[int, ...], count: int) -> None:
    """Raise InputError unless a device that has `count` receive streams can open these together."""
    name = request.name
    option = "--streams" if request.settings.streams else "--antennas"
    if len(streams) > 1 and (count == 1 or model.habits.one_antenna):
        # An RSPduo has two streams, but no times to align them by.
        advice = f" {PLUTO_ADVICE}" if model.driver == "plutosdr" else ""
        raise InputError(f"{name} cannot receive from two antennas in step. Leave out {option} to use one.{advice}")
    if max(streams) >= count:
        held = "one receive stream, 0" if count == 1 else f"{count} receive streams, 0 to {count - 1}"
        raise InputError(f"{name} has {held}. Change {option} to fit.")
    if model.driver == "bladerf" and len(streams) > 1 and streams != (0, 1):
        raise InputError("A bladeRF opens two streams only as 0,1. Leave out --streams.")


def warn_of_unused_antenna(model: Model, request: Request, count: int) -> None:
    """Warn if a device that has `count` receive streams may have a second antenna, which its driver cannot give."""
    if model.driver == "plutosdr":
        request.warn(f"{request.name} is a Pluto. {PLUTO_ADVICE}")
    elif model.habits.one_antenna and count > 1 and not request.settings.streams:
        request.warn(
            f"{request.name} has {count} tuners, which its driver cannot keep in step, so only the first is used. "
            "Choose one with --streams, or pipe both in from rsp-recorder."
        )


def check_rate(model: Model, request: Request, antennas: int) -> None:
    """Raise InputError for a rate that the device would accept at first, and then fail on."""
    rate = request.settings.rate
    if model.is_lime and rate is None:
        raise InputError(
            f"{request.name} is a Lime, which starts only once a rate is set. Give one, such as --rate 2M."
        )
    if model.is_b210 and antennas > 1 and rate is not None and rate > _B210_TOP_RATE:
        top = f"{_B210_TOP_RATE / 1e6:g}"
        raise InputError(
            f"{request.name} is a B210, which gives two antennas up to {top} MS/s. Give --rate {top}M or less."
        )


def check_frequency(model: Model, request: Request) -> None:
    """Raise InputError if the device would start on no frequency at all."""
    will_be_tuned = request.accepted["frequency"] is not None or "frequency" in request.wishes or request.settings.scan
    if model.habits.starts_untuned and not will_be_tuned:
        raise InputError(f"{request.name} has no frequency of its own. Give one, such as --frequency 433.92M.")


def check_fault(fault: DriverError, request: Request) -> None:
    """Raise InputError if a driver's own words show that a setting is wrong, and not the device."""
    if _RATE_IS_TOO_HIGH.search(str(fault)):
        raise InputError(
            f"{request.name} cannot give these antennas so high a rate ({fault}). Lower --rate, and leave out any "
            "master_clock_rate."
        ) from None


def warn_of_bad_fpga(library: Library, handle: int, request: Request) -> None:
    """Warn if a bladeRF's FPGA counts 255 for each 254 snapshots of two antennas."""
    try:
        described = library.details("getHardwareInfo", handle).get("fpga_version", "")
    except DriverError:
        return
    found = re.search(r"(\d+)\.(\d+)\.(\d+)", described)
    if found and _FIRST_BAD_FPGA <= tuple(map(int, found.groups())) <= _LAST_BAD_FPGA:
        request.warn(
            f"{request.name} has FPGA {found[0]}, whose timestamps are wrong with two antennas. Every packet looks "
            "like a loss, so the state stays unknown. Load an FPGA image newer than 0.15.1 with bladeRF-cli."
        )
