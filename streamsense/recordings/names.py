"""Reads what a file's name says about its samples, in the habits of recording programs and of people."""

import logging
import re
from dataclasses import dataclass, field
from pathlib import Path

from streamsense import units
from streamsense.recordings import datatypes
from streamsense.recordings.codings import PACKED
from streamsense.recordings.name_figures import Figures, has_time, read_figures
from streamsense.text import printable

log = logging.getLogger(__name__)

# The datatypes of the extensions that are not themselves a datatype's name. URH counts the bits of I and Q together.
_EXTENSIONS = {
    "c8": "cs8",
    "c16": "cs16",
    "uc8": "cu8",
    "cfile": "cf32",
    "complex": "cf32",
    "complex16u": "cu8",
    "complex16s": "cs8",
    "complex32u": "cu16",
    "complex32s": "cs16",
}
# Older SatDump names a file of I/Q pairs after the type of one part.
_SATDUMP_EXTENSIONS = {"u8": "cu8", "s8": "cs8", "s16": "cs16", "f32": "cf32"}


@dataclass(frozen=True)
class _Habit:
    """How a program that records one antenna names its files.

    pattern:    is searched for in a name. Its groups `rate` and `frequency` are in Hz, or have a unit.
    extensions: the datatypes of extensions that have a meaning of their own in such a name.
    """

    pattern: str
    extensions: dict[str, str] = field(default_factory=dict)


_RTL_433 = r"(?P<frequency>\d+(?:\.\d+)?M)_(?P<rate>\d+(?:\.\d+)?k)"
_URH_NUMBER = r"\d+(?:_\d{1,3})?[KMG]?"  # with _ for the decimal point
_HABITS = {
    "rtl_433": _Habit(rf"^g(?:file)?\d{{3,}}_{_RTL_433}(?![a-z\d])", {"data": "cu8"}),
    "gqrx": _Habit(r"gqrx_\d{8}_\d{6}_(?P<frequency>\d+)_(?P<rate>\d+)_fc", {"raw": "cf32"}),
    "SigDigger": _Habit(r"sigdigger_(?:\d{8}_\d{6}Z_)?(?P<rate>\d+)_(?P<frequency>\d+)_float32_iq", {"raw": "cf32"}),
    # A bandwidth may follow the rate.
    "URH": _Habit(rf"(?:^|-)(?P<frequency>{_URH_NUMBER})Hz-(?P<rate>{_URH_NUMBER})(?-i:Sps)(?![a-z\d])"),
    "SatDump": _Habit(r"\d\d-\d\d-\d\d[-.\d]*_(?P<rate>\d+)SPS_(?P<frequency>\d+)Hz", _SATDUMP_EXTENSIONS),
    "SDR++": _Habit(r"baseband_(?P<frequency>\d+)Hz_\d\d-\d\d-\d\d_"),
    "SDR#, HDSDR, hackrf_transfer": _Habit(r"(?:SDRSharp|HDSDR|HackRF)_\d{8}_\d{6}Z?_(?P<frequency>\d+k?)Hz_(?:IQ|RF)"),
    "KiwiSDR": _Habit(r"^\d{8}T\d{6}Z_(?P<frequency>\d+)_(?:.*_)?iq\.wav$"),
    "PortaPack": _Habit(r"^BBD_\d{4}\.C(?:8|16)$"),
}
# rtl_433's users rename its captures, but keep the end, from which it reads them back.
_RENAMED_RTL_433 = re.compile(rf"(?:^|[-_]){_RTL_433}\.(?:cu8|data)$", re.IGNORECASE)
_OF_AN_ARRAY = re.compile(
    r"array|kraken|kerberos|mimo|coherent|interleaved|stacked|merged|antennas|channels"
    r"|(?<![a-z])(?:dual|duo|pair|quad|multi|doa|ula|uca|x\d)(?![a-z\d])"
    r"|(?<![a-z\d])(?:[2-9]|\d\d|two|three|four|five|eight)[-_ ]?(?:ant|ch|rx|el|tuner|dongle|x)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Named:
    """What a file's name says, with None where it is silent or in doubt."""

    datatype: str | None = None  # from the extension, which `is_datatype` may yet reject
    rate: float | None = None  # snapshots a second
    frequency: float | None = None  # Hz
    like_one_antenna: bool = False  # it is as a program writes that records one antenna, with no word of an array
    doubtful: tuple[str, ...] = ()  # the figures that could mean two things, as they are written


def read_name(path: Path) -> Named:
    """Read a datatype, a rate and a frequency from a file's name. What could mean two things is not taken."""
    extension = _extension(path)
    datatype = _EXTENSIONS.get(extension, extension)
    for habit in _HABITS.values():
        match = re.search(habit.pattern, path.name, re.IGNORECASE)
        if match:
            datatype = habit.extensions.get(extension, datatype)
            figures = Figures(_hertz(match, "rate"), _hertz(match, "frequency"))
            of_one_antenna = True
            break
    else:
        # The programs that write WAV files put the time and the frequency in the name, and the rate in the header.
        figures = read_figures(path.name, states_its_rate=extension in ("wav", "rf64") and has_time(path.name))
        if extension == "data" and (figures.rate or figures.frequency):
            datatype = "cu8"
        of_one_antenna = bool(_RENAMED_RTL_433.search(path.name))
    like_one_antenna = of_one_antenna and not _OF_AN_ARRAY.search(path.name)
    return Named(datatype or None, figures.rate, figures.frequency, like_one_antenna, figures.doubtful)


def is_datatype(word: str, path: Path) -> bool:
    """Whether a word from the path's extension names a sample type. A real-valued type raises InputError."""
    return word in PACKED or datatypes.lookup(word, f"The extension of {path}") is not None


def report(path: Path, used: Named) -> None:
    """Tell the user, in one line, what was taken from a file's name, and which of its figures were in doubt."""
    parts = []
    if used.datatype and used != Named(datatype=_extension(path)):  # a bare .cs16 speaks for itself
        parts.append(f"datatype {used.datatype}")
    if used.rate:
        parts.append(f"rate {used.rate / 1e3:.12g} kS/s")
    if used.frequency:
        parts.append(f"frequency {used.frequency / 1e6:.12g} MHz")
    sentences = [f"From the name of {path}: {', '.join(parts)}."] if parts else []
    doubtful = read_name(path).doubtful
    if doubtful:
        place = "it" if parts else f"the name of {path}"
        figures = printable(", ".join(doubtful))
        sentences.append(f"Not taken from {place}, as it could mean two things: {figures}. Use --rate and --frequency.")
    if sentences:
        log.info("%s", " ".join(sentences))


def _extension(path: Path) -> str:
    return path.suffix.removeprefix(".").lower()


def _hertz(match: re.Match[str], group: str) -> float | None:
    """The value of a habit's group in Hz, or None if the habit has no such group, or its value is out of range."""
    written = match.groupdict().get(group)
    if written is None:
        return None
    try:
        return units.hertz(written.replace("_", "."), low=1)
    except ValueError:
        return None
