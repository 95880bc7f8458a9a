"""Lists and quantities, kept short enough to read with 64 antennas."""

from collections.abc import Iterable

from streamsense.diagnosis.doctor.exam import Exam


def capped(items: Iterable[str], most: int = 3, separator: str = "; ") -> str:
    items = list(items)
    return separator.join(items[:most] + [f"and {len(items) - most} more"] * (len(items) > most))


def named(antennas: Iterable[int]) -> str:
    """Such as "antenna 2" or "antennas 0-5, 7"."""
    runs: list[list[int]] = []
    for antenna in (numbers := sorted(set(antennas))):
        if not runs or runs[-1][-1] != antenna - 1:
            runs.append([])
        runs[-1].append(antenna)
    parts = [part for run in runs for part in ([f"{run[0]}-{run[-1]}"] if len(run) > 2 else map(str, run))]
    return f"antenna{'s' * (len(numbers) > 1)} {capped(parts, 10, ', ')}"


def place(at: float, exam: Exam) -> str:
    """Of something that lies `at` a share of the rate from the centre."""
    if not exam.rate:
        return f"{at:+.4f} of the rate"
    offset = f"{at * exam.rate / 1e3:+.1f} kHz"
    return f"{(exam.frequency + at * exam.rate) / 1e6:.4f} MHz ({offset})" if exam.frequency else offset


def moment(sample: int, exam: Exam) -> str:
    return f"{sample / exam.rate:.4g} s" if exam.rate else f"sample {sample}"


def per_second(snapshots: float) -> str:
    size, prefix = (1e9, "G") if snapshots >= 1e9 else (1e6, "M") if snapshots >= 1e6 else (1e3, "k")
    return f"{snapshots / size:.4g} {prefix}S/s"
