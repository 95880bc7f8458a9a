"""Reads what a file's name says about its samples, in the habits of rtl_433, gqrx, SDR#, SDRuno and URH."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

from streamsense import units
from streamsense.recordings import datatypes
from streamsense.recordings.codings import PACKED

log = logging.getLogger(__name__)

# The datatypes of the extensions that are not themselves a datatype's name. URH counts the bits of I and Q together.
_EXTENSIONS = {
    "cfile": "cf32",
    "complex": "cf32",
    "complex16u": "cu8",
    "complex16s": "cs8",
    "complex32u": "cu16",
    "complex32s": "cs16",
}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(?P<frequency>\d+)_(?P<rate>\d+)_fc", re.IGNORECASE)
# A number and its unit, such as 433.92M or 250ksps, that are not part of a longer word.
_QUANTITY = re.compile(r"(?<![a-z\d.,])(\d+(?:\.\d+)?)(m|k|[kmg]?hz|[kmg]?sps)(?![a-z\d])", re.IGNORECASE)


@dataclass(frozen=True)
class Named:
    """What a file's name says, with None where it is silent."""

    datatype: str | None = None  # from the extension, which `is_datatype` may yet reject
    rate: float | None = None  # snapshots a second
    frequency: float | None = None  # Hz

    @property
    def like_one_antenna(self) -> bool:
        """Whether the name has both a rate and a frequency, as from rtl_433 and gqrx, which record one antenna."""
        return bool(self.rate and self.frequency)


def read_name(path: Path) -> Named:
    """Read a datatype, a rate and a frequency from a file's name. Two different rates or frequencies say nothing."""
    extension = _extension(path)
    datatype = _EXTENSIONS.get(extension, extension)
    gqrx = _GQRX.search(path.name)
    if gqrx:
        rate = _only_value([gqrx["rate"]])
        frequency = _only_value([gqrx["frequency"]])
        if extension == "raw":
            datatype = "cf32"
    else:
        rate, frequency = _rate_and_frequency(path.name)
        if extension == "data" and (rate or frequency):
            datatype = "cu8"
    return Named(datatype or None, rate, frequency)


def is_datatype(word: str, path: Path) -> bool:
    """Whether a word from the path's extension names a sample type. A real-valued type raises InputError."""
    return word in PACKED or datatypes.lookup(word, f"The extension of {path}") is not None


def report(path: Path, used: Named) -> None:
    """Tell the user what was taken from a file's name."""
    if used == Named(datatype=_extension(path)):  # a bare .cs16 speaks for itself
        return
    parts = []
    if used.datatype:
        parts.append(f"datatype {used.datatype}")
    if used.rate:
        parts.append(f"rate {used.rate / 1e3:.12g} kS/s")
    if used.frequency:
        parts.append(f"frequency {used.frequency / 1e6:.12g} MHz")
    if parts:
        log.info("From the name of %s: %s.", path, ", ".join(parts))


def _extension(path: Path) -> str:
    return path.suffix.removeprefix(".").lower()


def _rate_and_frequency(name: str) -> tuple[float | None, float | None]:
    """Read the quantities in a name. A bare k marks a rate, and a bare M a frequency."""
    quantities = _QUANTITY.findall(name)
    rates = [number + unit for number, unit in quantities if unit.lower() == "k" or unit.lower().endswith("sps")]
    rate = _only_value(rates)
    bare_units = ("M", "m") if rate else ("M",)  # alone, 10m is more likely metres or minutes
    frequencies = [number + unit for number, unit in quantities if unit in bare_units or unit.lower().endswith("hz")]
    return rate, _only_value(frequencies)


def _only_value(quantities: list[str]) -> float | None:
    """The value in Hz on which the quantities agree. It is None if there are none, they differ, or one is invalid."""
    try:
        values = {units.hertz(quantity, low=1) for quantity in quantities}
    except ValueError:
        return None
    return values.pop() if len(values) == 1 else None
