"""The calibration file: for each tuning, the lines to press down, the correlation to subtract and the floors.

An entry for one antenna has the floors and the colour of the noise.
"""

import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from streamsense.blocks import Tuning
from streamsense.channel_plan import Reach
from streamsense.errors import InputError
from streamsense.files import read_text, replace_atomically
from streamsense.onebit.own_lags import LAGS
from streamsense.settings import MAX_ANTENNAS, MAX_CHANNELS

FORMAT = "streamsense-calibration"
VERSION = 3  # which added `colours`, and entries of one antenna. Version 2 added `coherence`, `floors` and `ranges`.
BINS = 1024  # of the spur filter, and its taps; 256 are too few to keep a line out
MAX_DEPTH = 80.0  # dB
MAX_STANDING = 0.35  # |rho| of signs, from coupling about as strong as the noise

_MAX_BYTES = 64 * 10**6
_ROUNDING_HERTZ = 1.0  # by which a receiver's report of one frequency or rate may vary
_ROUNDING_DECIBELS = 0.05  # and of one gain
_ENTRIES_IN_AN_ERROR = 4
_RANGES_IN_AN_ERROR = 4
_MAX_LEVEL = 1000.0  # dB either side of full scale, which is beyond the power of any float32
_MAX_SCORE = 6.0  # of coherence, at which the guard caps each bin
_MAX_CORRELATION = 1.5  # a measured one can pass 1 by a little

Parts = int | tuple[Reach, ...]  # that a band is cut into: a number of equal channels, or the ranges of a plan

