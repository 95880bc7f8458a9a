"""Parses the time of a SigMF capture, in the standard's form and in those that tools write instead."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

_WANTED = "a UTC time such as 2024-05-01T12:00:00.5Z"
_STANDARD = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z")
_YEAR_FIRST = re.compile(
    r"(?P<year>\d{4})[-/.:_]?(?P<month>\d\d)[-/.:_]?(?P<day>\d\d)[-T _]*"
    r"(?P<hour>[01]\d|2[0-3])[-:._]?(?P<minute>[0-5]\d)(?:[-:._]?(?P<second>[0-5]\d|60)(?:[.,](?P<fraction>\d*))?)?"
    r" ?(?P<utc_before>Z+|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>[01]\d):?(?P<minutes>[0-5]\d)?)? ?(?P<utc>Z+|UTC|GMT)?"
)
_NUMBER = re.compile(r"\d{9,19}(?:\.(?P<fraction>\d+))?")
_UNITS = (1.0, 1e-3, 1e-6, 1e-9)  # seconds, in which a Unix time may be counted
_EARLIEST_NUMBER = 1e9  # the year 2001; a smaller number may count from anything
_LATEST = 2.0**32  # the year 2106
_MAX_DIGITS = 9  # after the decimal point


class Stamp(NamedTuple):
    time: float  # Unix seconds
    step: float  # how many seconds its last digit stands for
    is_standard: bool


def stamp(value: object) -> Stamp:
    """Parse a time that starts with its year, or a Unix time. SigMF's times are UTC, so that is the default zone."""
    text = str(value).strip().upper()
    parsed = _from_date(text) or _from_number(text)
    if parsed is None:
        raise ValueError(_WANTED)
    return parsed


def _from_date(text: str) -> Stamp | None:
    parts = _YEAR_FIRST.fullmatch(text)
    if parts is None or (_NUMBER.fullmatch(text) and not text.startswith("20")):
        return None
    year, month, day, hour, minute = (int(parts[name]) for name in ("year", "month", "day", "hour", "minute"))
    try:
        time = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()
    except ValueError:
        return None
    ahead = 3600 * int(parts["hours"] or 0) + 60 * int(parts["minutes"] or 0)
    if ahead and (parts["utc"] or (parts["utc_before"] or "").startswith("Z")):
        return None  # it names two zones
    if parts["sign"] == "-":
        ahead = -ahead
    fraction = parts["fraction"] or ""
    time += int(parts["second"] or 0) - ahead  # a leap second counts as the one after it
    time += float(f"0.{fraction}0")
    if not 0 <= time < _LATEST:
        return None
    step = _step(fraction) if parts["second"] else 60.0
    return Stamp(time, step, is_standard=bool(_STANDARD.fullmatch(text)))


def _from_number(text: str) -> Stamp | None:
    number = _NUMBER.fullmatch(text)
    if number is None:
        return None
    fraction = (number["fraction"] or "").rstrip("0")
    for unit in _UNITS:
        time = float(text) * unit
        if _EARLIEST_NUMBER <= time < _LATEST:
            return Stamp(time, unit * _step(fraction), is_standard=False)
    return None


def _step(fraction: str) -> float:
    return 10.0 ** -min(_MAX_DIGITS, len(fraction))
