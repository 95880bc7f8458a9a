"""Messages as single lines, for people and for programs. They are safe on a terminal whatever the network sent."""

import json
import statistics
from datetime import UTC, datetime

from streamsense.channel_plan import Reach
from streamsense.stream.messages import Counts, Decision, Message, Spectrum, State, Status, Summary, to_json
from streamsense.text import printable

_DELETE = "\x7f"  # the one control character of ASCII that JSON need not escape
_SHOWN_P_VALUES = 16  # of a summary


def as_json(message: Message) -> str:
    """The message's JSON object in printable ASCII, with `kind` in front since the topic is not there to say it."""
    fields = to_json(message).decode().removeprefix("{")
    line = f'{{"kind":"{message.kind}",{fields}'
    if line.isascii() and _DELETE not in line:
        return line
    return json.dumps(json.loads(line), separators=(",", ":"))  # slower, but it escapes the rest


def as_text(message: Message) -> str:
    """The message as a line for a person to read."""
    match message:
        case Decision():
            return printable(_decision(message))
        case State():
            return printable(_state(message))
        case Status():
            return printable(_status(message))
        case Summary():
            return printable(_summary(message))
        case Counts():
            return printable(_counts(message))
        case Spectrum():
            return printable(_spectrum(message))


def range_text(reach: Reach | None) -> str:
    """The frequencies of a part of a label that is not sensed, such as "433.05 to 433.42 MHz"."""
    if reach is None:
        return "a band that a scan has yet to visit"
    return f"{reach.low / 1e6:.10g} to {reach.high / 1e6:.10g} MHz"


def _decision(message: Decision) -> str:
    if message.antennas == 1 and isinstance(message.test, str):
        evidence = f"by its {message.test}"
    elif message.statistic is None or message.p_value is None:
        evidence = message.reason or ""
    else:
        evidence = f"T {message.statistic:.1f}  threshold {message.threshold:.1f}  p {message.p_value:.2g}"
    where = f"{message.sensor}/{message.channel}"
    return f"{_clock(message.time)}  {where}  {message.verdict:8}  sample {message.sample}  {evidence}"


def _state(message: State) -> str:
    where = f"{message.sensor}/{message.channel}"
    if message.label:
        where += f" ({message.label})"
    if message.is_uncovered:
        where += f" {range_text(message.reach)}"
    line = f"{_clock(message.time)}  {where}  state {message.verdict} since {_clock(message.since)}"
    if message.reason:
        line += f": {message.reason}"
    return line


def _status(message: Status) -> str:
    counters = message.counters
    doing = "running" if message.running else f"stopped ({message.reason})"
    level = "" if message.sensitivity_dbm is None else f"  sensitivity {message.sensitivity_dbm:.1f} dBm"
    notices = "".join(f"  {notice.text}" for notice in message.notices)
    faults = "".join(f"  {fault.text}" for fault in message.faults)
    return (
        f"{_clock(message.sent)}  {message.sensor}  status {doing}  {message.origin}  up {message.uptime:.0f} s  "
        f"load {message.load:.0%}  windows {counters.windows}: {counters.occupied} occupied, {counters.idle} idle, "
        f"{counters.unknown} unknown  dropped {counters.dropped}  lost {counters.lost}  shed {counters.shed}"
        f"{level}{faults}{notices}"
    )


def _summary(message: Summary) -> str:
    shown = message.p_values[:_SHOWN_P_VALUES]
    values = " ".join("-" if p_value is None else f"{p_value:.2g}" for p_value in shown)
    findings = {each for each in (message.tests or []) + (message.reasons or []) if each}
    return "  ".join([_clock(message.time), message.sensor, "summary", f"p {values}", *sorted(findings)])


def _counts(message: Counts) -> str:
    peak = max((each for each in message.peaks if each is not None), default=None)
    line = (
        f"{_clock(message.sent)}  {message.sensor}  counts  channels {len(message.channels)}: "
        f"{sum(message.occupied)} occupied, {sum(message.idle)} idle, {sum(message.unknown)} unknown"
    )
    if peak is not None:
        line += f"  peak {peak:.2f} of the threshold"
    return line


def _spectrum(message: Spectrum) -> str:
    unit = "dB of the total" if message.one_bit else "dBFS"
    parts = [
        f"{_clock(message.time)}  {message.sensor}  spectrum",
        f"median {statistics.median(message.level):.1f} {unit}",
        f"peak {max(message.level):.1f} at {_place_of_peak(message, message.level)}",
    ]
    if message.coherence:
        parts.append(f"coherence up to {max(message.coherence):.2f} at {_place_of_peak(message, message.coherence)}")
    return "  ".join(parts)


def _place_of_peak(message: Spectrum, values: list[float]) -> str:
    """The frequency of the bin with the largest value, as far as the source says what that is."""
    share = values.index(max(values)) / len(values) - 0.5
    if message.rate is None:
        return f"{share:+.3f} of the rate"
    if message.frequency is None:
        return f"{share * message.rate / 1e3:+.1f} kHz"
    return f"{(message.frequency + share * message.rate) / 1e6:.4f} MHz"


def _clock(unix_time: float | None) -> str:
    """The time of day in UTC, to the microsecond, or a dash if there is none or it is beyond the calendar."""
    if unix_time is None:
        return "-"
    try:
        moment = datetime.fromtimestamp(unix_time, UTC)
    except (OverflowError, OSError, ValueError):
        return "-"
    return moment.time().isoformat("microseconds") + "Z"
