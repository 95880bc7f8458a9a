"""From measurements to findings and their cures. What one fault explains is not reported again as another."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from streamsense.diagnosis.calibrating import MIN_WINDOWS
from streamsense.diagnosis.doctor.antennas import MIN_SNAPSHOTS, Antenna
from streamsense.diagnosis.doctor.exam import Exam
from streamsense.diagnosis.doctor.pairs import Pair
from streamsense.diagnosis.doctor.words import capped, moment, named, per_second, place
from streamsense.pipeline.calibration import BINS, MAX_STANDING
from streamsense.settings import MIN_ANTENNAS

# A problem spoils verdicts, a warning may or costs sensitivity, and a note is allowed for.
SEVERITIES = PROBLEM, WARNING, NOTE = "problem", "warning", "note"

_OFFSET, _LARGE_OFFSET = 0.05, 0.5  # sigmas
_WIDTH, _ZEROS, _CLIPPED = 0.85, 0.02, 0.001
_WEAK = 15.0  # dB
_STANDING = 0.05  # n |rho|^2, which is 1 for noise
_ECHO = 4  # snapshots
_HEADROOM = 1.5  # for reading and publishing, which are not timed
_TERMINATED = "with terminators in place of the antennas"


@dataclass(frozen=True)
class Finding:
    kind: str
    severity: str
    antennas: list[int]
    message: str
    cure: str


def _on(antennas: list[Antenna], kind: str, severity: str, message: str, cure: str) -> Finding:
    """`message` has {} where the antennas are named."""
    numbers = [each.antenna for each in antennas]
    return Finding(kind, severity, numbers, message.format(named(numbers)), cure)


def _leave_out(exam: Exam, faulty: list[Antenna]) -> str:
    rest = [str(number) for number in exam.tested if number not in {each.antenna for each in faulty}]
    return f" Until then: --use-antennas {','.join(rest)}" if len(rest) >= MIN_ANTENNAS else ""


def _calibrate(exam: Exam) -> str:
    if exam.calibrated:
        return f"the calibration is stale: run `streamsense calibrate` again, {_TERMINATED}."
    return f"run `streamsense calibrate SOURCE -o FILE` {_TERMINATED}, then use --calibration FILE."


def _faults(exam: Exam) -> Iterator[Finding]:
    if found := [each for each in exam.antennas if each.bad_samples]:
        count = max(each.bad_samples for each in found)
        message = f"NaN or infinite samples on {{}}, in up to {count} of {exam.snapshots} snapshots."
        message += " A window that holds one is unknown."
        yield _on(found, "bad_samples", PROBLEM, message, "Check --datatype, and whatever wrote the samples.")
    stuck = [each for each in exam.antennas if each.stuck]
    if found := [each for each in stuck if each.offset is None]:
        cure = "Check that the channel is switched on, its gain, and --antennas." + _leave_out(exam, found)
        yield _on(found, "stuck", PROBLEM, "Nothing comes from {}: every sample is the same.", cure)
    if found := [each for each in stuck if each.offset is not None]:
        message = (
            "The signs hardly change on {}, so the test is blind there: the noise is below the offset or one step."
        )
        cure = "Raise the gain, turn on the receiver's DC correction, and check --datatype. If a carrier is at the "
        yield _on(found, "stuck", PROBLEM, message, cure + "centre, tune a little aside." + _leave_out(exam, found))
    if found := [each for each in exam.antennas if each.copy_of is not None]:
        copies = capped(f"{each.antenna} repeats {each.copy_of}" for each in found)
        message = f"A duplicated stream on {{}} ({copies}), which makes every window occupied."
        cure = "Check the channel list, and how the streams were joined." + _leave_out(exam, found)
        yield _on(found, "duplicate", PROBLEM, message, cure)
    if found := [each for each in exam.antennas if each.delay]:
        lags = capped(f"{a.antenna} is {abs(a.delay)} {'late' if a.delay > 0 else 'early'}" for a in found if a.delay)
        message = f"The samples are out of step on {{}} (in snapshots: {lags}), so a wideband signal can read as idle."
        cure = "Start all channels on one clock and trigger, or shift the streams." + _leave_out(exam, found)
        if all(abs(each.delay or 0) <= _ECHO for each in found):
            yield _on(found, "misaligned", WARNING, f"{message} So little may also be a long cable or an echo.", cure)
        else:
            yield _on(found, "misaligned", PROBLEM, message, cure)


def _levels(exam: Exam, sound: list[Antenna]) -> Iterator[Finding]:
    levels = {each.antenna: each.level for each in sound if each.level is not None}
    usual = np.quantile(list(levels.values()), 0.75, method="higher") if levels else 0
    if found := [each for each in sound if levels.get(each.antenna, usual) < usual - _WEAK]:
        message = f"The level on {{}} is up to {usual - min(levels.values()):.0f} dB below the others'."
        yield _on(found, "weak", WARNING, message, "Check the cable, the amplifier's power and the channel's gain.")
    if found := [each for each in sound if (each.clipped or 0) > _CLIPPED]:
        message = (
            f"Clipping on {{}}: up to {max(each.clipped or 0 for each in found):.1%} of values are at the extreme."
        )
        cure = (
            "Lower the gain. Clipping keeps the signs, but an overloaded receiver makes spurs that no filter removes."
        )
        yield _on(found, "clipping", WARNING, message, cure)


def _noise(exam: Exam, sound: list[Antenna]) -> Iterator[Finding]:
    """What `measured` allows for, and the paper's test does not."""
    white = exam.noise == "white"
    severity, cure = (PROBLEM, "Use --noise measured.") if white else (NOTE, "Nothing: the test allows for it.")
    found = [a for a in sound if a.width and (a.offset or 0) > _OFFSET + 5 / math.sqrt(exam.snapshots * a.width)]
    if found:
        largest = max(each.offset or 0 for each in found)
        message = f"A DC offset on {{}}, of up to {largest:.2f} sigma."
        if largest > _LARGE_OFFSET and not white:
            blind = "Turn on the receiver's DC correction, or raise the gain: near 1 sigma an antenna goes blind."
            yield _on(found, "offset", WARNING, message, blind)
        else:
            yield _on(found, "offset", severity, message, cure)
    if found := [each for each in sound if (each.width or 1) < _WIDTH]:
        width = min(each.width or 1 for each in found)
        message = f"The spectrum is not flat on {{}}: in effect it fills as little as {width:.0%} of the band."
        yield _on(found, "colour", severity, message, cure)
    if found := [each for each in sound if (each.zeros or 0) > _ZEROS]:
        message = f"Up to {max(each.zeros or 0 for each in found):.0%} of the values on {{}} are exactly zero."
        yield _on(found, "zeros", severity, message, f"{cure} More gain would make them rarer.")


