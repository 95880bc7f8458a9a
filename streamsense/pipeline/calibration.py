"""The calibration file: for each tuning, the spectral lines to press down and the correlation to subtract."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.files import read_text, replace_atomically
from streamsense.settings import MAX_ANTENNAS, MAX_CHANNELS

FORMAT, VERSION = "streamsense-calibration", 1
BINS = 1024  # of the spur filter, and its taps; 256 are too few to keep a line out
MAX_DEPTH = 80.0  # dB
MAX_STANDING = 0.35  # |rho| of signs, from coupling about as strong as the noise
_MAX_BYTES = 64 * 10**6

_Bin = Annotated[int, Meta(ge=-BINS // 2, lt=BINS // 2)]
_Depth = Annotated[float, Meta(ge=0, le=MAX_DEPTH)]


class Standing(msgspec.Struct, forbid_unknown_fields=True):
    """rho as (real, imaginary) for the pairs (1, 0), (2, 0), (2, 1), (3, 0)... and the snapshots that it came from."""

    snapshots: Annotated[int, Meta(ge=1)]
    rho: list[tuple[float, float]]


class Entry(msgspec.Struct, forbid_unknown_fields=True):
    """One tuning's calibration.

    antennas: the source's antennas that it covers.
    notches:  for each of those, (bin, dB of attenuation); a bin is rate / BINS wide, and 0 is the centre.
    standing: for each channel.
    """

    frequency: float | None
    rate: float | None
    gain: float | None
    channels: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)]
    antennas: Annotated[list[int], Meta(min_length=2, max_length=MAX_ANTENNAS)]
    created: str
    notches: list[list[tuple[_Bin, _Depth]]] | None
    standing: list[Standing] | None

    def __post_init__(self) -> None:
        m = len(self.antennas)
        if len(set(self.antennas)) < m or (self.notches is not None and len(self.notches) != m):
            raise ValueError("it must have one list of notches for each of its different antennas")
        if self.standing is not None and len(self.standing) != self.channels:
            raise ValueError("it must have one standing correlation for each channel")
        for each in self.standing or ():
            if len(each.rho) != m * (m - 1) // 2 or not all(math.hypot(*rho) <= MAX_STANDING for rho in each.rho):
                raise ValueError(f"a standing correlation must have a value up to {MAX_STANDING} for each pair")

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.rate, self.frequency, self.gain)

    def is_like(self, other: "Entry") -> bool:
        """Whether a new one takes its place."""
        shared = set(self.antennas) & set(other.antennas)
        return same_tuning(self.tuning, other.tuning) and self.channels == other.channels and bool(shared)


class _File(msgspec.Struct):
    format: Literal["streamsense-calibration"]
    version: int
    entries: list[Entry]


@dataclass(frozen=True, eq=False)
class Correction:
    """What a calibration does to one setup's antennas.

    gains:    (antennas, BINS) amplitudes, in the order of an FFT.
    standing: complex, (channels, antennas, antennas), from that many `snapshots` of each.
    missing:  there is a calibration, but not for this tuning.
    """

    gains: np.ndarray | None = None
    standing: np.ndarray | None = None
    snapshots: int = 0
    missing: bool = False


def load(path: Path) -> list[Entry]:
    text, cure = read_text(path, _MAX_BYTES), "Make a new one with `streamsense calibrate`."
    try:
        head = msgspec.json.decode(text)
        if (
            isinstance(head, dict)
            and head.get("format") == FORMAT
            and head.get("version") not in (VERSION, str(VERSION), None)
        ):
            raise InputError(f"{path} has version {head['version']!r:.20}, not {VERSION}. Upgrade streamsense.")
        return msgspec.convert(head, _File, strict=False).entries
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a usable calibration ({str(error)[:200]}). {cure}") from None


def save(path: Path, entries: list[Entry]) -> None:
    """One entry a line."""
    lines = b",\n".join(map(msgspec.json.encode, entries))
    replace_atomically(path, b'{"format":"%b","version":%d,"entries":[\n%b\n]}\n' % (FORMAT.encode(), VERSION, lines))


def same_tuning(a: Tuning, b: Tuning) -> bool:
    """To within a receiver's rounding."""
    values = (a.frequency, b.frequency, 1.0), (a.rate, b.rate, 1.0), (a.gain, b.gain, 0.05)
    return all(x is y if x is None or y is None else abs(x - y) <= close for x, y, close in values)


def find(entries: list[Entry], tuning: Tuning, use: tuple[int, ...], channels: int = 1) -> Entry | None:
    """Recordings seldom say their gain, so one that is unknown matches, if that leaves no choice."""
    fitting = [entry for entry in entries if entry.channels == channels and set(use) <= set(entry.antennas)]
    found = [entry for entry in fitting if same_tuning(entry.tuning, tuning)]
    if not found and tuning.gain is None:
        found = [entry for entry in fitting if same_tuning(Tuning(entry.rate, entry.frequency), tuning)]
    return found[0] if len(found) == 1 else None


def correction(entry: Entry, use: tuple[int, ...]) -> Correction:
    rows, m = [entry.antennas.index(antenna) for antenna in use], len(entry.antennas)
    gains = standing = None
    if entry.notches is not None:
        gains = np.ones((len(use), BINS))
        for gain, row in zip(gains, rows, strict=True):
            for at, depth in entry.notches[row]:
                gain[at] = 10 ** (-depth / 20)
    if entry.standing is None:
        return Correction(gains)
    below = np.zeros((entry.channels, m, m), complex)
    below[:, *np.tril_indices(m, -1)] = np.array([each.rho for each in entry.standing]) @ [1, 1j]
    standing = (below + below.conj().transpose(0, 2, 1))[:, rows][:, :, rows]
    return Correction(gains, standing, min(each.snapshots for each in entry.standing))


def describe(tuning: Tuning) -> str:
    values = ("frequency", tuning.frequency, "Hz"), ("rate", tuning.rate, "S/s"), ("gain", tuning.gain, "dB")
    return ", ".join(f"{name} {value:.12g} {unit}" for name, value, unit in values if value is not None) or "no tuning"


def no_entry(path: object, entries: list[Entry], tuning: Tuning, use: tuple[int, ...], channels: int) -> str:
    held = (
        "; ".join(f"{describe(e.tuning)}, --channels {e.channels}, antennas {e.antennas}" for e in entries[:4])
        or "nothing"
    )
    return (
        f"{path} has no entry for {describe(tuning)}, --channels {channels}, antennas {list(use)}; it has {held}. "
        "Add one with `streamsense calibrate`, or give --frequency and --rate if the source does not say them."
    )
