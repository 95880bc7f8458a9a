"""The live view shows sensors as lines of text that fit a terminal. Colour only repeats what the characters say."""

import contextlib
import math
import re
import textwrap
import time
from collections import Counter
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size

from streamsense.cli.terminal.lookout import Sight
from streamsense.stream.lines import range_text
from streamsense.stream.messages import NOT_COVERED, State, Status
from streamsense.text import printable

_MAX_TABLE = 8  # the most channels that get a line each
_MAX_STRIP = 8  # the most lines of a strip
_MAX_UNCOVERED = 4  # the most parts of labels that get a line each
_STRIP_NOTES = 2  # the lines below a strip: its key, and the latest change
_STRIP_MULTIPLE = 8  # a strip's lines hold a multiple of this many marks, so that they start at round numbers
_NARROW = 60  # cells; in a view narrower than this, a channel goes by its number alone
_MAX_PLACE = 30  # cells for a channel's number, frequency and label
_MIN_NAME = 4  # cells for a sensor's name, however narrow the view
_MAX_TEXT = 4096  # characters of a line that are looked at
_INDENT = "  "

_MARKS = {"occupied": "#", "unknown": "?", "idle": "."}  # the first wins where channels share a mark
_VERDICTS = {mark: verdict for verdict, mark in _MARKS.items()}
_STYLES = {"occupied": "1;31", "unknown": "33", "idle": "32", "title": "1"}  # ANSI: bold red, yellow, green, bold
_UNIT_SECONDS = {"d": 86400, "h": 3600, "min": 60}


class _Line(NamedTuple):
    text: str
    style: str = ""  # a key of _STYLES, "strip" to colour each mark, or "" for none


