"""Any receiver that SoapySDR drives: `soapy:driver=NAME,key=value,...`."""

from functools import partial

from streamsense.blocks import Source, Tuning
from streamsense.errors import RunError
from streamsense.settings import MIN_ANTENNAS, Settings
from streamsense_hardware.soapy import binding, stream
from streamsense_hardware.soapy.request import FORMATS, parse, split


def open_source(spec: str, settings: Settings) -> Source:
    """Loads the library, and touches no device."""
    request = parse(spec, settings)
    return Source(
        name=spec,
        origin="live",
        antennas=len(settings.streams or ()) or settings.antennas or MIN_ANTENNAS,
        dtype=FORMATS[request.format or "CS16"],
        tuning=Tuning(settings.rate, settings.frequency, settings.gain),
        blocks=partial(stream.blocks, binding.load(), request),
        endless=True,
        tune=request.tune,
    )


def list_devices(arguments: str) -> list[dict[str, object]]:
    """Those that match `key=value,...`: each one's `source`, its `label`, and the `details` that its driver gives."""
    wanted = split(arguments)
    try:
        found = binding.load().find(wanted)
    except binding.DriverError as fault:
        raise RunError(f"SoapySDR cannot list devices ({fault}). Name one driver, such as driver=uhd.") from None
    return [{"source": _spec(wanted, each), "label": each.get("label", ""), "details": each} for each in found]


def _spec(wanted: dict[str, str], details: dict[str, str]) -> str:
    keys = ("remote", "remote:driver", "serial") if details.get("serial") else details
    naming = {key: details[key] for key in keys if key != "label" and details.get(key) and "," not in details[key]}
    return "soapy:" + ",".join(f"{k}={v}" for k, v in ({"driver": details.get("driver")} | wanted | naming).items())
