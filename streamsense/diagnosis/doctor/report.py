"""An exam and its findings as text."""

import textwrap
from collections import Counter
from collections.abc import Iterator

from streamsense.diagnosis.doctor.antennas import Antenna
from streamsense.diagnosis.doctor.exam import Exam
from streamsense.diagnosis.doctor.findings import NOTE, PROBLEM, SEVERITIES, WARNING, Finding
from streamsense.diagnosis.doctor.words import moment, named, per_second

_ROWS, _COLUMNS = 12, 100
_ROW = "{:>7}  {:>8}  {:>6}  {:>5}  {:>6}  {:>7}  {:>5}  {}"


def _row(each: Antenna, kinds: list[str]) -> str:
    values = (each.level, ".1f"), (each.offset, ".2f"), (each.width, ".0%"), (each.zeros, ".1%"), (each.clipped, ".1%")
    cells = ["-" if value is None else format(value, form) for value, form in values]
    return _ROW.format(each.antenna, *cells, "-" if each.width is None else len(each.spurs), ", ".join(kinds)).rstrip()


def _table(exam: Exam, found: list[Finding]) -> Iterator[str]:
    """Of a large array, the antennas with the worst findings and, among those, the rarest."""
    concerning = {each.antenna: [f for f in found if each.antenna in f.antennas] for each in exam.antennas}

    def rank(each: Antenna) -> list[tuple[int, int]]:
        return sorted([(SEVERITIES.index(f.severity), len(f.antennas)) for f in concerning[each.antenna]] + [(9, 0)])

    ranked = sorted(exam.antennas, key=rank)
    yield _ROW.format("antenna", "level dB", "offset", "width", "zeros", "clipped", "spurs", "findings")
    for each in sorted(ranked[:_ROWS], key=lambda each: each.antenna):
        yield _row(each, [finding.kind for finding in concerning[each.antenna]])
    if rest := ranked[_ROWS:]:
        yield f"Not shown, and no worse: {named(each.antenna for each in rest)}. --json has them all."


def _alarms(exam: Exam) -> str:
    check = exam.achieved
    if check.pfa is None:
        return "not measured, as no window had a verdict."
    text = f"{check.alarms} of {check.windows} windows"
    text += f" on {named(exam.tested)}" if len(exam.tested) < len(exam.antennas) else ""
    text += f": {check.pfa:.2g} (95% interval {check.low:.2g} to {check.high:.2g}), with Pfa {exam.pfa:g} asked for. "
    if exam.burst is not None:
        return text + "The capture has bursts, so this is not a false-alarm rate."
    return text + "This is a false-alarm rate only if the channel was idle."


def _pairs(exam: Exam) -> str:
    if not exam.pairs:
        return "not measured."
    worst = max(exam.pairs, key=lambda pair: pair.correlation)
    text = f"correlation up to {worst.correlation:.4f}, where chance gives up to {worst.limit:.4f}. "
    if not (shown := [each for each in exam.antennas if each.delay is not None]):
        return text + "No shared signal shows whether the samples are in step."
    if any(each.delay for each in shown):
        return text + "The samples are not in step."
    return text + f"The samples are in step on {named(each.antenna for each in shown)}."


def _speed(exam: Exam) -> str:
    text = f"{per_second(float(f'{exam.speed:.2g}'))} on one core, reading and publishing aside"
    if not exam.rate:
        return f"{text}. The source does not say its rate: give --rate to compare."
    return f"{text}: {float(f'{exam.speed / exam.rate:.2g}'):g} times the source's rate."


def conclusion(found: list[Finding]) -> str:
    counts = Counter(finding.severity for finding in found)
    tally = ", ".join(f"{counts[name]} {name}{'s' * (counts[name] > 1)}" for name in SEVERITIES if counts[name])
    if counts[PROBLEM]:
        return f"Not ready: {tally}. Start with the first."
    if {"short", "bursts"} & {finding.kind for finding in found}:
        return f"Inconclusive: {tally}. A long enough, idle capture would settle it."
    if counts[WARNING]:
        return f"Usable, but could be better: {tally}."
    return f"Ready: {tally}, and nothing to fix." if counts[NOTE] else "Ready: nothing to fix."


def _labelled(label: str, text: str) -> str:
    wrapper = textwrap.TextWrapper(_COLUMNS, f"{label:<9}", " " * 9, break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(text)


def lines(name: str, exam: Exam, found: list[Finding]) -> Iterator[str]:
    facts = [
        f"{len(exam.antennas)} {'one-bit ' * exam.one_bit}antennas",
        f"{exam.snapshots} snapshots",
        exam.rate and f"{moment(exam.snapshots, exam)} at {per_second(exam.rate)}",
        exam.frequency and f"{exam.frequency / 1e6:.9g} MHz",
        exam.calibrated and "calibrated",
    ]
    yield from (f"{name}: {', '.join(str(fact) for fact in facts if fact)}", "", *_table(exam, found), "")
    yield from (_labelled("Pairs", _pairs(exam)), _labelled("Alarms", _alarms(exam)), _labelled("Speed", _speed(exam)))
    for finding in found:
        yield from ("", _labelled(finding.severity.upper(), finding.message), _labelled("  to do", finding.cure))
    yield from ("", conclusion(found))
