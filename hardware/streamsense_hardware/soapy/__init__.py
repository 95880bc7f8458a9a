"""Reads any receiver that SoapySDR drives: `soapy:driver=NAME,key=value,...`.

`request` holds what the user asks for, `device` sets the receiver up, and `stream` reads it, with `numbering` to find
the breaks. `models` knows the limits of particular receivers. They call the library through `binding`, whose C
declarations are in `abi`.
"""

from functools import partial

from streamsense.blocks import Source, Tuning
from streamsense.errors import RunError
from streamsense.settings import MIN_ANTENNAS, Settings
from streamsense_hardware.soapy import binding, stream
from streamsense_hardware.soapy.request import FORMATS, parse_request, split_arguments

_EXPECTED_FORMAT = "CS16"  # until the device says what its own is
_NAMING_KEYS = ("remote", "remote:driver", "serial")  # which single out a device that has a serial number


def open_source(spec: str, settings: Settings) -> Source:
    """Open the receiver that `spec` names. This loads the library, and touches no device."""
    request = parse_request(spec, settings)
    antennas = settings.antennas or MIN_ANTENNAS
    if settings.streams:
        antennas = len(settings.streams)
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

    Each has a `source` that opens it, a `label`, and the `details` that its driver gives.
    """
    wanted = split_arguments(arguments)
    try:
        found = binding.load().find(wanted)
    except binding.DriverError as fault:
        raise RunError(f"SoapySDR cannot list devices ({fault}). Name one driver, such as driver=uhd.") from None
    return [
        {"source": _source_name(wanted, details), "label": details.get("label", ""), "details": details}
        for details in found
    ]


def _source_name(wanted: dict[str, str], details: dict[str, str]) -> str:
    """Give the SOURCE that opens a device, from the arguments that found it and the details that its driver gave."""
    arguments = {"driver": details.get("driver"), **wanted}
    keys = _NAMING_KEYS if details.get("serial") else tuple(details)
    for key in keys:
        value = details.get(key)
        if key != "label" and value and "," not in value:
            arguments[key] = value
    return "soapy:" + ",".join(f"{key}={value}" for key, value in arguments.items())
