"""An exam and its findings as the doctor prints them: as text, or as an entry of its JSON."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Any

import msgspec

from streamsense.diagnosis.alarms import alarm_fields
from streamsense.diagnosis.doctor.antennas import Antenna
from streamsense.diagnosis.doctor.exam import Exam
from streamsense.diagnosis.doctor.finding import NOTE, PROBLEM, SEVERITIES, WARNING, Finding
from streamsense.diagnosis.doctor.lone import Lone
from streamsense.diagnosis.doctor.words import how_often, moment, named, per_second, plural

_MAX_ROWS = 12  # of antennas
_LINE_WIDTH = 100
_LABEL_WIDTH = 9
_ROW = "{:>7}  {:>8}  {:>6}  {:>5}  {:>6}  {:>7}  {:>5}  {}"
_COMMAND = re.compile("`[^`]*`")
_BOUND_SPACE = "\0"  # which no command can hold, and at which no line is broken
_NO_MORE_FINDINGS = (len(SEVERITIES), 0)  # sorts after the rank of any finding


def lines(name: str, exam: Exam, found: list[Finding]) -> Iterator[str]:
    """Yield the lines of the report on one tuning of the source called `name`."""
    yield _heading(name, exam)
    yield ""
    yield from _table(exam, found)
    yield ""
    if len(exam.antennas) > 1:
        yield from _labelled("Pairs", _pairs(exam))
    yield from _labelled("Alarms", _lone_alarms(exam.lone) if exam.lone else _alarms(exam))
    yield from _labelled("Guards", _guards(exam))
    yield from _labelled("Speed", _speed(exam))
    for finding in found:
        yield ""
        yield from _labelled(finding.severity.upper(), finding.message)
        yield from _labelled("  to do", finding.cure)
    yield ""
    yield conclusion(found)


def json_entry(exam: Exam, found: list[Finding]) -> dict[str, Any]:
    """Give the report on one tuning as plain values, for `doctor --json`."""
    entry: dict[str, Any] = msgspec.to_builtins(exam)
    if len(exam.antennas) == 1:
        entry["pfa"] = None
    entry["achieved"] = alarm_fields(exam.achieved)
    entry["findings"] = msgspec.to_builtins(found)
    entry["conclusion"] = conclusion(found)
    return entry


def conclusion(found: list[Finding]) -> str:
    """Say in one line whether the receiver is ready."""
    counts = Counter(finding.severity for finding in found)
    tally = ", ".join(f"{counts[name]} {plural(name, counts[name])}" for name in SEVERITIES if counts[name])
    if counts[PROBLEM]:
        return f"Not ready: {tally}. Start with the first."
    if any(finding.kind == "clock_unknown" for finding in found):
        return f"Inconclusive: {tally}. It is an array only if its receivers share a clock."
    if any(finding.kind in ("short", "bursts") for finding in found):
        return f"Inconclusive: {tally}. A long enough, idle capture would settle it."
    if counts[WARNING]:
        return f"Usable, but could be better: {tally}."
    if counts[NOTE]:
        return f"Ready: {tally}, and nothing to fix."
    return "Ready: nothing to fix."


def _heading(name: str, exam: Exam) -> str:
    noun = plural("one-bit antenna" if exam.one_bit else "antenna", len(exam.antennas))
    facts = [f"{len(exam.antennas)} {noun}", f"{exam.snapshots} snapshots"]
    if exam.rate:
        facts.append(f"{moment(exam.snapshots, exam)} at {per_second(exam.rate)}")
    if exam.frequency:
        facts.append(f"{exam.frequency / 1e6:.9g} MHz")
    if exam.calibrated:
        facts.append("calibrated")
    return f"{name}: {', '.join(facts)}"


def _table(exam: Exam, found: list[Finding]) -> Iterator[str]:
    """Yield the table of antennas. Of a large array it shows those with the worst findings and, then, the rarest."""
    ranked = sorted(exam.antennas, key=lambda each: _rank(_concerning(each, found)))
    shown = ranked[:_MAX_ROWS]
    rest = ranked[_MAX_ROWS:]
    yield _ROW.format("antenna", "level dB", "offset", "width", "zeros", "clipped", "spurs", "findings")
    for each in sorted(shown, key=lambda each: each.antenna):
        yield _row(each, _concerning(each, found))
    if rest:
        yield f"Not shown, and no worse: {named(each.antenna for each in rest)}. --json has them all."


def _concerning(antenna: Antenna, found: list[Finding]) -> list[Finding]:
    return [finding for finding in found if antenna.antenna in finding.antennas]


def _rank(found: list[Finding]) -> list[tuple[int, int]]:
    """Give a key for an antenna's findings by which worse ones sort first, and then those on fewer antennas."""
    ranks = sorted((SEVERITIES.index(finding.severity), len(finding.antennas)) for finding in found)
    return [*ranks, _NO_MORE_FINDINGS]


