"""The findings about what keeps a sensor from a verdict: guards that fire, unknown windows, and blindness."""

from collections.abc import Iterator
from dataclasses import replace

from streamsense.diagnosis.doctor.exam import Exam
from streamsense.diagnosis.doctor.finding import CALIBRATE_AGAIN, PROBLEM, TERMINATED, WARNING, Finding
from streamsense.diagnosis.doctor.guards import COHERENCE, Firing
from streamsense.diagnosis.doctor.words import how_often
from streamsense.sensor.notices import explain

_HARDLY_EVER = 0.1  # of the time
_MANY_UNKNOWN = 0.01  # of the windows
_BLIND = "The sensor is blind: at this rate its state could hardly ever be idle."

# The cause and the cure of each reason for which windows are often unknown.
_UNKNOWN = {
    "inconclusive": ("the noise is too narrow for this window", "Use a longer --window, or a lower rate."),
    "bad_antenna": ("at times an antenna's signs hardly change", "Raise the gain, or tune a little aside."),
}
# The kinds of finding that say already why antennas are coherent where the Rao test sees nothing.
_CAUSES_OF_COHERENCE = {"no_shared_clock", "misaligned", "shared_spur", "correlation"}


def fired(exam: Exam, problems: set[str]) -> Iterator[Finding]:
    """Yield a finding for each reason for which a guard fired, unless a kind in `problems` explains it."""
    for firing in exam.guards.fired:
        if firing.reason == COHERENCE and not _CAUSES_OF_COHERENCE.isdisjoint(problems):
            continue
        message = f"A guard would take idle away: {how_often(firing, exam)}."
        finding = Finding(firing.reason, WARNING, sorted(firing.antennas), message, _cure(firing, exam))
        yield weighed(exam, firing.reason, finding)


def unknown(exam: Exam) -> Iterator[Finding]:
    """Yield a finding for each reason for which the Rao test often has no verdict."""
    windows = exam.achieved.trials + sum(exam.unknown.values())
    for reason, (cause, cure) in _UNKNOWN.items():
        count = exam.unknown.get(reason, 0)
        if count > _MANY_UNKNOWN * windows or (count and _is_blinded_by(exam, reason)):
            message = f"{count} of {windows} windows are unknown: {cause}."
            yield weighed(exam, reason, Finding("unknown", WARNING, [], message, cure))


def deaf(exam: Exam) -> Iterator[Finding]:
    """Yield a finding if the test gives verdicts, but no signal is strong enough for it."""
    if not exam.can_detect:
        message = (
            f"The sensor is blind: with a window of {exam.window} and Pfa {exam.pfa:g}, even the strongest signal "
            "would often not be occupied."
        )
        yield Finding("blind", PROBLEM, [], message, "Use a longer --window or a higher --pfa.")


def weighed(exam: Exam, reason: str, finding: Finding) -> Finding:
    """Give the finding about windows with that reason, made a problem if they blind the sensor."""
    if not _is_blinded_by(exam, reason):
        return finding
    return replace(finding, severity=PROBLEM, message=f"{finding.message} {_BLIND}")


def _is_blinded_by(exam: Exam, reason: str) -> bool:
    share = exam.guards.idle_share
    return share is not None and share < _HARDLY_EVER and exam.guards.hindrance == reason


def _cure(firing: Firing, exam: Exam) -> str:
    if firing.reason == COHERENCE:
        return (
            "The antennas share a signal, by several paths or out of step. "
            f"Run doctor again {TERMINATED}; if it stays, shield the channels."
        )
    if exam.lone is not None and exam.calibrated and firing.reason == "level_fell":
        return f"Check the antenna's cable and the gain. If both are right, {CALIBRATE_AGAIN}"
    most_blamed = next(iter(firing.antennas), None)
    cure = explain(firing.reason, most_blamed)
    if firing.reason != "pulse":
        return cure
    if exam.guards.pulse_margin is None:
        return f"{cure} No margin is enough for these pulses."
    return f"{cure} Pulses as weak as these, a radar's too, pass with --pulse-margin {exam.guards.pulse_margin}"
