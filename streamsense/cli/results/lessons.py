"""What `calibrate` learnt at one tuning, as it is printed: as text, or as an entry of its JSON."""

import logging
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamsense.diagnosis.alarms import alarm_fields
from streamsense.diagnosis.calibrating import Lesson
from streamsense.diagnosis.spectrum import ranges
from streamsense.pipeline.calibration import BINS, Entry, describe
from streamsense.theory.binomial import Rate

log = logging.getLogger(__name__)

_NOTICEABLE = 3.0  # dB of attenuation
_COUPLED = 0.15  # |rho|
_IMBALANCE = 15.0  # dB between the two loudest antennas


class _Notch(NamedTuple):
    """A range of frequencies in which the spur filter costs up to `loss` dB of sensitivity.

    The ends are in Hz, from the centre if that is not known. If the rate is not known, they are shares of it.
    """

    start: float
    stop: float
    loss: float


def json_entry(lesson: Lesson, pfa: float) -> dict[str, Any]:
    """Give a lesson as plain values, for `calibrate --json`. `pfa` is the false-alarm rate that was asked for."""
    entry = lesson.entry
    return {
        "rate": entry.rate,
        "frequency": entry.frequency,
        "gain": entry.gain,
        "antennas": entry.antennas,
        "one_bit": lesson.one_bit,
        "filter": entry.notches is not None,
        "standing_correlation": _strongest_standing(entry),
        "pfa": pfa,
        "before": alarm_fields(lesson.before),
        "after": alarm_fields(lesson.after),
        "less_sensitive": [notch._asdict() for notch in _notches(entry)],
        "kept": lesson.kept,
        "lines": [{"place": place, "level": round(decibels, 1)} for place, decibels in lesson.lines],
        "floors": entry.floors.levels if entry.floors else None,
    }


def lines(lesson: Lesson, pfa: float) -> Iterator[str]:
    """Yield the lines that describe a lesson. `pfa` is the false-alarm rate that was asked for."""
    entry = lesson.entry
    yield f"Calibrated {describe(entry.tuning)}:"
    if entry.is_lone:
        yield from _floors(lesson)
        yield "  The colour of the noise is stored. With one antenna no false-alarm rate can be promised."
        yield f"  In the capture itself, {lesson.after.hits} of {lesson.after.trials} windows now stand out."
        yield "  Whatever was steadily on the air will read as idle. Calibrate again after any change to the receiver."
        return
    if lesson.kept:
        yield f"  The filter and the standing correlation are kept from {entry.created}."
    if entry.notches is not None:
        yield "  Spur filter: used."
    elif lesson.one_bit:
        yield "  Spur filter: not possible, as the samples are one-bit already."
    else:
        yield "  Spur filter: not needed."

    standing = _strongest_standing(entry)
    if standing:
        yield f"  Standing correlation: subtracted, up to {standing:.3f}."
    else:
        yield "  Standing correlation: none found."

    yield from _floors(lesson)

    yield f"  False alarms on samples that it did not learn from, with Pfa {pfa:g} asked for:"
    yield f"    uncalibrated {_counted(lesson.before)}"
    yield f"    calibrated   {_counted(lesson.after)}"

    notches = _notches(entry)
    if notches:
        yield "  Now less sensitive at:"
    for notch in notches:
        yield f"    {_frequencies(notch, entry)}, by up to {notch.loss:.0f} dB"


def warn_if_doubtful(lesson: Lesson, pfa: float, scanned: bool) -> None:
    """Log a warning if a calibration did not do its job, or may have learnt a transmitter.

    scanned: the lesson is one of a scan's, so a warning says which frequency it is about.
    """
    frequency = lesson.entry.frequency
    where = f"At {frequency / 1e6:.9g} MHz: " if scanned and frequency else ""
    if lesson.entry.is_lone:
        _warn_of_lines(lesson, where)
        return
    if lesson.after.low > pfa:
        log.warning(
            f"{where}Even calibrated, there are more false alarms than asked for. Run `streamsense doctor` to see why."
        )
    standing = _strongest_standing(lesson.entry)
    if standing is not None and standing > _COUPLED:
        log.warning(
            f"{where}The standing correlation is strong. If it is a transmitter and not the receiver, that transmitter "
            "will now read as idle: calibrate again with terminators in place of the antennas."
        )
    elif lesson.on_the_air and not lesson.kept and (standing or lesson.entry.notches):
        log.warning(
            f"{where}Spurs or a standing correlation were learnt with the antennas connected. If that was a "
            "transmitter, it will now read as idle: calibrate on terminators, and then again with --floors."
        )
    if lesson.delayed:
        outcome = "will now read as idle" if lesson.entry.coherence else "will read as occupied"
        log.warning(
            f"{where}The antennas share something at a delay, as they do a transmitter with multipath. It {outcome}. "
            "Calibrate with terminators in place of the antennas, and if it stays, shield the channels."
        )
    if standing and lesson.entry.coherence is None and not lesson.kept:
        log.warning(
            f"{where}The capture has too few snapshots in one piece to measure coherence, so this calibration turns "
            "that guard off. Capture for longer, and without gaps."
        )
    _warn_of_imbalance(lesson, where)


