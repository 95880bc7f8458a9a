"""Turns an exam into findings and their cures. What one fault explains is not reported again as another."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from scipy import special

from streamsense.diagnosis.calibrating import MIN_WINDOWS
from streamsense.diagnosis.doctor import antenna_findings, clock_findings, guard_findings
from streamsense.diagnosis.doctor.antennas import MIN_SNAPSHOTS, Antenna
from streamsense.diagnosis.doctor.exam import Exam
from streamsense.diagnosis.doctor.finding import (
    NOTE,
    PROBLEM,
    SEVERITIES,
    TERMINATED,
    WARNING,
    Finding,
    calibration_cure,
)
from streamsense.diagnosis.doctor.lone_findings import lone_findings
from streamsense.diagnosis.doctor.pairs import Pair, same_line
from streamsense.diagnosis.doctor.words import capped, moment, named, per_second, place, plural
from streamsense.pipeline.calibration import MAX_STANDING

_STANDING = 0.05  # n |rho|^2, which is 1 for noise
_HEADROOM = 1.5  # times the rate, for reading and publishing, which are not timed
_PFA_TOLERANCE = 1.5  # times the asked rate, which the test may give
_ALARMS_P_VALUE = 1e-4


class _OwnSpur(NamedTuple):
    """A spectral line that only one antenna has, in the units of a `Spur`."""

    antenna: int
    at: float
    level: float


def findings(exam: Exam) -> list[Finding]:
    """List all that an exam shows, worst first."""
    sound = [each for each in exam.antennas if each.antenna in exam.tested]
    found = [
        *antenna_findings.faults(exam),
        *clock_findings.clocks(exam),
        *_shared_spurs(exam),
        *_own_spurs(exam, sound),
        *_correlation(exam),
        *_capture(exam),
        *_slow(exam),
        *antenna_findings.levels(exam, sound),
        *antenna_findings.noise(exam, sound),
    ]
    if exam.lone is None:
        found += _false_alarms(exam, {finding.kind for finding in found})
    found += guard_findings.deaf(exam)
    found += guard_findings.unknown(exam)
    found += guard_findings.fired(exam, {finding.kind for finding in found if finding.severity == PROBLEM})
    found += lone_findings(exam)
    return sorted(found, key=lambda finding: SEVERITIES.index(finding.severity))


def _snapshots_needed(exam: Exam) -> int:
    return max(MIN_WINDOWS * exam.window, MIN_SNAPSHOTS)


def _too_many_alarms(exam: Exam) -> bool:
    """Say whether the alarms are beyond chance, even at the highest rate that the test may give."""
    alarms = exam.achieved
    if not alarms.hits:
        return False
    tolerated = min(1, _PFA_TOLERANCE * exam.pfa)
    chance_of_so_many = special.bdtrc(alarms.hits - 1, alarms.trials, tolerated)
    return bool(chance_of_so_many < _ALARMS_P_VALUE)


def _interference_severity(exam: Exam) -> str:
    """Give the severity of what the antennas share: a problem once a long, steady capture shows too many alarms."""
    trustworthy = exam.burst is None and exam.snapshots >= _snapshots_needed(exam)
    return PROBLEM if trustworthy and _too_many_alarms(exam) else WARNING


def _correlated_pairs(exam: Exam) -> list[Pair]:
    """List the pairs whose correlation is beyond chance, and large enough to matter in one window."""
    matters = math.sqrt(_STANDING / exam.window)
    return [pair for pair in exam.pairs if pair.correlation > max(pair.limit, matters)]


def _from_spurs(pair: Pair, exam: Exam) -> float:
    """Give the most correlation that could come from the spurs that both antennas of a pair have."""
    on_both = [spur for spur in exam.shared_spurs if set(pair.antennas) <= set(spur.antennas)]
    power = sum(10 ** (spur.level / 10) for spur in on_both)
    return power / (1 + power)


def _shared_spurs(exam: Exam) -> Iterator[Finding]:
    if not exam.shared_spurs:
        return
    spurs = capped(
        f"{place(spur.at, exam)} at {spur.level:+.0f} dB on {named(spur.antennas)}" for spur in exam.shared_spurs
    )
    message = f"Shared spurs, which the test cannot tell from a carrier: {spurs}."
    antennas = sorted({antenna for spur in exam.shared_spurs for antenna in spur.antennas})
    # No filter can take a spur out of one-bit samples, so a calibration subtracts its correlation and it still shows.
    subtracted = exam.calibrated and exam.one_bit and not _correlated_pairs(exam)
    if subtracted and not _too_many_alarms(exam):
        yield Finding("shared_spur", NOTE, antennas, message, "Nothing: the calibration allows for them.")
    else:
        yield Finding("shared_spur", _interference_severity(exam), antennas, message, calibration_cure(exam))


def _own_spurs(exam: Exam, sound: list[Antenna]) -> Iterator[Finding]:
    own = []
    for each in sound:
        for spur in each.spurs:
            if not any(same_line(spur.at, shared.at) for shared in exam.shared_spurs):
                own.append(_OwnSpur(each.antenna, spur.at, spur.level))
    if not own:
        return
    own.sort(key=lambda spur: -spur.level)
    spurs = capped(f"{place(spur.at, exam)} at {spur.level:+.0f} dB on antenna {spur.antenna}" for spur in own)
    antennas = sorted({spur.antenna for spur in own})
    if exam.lone is not None:
        cure = (
            "Nothing, if they stay when the antenna is taken off. One that goes is a transmitter, which reads as idle "
            "if it is on during a calibration."
        )
        yield Finding("spur", NOTE, antennas, f"Steady lines: {spurs}.", cure)
        return
    cure = "Nothing: they cost a little sensitivity."
    if not exam.one_bit:
        cure += " `streamsense calibrate` would filter them out."
    yield Finding("spur", NOTE, antennas, f"Spurs that are not shared: {spurs}.", cure)


def _correlation(exam: Exam) -> Iterator[Finding]:
    """Yield a finding if a standing correlation is left that neither shared spurs nor a burst explain."""
    standing = [pair for pair in _correlated_pairs(exam) if pair.correlation > pair.limit + _from_spurs(pair, exam)]
    if not standing or exam.burst is not None:
        return
    standing.sort(key=lambda pair: -pair.correlation)
    message = (
        f"A standing correlation on {len(standing)} of {len(exam.pairs)} pairs: {capped(map(_between, standing))}. "
        "Either a transmitter was on throughout, or the channels are coupled."
    )
    antennas = sorted({antenna for pair in standing for antenna in pair.antennas})
    cure = calibration_cure(exam)
    if any(pair.correlation > MAX_STANDING for pair in standing):
        cure = f"That is too much to calibrate. Run doctor again {TERMINATED}; if it stays, shield the channels."
    yield Finding("correlation", _interference_severity(exam), antennas, message, cure)


def _between(pair: Pair) -> str:
    one, other = pair.antennas
    return f"{pair.correlation:.3f} between {one} and {other}"


def _capture(exam: Exam) -> Iterator[Finding]:
    """Yield the findings about a capture that is short, not idle, or broken."""
    needed = _snapshots_needed(exam)
    if exam.snapshots < needed:
        message = f"The capture is too short to judge well: {exam.snapshots} snapshots, where {needed} are needed."
        yield Finding("short", WARNING, [], message, "Capture for longer (--duration), or use a shorter --window.")
    if exam.burst is not None:
        message = f"The capture is not idle: there is a burst, or a change of level, near {moment(exam.burst, exam)}."
        if exam.lone is None:
            message += " It hides any standing correlation, and may be what shows as spurs or colour."
            cure = f"Run doctor again {TERMINATED}, or at a quiet time."
        else:
            message += " It may be what shows as spurs, colour or clipping."
            cure = "Run doctor again at a quiet time, or on a quiet stretch with --start and --duration."
        yield Finding("bursts", WARNING, [], message, cure)
    if exam.gaps:
        message = f"The samples have {exam.gaps} {plural('gap', exam.gaps)}, and each gives an unknown decision."
        finding = Finding("gaps", WARNING, [], message, "If the source is live, lower its rate or check its link.")
        yield guard_findings.weighed(exam, "gap", finding)


def _slow(exam: Exam) -> Iterator[Finding]:
    if not exam.rate:
        return
    cure = "Use a longer --hop, fewer antennas, or a lower rate."
    if exam.speed < exam.rate:
        yield Finding("slow", PROBLEM, [], f"This machine cannot keep up with {per_second(exam.rate)}.", cure)
    elif exam.speed < _HEADROOM * exam.rate:
        yield Finding("slow", WARNING, [], f"This machine only just keeps up with {per_second(exam.rate)}.", cure)


def _false_alarms(exam: Exam, kinds_found: set[str]) -> Iterator[Finding]:
    """Yield a finding if there are too many alarms, and none of the kinds of finding so far explains them."""
    causes = {"no_shared_clock", "bursts", "shared_spur", "correlation"}
    cure = calibration_cure(exam)
    if exam.noise == "white":
        causes |= {"offset", "colour", "zeros"}
        cure = "Use --noise measured."
    if _too_many_alarms(exam) and causes.isdisjoint(kinds_found):
        message = "More windows are occupied than Pfa allows, and no one cause stands out."
        yield Finding("false_alarms", PROBLEM, [], message, cure)
