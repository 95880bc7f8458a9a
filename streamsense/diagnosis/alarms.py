"""The rate of alarms among some decisions, which is the false-alarm rate if the channel was idle."""

from streamsense.pipeline.decisions import Decisions
from streamsense.theory.binomial import Rate, measured_rate


def alarm_rate(decisions: Decisions) -> Rate:
    """Give the share of occupied windows among those that had a verdict. The windows must not overlap."""
    alarms = int(decisions.occupied.sum())
    windows = alarms + int(decisions.idle.sum())
    return measured_rate(alarms, windows)


def alarm_fields(rate: Rate) -> dict[str, float | None]:
    """Give a rate of alarms under the names that `calibrate --json` and `doctor --json` print."""
    return {"windows": rate.trials, "alarms": rate.hits, "pfa": rate.value, "low": rate.low, "high": rate.high}
