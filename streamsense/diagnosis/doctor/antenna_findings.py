"""The findings about single antennas: broken streams, poor levels, and noise that is not white."""

import math
from collections.abc import Iterator

import numpy as np

from streamsense.diagnosis.doctor.antennas import Antenna
from streamsense.diagnosis.doctor.exam import Exam
from streamsense.diagnosis.doctor.finding import NOTE, ONE_SENSOR_EACH, PROBLEM, WARNING, Finding
from streamsense.diagnosis.doctor.words import capped, named
from streamsense.settings import MIN_ANTENNAS

_OFFSET = 0.05  # sigmas of the noise
_LARGE_OFFSET = 0.5
_OFFSET_ERRORS = 5  # standard errors of its measurement, by which an offset must exceed _OFFSET
_WIDTH = 0.85  # of the band
_ZEROS = 0.02  # of the values
_CLIPPED = 0.001  # of the values
# dB. A sample with I and Q at the rail has twice the rail's power, and the pulse guard wants 100 times the noise's.
_HEADROOM = 17.0
_WEAK = 15.0  # dB below the usual level
_USUAL_QUANTILE = 0.75  # of the antennas' levels, so that most of them may be weak
_ECHO = 4  # snapshots of delay that a long cable or an echo may explain


def faults(exam: Exam) -> Iterator[Finding]:
    """Yield the findings about streams that are broken, duplicated or out of step."""
    yield from _bad_samples(exam)
    yield from _stuck(exam)
    yield from _duplicates(exam)
    yield from _misaligned(exam)


def levels(exam: Exam, sound: list[Antenna]) -> Iterator[Finding]:
    """Yield the findings about those of the tested antennas that are too weak or too loud."""
    yield from _weak(sound)
    yield from _clipping(exam, sound)
    yield from _headroom(exam, sound)


def noise(exam: Exam, sound: list[Antenna]) -> Iterator[Finding]:
    """Yield the findings about the tested antennas that `--noise measured` allows for and the paper's test does not."""
    yield from _offset(exam, sound)
    yield from _colour(exam, sound)
    yield from _zeros(exam, sound)


def _bad_samples(exam: Exam) -> Iterator[Finding]:
    counts = {each.antenna: each.bad_samples for each in exam.antennas if each.bad_samples}
    if counts:
        message = (
            f"NaN or infinite samples on {named(counts)}, in up to {max(counts.values())} of {exam.snapshots} "
            "snapshots. A window that holds one is unknown."
        )
        cure = "Check --datatype, and whatever wrote the samples."
        yield Finding("bad_samples", PROBLEM, list(counts), message, cure)


def _stuck(exam: Exam) -> Iterator[Finding]:
    constant = [each.antenna for each in exam.antennas if each.stuck and each.offset is None]
    if constant:
        message = f"Nothing comes from {named(constant)}: every sample is the same."
        cure = "Check that the channel is switched on, its gain, and --antennas."
        yield Finding("stuck", PROBLEM, constant, message, cure + _leave_out(exam, constant))

    faint = [each.antenna for each in exam.antennas if each.stuck and each.offset is not None]
    if faint:
        message = (
            f"The signs hardly change on {named(faint)}, so the test is blind there: "
            "the noise is below the offset or one step."
        )
        cure = (
            "Raise the gain, turn on the receiver's DC correction, and check --datatype. "
            "If a carrier is at the centre, tune a little aside."
        )
        yield Finding("stuck", PROBLEM, faint, message, cure + _leave_out(exam, faint))


def _duplicates(exam: Exam) -> Iterator[Finding]:
    originals = {each.antenna: each.copy_of for each in exam.antennas if each.copy_of is not None}
    if originals:
        antennas = list(originals)
        repeats = capped(f"{antenna} repeats {original}" for antenna, original in originals.items())
        message = f"A duplicated stream on {named(antennas)} ({repeats}), which makes every window occupied."
        cure = "Check the channel list, and how the streams were joined."
        yield Finding("duplicate", PROBLEM, antennas, message, cure + _leave_out(exam, antennas))


def _misaligned(exam: Exam) -> Iterator[Finding]:
    delays = {each.antenna: each.delay for each in exam.antennas if each.delay}
    if not delays:
        return
    antennas = list(delays)
    lags = capped(f"{antenna} is {_early_or_late(delay)}" for antenna, delay in delays.items())
    message = (
        f"The samples are out of step on {named(antennas)} (in snapshots: {lags}), "
        "so a wideband signal can read as idle."
    )
    severity = PROBLEM
    if all(abs(delay) <= _ECHO for delay in delays.values()):
        severity = WARNING
        message += " So little may also be a long cable or an echo."
    cure = "Start all channels on one clock and trigger, or shift the streams."
    if exam.stacked:
        cure += f" Receivers that share no clock slip again, and are useless as an array. If so: {ONE_SENSOR_EACH}"
    yield Finding("misaligned", severity, antennas, message, cure + _leave_out(exam, antennas))


