"""Lists and quantities in words, kept short enough to read with 64 antennas."""

from collections.abc import Iterable

from streamsense.diagnosis.doctor.exam import Exam
from streamsense.diagnosis.doctor.guards import Firing

_MOST_NUMBERS = 10  # or ranges of them, in a list of antennas
_SHORTEST_RANGE = 3  # antennas


def capped(items: Iterable[str], most: int = 3, separator: str = "; ") -> str:
    """Join the first `most` items, and say how many more there are."""
    items = list(items)
    shown = items[:most]
    if len(items) > most:
        shown.append(f"and {len(items) - most} more")
    return separator.join(shown)


def plural(noun: str, count: int) -> str:
    """Give the noun with an s if there is more than one."""
    return f"{noun}s" if count > 1 else noun


def named(antennas: Iterable[int]) -> str:
    """Name some antennas, such as "antenna 2" or "antennas 0-5, 7"."""
    numbers = sorted(set(antennas))
    runs: list[list[int]] = []
    for number in numbers:
        if number - 1 not in numbers:
            runs.append([])
        runs[-1].append(number)
    parts = []
    for run in runs:
        if len(run) >= _SHORTEST_RANGE:
            parts.append(f"{min(run)}-{max(run)}")
        else:
            parts.extend(map(str, run))
    return f"{plural('antenna', len(numbers))} {capped(parts, _MOST_NUMBERS, ', ')}"


def how_often(firing: Firing, exam: Exam) -> str:
    """Say how often a guard fired, and where, such as "pulse in 12 of 2048 windows (0.59%), on antenna 2"."""
    windows = exam.guards.windows
    text = f"{firing.reason} in {firing.windows} of {windows} windows ({100 * firing.windows / windows:.3g}%)"
    return f"{text}, on {named(firing.antennas)}" if firing.antennas else text


def place(at: float, exam: Exam) -> str:
    """Name the frequency that lies `at` a share of the rate from the centre, as exactly as the tuning is known."""
    if not exam.rate:
        return f"{at:+.4f} of the rate"
    offset = f"{at * exam.rate / 1e3:+.1f} kHz"
    if not exam.frequency:
        return offset
    return f"{(exam.frequency + at * exam.rate) / 1e6:.4f} MHz ({offset})"


def moment(sample: int, exam: Exam) -> str:
    """Name a sample number, in seconds if the rate is known."""
    return f"{sample / exam.rate:.4g} s" if exam.rate else f"sample {sample}"


def per_second(snapshots: float) -> str:
    """Name a rate of snapshots a second, such as "2.4 MS/s"."""
    if snapshots >= 1e9:
        return f"{snapshots / 1e9:.4g} GS/s"
    if snapshots >= 1e6:
        return f"{snapshots / 1e6:.4g} MS/s"
    return f"{snapshots / 1e3:.4g} kS/s"
