"""Values as people type them. Each parser takes text or a number, and raises ValueError with what it wants."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal

from streamsense.errors import InputError

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S*)\s*")
_HERTZ = {
    prefix + unit: scale
    for prefix, scale in {"": "1", "k": "1e3", "m": "1e6", "g": "1e9"}.items()
    for unit in ("", "hz", "sps", "s/s")
}
_SECONDS = {"ns": "1e-9", "us": "1e-6", "µs": "1e-6", "ms": "1e-3", "s": "1", "min": "60", "h": "3600", "d": "86400"}
_SNAPSHOTS = {"samples": "1", "snapshots": "1"}


def _quantity(value: object, units: dict[str, str], wanted: str) -> tuple[float, str]:
    """The value in base units, and its unit in lower case. Scaled in decimal, so that 433.92M is exact."""
    match = _QUANTITY.fullmatch(str(value))
    if match and (unit := match[2].lower()) in units:
        scaled = float(Decimal(match[1]) * Decimal(units[unit]))
        if math.isfinite(scaled):
            return scaled, unit
    raise ValueError(wanted)


def number(value: object, low: float = -math.inf, high: float = math.inf) -> float:
    wanted = "a number" + (f" from {low:g} to {high:g}" if math.isfinite(high - low) else "")
    parsed, _ = _quantity(value, {"": "1"}, wanted)
    if not low <= parsed <= high:
        raise ValueError(wanted)
    return parsed


def integer(value: object, low: int, high: int) -> int:
    wanted = f"a whole number from {low} to {high}"
    parsed, _ = _quantity(value, {"": "1"}, wanted)
    if not parsed.is_integer() or not low <= parsed <= high:
        raise ValueError(wanted)
    return int(parsed)


def probability(value: object) -> float:
    wanted = "a probability above 0 and below 1, such as 0.001"
    parsed, _ = _quantity(value, {"": "1", "%": "0.01"}, wanted)
    if not 0 < parsed < 1:
        raise ValueError(wanted)
    return parsed


def hertz(value: object, low: float = 0) -> float:
    """A frequency or a rate. `M` is mega in either case: nobody tunes in millihertz."""
    wanted = f"from {low:g} Hz to 1000 GHz, such as 2.4M, 2.4e6 or 433.92MHz"
    parsed, _ = _quantity(value, _HERTZ, wanted)
    if not low <= parsed <= 1e12:
        raise ValueError(wanted)
    return parsed


def seconds(value: object) -> float:
    wanted = "a time such as 2ms, 1.5s, 10min or 1h"
    parsed, _ = _quantity(value, {"": "1"} | _SECONDS, wanted)
    if not 0 <= parsed <= 1e10:
        raise ValueError(wanted)
    return parsed


def size(value: object) -> int:
    """Bytes."""
    wanted, scales = "a size of 10kB or more, such as 500MB or 2GB", {"": "1", "b": "1"}
    for power, prefix in enumerate("kmgt", 1):
        scales |= {prefix: str(1000**power), prefix + "b": str(1000**power), prefix + "ib": str(1024**power)}
    if (parsed := _quantity(value, scales, wanted)[0]) < 10**4:
        raise ValueError(wanted)
    return int(parsed)


def boolean(value: object) -> bool:
    known = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
    return known[choice(value, tuple(known))]


def text(value: object) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError("text")
    return value


def choice(value: object, options: tuple[str, ...]) -> str:
    if (word := str(value).strip().lower()) not in options:
        raise ValueError("one of " + ", ".join(options))
    return word


def indices(value: object) -> tuple[int, ...]:
    """Distinct antenna numbers, from `0,2` or a list."""
    wanted = "different antenna numbers, counted from 0, such as 0,2"
    parts = value if isinstance(value, list | tuple | range) else re.findall(r"[^,\s\[\]]+", str(value))
    try:
        parsed = tuple(integer(part, 0, 65535) for part in parts)
    except ValueError:
        raise ValueError(wanted) from None
    if not parsed or len(set(parsed)) < len(parsed):
        raise ValueError(wanted)
    return parsed


@dataclass(frozen=True)
class Span:
    """A stretch of signal, in snapshots or in seconds."""

    amount: float
    in_seconds: bool = False

    def __str__(self) -> str:
        return f"{self.amount:.12g}s" if self.in_seconds else f"{self.amount:.0f}samples"

    def snapshots(self, rate: float | None, option: str) -> int:
        if not self.in_seconds:
            return int(self.amount)
        if rate is None:
            raise InputError(
                f"{option} {self} is a time, but the source does not say its sample rate. "
                f"Give --rate, or a count such as {option} 4096samples."
            )
        return round(self.amount * rate)


def span(value: object, bare_seconds: bool = False) -> Span:
    """`2ms` or `4096samples`. A bare number is snapshots, or seconds if `bare_seconds`."""
    bare = "seconds, " if bare_seconds else "a whole number of snapshots, "
    wanted = f"above zero: {bare}a time such as 2ms, or a count such as 4096samples"
    amount, unit = _quantity(value, {"": "1"} | _SECONDS | _SNAPSHOTS, wanted)
    in_seconds = unit in _SECONDS or (bare_seconds and not unit)
    if not 0 < amount < 2**53 or not (in_seconds or amount.is_integer()):
        raise ValueError(wanted)
    return Span(amount, in_seconds)
