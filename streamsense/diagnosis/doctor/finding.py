"""What the doctor says about one thing that it found, and the words that several findings share."""

from dataclasses import dataclass

from streamsense.diagnosis.doctor.exam import Exam

PROBLEM = "problem"  # it spoils verdicts
WARNING = "warning"  # it may spoil them, or it costs sensitivity
NOTE = "note"  # it is allowed for
SEVERITIES = (PROBLEM, WARNING, NOTE)  # worst first

TERMINATED = "with terminators in place of the antennas"
CALIBRATE_AGAIN = "run `streamsense calibrate` again, with the antenna connected and the channel empty."
ONE_SENSOR_EACH = "Run one sensor for each receiver, calibrate each, and join them with `streamsense fuse`."


@dataclass(frozen=True)
class Finding:
    """One thing that an exam showed, with what to do about it.

    kind:     a fixed name for programs to match on.
    antennas: those that it concerns. It is empty for a finding about the whole capture.
    """

    kind: str
    severity: str
    antennas: list[int]
    message: str
    cure: str


def calibration_cure(exam: Exam) -> str:
    """Give the cure for something that the receiver may add by itself: a calibration, or a new one."""
    if exam.calibrated:
        action = f"the calibration is stale: run `streamsense calibrate` again, {TERMINATED}."
    else:
        action = f"run `streamsense calibrate SOURCE -o FILE` {TERMINATED}, then use --calibration FILE."
    return f"If no transmitter was on, {action}"