_Bin = Annotated[int, Meta(ge=-BINS // 2, lt=BINS // 2)]
_Depth = Annotated[float, Meta(ge=0, le=MAX_DEPTH)]
_Level = Annotated[float, Meta(ge=-_MAX_LEVEL, le=_MAX_LEVEL)]
_Score = Annotated[float, Meta(ge=0, le=_MAX_SCORE)]
_Correlation = Annotated[float, Meta(ge=-_MAX_CORRELATION, le=_MAX_CORRELATION)]


class Standing(msgspec.Struct, forbid_unknown_fields=True):
    """The correlation that one channel's signs have with no transmitter on.

    snapshots: how many it was measured from.
    rho:       (real, imaginary) for the pairs of antennas (1, 0), (2, 0), (2, 1), (3, 0) and so on.
    """

    snapshots: Annotated[int, Meta(ge=1)]
    rho: list[tuple[float, float]]


class Colour(msgspec.Struct, forbid_unknown_fields=True):
    """The autocorrelation that one antenna's signs have in an empty channel.

    snapshots: how many it was measured from.
    lags:      (real, imaginary) at lags 1, 2 and so on.
    offset:    (I, Q); the mean of the whole band's signs.
    wander:    the variance of that mean from window to window, times the snapshots in a window. White noise has 2.
    """

    snapshots: Annotated[int, Meta(ge=1, le=2**62)]
    lags: Annotated[list[tuple[_Correlation, _Correlation]], Meta(min_length=LAGS, max_length=LAGS)]
    offset: tuple[_Correlation, _Correlation]
    wander: Annotated[float, Meta(ge=0)]


class Floors(msgspec.Struct, forbid_unknown_fields=True):
    """The noise that each antenna receives from an empty channel, behind the entry's filter.

    sample_type: NumPy's name for the type of I and Q that they were measured in, such as "int16".
    levels:      dBFS, or None where there is none. There is a row for each channel, with a value for each of the
                 entry's antennas. If the band is split, a last row is for the offset at its centre.
    """

    created: str
    sample_type: Annotated[str, Meta(pattern=r"^[a-z0-9]{1,16}\Z")]
    levels: list[list[_Level | None]]


class Entry(msgspec.Struct, forbid_unknown_fields=True):
    """One tuning's calibration, as the file holds it.

    antennas:  the source's antennas that it covers.
    notches:   for each of those, a list of (bin, dB of attenuation). A bin is rate / BINS wide, and 0 is the centre.
               It is None if no filter is used.
    standing:  the correlation to subtract in each channel, or None if there is none.
    coherence: each channel's scores from the same coupling, for the pairs in the order of `Standing.rho`, or None.
    floors:    None unless they were asked for.
    ranges:    each channel's edges in Hz, if they are the ranges of a plan. None means equal parts of the band.
    colours:   each channel's, if the entry is for one antenna by itself. Such an entry serves no array, and an array's
               does not serve one antenna.
    """

    frequency: float | None
    rate: float | None
    gain: float | None
    channels: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)]
    antennas: Annotated[list[int], Meta(min_length=1, max_length=MAX_ANTENNAS)]
    created: str
    notches: list[list[tuple[_Bin, _Depth]]] | None
    standing: list[Standing] | None
    coherence: list[list[_Score]] | None = None
    floors: Floors | None = None
    ranges: list[tuple[float, float]] | None = None
    colours: list[Colour] | None = None

    def __post_init__(self) -> None:
        """Raise ValueError if the fields do not fit each other. When a file is read, msgspec adds where it was."""
        antennas = len(self.antennas)
        all_different = len(set(self.antennas)) == antennas
        notches_fit = self.notches is None or len(self.notches) == antennas
        if not all_different or not notches_fit:
            raise ValueError("it must have one list of notches for each of its different antennas")
        if self.ranges is not None and len(self.ranges) != self.channels:
            raise ValueError("it must have one range for each channel")
        if self.colours is not None and len(self.colours) != self.channels:
            raise ValueError("it must have one colour for each channel")
        if self.is_lone and (self.notches or self.standing or self.coherence):
            raise ValueError("with one antenna it can have no notches, standing correlation or coherence")
        if self.colours is not None and not self.is_lone:
            raise ValueError("it can have colours only if it has one antenna")
        rows = floor_rows(self.parts)
        if self.floors is not None and not _has_shape(self.floors.levels, rows, antennas):
            raise ValueError(f"its floors must be {rows} by {antennas} levels")
        pairs = math.comb(antennas, 2)
        if self.coherence is not None and not _has_shape(self.coherence, self.channels, pairs):
            raise ValueError("its coherence must have a score for each channel and pair")
        if self.standing is None:
            return
        if len(self.standing) != self.channels:
            raise ValueError("it must have one standing correlation for each channel")
        for channel in self.standing:
            small_enough = all(math.hypot(*rho) <= MAX_STANDING for rho in channel.rho)
            if len(channel.rho) != pairs or not small_enough:
                raise ValueError(f"a standing correlation must have a value up to {MAX_STANDING} for each pair")

    @property
    def is_lone(self) -> bool:
        """Whether it is for one antenna by itself."""
        return len(self.antennas) == 1

    @property
    def tuning(self) -> Tuning:
        """The tuning that the entry was made at."""
        return Tuning(self.rate, self.frequency, self.gain)

    @property
    def parts(self) -> Parts:
        """What the band was cut into."""
        return self.channels if self.ranges is None else tuple(Reach(*edges) for edges in self.ranges)

    def rows_of(self, parts: Parts) -> list[int] | None:
        """Give the place of each of those parts among the entry's channels, or None if it lacks any."""
        own = self.parts
        if isinstance(own, int) or isinstance(parts, int):
            return list(range(self.channels)) if own == parts else None
        rows = []
        for place, wanted in enumerate(parts):
            from_its_own_place = itertools.chain(range(place, len(own)), range(min(place, len(own))))
            row = next((row for row in from_its_own_place if _same_range(own[row], wanted)), None)
            if row is None:
                return None
            rows.append(row)
        return rows

    def is_like(self, other: "Entry") -> bool:
        """Say whether two entries serve the same tuning, channels and some antenna, so that one replaces the other."""
        share_an_antenna = not set(self.antennas).isdisjoint(other.antennas)
        same_purpose = (self.parts, self.is_lone) == (other.parts, other.is_lone)
        return same_tuning(self.tuning, other.tuning) and same_purpose and share_an_antenna

    def covers(self, use: tuple[int, ...]) -> bool:
        """Say whether it serves a test of those antennas."""
        return set(use) <= set(self.antennas) and self.is_lone == (len(use) == 1)


class _File(msgspec.Struct):
    format: Literal["streamsense-calibration"]
    version: int
    entries: list[Entry]