def _from_spurs(pair: Pair, exam: Exam) -> float:
    """The most correlation that the spurs which both have could cause."""
    power = sum(10 ** (spur.level / 10) for spur in exam.shared_spurs if {*pair.antennas} <= {*spur.antennas})
    return power / (1 + power)


def _interference(exam: Exam, sound: list[Antenna]) -> Iterator[Finding]:
    severity = PROBLEM if _too_many_alarms(exam) and exam.burst is None and exam.snapshots >= _needed(exam) else WARNING
    standing = [p for p in exam.pairs if p.correlation > max(p.limit, math.sqrt(_STANDING / exam.window))]
    if exam.shared_spurs:
        spurs = capped(f"{place(s.at, exam)} at {s.level:+.0f} dB on {named(s.antennas)}" for s in exam.shared_spurs)
        message = f"Shared spurs, which the test cannot tell from a carrier: {spurs}."
        antennas = sorted({antenna for spur in exam.shared_spurs for antenna in spur.antennas})
        if exam.calibrated and exam.one_bit and not standing and not _too_many_alarms(exam):
            yield Finding("shared_spur", NOTE, antennas, message, "Nothing: the calibration allows for them.")
        else:
            yield Finding("shared_spur", severity, antennas, message, f"If no transmitter was on, {_calibrate(exam)}")
    own = [(a, s) for a in sound for s in a.spurs if all(abs(s.at - t.at) >= 1 / BINS for t in exam.shared_spurs)]
    if own := sorted(own, key=lambda item: -item[1].level):
        spurs = capped(f"{place(s.at, exam)} at {s.level:+.0f} dB on antenna {a.antenna}" for a, s in own)
        cure = "Nothing: they cost a little sensitivity."
        cure += "" if exam.one_bit else " `streamsense calibrate` would filter them out."
        yield Finding("spur", NOTE, sorted({a.antenna for a, _ in own}), f"Spurs that are not shared: {spurs}.", cure)
    standing = [pair for pair in standing if pair.correlation > pair.limit + _from_spurs(pair, exam)]
    if standing and exam.burst is None:
        standing.sort(key=lambda pair: -pair.correlation)
        worst = capped(f"{p.correlation:.3f} between {p.antennas[0]} and {p.antennas[1]}" for p in standing)
        message = f"A standing correlation on {len(standing)} of {len(exam.pairs)} pairs: {worst}."
        message += " Either a transmitter was on throughout, or the channels are coupled."
        antennas = sorted({antenna for pair in standing for antenna in pair.antennas})
        cure = f"If no transmitter was on, {_calibrate(exam)}"
        if standing[0].correlation > MAX_STANDING:
            cure = f"That is too much to calibrate. Run doctor again {_TERMINATED}; if it stays, shield the channels."
        yield Finding("correlation", severity, antennas, message, cure)