def _warn_of_lines(lesson: Lesson, where: str) -> None:
    """Log a warning if one antenna's calibration has taken strong lines for a part of the noise."""
    if not lesson.lines:
        return
    place, decibels = max(lesson.lines, key=lambda line: line[1])
    entry = lesson.entry
    frequency = f"{place:+.4f} of the rate"
    if entry.rate and entry.frequency:
        frequency = f"{(entry.frequency + place * entry.rate) / 1e6:.4f} MHz"
    log.warning(
        f"{where}There is a steady line at {frequency}, of {decibels:+.0f} dB against the noise. If that is a "
        "transmitter, it will now read as idle. The receiver's own spur stays when the antenna is taken off."
    )


def _warn_of_imbalance(lesson: Lesson, where: str) -> None:
    """Log a warning if new floors make the guards accept one antenna that is far louder than all others."""
    entry = lesson.entry
    if entry.floors is None or not lesson.on_the_air:
        return
    powers = np.nansum(10 ** (np.array(entry.floors.levels[: entry.channels], float) / 10), axis=0)
    second, loudest = np.sort(powers)[-2:]
    excess = 10 * math.log10(loudest / second)
    if excess > _IMBALANCE:
        log.warning(
            f"{where}Antenna {entry.antennas[powers.argmax()]} is {excess:.0f} dB above all others, and that will now "
            "read as idle. Check that it hears no transmitter, and that the others are connected."
        )


def _floors(lesson: Lesson) -> Iterator[str]:
    """Yield the lines about an entry's floors: each antenna's level, or their range over the channels."""
    entry = lesson.entry
    if entry.floors is None:
        yield "  Floors: none. To add them, connect the antennas and run this again with --floors."
        return
    yield "  Floors:" if lesson.on_the_air else f"  Floors, kept from {entry.floors.created}:"
    by_antenna = np.array(entry.floors.levels[: entry.channels], float).T
    for antenna, levels in zip(entry.antennas, by_antenna, strict=True):
        if np.isnan(levels).all():
            yield f"    antenna {antenna}: none"
        elif entry.channels == 1:
            yield f"    antenna {antenna}: {levels[0]:.1f} dBFS"
        else:
            yield f"    antenna {antenna}: {np.nanmin(levels):.1f} to {np.nanmax(levels):.1f} dBFS in a channel"


def _strongest_standing(entry: Entry) -> float | None:
    """Give the largest |rho| that an entry subtracts in any channel, or None if it subtracts nothing."""
    if entry.standing is None:
        return None
    return max(math.hypot(*rho) for channel in entry.standing for rho in channel.rho)


def _notches(entry: Entry) -> list[_Notch]:
    """List the ranges in which the filter of any antenna takes a noticeable part of the signal."""
    deepest = np.zeros(BINS)
    for of_antenna in entry.notches or ():
        for at, depth in of_antenna:
            deepest[at] = max(deepest[at], depth)

    bin_width = 1 / BINS
    centre = 0.0
    if entry.rate:
        bin_width = entry.rate / BINS
        centre = entry.frequency or 0.0
    return [
        _Notch(
            start=centre + (first - 0.5) * bin_width,
            stop=centre + (last + 0.5) * bin_width,
            loss=float(deepest[np.arange(first, last + 1)].max()),
        )
        for first, last in ranges(deepest >= _NOTICEABLE)
    ]


def _frequencies(notch: _Notch, entry: Entry) -> str:
    if not entry.rate:
        return f"{notch.start:+.4f} to {notch.stop:+.4f} of the rate"
    if entry.frequency:
        return f"{notch.start / 1e6:.4f} to {notch.stop / 1e6:.4f} MHz"
    return f"{notch.start / 1e3:+.1f} to {notch.stop / 1e3:+.1f} kHz from the centre"


def _counted(alarms: Rate) -> str:
    interval = f"95% interval {alarms.low:.2g} to {alarms.high:.2g}"
    return f"{alarms.hits} of {alarms.trials} windows: Pfa {alarms.value or 0:.2g} ({interval})"
