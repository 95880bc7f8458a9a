"""The lines of the summary that say for how long each channel's state was each verdict."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from streamsense.cli.results.wording import channel_name, counted
from streamsense.text import printable

_SHOWN = 8  # channels
_VERDICTS = ("occupied", "idle", "unknown")


def state_lines(states: dict[str, Any]) -> Iterator[str]:
    """Yield a few lines, however many channels there are, from the summary's `states`."""
    rows = states["channels"]
    if not rows:
        return
    unit = states["unit"]
    if len(rows) == 1:
        yield f"State: {_lengths(rows[0], unit)}"
    elif len(rows) <= _SHOWN:
        yield "State:"
        yield from (_channel_line(row, unit) for row in rows)
    else:
        yield f"State (the {_SHOWN} least idle of {len(rows)} channels; --json has all):"
        yield from (_channel_line(row, unit) for row in _least_idle(rows))
        yield f"  mean of all channels  {_lengths(_mean(rows), unit)}"
    if not states["complete"]:
        yield f"  The source has more channels than these {len(rows)}. --states gives the changes of all."
    was_idle = any(row["idle"] for row in rows)
    lacks_calibration = any("uncalibrated" in row["reasons"] for row in rows)  # which no longer run would cure
    if not was_idle and not lacks_calibration and states["sensed_windows"] < states["hold_windows"]:
        yield from _too_short_lines(states)


def _least_idle(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Choose the channels that were least idle, and of equals the most occupied. They keep the order of numbers."""
    ranked = sorted(rows, key=lambda row: (row["idle"], -row["occupied"]))
    return sorted(ranked[:_SHOWN], key=lambda row: row["channel"])


def _mean(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Give a row whose lengths are the means of those of the rows."""
    reasons: Counter[str] = Counter()
    for row in rows:
        reasons.update(row["reasons"])
    mean: dict[str, Any] = {verdict: sum(row[verdict] for row in rows) / len(rows) for verdict in _VERDICTS}
    mean["reasons"] = {reason: length / len(rows) for reason, length in reasons.items()}
    return mean


def _channel_line(row: dict[str, Any], unit: str) -> str:
    name = channel_name(row["channel"], row["frequency"])
    if row["label"]:
        name += f"  {printable(row['label'])}"
    return f"  {name}  {_lengths(row, unit)}"


def _lengths(row: dict[str, Any], unit: str) -> str:
    """Say for how long a row had each verdict, and why it was unknown."""
    verdicts = ", ".join(f"{verdict} {_length(row[verdict], unit)}" for verdict in _VERDICTS)
    reasons = row["reasons"]
    if not reasons:
        return verdicts
    if len(reasons) == 1:
        return f"{verdicts} ({next(iter(reasons))})"
    shares = ", ".join(f"{reason} {_length(length, unit)}" for reason, length in reasons.items())
    return f"{verdicts} ({shares})"


def _length(length: float, unit: str) -> str:
    return f"{length:.6g} s" if unit == "seconds" else counted(round(length), "snapshot")


def _too_short_lines(states: dict[str, Any]) -> Iterator[str]:
    """Say that no channel was sensed for a whole hold, and what would change that."""
    hold = f"{states['hold_windows']} quiet windows ({_length(states['hold'], states['unit'])})"
    yield f"  The state is never idle, since the hold takes {hold} and a channel had only {states['sensed_windows']}."
    least = states["least_hold_windows"]
    if states["sensed_windows"] >= least:
        yield "  Sense for longer, or use a shorter --hold."
    elif states["hold_windows"] == least:
        yield f"  Sense for longer, or use a shorter --window: no hold is under {least} windows."
    else:
        yield f"  Sense for longer, or use a shorter --window and --hold: no hold is under {least} windows."
