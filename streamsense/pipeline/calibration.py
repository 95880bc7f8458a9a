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

FORMAT = "streamsense-calibration"
VERSION = 1
BINS = 1024  # of the spur filter, and its taps; 256 are too few to keep a line out
MAX_DEPTH = 80.0  # dB
MAX_STANDING = 0.35  # |rho| of signs, from coupling about as strong as the noise

_MAX_BYTES = 64 * 10**6
_ROUNDING_HERTZ = 1.0  # by which a receiver's report of one frequency or rate may vary
_ROUNDING_DECIBELS = 0.05  # and of one gain
_ENTRIES_IN_AN_ERROR = 4

_Bin = Annotated[int, Meta(ge=-BINS // 2, lt=BINS // 2)]
_Depth = Annotated[float, Meta(ge=0, le=MAX_DEPTH)]


class Standing(msgspec.Struct, forbid_unknown_fields=True):
    """The correlation that one channel's signs have with no transmitter on.

    snapshots: how many it was measured from.
    rho:       (real, imaginary) for the pairs of antennas (1, 0), (2, 0), (2, 1), (3, 0) and so on.
    """

    snapshots: Annotated[int, Meta(ge=1)]
    rho: list[tuple[float, float]]


class Entry(msgspec.Struct, forbid_unknown_fields=True):
    """One tuning's calibration, as the file holds it.

    antennas: the source's antennas that it covers.
    notches:  for each of those, a list of (bin, dB of attenuation). A bin is rate / BINS wide, and 0 is the centre.
              It is None if no filter is used.
    standing: the correlation to subtract in each channel, or None if there is none.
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
        """Raise ValueError if the fields do not fit each other. When a file is read, msgspec adds where it was."""
        antennas = len(self.antennas)
        all_different = len(set(self.antennas)) == antennas
        notches_fit = self.notches is None or len(self.notches) == antennas
        if not all_different or not notches_fit:
            raise ValueError("it must have one list of notches for each of its different antennas")
        if self.standing is None:
            return
        if len(self.standing) != self.channels:
            raise ValueError("it must have one standing correlation for each channel")
        pairs = math.comb(antennas, 2)
        for channel in self.standing:
            small_enough = all(math.hypot(*rho) <= MAX_STANDING for rho in channel.rho)
            if len(channel.rho) != pairs or not small_enough:
                raise ValueError(f"a standing correlation must have a value up to {MAX_STANDING} for each pair")

    @property
    def tuning(self) -> Tuning:
        """The tuning that the entry was made at."""
        return Tuning(self.rate, self.frequency, self.gain)

    def is_like(self, other: "Entry") -> bool:
        """Say whether two entries serve the same tuning, channels and some antenna, so that one replaces the other."""
        share_an_antenna = not set(self.antennas).isdisjoint(other.antennas)
        return same_tuning(self.tuning, other.tuning) and self.channels == other.channels and share_an_antenna


class _File(msgspec.Struct):
    format: Literal["streamsense-calibration"]
    version: int
    entries: list[Entry]


@dataclass(frozen=True, eq=False)
class Correction:
    """What a calibration does to one setup's antennas. The default does nothing.

    gains:     the spur filter's amplitudes, (antennas, BINS), in the order of an FFT.
    standing:  the correlation to subtract, complex, (channels, antennas, antennas).
    snapshots: how many of each channel's snapshots that correlation was measured from.
    missing:   there is a calibration, but it has no entry for this tuning.
    floors:    each antenna's noise power as a share of full scale, (channels, antennas), or NaN where there is none.
               If the band is split, a last row holds the floors of its centre.
    coherence: each pair's score from the receiver's own coupling, symmetric, (channels, antennas, antennas).
    """

    gains: np.ndarray | None = None
    standing: np.ndarray | None = None
    snapshots: int = 0
    missing: bool = False
    floors: np.ndarray | None = None
    coherence: np.ndarray | None = None


def load(path: Path) -> list[Entry]:
    """Read a calibration file's entries. Raise InputError if it is not a calibration that this version can use."""
    text = read_text(path, _MAX_BYTES)
    try:
        content = msgspec.json.decode(text)
        _check_version(path, content)
        return msgspec.convert(content, _File, strict=False).entries
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a usable calibration ({error!s:.200}). Make a new one with `streamsense calibrate`."
        ) from None


def save(path: Path, entries: list[Entry]) -> None:
    """Write a calibration file atomically, with one entry a line."""
    lines = b",\n".join(map(msgspec.json.encode, entries))
    replace_atomically(path, b'{"format":"%b","version":%d,"entries":[\n%b\n]}\n' % (FORMAT.encode(), VERSION, lines))


def same_tuning(a: Tuning, b: Tuning) -> bool:
    """Say whether two tunings are the same, to within a receiver's rounding. Unknown matches only unknown."""
    return (
        _close(a.frequency, b.frequency, _ROUNDING_HERTZ)
        and _close(a.rate, b.rate, _ROUNDING_HERTZ)
        and _close(a.gain, b.gain, _ROUNDING_DECIBELS)
    )


def find(entries: list[Entry], tuning: Tuning, use: tuple[int, ...], channels: int = 1) -> Entry | None:
    """Give the entry for a tuning that covers the antennas `use`, or None if there is not exactly one.

    Recordings seldom say their gain, so a gain that is unknown matches any, if that leaves no choice.
    """
    fitting = [entry for entry in entries if entry.channels == channels and set(use) <= set(entry.antennas)]
    found = [entry for entry in fitting if same_tuning(entry.tuning, tuning)]
    if not found and tuning.gain is None:
        found = [entry for entry in fitting if same_tuning(Tuning(entry.rate, entry.frequency), tuning)]
    return found[0] if len(found) == 1 else None


def correction(entry: Entry, use: tuple[int, ...]) -> Correction:
    """Give what an entry does to the source's antennas `use`, in that order. The entry must cover them."""
    rows = [entry.antennas.index(antenna) for antenna in use]
    gains = None
    if entry.notches is not None:
        gains = np.array([_gains(entry.notches[row]) for row in rows])
    if entry.standing is None:
        return Correction(gains)
    matrices = _correlation_matrices(entry.standing, len(entry.antennas))
    snapshots = min(channel.snapshots for channel in entry.standing)
    return Correction(gains, matrices[:, rows][:, :, rows], snapshots)


def describe(tuning: Tuning) -> str:
    """Give what is known of a tuning in words, such as "frequency 433920000 Hz, rate 1000000 S/s"."""
    quantities = [("frequency", tuning.frequency, "Hz"), ("rate", tuning.rate, "S/s"), ("gain", tuning.gain, "dB")]
    known = [f"{name} {value:.12g} {unit}" for name, value, unit in quantities if value is not None]
    return ", ".join(known) if known else "no tuning"


def no_entry(path: object, entries: list[Entry], tuning: Tuning, use: tuple[int, ...], channels: int) -> str:
    """Give the message for a calibration that has no entry for a tuning: what it has instead, and the cure."""
    wanted = _describe_purpose(tuning, channels, list(use))
    held = [_describe_purpose(entry.tuning, entry.channels, entry.antennas) for entry in entries[:_ENTRIES_IN_AN_ERROR]]
    listed = "; ".join(held) if held else "nothing"
    return (
        f"{path} has no entry for {wanted}; it has {listed}. "
        "Add one with `streamsense calibrate`, or give --frequency and --rate if the source does not say them."
    )


def _describe_purpose(tuning: Tuning, channels: int, antennas: list[int]) -> str:
    return f"{describe(tuning)}, --channels {channels}, antennas {antennas}"


def _check_version(path: Path, content: object) -> None:
    """Raise InputError if the decoded file is a calibration of another version. Other faults are left to msgspec."""
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        return
    version = content.get("version")
    if version not in (VERSION, str(VERSION), None):
        raise InputError(f"{path} has version {version!r:.20}, not {VERSION}. Upgrade streamsense.")


def _close(a: float | None, b: float | None, tolerance: float) -> bool:
    if a is None or b is None:
        return a is b
    return abs(a - b) <= tolerance


def _gains(notches: list[tuple[int, float]]) -> np.ndarray:
    """Give the amplitudes of one antenna's filter, (BINS,), in the order of an FFT."""
    gains = np.ones(BINS)
    for at, depth in notches:
        gains[at] = 10 ** (-depth / 20)
    return gains


def _correlation_matrices(standing: list[Standing], antennas: int) -> np.ndarray:
    """Unpack each channel's pairs into a Hermitian matrix with a zero diagonal, (channels, antennas, antennas)."""
    rows, columns = np.tril_indices(antennas, -1)
    below = np.zeros((len(standing), antennas, antennas), complex)
    real_and_imaginary = np.array([channel.rho for channel in standing])
    below[:, rows, columns] = real_and_imaginary @ [1, 1j]
    return below + below.conj().transpose(0, 2, 1)