@dataclass(frozen=True, eq=False)
class Correction:
    """What a calibration does to one setup's antennas and channels. The default does nothing.

    gains:           the spur filter's amplitudes, (antennas, BINS), in the order of an FFT.
    standing:        the correlation to subtract, complex, (channels, antennas, antennas).
    lengths:         how many of each channel's snapshots that correlation was measured from.
    missing:         there is a calibration, but it has no entry for this tuning.
    floors:          each antenna's noise power as a share of full scale, (channels, antennas), or NaN where there is
                     none. If the band is split, a last row holds the floors of its centre.
    coherence:       each pair's score from the receiver's own coupling, symmetric, (channels, antennas, antennas).
    floors_type:     NumPy's name for the type of sample that the floors were measured in.
    floors_withheld: why floors that the calibration holds do not apply, with the cure, or None.
    colours:         with one antenna, that of each channel's noise.
    """

    gains: np.ndarray | None = None
    standing: np.ndarray | None = None
    lengths: tuple[int, ...] = ()
    missing: bool = False
    floors: np.ndarray | None = None
    coherence: np.ndarray | None = None
    floors_type: str | None = None
    floors_withheld: str | None = None
    colours: tuple[Colour, ...] | None = None

    @property
    def lacks_coherence(self) -> bool:
        """Whether the antennas are coupled, which makes them coherent too, by an amount that is not known."""
        return self.standing is not None and self.coherence is None

    @property
    def snapshots(self) -> int:
        """The fewest snapshots that any channel's standing correlation was measured from."""
        return min(self.lengths, default=0)

    def of_channels(self, places: list[int]) -> "Correction":
        """Give the correction of the channels at those places, in that order."""
        chosen = self
        if self.standing is not None:
            lengths = tuple(self.lengths[place] for place in places)
            chosen = replace(chosen, standing=self.standing[places], lengths=lengths)
        if self.colours is not None:
            chosen = replace(chosen, colours=tuple(self.colours[place] for place in places))
        if self.coherence is not None:
            chosen = replace(chosen, coherence=self.coherence[places])
        if self.floors is not None and len(self.floors) > 1:
            chosen = replace(chosen, floors=self.floors[[*places, -1]])
        return chosen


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


def find(entries: list[Entry], tuning: Tuning, use: tuple[int, ...], parts: Parts = 1) -> Entry | None:
    """Give the entry for a tuning that covers the antennas `use`, or None if there is not exactly one.

    Recordings seldom say their gain, so a gain that is unknown matches any, if that leaves no choice. Where
    the entries of several plans have all the ranges, the newest serves.
    """
    in_band = [entry for entry in entries if _same_band(entry.tuning, tuning)]
    fitting = [entry for entry in in_band if entry.rows_of(parts) and entry.covers(use)]
    found = [entry for entry in fitting if same_tuning(entry.tuning, _at_recorded_gain(tuning))]
    if not found:
        found = [entry for entry in fitting if same_tuning(entry.tuning, tuning)]
    if not found and tuning.gain is None:
        found = fitting
    if not isinstance(parts, int) and all(same_tuning(entry.tuning, found[0].tuning) for entry in found):
        found = found[-1:]
    return found[0] if len(found) == 1 else None


def correction(entry: Entry, use: tuple[int, ...], parts: Parts | None = None) -> Correction:
    """Give what an entry does to the source's antennas `use` in those parts, or all. The entry must cover both."""
    rows = [entry.antennas.index(antenna) for antenna in use]
    found = Correction()
    if entry.notches is not None:
        found = replace(found, gains=np.array([_gains(entry.notches[row]) for row in rows]))
    if entry.standing is not None:
        rho = np.array([channel.rho for channel in entry.standing]) @ [1, 1j]
        lengths = tuple(channel.snapshots for channel in entry.standing)
        found = replace(found, standing=_matrices(rho, len(entry.antennas), rows), lengths=lengths)
    if entry.coherence is not None:
        found = replace(found, coherence=_matrices(np.array(entry.coherence), len(entry.antennas), rows))
    if entry.colours is not None:
        found = replace(found, colours=tuple(entry.colours))
    if entry.floors is not None:
        decibels = np.array(entry.floors.levels, float)[:, rows]  # None becomes NaN
        if not np.isnan(decibels).all():
            found = replace(found, floors=10 ** (decibels / 10), floors_type=entry.floors.sample_type)
    channels = entry.rows_of(parts or entry.parts)
    assert channels is not None
    return found.of_channels(channels)


def correction_for(entries: list[Entry], tuning: Tuning, use: tuple[int, ...], parts: Parts) -> Correction:
    """Give what a calibration does to the antennas `use` at a tuning. Floors hold only at the gain of their entry."""
    entry = find(entries, tuning, use, parts)
    if entry is None:
        return Correction(missing=True)
    found = correction(entry, use, parts)
    of_its_kind = [each for each in entries if each.is_lone == entry.is_lone]
    with_floors = [each for each in of_its_kind if each.floors is not None and _same_band(each.tuning, tuning)]
    if not with_floors:
        return found
    if tuning.automatic_gain:
        why = "the receiver sets its own gain. Give it a fixed one with --gain."
    elif found.floors is None:
        other = with_floors[0]
        why = (
            f"they are for {_describe_purpose(other.tuning, other.parts, _antennas_with_floors(other))}. "
            "Run `streamsense calibrate --floors` with the settings in use."
        )
    elif same_tuning(entry.tuning, tuning) or same_tuning(entry.tuning, _at_recorded_gain(tuning)):
        return found
    elif tuning.recorded_gain is None:
        why = (
            f"they were measured at a gain of {entry.gain:g} dB, and this source does not state its gain. "
            f"If it was recorded at that gain, give --gain {entry.gain:g}. "
            "Otherwise run `streamsense calibrate --floors` on a source like this one."
        )
    else:
        why = (
            f"they were measured at a gain of {entry.gain:g} dB, and this was recorded at {tuning.recorded_gain:g} dB. "
            "Run `streamsense calibrate --floors` on a source like this one."
        )
    return replace(found, floors=None, floors_type=None, floors_withheld=why)