def _needed(exam: Exam) -> int:
    return max(MIN_WINDOWS * exam.window, MIN_SNAPSHOTS)


def _capture(exam: Exam) -> Iterator[Finding]:
    if exam.snapshots < (needed := _needed(exam)):
        message = f"The capture is too short to judge well: {exam.snapshots} snapshots, where {needed} are needed."
        yield Finding("short", WARNING, [], message, "Capture for longer (--duration), or use a shorter --window.")
    if exam.burst is not None:
        message = f"The capture is not idle: there is a burst, or a change of level, near {moment(exam.burst, exam)}."
        message += " It hides any standing correlation, and may be what shows as spurs or colour."
        yield Finding("bursts", WARNING, [], message, f"Run doctor again {_TERMINATED}, or at a quiet time.")
    if exam.gaps:
        message = f"The samples have {exam.gaps} gap{'s' * (exam.gaps > 1)}, and each gives an unknown decision."
        yield Finding("gaps", WARNING, [], message, "If the source is live, lower its rate or check its link.")
    if exam.rate and exam.speed < _HEADROOM * exam.rate:
        severity, verb = (PROBLEM, "cannot keep") if exam.speed < exam.rate else (WARNING, "only just keeps")
        message = f"This machine {verb} up with {per_second(exam.rate)}."
        yield Finding("slow", severity, [], message, "Use a longer --hop, fewer antennas, or a lower rate.")


def _too_many_alarms(exam: Exam) -> bool:
    """Beyond chance, even at the 1.5 times the asked rate that the test may give."""
    check = exam.achieved
    return bool(check.alarms and special.bdtrc(check.alarms - 1, check.windows, min(1, 1.5 * exam.pfa)) < 1e-4)


def _verdicts(exam: Exam, explained: set[str]) -> Iterator[Finding]:
    causes = {"bursts", "shared_spur", "correlation"} | (
        {"offset", "colour", "zeros"} if exam.noise == "white" else set()
    )
    if _too_many_alarms(exam) and not causes & explained:
        message = "More windows are occupied than Pfa allows, and no one cause stands out."
        cure = "Use --noise measured." if exam.noise == "white" else f"If no transmitter was on, {_calibrate(exam)}"
        yield Finding("false_alarms", PROBLEM, [], message, cure)
    windows = exam.achieved.windows + sum(exam.unknown.values())
    for reason, cause, cure in (
        ("inconclusive", "the noise is too narrow for this window", "Use a longer --window, or a lower rate."),
        ("bad_antenna", "at times an antenna's signs hardly change", "Raise the gain, or tune a little aside."),
    ):
        if (count := exam.unknown.get(reason, 0)) > 0.01 * windows:
            yield Finding("unknown", WARNING, [], f"{count} of {windows} windows are unknown: {cause}.", cure)


def findings(exam: Exam) -> list[Finding]:
    """Worst first."""
    sound = [each for each in exam.antennas if each.antenna in exam.tested]
    found = [*_faults(exam), *_interference(exam, sound), *_capture(exam), *_levels(exam, sound), *_noise(exam, sound)]
    found += _verdicts(exam, {finding.kind for finding in found})
    return sorted(found, key=lambda finding: SEVERITIES.index(finding.severity))
