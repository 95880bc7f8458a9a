"""These parsers read values as people type them, such as 2.4M or 10min, or paste them, with Unicode's spaces and signs.

Each takes text or a number. On a wrong one it raises ValueError with a phrase that completes "It must be ...", which
`settings.parse_value` makes into a sentence.
"""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from streamsense.errors import InputError
from streamsense.text import plain

_QUANTITY = re.compile(r"\s*(?P<digits>[-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(?P<unit>\S*)\s*")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+(?!\d)")  # such as 433 920 000
_COMMA_IN_A_NUMBER = re.compile(r"\d,\d")
NO_COMMA = "written with a decimal point, and with no comma inside a number"

# Each table gives the size of a unit, in lower case, in base units. Sizes are text, so that Decimal reads them exactly.
_NO_UNIT = {"": "1"}
_HERTZ = {
    prefix + unit: scale
    for prefix, scale in {"": "1", "k": "1e3", "m": "1e6", "g": "1e9"}.items()
    for unit in ("", "hz", "sps", "s/s")
}
_MICRO = ("u", "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")
_SECONDS = {"ns": "1e-9", "ms": "1e-3", "s": "1", "min": "60", "h": "3600", "d": "86400"} | {
    micro + "s": "1e-6" for micro in _MICRO
}
_SNAPSHOTS = {"samples": "1", "snapshots": "1"}
_BYTES = {"b": "1"} | {
    prefix + unit: str(base**power)
    for power, prefix in enumerate("kmgt", start=1)
    for unit, base in {"": 1000, "b": 1000, "ib": 1024}.items()
}
_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}

MAX_HERTZ = 1e12
_MAX_SECONDS = 1e10
_MIN_BYTES = 10**4
_MAX_INDEX = 65535
_MAX_SPAN = 2**53  # beyond this, a float cannot hold every whole number


class _Quantity(NamedTuple):
    amount: float  # in base units
    unit: str  # as it was typed, in lower case


def _quantity(value: object, units: dict[str, str], wanted: str) -> _Quantity:
    """Read a finite number with one of `units`, or raise ValueError(wanted).

    The number is scaled in decimal, so that 433.92M is exact.
    """
    typed = plain(value).strip()
    if _COMMA_IN_A_NUMBER.search(typed):
        raise ValueError(f"{wanted}, {NO_COMMA}")
    grouped = _GROUPED.match(typed)
    if grouped:
        typed = grouped.group().replace(" ", "") + typed[grouped.end() :]
    match = _QUANTITY.fullmatch(typed)
    if match is None:
        raise ValueError(wanted)
    unit = match["unit"].lower()
    if unit not in units:
        raise ValueError(wanted)
    amount = float(Decimal(match["digits"]) * Decimal(units[unit]))
    if not math.isfinite(amount):
        raise ValueError(wanted)
    return _Quantity(amount, unit)


