"""The findings about a sensor with one antenna, whose `idle` rests on a calibration and on a level that can rise."""

import math
from collections.abc import Iterator

from streamsense.diagnosis.doctor.exam import Exam
from streamsense.diagnosis.doctor.finding import CALIBRATE_AGAIN, PROBLEM, WARNING, Finding
from streamsense.diagnosis.doctor.lone import Lone

_ENOUGH_LEVEL = 3.0  # dB over one step, at which I and Q each have a sigma of one step
_MANY = 0.01  # of the windows
_MOST = 0.5


def lone_findings(exam: Exam) -> Iterator[Finding]:
    """Yield the findings about the gain, the windows that stand out, and last the calibration, which rests on those."""
    lone = exam.lone
    if lone is None:
        return
    yield from _low_gain(exam)
    yield from _standing_out(exam, lone)
    if lone.automatic_gain:
        message = "The receiver sets its own gain. With one antenna idle rests on the level, so it is never idle."
        yield Finding("automatic_gain", PROBLEM, exam.tested, message, "Fix the gain with --gain, and then calibrate.")
    elif lone.calibrated and exam.one_bit:
        message = "Only the signs were examined. With one antenna idle rests on the level, which they do not show."
        yield Finding("no_level", WARNING, exam.tested, message, "Run doctor on the receiver, or on a full recording.")
    elif not lone.calibrated:
        if lone.refusal:
            yield Finding("unfit", PROBLEM, exam.tested, "A calibration would refuse this capture.", lone.refusal)
        message = "No calibration applies, so the sensor can say occupied, and never idle."
        yield Finding("uncalibrated", PROBLEM, [], message, lone.advice or "")


def _low_gain(exam: Exam) -> Iterator[Finding]:
    (antenna,) = exam.antennas
    if exam.whole_numbers and antenna.level is not None and antenna.level < _ENOUGH_LEVEL:
        message = (
            f"The noise is only {antenna.level:+.1f} dB against one step of the converter, so rounding hides a part "
            "of any rise in level."
        )
        cure = f"Raise the gain by {math.ceil(_ENOUGH_LEVEL - antenna.level)} dB or more."
        yield Finding("low_gain", WARNING, exam.tested, message, cure)


def _standing_out(exam: Exam, lone: Lone) -> Iterator[Finding]:
    """Yield a finding if many windows are occupied, and no burst has been reported that explains them."""
    occupied = sum(lone.stood_out.values())
    always = occupied > _MOST * lone.windows
    if occupied <= max(1, _MANY * lone.windows) or (exam.burst is not None and not always):
        return
    message = f"{occupied} of {lone.windows} windows stand out from the noise."
    cures = ["If something was on the air, run doctor again at a quiet time."]
    if "level" in lone.stood_out:
        cures.append("If not, check that the gain is fixed.")
    if "pulse" in lone.stood_out:
        cures.append("If the site's noise has impulses, raise --pulse-margin.")
    if lone.calibrated:
        cures.append(f"If the receiver or the site has changed, {CALIBRATE_AGAIN}")
    severity = PROBLEM if always and lone.calibrated else WARNING
    yield Finding("stands_out", severity, [], message, " ".join(cures))
