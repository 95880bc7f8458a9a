"""Reads any receiver that SoapySDR drives: `soapy:driver=NAME,key=value,...`.

`request` holds what the user asks for, `device` sets the receiver up, and `stream` reads it, with `numbering` to find
the breaks. `models` and `habits` know the limits of particular receivers and their drivers. They call the library
through `binding`, whose C declarations are in `abi`.
"""

from functools import partial

from streamsense.blocks import Source, Tuning
from streamsense.errors import RunError
from streamsense.settings import Settings
from streamsense_hardware.soapy import binding, stream
from streamsense_hardware.soapy.habits import PLUTO_ADVICE, habits_of
from streamsense_hardware.soapy.request import FORMATS, parse_request, split_arguments

_EXPECTED_FORMAT = "CS16"  # until the device says what its own is
_EXPECTED_ANTENNAS = 2  # likewise, unless its driver is known to give one
_NAMING_KEYS = ("remote", "remote:driver", "serial")  # which single out a device that has a serial number


def open_source(spec: str, settings: Settings) -> Source:
    """Open the receiver that `spec` names. This loads the library, and touches no device."""
    request = parse_request(spec, settings)
    if settings.streams:
        antennas = len(settings.streams)
    elif settings.antennas:
        antennas = settings.antennas
    elif habits_of(_driver_in(request.device_arguments)).one_antenna:
        antennas = 1
    else:
        antennas = _EXPECTED_ANTENNAS
    return Source(
        name=spec,
        origin="live",
        antennas=antennas,
        dtype=FORMATS[request.format or _EXPECTED_FORMAT],
        tuning=Tuning(settings.rate, settings.frequency, settings.gain),
        blocks=partial(stream.blocks, binding.load(), request),
        endless=True,
        tune=request.tune,
    )


def list_devices(arguments: str) -> list[dict[str, object]]:
    """List the devices that match `key=value,...`.

    Each has a `source` that opens it, a `label`, a `note` on its use or None, and the `details` that its driver gives.
    """
    wanted = split_arguments(arguments)
    try:
        found = binding.load().find(wanted)
    except binding.DriverError as fault:
        raise RunError(f"SoapySDR cannot list devices ({fault}). Name one driver, such as driver=uhd.") from None
    return [
        {
            "source": _source_name(wanted, details),
            "label": details.get("label", ""),
            "details": details,
            "note": _note(_driver_in(details)),
        }
        for details in found
    ]


def _driver_in(arguments: dict[str, str]) -> str:
    """Give the driver that a device's arguments name, in lower case. Through SoapyRemote it is the far end's."""
    return arguments.get("remote:driver", arguments.get("driver", "")).lower()


def _note(driver: str) -> str | None:
    """Say how a device with that driver can be used, if it is not as an array."""
    if not habits_of(driver).one_antenna:
        return None
    note = "Usable with one antenna: it can say idle after `streamsense calibrate`."
    if driver == "plutosdr":
        return f"{note} {PLUTO_ADVICE}"
    return note


def _source_name(wanted: dict[str, str], details: dict[str, str]) -> str:
    """Give the SOURCE that opens a device, from the arguments that found it and the details that its driver gave."""
    arguments = {"driver": details.get("driver"), **wanted}
    keys = _NAMING_KEYS if details.get("serial") else tuple(details)
    for key in keys:
        value = details.get(key)
        if key != "label" and value and "," not in value:
            arguments[key] = value
    return "soapy:" + ",".join(f"{key}={value}" for key, value in arguments.items())