def number(value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Parse a finite number from `low` to `high`, both included."""
    wanted = "a number"
    if math.isfinite(high - low):
        wanted += f" from {low:g} to {high:g}"
    parsed = _quantity(value, _NO_UNIT, wanted).amount
    if not low <= parsed <= high:
        raise ValueError(wanted)
    return parsed


def integer(value: object, low: int, high: int) -> int:
    """Parse a whole number from `low` to `high`, both included. It may be written as 1e3 or 4.0."""
    wanted = f"a whole number from {low} to {high}"
    parsed = _quantity(value, _NO_UNIT, wanted).amount
    if not parsed.is_integer() or not low <= parsed <= high:
        raise ValueError(wanted)
    return int(parsed)


def probability(value: object) -> float:
    """Parse a probability above 0 and below 1. It may be written as a percentage."""
    wanted = "a probability above 0 and below 1, such as 0.001"
    parsed = _quantity(value, _NO_UNIT | {"%": "0.01"}, wanted).amount
    if not 0 < parsed < 1:
        raise ValueError(wanted)
    return parsed


def hertz(value: object, low: float = 0) -> float:
    """Parse a frequency or a rate, in hertz. `M` is mega in either case: nobody tunes in millihertz."""
    wanted = f"from {low:g} Hz to 1000 GHz, such as 2.4M, 2.4e6 or 433.92MHz"
    parsed = _quantity(value, _HERTZ, wanted).amount
    if not low <= parsed <= MAX_HERTZ:
        raise ValueError(wanted)
    return parsed


def seconds(value: object) -> float:
    """Parse a time of zero or more, in seconds. A bare number is seconds."""
    wanted = "a time such as 2ms, 1.5s, 10min or 1h"
    parsed = _quantity(value, _NO_UNIT | _SECONDS, wanted).amount
    if not 0 <= parsed <= _MAX_SECONDS:
        raise ValueError(wanted)
    return parsed


def size(value: object) -> int:
    """Parse a size, in bytes. A kB is 1000 bytes, and a KiB is 1024."""
    wanted = "a size of 10kB or more, such as 500MB or 2GB"
    parsed = _quantity(value, _NO_UNIT | _BYTES, wanted).amount
    if parsed < _MIN_BYTES:
        raise ValueError(wanted)
    return int(parsed)


def boolean(value: object) -> bool:
    """Parse true, yes, on or 1, or one of their opposites."""
    return _BOOLEANS[choice(value, tuple(_BOOLEANS))]


def text(value: object) -> str:
    """Accept text that is not empty and has no NUL, at which a C library would cut it short."""
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError("text")
    return value


def choice(value: object, options: tuple[str, ...]) -> str:
    """Parse one of `options`, which are in lower case. The value may be in any case."""
    word = plain(value).strip().lower()
    if word not in options:
        raise ValueError("one of " + ", ".join(options))
    return word


def indices(value: object) -> tuple[int, ...]:
    """Parse one or more different antenna numbers, from `0,2` or from a list. Their order is kept."""
    wanted = "different antenna numbers, counted from 0, such as 0,2"
    parts = value if isinstance(value, list | tuple | range) else re.findall(r"[^,\s\[\]]+", plain(value))
    try:
        parsed = tuple(integer(part, low=0, high=_MAX_INDEX) for part in parts)
    except ValueError:
        raise ValueError(wanted) from None
    if not parsed or len(set(parsed)) < len(parsed):
        raise ValueError(wanted)
    return parsed


@dataclass(frozen=True)
class Span:
    """A span is a length of signal, in snapshots or in seconds, as the user gave it before the rate was known."""

    amount: float
    in_seconds: bool = False

    def __str__(self) -> str:
        if self.in_seconds:
            return f"{self.amount:.12g}s"
        return f"{self.amount:.0f}samples"

    def snapshots(self, rate: float | None, option: str) -> int:
        """Give the length in snapshots, to the nearest one.

        rate:   snapshots a second, or None if the source does not say. A time then raises InputError.
        option: the option that gave the span, such as "--window", for that error to name.
        """
        if not self.in_seconds:
            return int(self.amount)
        if rate is None:
            raise InputError(
                f"{option} {self} is a time, but the source does not say its sample rate. "
                f"Give --rate, or a count such as {option} 4096samples."
            )
        return round(self.amount * rate)


def span(value: object, bare_seconds: bool = False) -> Span:
    """Parse a length above zero, such as `2ms` or `4096samples`.

    A bare number is snapshots, or seconds if `bare_seconds` is set.
    """
    bare = "seconds" if bare_seconds else "a whole number of snapshots"
    wanted = f"above zero: {bare}, a time such as 2ms, or a count such as 4096samples"
    amount, unit = _quantity(value, _NO_UNIT | _SECONDS | _SNAPSHOTS, wanted)
    in_seconds = unit in _SECONDS if unit else bare_seconds
    if not 0 < amount < _MAX_SPAN:
        raise ValueError(wanted)
    if not in_seconds and not amount.is_integer():
        raise ValueError(wanted)
    return Span(amount, in_seconds)


def megahertz(frequency: float) -> str:
    """Write a frequency in hertz as people read it, such as `433.92 MHz`."""
    return f"{frequency / 1e6:.10g} MHz"
