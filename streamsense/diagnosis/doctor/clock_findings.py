"""The findings about receivers that may share no clock, and so are no array."""

from collections.abc import Iterator

from streamsense.diagnosis.doctor.exam import Exam
from streamsense.diagnosis.doctor.finding import NOTE, ONE_SENSOR_EACH, PROBLEM, WARNING, Finding
from streamsense.diagnosis.doctor.words import capped, named
from streamsense.settings import MIN_ANTENNAS

_USELESS = "Receivers that share no clock are useless as an array: a signal that they all hear can read as idle."


def clocks(exam: Exam) -> Iterator[Finding]:
    """Yield the one finding, if any, that says what the capture shows of a shared clock."""
    if len(exam.tested) < MIN_ANTENNAS:
        return
    sound = [each for each in exam.antennas if each.antenna in exam.tested]
    offsets = {each.antenna: each.frequency_offset for each in sound if each.frequency_offset is not None}
    untimed = [each.antenna for each in sound if each.delay is None]
    if offsets:
        apart = capped(f"{antenna} by {_size(offset, exam)}" for antenna, offset in offsets.items())
        message = (
            f"No shared clock: the same signal lies at another frequency on {named(offsets)} than on antenna "
            f"{exam.tested[0]} ({apart}). {_USELESS}"
        )
        yield Finding("no_shared_clock", PROBLEM, list(offsets), message, ONE_SENSOR_EACH)
    elif exam.stacked and _all_hear_what_none_shares(exam):
        message = f"Every antenna has a strong burst, yet they are never coherent, so they share no clock. {_USELESS}"
        yield Finding("no_shared_clock", PROBLEM, exam.tested, message, ONE_SENSOR_EACH)
    elif exam.stacked and untimed:
        message = (
            f"Nothing in this capture shows whether the recordings of {named(untimed)} share a clock with the rest. "
            f"Separate receivers do not, unless they are wired to one. {_USELESS}"
        )
        cure = f"Run doctor again on a modulated signal that all of them hear. If they are not wired: {ONE_SENSOR_EACH}"
        yield Finding("clock_unknown", WARNING, untimed, message, cure)
    elif exam.stacked and not any(each.delay for each in sound):
        message = f"The recordings are in step here, which separate receivers can be by chance. {_USELESS}"
        yield Finding("stack", NOTE, [], message, f"Nothing, if they are wired to one clock. If not: {ONE_SENSOR_EACH}")
    elif _all_hear_what_none_shares(exam):
        message = (
            "Every antenna has a strong burst, yet they are never coherent. Unless the gain changed, or each hears "
            f"something of its own, they share no clock. {_USELESS}"
        )
        yield Finding("clock_unknown", WARNING, exam.tested, message, f"If they have none: {ONE_SENSOR_EACH}")


def _all_hear_what_none_shares(exam: Exam) -> bool:
    sound = [each for each in exam.antennas if each.antenna in exam.tested]
    return not exam.coherent and all(each.burst is not None and each.delay is None for each in sound)


def _size(offset: float, exam: Exam) -> str:
    """Name a frequency offset, which is a share of the rate."""
    return f"{offset * exam.rate:+.5g} Hz" if exam.rate else f"{offset:+.3g} of the rate"