def _row(antenna: Antenna, found: list[Finding]) -> str:
    spurs = None if antenna.width is None else len(antenna.spurs)  # without a spectrum they were not looked for
    row = _ROW.format(
        antenna.antenna,
        _cell(antenna.level, ".1f"),
        _cell(antenna.offset, ".2f"),
        _cell(antenna.width, ".0%"),
        _cell(antenna.zeros, ".1%"),
        _cell(antenna.clipped, ".1%"),
        _cell(spurs, "d"),
        ", ".join(finding.kind for finding in found),
    )
    return row.rstrip()


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _pairs(exam: Exam) -> str:
    if not exam.pairs:
        return "not measured."
    worst = max(exam.pairs, key=lambda pair: pair.correlation)
    text = f"correlation up to {worst.correlation:.4f}, where chance gives up to {worst.limit:.4f}."
    if any(each.frequency_offset is not None for each in exam.antennas):
        return f"{text} The antennas share no clock."
    timed = [each for each in exam.antennas if each.delay is not None]
    if not timed:
        return f"{text} No shared signal shows whether the samples are in step."
    if any(each.delay for each in timed):
        return f"{text} The samples are not in step."
    return f"{text} The samples are in step on {named(each.antenna for each in timed)}."


def _alarms(exam: Exam) -> str:
    alarms = exam.achieved
    if alarms.value is None:
        return "not measured, as no window had a verdict."
    counted = f"{alarms.hits} of {alarms.trials} windows"
    if len(exam.tested) < len(exam.antennas):
        counted += f" on {named(exam.tested)}"
    interval = f"95% interval {alarms.low:.2g} to {alarms.high:.2g}"
    text = f"{counted}: {alarms.value:.2g} ({interval}), with Pfa {exam.pfa:g} asked for."
    if exam.burst is not None:
        return f"{text} The capture has bursts, so this is not a false-alarm rate."
    return f"{text} This is a false-alarm rate only if the channel was idle."


def _lone_alarms(lone: Lone) -> str:
    text = f"{sum(lone.stood_out.values())} of {lone.windows} windows stand out"
    if lone.stood_out:
        text += f" ({', '.join(f'{count} by {test}' for test, count in lone.stood_out.items())})"
    noise = "the calibration" if lone.calibrated else "the quietest before them"
    return f"{text} from {noise}. With one antenna no false-alarm rate can be promised."


def _guards(exam: Exam) -> str:
    guards = exam.guards
    if not guards.windows:
        return "not tried, as there was no window to try them on."
    if not guards.in_force:
        return "none is in force."
    fired = "; ".join(how_often(firing, exam) for firing in guards.fired)
    return f"in force: {', '.join(guards.in_force)}. Would fire: {fired or 'none'}."


def _speed(exam: Exam) -> str:
    text = f"{per_second(_two_digits(exam.speed))} on one core, reading and publishing aside"
    if not exam.rate:
        return f"{text}. The source does not say its rate: give --rate to compare."
    return f"{text}: {_two_digits(exam.speed / exam.rate):g} times the source's rate."


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _labelled(label: str, text: str) -> list[str]:
    """Wrap a paragraph, with its label in the margin. A command in backticks stays on one line, to be copied."""
    bound = _COMMAND.sub(lambda command: command[0].replace(" ", _BOUND_SPACE), text)
    wrapped = textwrap.wrap(
        bound,
        _LINE_WIDTH,
        initial_indent=label.ljust(_LABEL_WIDTH),
        subsequent_indent=" " * _LABEL_WIDTH,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace(_BOUND_SPACE, " ") for line in wrapped]
