"""The live view: sensors as lines of text that fit a terminal. Colour only repeats what the characters say."""

import contextlib
import re
import time
from collections import Counter

from rich.cells import cell_len, set_cell_size

from streamsense.cli.terminal.lookout import Sight
from streamsense.stream.lines import printable
from streamsense.stream.messages import State, Status

_TABLE = 8  # the most channels that get a line each
_STRIP = 8  # the most lines of a strip
_MARKS = {"occupied": "#", "unknown": "?", "idle": "."}  # the first wins where channels share a mark
_STYLES = {"occupied": "1;31", "unknown": "33", "idle": "32", "title": "1"}
_SUFFIXES = (86400, "d"), (3600, "h"), (60, "min")

_Line = tuple[str, str]  # text, and a style, "strip" or ""


def render(sights: list[Sight], width: int, height: int, colour: bool) -> list[str]:
    """At most `height` lines of at most `width` cells. Each sensor's first line sums it up, and is the last to go."""
    shown = sights if len(sights) <= height else sights[: height - 1]
    lines = [line for sight in shown for line in _sensor(sight, width, height // len(sights) or 1)]
    if len(shown) < len(sights):
        lines.append((f"{len(sights) - len(shown)} more sensors", ""))
    return [_paint(_clip(text, width), style if colour else "") for text, style in lines]


def _sensor(sight: Sight, width: int, height: int) -> list[_Line]:
    counts = Counter[str](state.verdict for state in sight.states)
    status = sight.statuses[-1] if sight.statuses else None
    words = [f"{counts[word]} {word}" if len(sight.states) > 1 else word for word in _MARKS if word in counts]
    title = [_clip(sight.name, max(4, width // 4)), sight.origin, ", ".join(words) or "unknown"]
    if status and not status.running:
        title.append("stopped" if status.reason in (None, "stopped") else f"stopped ({status.reason})")
    elif sight.silent:
        title.append(f"SILENT for {_duration(sight.silent)}")
    elif status:
        title += [f"up {_duration(status.uptime)}", status.source]
    details = _wrap(_details(sight.statuses), width) if status and not sight.silent else []
    room = max(1, height - 1 - len(details))
    if len(sight.states) <= min(room, _TABLE):
        states = _table(sight.states, width)
    else:
        states = _strip(sight.states, width, room)
    return [("  ".join(title), "title"), *states, *details][:height]


def _table(states: list[State], width: int) -> list[_Line]:
    """On a narrow terminal, a channel goes by its number alone."""
    places = [_clip(_place(state), 30) if width >= 60 else str(state.channel) for state in states]
    column = max(map(cell_len, places), default=0)
    return [
        (f"  {_MARKS[state.verdict]} {set_cell_size(place, column)}  {_verdict(state)}", state.verdict)
        for state, place in zip(states, places, strict=True)
    ]


def _strip(states: list[State], width: int, height: int) -> list[_Line]:
    """A mark for each channel or, if they do not fit, for each few. Lines start with their first channel's number."""
    margin = max(len(str(state.channel)) for state in states)
    across, rows = max(1, width - margin - 3), min(_STRIP, max(1, height - 2))
    across = across // 8 * 8 or across
    group = -(-len(states) // (across * rows))
    marks = "".join(
        min((_MARKS[state.verdict] for state in states[at : at + group]), key=list(_MARKS.values()).index)
        for at in range(0, len(states), group)
    )
    lines = [
        (f"  {states[at * group].channel:>{margin}} {marks[at : at + across]}", "strip")
        for at in range(0, len(marks), across)
    ]
    key = [f"{mark} {word}" for word, mark in _MARKS.items()] + [f"{group} channels a mark"] * (group > 1)
    newest = max(states, key=lambda state: state.since or 0)
    latest = f"{'first' if newest.since is None else 'latest'}: {_place(newest)}  {_verdict(newest)}"
    notes = [(f"  {note}", "") for note in ("  ".join(key), latest)]
    return (lines + notes)[:height]


def _place(state: State) -> str:
    frequency = None if state.frequency is None else f"{state.frequency / 1e6:.9g} MHz"
    return " ".join(filter(None, (str(state.channel), frequency, state.label)))


def _verdict(state: State) -> str:
    text = f"{state.verdict:<8}" + (f" ({state.reason})" if state.reason else "")
    if state.since is not None:
        with contextlib.suppress(OverflowError, OSError, ValueError):
            text += time.strftime(" since %H:%M:%SZ", time.gmtime(state.since))
            if state.verdict != "unknown" and state.time is not None:
                text += f", {_duration(max(0, state.time - state.since))}"
    return text


def _details(statuses: list[Status]) -> list[str]:
    status, counters = statuses[-1], statuses[-1].counters
    occupied, idle = counters.occupied, counters.idle
    if len(statuses) > 1:
        occupied, idle = occupied - statuses[0].counters.occupied, idle - statuses[0].counters.idle
    details = [f"duty {occupied / (occupied + idle):.1%}" if occupied + idle else "duty -", f"load {status.load:.0%}"]
    details += [f"dropped {counters.dropped}", f"lost {counters.lost}"]
    details += [f"{name} {count}" for name in ("shed", "reconnections") if (count := getattr(counters, name))]
    for health, count in sorted(Counter(status.health.values()).items()):
        if health in ("healthy", "unchecked"):
            details.append(f"{count} antenna{'s' * (count > 1)} {health}")
        else:
            numbers = ",".join(str(number) for number, each in status.health.items() if each == health)
            details.insert(0, f"{health.upper()}: antenna {numbers}")
    return details


def _wrap(fields: list[str], width: int) -> list[_Line]:
    lines = [""]
    for each in fields:
        if lines[-1] and len(lines[-1]) + 2 + len(each) > width:
            lines.append("")
        lines[-1] += "  " + each
    return [(line, "") for line in lines]


def _duration(seconds: float) -> str:
    for length, unit in _SUFFIXES:
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def _clip(text: str, width: int) -> str:
    """A cut is marked, so that part of a number is not taken for all of it."""
    text = printable(text[:4096]).rstrip()
    return text if cell_len(text) <= width else set_cell_size(text, width - 1) + ">"


def _paint(text: str, style: str) -> str:
    if style == "strip":
        verdicts = {mark: word for word, mark in _MARKS.items()}
        return re.sub(r"([#?.])\1*", lambda run: _paint(run[0], verdicts[run[1]]), text)
    return f"\x1b[{_STYLES[style]}m{text}\x1b[0m" if style else text