def render(sights: list[Sight], width: int, height: int, colour: bool) -> list[str]:
    """Draw the sensors in at most `height` lines of at most `width` cells.

    Each sensor's first line sums it up, and is the last to go when there is little room.
    """
    shown = sights
    if len(sights) > height:
        shown = sights[: height - 1]  # the last line counts the others
    lines = []
    for sight in shown:
        lines += _sensor(sight, width, height=max(1, height // len(sights)))
    if len(shown) < len(sights):
        lines.append(_Line(f"{len(sights) - len(shown)} more sensors"))
    return [_paint(_clip(line.text, width), line.style if colour else "") for line in lines]


def _sensor(sight: Sight, width: int, height: int) -> list[_Line]:
    """Draw one sensor: its title, its channels, what keeps them or their labels unknown, and its details."""
    states = [state for state in sight.states if not state.is_uncovered]
    uncovered = [state for state in sight.states if state.reason == NOT_COVERED]
    below = _uncovered(uncovered)
    if sight.statuses and not sight.silent:
        below += _notices(sight.statuses[-1], width)
        below += _wrap(_details(sight.statuses), width)
    room = max(1, height - 1 - len(below))
    channels = _table(states, width) if len(states) <= min(room, _MAX_TABLE) else _strip(states, width, room)
    tally = _tally(states)
    if uncovered:
        tally += f", {len(uncovered)} not covered"
    return [_title(sight, tally, width), *channels, *below][:height]


def _uncovered(states: list[State]) -> list[_Line]:
    """Draw a line for each of the first few parts of labels that are not sensed."""
    texts = [f"not covered: {range_text(state.reach)} of {state.label}" for state in states[:_MAX_UNCOVERED]]
    if len(states) > _MAX_UNCOVERED:
        texts.append(f"not covered: {len(states) - _MAX_UNCOVERED} more parts of labels")
    return [_Line(f"{_INDENT}{_MARKS['unknown']} {text}", "unknown") for text in texts]


def _notices(status: Status, width: int) -> list[_Line]:
    """Draw the text of each fault and notice over as many lines as it needs, since its cure comes last."""
    margin = f"{_INDENT}! "
    lines = []
    texts = [fault.text for fault in status.faults] + [notice.text for notice in status.notices]
    for text in texts:
        rows = textwrap.wrap(printable(text[:_MAX_TEXT]), max(1, width - len(margin)))
        lines += [_Line(margin + row, "unknown") for row in rows]
    return lines


def _title(sight: Sight, tally: str, width: int) -> _Line:
    """Sum up a sensor: its name and origin, its verdicts, and whether it runs."""
    name = _clip(sight.name, max(_MIN_NAME, width // 4))
    parts = [name, sight.origin, tally]
    status = sight.statuses[-1] if sight.statuses else None
    if status and not status.running:
        parts.append("stopped" if status.reason in (None, "stopped") else f"stopped ({status.reason})")
    elif sight.silent:
        parts.append(f"SILENT for {_duration(sight.silent)}")
    elif status:
        parts += [f"up {_duration(status.uptime)}", status.source]
    return _Line("  ".join(parts), "title")


def _tally(states: list[State]) -> str:
    """Sum up the verdicts, as "idle" for one channel or as "1 occupied, 3 idle" for several."""
    if not states:
        return "unknown"
    if len(states) == 1:
        return states[0].verdict
    counts = Counter[str](state.verdict for state in states)
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in _MARKS if verdict in counts)


def _table(states: list[State], width: int) -> list[_Line]:
    """Draw a line for each channel."""
    if width < _NARROW:
        places = [str(state.channel) for state in states]
    else:
        places = [_clip(_place(state), _MAX_PLACE) for state in states]
    column = max(map(cell_len, places), default=0)
    return [
        _Line(f"{_INDENT}{_MARKS[state.verdict]} {set_cell_size(place, column)}  {_verdict(state)}", state.verdict)
        for state, place in zip(states, places, strict=True)
    ]


def _strip(states: list[State], width: int, height: int) -> list[_Line]:
    """Draw a mark for each channel or, if they do not fit, for each few. A line starts with its first channel."""
    digits = max(len(str(state.channel)) for state in states)
    margin = len(_INDENT) + digits + len(" ")
    marks_per_line = max(1, width - margin)
    if marks_per_line >= _STRIP_MULTIPLE:
        marks_per_line -= marks_per_line % _STRIP_MULTIPLE
    rows = min(_MAX_STRIP, max(1, height - _STRIP_NOTES))
    channels_per_mark = math.ceil(len(states) / (marks_per_line * rows))

    marks = "".join(_mark(states[at : at + channels_per_mark]) for at in range(0, len(states), channels_per_mark))
    lines = []
    for at in range(0, len(marks), marks_per_line):
        first = states[at * channels_per_mark].channel
        lines.append(_Line(f"{_INDENT}{first:>{digits}} {marks[at : at + marks_per_line]}", "strip"))
    return [*lines, _key(channels_per_mark), _latest(states)][:height]


def _mark(states: list[State]) -> str:
    """Give the mark that some channels share, which is the idle one only if all of them are idle."""
    verdicts = {state.verdict for state in states}
    return next(mark for verdict, mark in _MARKS.items() if verdict in verdicts)


def _key(channels_per_mark: int) -> _Line:
    """Say what a strip's marks mean."""
    parts = [f"{mark} {verdict}" for verdict, mark in _MARKS.items()]
    if channels_per_mark > 1:
        parts.append(f"{channels_per_mark} channels a mark")
    return _Line(_INDENT + "  ".join(parts))


def _latest(states: list[State]) -> _Line:
    """Describe the channel that changed last, or the first channel if none says when it changed."""
    newest = max(states, key=lambda state: state.since or 0)
    which = "first" if newest.since is None else "latest"
    return _Line(f"{_INDENT}{which}: {_place(newest)}  {_verdict(newest)}")


def _place(state: State) -> str:
    """Name a channel by its number, and by its frequency and label if it has them."""
    parts = [str(state.channel)]
    if state.frequency is not None:
        parts.append(f"{state.frequency / 1e6:.9g} MHz")
    if state.label:
        parts.append(state.label)
    return " ".join(parts)


def _verdict(state: State) -> str:
    """Give a state's verdict, with its reason, when it began and how long it has lasted."""
    text = f"{state.verdict:<8}"
    if state.reason:
        text += f" ({state.reason})"
    if state.since is not None:
        with contextlib.suppress(OverflowError, OSError, ValueError):  # a message may hold a time that is no date
            text += time.strftime(" since %H:%M:%SZ", time.gmtime(state.since))
            if state.verdict != "unknown" and state.time is not None:
                text += f", {_duration(max(0, state.time - state.since))}"
    return text


def _details(statuses: list[Status]) -> list[str]:
    """List the phrases on a sensor's load, losses and antennas, from its last few statuses, oldest first."""
    status = statuses[-1]
    counters = status.counters
    lost = counters.lost - counters.settling  # a scan skips snapshots at every retune, and that is no fault
    details = [_duty(statuses), f"load {status.load:.0%}", f"dropped {counters.dropped}", f"lost {lost}"]
    if counters.shed:
        details.append(f"shed {counters.shed}")
    if counters.reconnections:
        details.append(f"reconnections {counters.reconnections}")
    for health, count in sorted(Counter(status.health.values()).items()):
        if health in ("healthy", "unchecked"):
            noun = "antenna" if count == 1 else "antennas"
            details.append(f"{count} {noun} {health}")
        else:  # trouble goes first, where it is not cut off
            numbers = ",".join(str(number) for number, each in status.health.items() if each == health)
            details.insert(0, f"{health.upper()}: antenna {numbers}")
    return details


def _duty(statuses: list[Status]) -> str:
    """Give the occupied share of the known windows between the first status and the last, or up to the only one."""
    oldest = statuses[0].counters
    newest = statuses[-1].counters
    occupied = newest.occupied
    idle = newest.idle
    if len(statuses) > 1:
        occupied -= oldest.occupied
        idle -= oldest.idle
    if occupied + idle == 0:
        return "duty -"
    return f"duty {occupied / (occupied + idle):.1%}"


def _wrap(phrases: list[str], width: int) -> list[_Line]:
    """Fill lines of `width` cells with phrases, breaking none of them."""
    lines = []
    line = ""
    for phrase in phrases:
        addition = _INDENT + phrase
        if line and len(line) + len(addition) > width:
            lines.append(_Line(line))
            line = ""
        line += addition
    return [*lines, _Line(line)]


def _duration(seconds: float) -> str:
    """Give a time in the largest unit of which it holds at least two."""
    for unit, length in _UNIT_SECONDS.items():
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def _clip(text: str, width: int) -> str:
    """Fit text into `width` cells. A cut is marked, so that part of a number is not taken for all of it."""
    text = printable(text[:_MAX_TEXT]).rstrip()
    if cell_len(text) <= width:
        return text
    return set_cell_size(text, width - 1) + ">"


def _paint(text: str, style: str) -> str:
    """Add the colour codes of a `_Line`'s style."""
    if not style:
        return text
    if style == "strip":  # each run of one mark takes its verdict's colour
        return re.sub(r"(?P<mark>[#?.])(?P=mark)*", lambda run: _paint(run.group(), _VERDICTS[run["mark"]]), text)
    return f"\x1b[{_STYLES[style]}m{text}\x1b[0m"
