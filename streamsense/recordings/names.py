"""What a file's name says about its samples, in the habits of rtl_433, gqrx, SDR#, SDRuno and URH."""

import contextlib
import logging
import re
from dataclasses import dataclass
from pathlib import Path

from streamsense import units
from streamsense.recordings import datatypes
from streamsense.recordings.codings import PACKED

log = logging.getLogger(__name__)

# URH counts the bits of I and Q together.
_EXTENSIONS = {"cfile": "cf32", "complex": "cf32", "complex16u": "cu8", "complex16s": "cs8"}
_EXTENSIONS |= {"complex32u": "cu16", "complex32s": "cs16"}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc", re.IGNORECASE)
_QUANTITY = re.compile(r"(?<![a-z\d.,])(\d+(?:\.\d+)?)(m|k|[kmg]?hz|[kmg]?sps)(?![a-z\d])", re.IGNORECASE)


@dataclass(frozen=True)
class Named:
    datatype: str | None = None
    rate: float | None = None
    frequency: float | None = None

    @property
    def like_one_antenna(self) -> bool:
        """rtl_433 and gqrx, which record one antenna, put both in a name."""
        return bool(self.rate and self.frequency)


def read_name(path: Path) -> Named:
    """Two different rates or frequencies in one name say nothing."""
    extension = path.suffix.removeprefix(".").lower()
    if gqrx := _GQRX.search(path.name):
        rate, frequency, usual = _only([gqrx[2]]), _only([gqrx[1]]), {"raw": "cf32"}
    else:
        found = _QUANTITY.findall(path.name)
        rate = _only([number + unit for number, unit in found if unit.lower() == "k" or unit.lower().endswith("sps")])
        bare = ("M", "m") if rate else ("M",)  # alone, 10m is more likely metres or minutes
        frequency = _only([number + unit for number, unit in found if unit in bare or unit.lower().endswith("hz")])
        usual = {"data": "cu8"} if rate or frequency else {}
    return Named((_EXTENSIONS | usual).get(extension, extension) or None, rate, frequency)


def is_datatype(word: str, path: Path) -> bool:
    """A real-valued type is an error."""
    return word in PACKED or datatypes.lookup(word, f"The extension of {path}") is not None


def report(path: Path, used: Named) -> None:
    parts = [f"datatype {used.datatype}"] if used.datatype else []
    parts += [f"rate {used.rate / 1e3:.12g} kS/s"] if used.rate else []
    parts += [f"frequency {used.frequency / 1e6:.12g} MHz"] if used.frequency else []
    if parts and used != Named(path.suffix.removeprefix(".").lower()):  # a bare .cs16 speaks for itself
        log.info("From the name of %s: %s.", path, ", ".join(parts))


def _only(quantities: list[str]) -> float | None:
    with contextlib.suppress(ValueError):
        (value,) = {units.hertz(quantity, low=1) for quantity in quantities}
        return value
    return None