def _at_recorded_gain(tuning: Tuning) -> Tuning:
    """Give the tuning that the receiver had, where a recording only notes its gain."""
    return tuning if tuning.gain is not None else replace(tuning, gain=tuning.recorded_gain)


def floor_rows(parts: Parts) -> int:
    """Give how many rows of floors go with those parts: one for each and, if the band is split, one for its centre."""
    if isinstance(parts, int):
        return parts + 1 if parts > 1 else 1
    return len(parts) + 1


def describe(tuning: Tuning) -> str:
    """Give what is known of a tuning in words, such as "frequency 433920000 Hz, rate 1000000 S/s"."""
    quantities = [("frequency", tuning.frequency, "Hz"), ("rate", tuning.rate, "S/s"), ("gain", tuning.gain, "dB")]
    known = [f"{name} {value:.12g} {unit}" for name, value, unit in quantities if value is not None]
    return ", ".join(known) if known else "no tuning"


def no_entry(path: object, entries: list[Entry], tuning: Tuning, use: tuple[int, ...], parts: Parts) -> str:
    """Give the message for a calibration that has no entry for a tuning: what it has instead, and the cure."""
    wanted = _describe_purpose(tuning, parts, list(use))
    held = [_describe_purpose(entry.tuning, entry.parts, entry.antennas) for entry in entries[:_ENTRIES_IN_AN_ERROR]]
    listed = "; ".join(held) if held else "nothing"
    return (
        f"{path} has no entry for {wanted}; it has {listed}. "
        "Add one with `streamsense calibrate`, or give --frequency and --rate if the source does not say them."
    )


def _describe_purpose(tuning: Tuning, parts: Parts, antennas: list[int]) -> str:
    channels = str(parts)
    if not isinstance(parts, int):
        named = [f"{each.low:.12g}:{each.high:.12g}" for each in parts[:_RANGES_IN_AN_ERROR]]
        if len(parts) > _RANGES_IN_AN_ERROR:
            named.append(f"{len(parts) - _RANGES_IN_AN_ERROR} more")
        channels = f"plan ({', '.join(named)})"
    return f"{describe(tuning)}, --channels {channels}, antennas {antennas}"


def _same_range(a: Reach, b: Reach) -> bool:
    return _close(a.low, b.low, _ROUNDING_HERTZ) and _close(a.high, b.high, _ROUNDING_HERTZ)


def _check_version(path: Path, content: object) -> None:
    """Raise InputError if the decoded file is a calibration of an unknown version. Other faults are left to msgspec."""
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        return
    version = content.get("version")
    known = range(1, VERSION + 1)
    if version not in (*known, *map(str, known), None):
        raise InputError(f"{path} has version {version!r:.20}, not 1 to {VERSION}. Upgrade streamsense.")


def _has_shape(table: list[list[Any]], rows: int, columns: int) -> bool:
    return len(table) == rows and all(len(row) == columns for row in table)


def _same_band(a: Tuning, b: Tuning) -> bool:
    """Say whether two tunings are the same but for their gains."""
    return same_tuning(replace(a, gain=None), replace(b, gain=None))


def _antennas_with_floors(entry: Entry) -> list[int]:
    if entry.floors is None:
        return []
    lacking = np.isnan(np.array(entry.floors.levels, float)).all(axis=0)
    return [antenna for antenna, lacks in zip(entry.antennas, lacking, strict=True) if not lacks]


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


def _matrices(pairs: np.ndarray, antennas: int, chosen: list[int]) -> np.ndarray:
    """Unpack values for each pair of antennas, (channels, pairs), into Hermitian matrices with a zero diagonal.

    Only the rows and columns `chosen` are given, so the result is (channels, chosen, chosen).
    """
    rows, columns = np.tril_indices(antennas, -1)
    below = np.zeros((len(pairs), antennas, antennas), pairs.dtype)
    below[:, rows, columns] = pairs
    whole = below + below.conj().transpose(0, 2, 1)
    return whole[:, chosen][:, :, chosen]