def _early_or_late(delay: int) -> str:
    return f"{delay} late" if delay > 0 else f"{-delay} early"


def _leave_out(exam: Exam, faulty: list[int]) -> str:
    """Give the end of a cure, which says how to go on without the faulty antennas. It is empty if too few are left."""
    rest = [str(antenna) for antenna in exam.tested if antenna not in faulty]
    if len(rest) < MIN_ANTENNAS:
        return ""
    return f" Until then: --use-antennas {','.join(rest)}"


def _weak(sound: list[Antenna]) -> Iterator[Finding]:
    decibels = {each.antenna: each.level for each in sound if each.level is not None}
    if not decibels:
        return
    usual = np.quantile(list(decibels.values()), _USUAL_QUANTILE, method="higher")
    weak = [antenna for antenna, level in decibels.items() if level < usual - _WEAK]
    if weak:
        message = f"The level on {named(weak)} is up to {usual - min(decibels.values()):.0f} dB below the others'."
        cure = "Check the cable, the amplifier's power and the channel's gain."
        yield Finding("weak", WARNING, weak, message, cure)


def _clipping(exam: Exam, sound: list[Antenna]) -> Iterator[Finding]:
    shares = {each.antenna: each.clipped for each in sound if each.clipped and _clips(each)}
    if shares:
        message = f"Clipping on {named(shares)}: up to {max(shares.values()):.1%} of values are at the extreme."
        cure = (
            "Lower the gain. Clipping keeps the signs, but with no headroom it hides pulses, and an overloaded "
            "receiver makes spurs that no filter removes."
        )
        if exam.lone is not None:
            cure = "Lower the gain. One antenna finds a wide signal or a pulse by its level, which clipping holds down."
        yield Finding("clipping", WARNING, list(shares), message, cure)


def _clips(antenna: Antenna) -> bool:
    return antenna.clipped is not None and antenna.clipped > _CLIPPED


def _headroom(exam: Exam, sound: list[Antenna]) -> Iterator[Finding]:
    """Yield a finding about the antennas that do not clip much yet, but would clip a pulse before a guard saw it."""
    if "pulse" not in exam.guards.in_force:
        return
    needed = _HEADROOM + exam.pulse_margin
    decibels = {
        each.antenna: each.headroom
        for each in sound
        if each.headroom is not None and each.headroom < needed and not _clips(each)
    }
    if decibels:
        least = min(decibels.values())
        message = (
            f"Too little headroom on {named(decibels)}: the converter clips as little as {least:.1f} dB above the "
            f"noise. That hides a short pulse from its guard, which needs {needed:g} dB."
        )
        yield Finding(
            "headroom", WARNING, list(decibels), message, f"Lower the gain by {math.ceil(needed - least)} dB."
        )


def _not_white(exam: Exam) -> tuple[str, str]:
    """Give the severity of noise that is not white, and its cure. Both depend on the noise model in use."""
    if exam.noise == "white":
        return PROBLEM, "Use --noise measured."
    return NOTE, "Nothing: the test allows for it."


def _offset(exam: Exam, sound: list[Antenna]) -> Iterator[Finding]:
    offsets = {}
    for each in sound:
        if each.width and each.offset:
            chance = _OFFSET_ERRORS / math.sqrt(exam.snapshots * each.width)
            if each.offset > _OFFSET + chance:
                offsets[each.antenna] = each.offset
    if not offsets:
        return
    largest = max(offsets.values())
    severity, cure = _not_white(exam)
    if largest > _LARGE_OFFSET and exam.noise != "white":
        severity = WARNING
        cure = "Turn on the receiver's DC correction, or raise the gain: near 1 sigma an antenna goes blind."
    message = f"A DC offset on {named(offsets)}, of up to {largest:.2f} sigma."
    yield Finding("offset", severity, list(offsets), message, cure)


def _colour(exam: Exam, sound: list[Antenna]) -> Iterator[Finding]:
    widths = {each.antenna: each.width for each in sound if each.width and each.width < _WIDTH}
    if widths:
        severity, cure = _not_white(exam)
        message = (
            f"The spectrum is not flat on {named(widths)}: "
            f"in effect it fills as little as {min(widths.values()):.0%} of the band."
        )
        yield Finding("colour", severity, list(widths), message, cure)


def _zeros(exam: Exam, sound: list[Antenna]) -> Iterator[Finding]:
    shares = {each.antenna: each.zeros for each in sound if each.zeros and each.zeros > _ZEROS}
    if shares:
        severity, cure = _not_white(exam)
        message = f"Up to {max(shares.values()):.0%} of the values on {named(shares)} are exactly zero."
        yield Finding("zeros", severity, list(shares), message, f"{cure} More gain would make them rarer.")
