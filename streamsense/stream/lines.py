"""Messages as single lines, for people and for programs. Safe on a terminal whatever the network sent."""

import json
from datetime import UTC, datetime

from streamsense.stream.messages import Decision, Message, State, Status, Summary, to_json


def as_json(message: Message) -> str:
    """The message's object, with `kind` in front since the topic is not there to say it. ASCII only."""
    line = f'{{"kind":"{message.kind}",{to_json(message).decode()[1:]}'
    return line if line.isascii() and "\x7f" not in line else json.dumps(json.loads(line), separators=(",", ":"))


def as_text(message: Message) -> str:
    match message:
        case Decision():
            return printable(_decision(message))
        case State():
            return printable(_state(message))
        case Status():
            return printable(_status(message))
        case Summary():
            values = " ".join("-" if p is None else f"{p:.2g}" for p in message.p_values[:16])
            return printable(f"{_clock(message.time)}  {message.sensor}  summary  p {values}")


def printable(text: str) -> str:
    """Without control characters, line breaks or marks that reverse the text."""
    return text if text.isprintable() else "".join(filter(str.isprintable, text))


def _decision(message: Decision) -> str:
    if message.statistic is None or message.p_value is None:
        evidence = message.reason or ""
    else:
        evidence = f"T {message.statistic:.1f}  threshold {message.threshold:.1f}  p {message.p_value:.2g}"
    where = f"{message.sensor}/{message.channel}"
    return f"{_clock(message.time)}  {where}  {message.verdict:8}  sample {message.sample}  {evidence}"


def _state(message: State) -> str:
    where = f"{message.sensor}/{message.channel}" + (f" ({message.label})" if message.label else "")
    reason = f": {message.reason}" if message.reason else ""
    return f"{_clock(message.time)}  {where}  state {message.verdict} since {_clock(message.since)}{reason}"


def _status(message: Status) -> str:
    counters = message.counters
    doing = "running" if message.running else f"stopped ({message.reason})"
    return (
        f"{_clock(message.sent)}  {message.sensor}  status {doing}  {message.origin}  up {message.uptime:.0f} s  "
        f"load {message.load:.0%}  windows {counters.windows}: {counters.occupied} occupied, {counters.idle} idle, "
        f"{counters.unknown} unknown  dropped {counters.dropped}  lost {counters.lost}  shed {counters.shed}"
    )


def _clock(unix_time: float | None) -> str:
    """The time of day in UTC, to the microsecond, or a dash if there is none."""
    try:
        return (
            "-" if unix_time is None else datetime.fromtimestamp(unix_time, UTC).time().isoformat("microseconds") + "Z"
        )
    except (OverflowError, OSError, ValueError):
        return "-"
