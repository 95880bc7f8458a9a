"""The channel plan lists frequency ranges, each of which is named or ignored."""

import bisect
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from streamsense import units
from streamsense.text import is_printable, plain, without_unseen

_MAX_RANGES = 4096
_MAX_LABEL = 128  # characters
_ROUNDING = 1e-6  # of a frequency: about what a receiver's synthesiser and crystal miss it by
_MOST_ROUNDING = 0.01  # of a range's width
_COLON = re.compile("[:\N{FULLWIDTH COLON}]")
# A full-width comma may be part of a label, so it parts two ranges only where the second plainly starts.
_COMMA = re.compile(rf",|[\uff0c\u3001](?=\s*\d[\w. ]*{_COLON.pattern}\s*\d[\w. ]*{_COLON.pattern})")
_REQUIRED_KEYS = {"start", "stop"}
_KNOWN_KEYS = {"start", "stop", "label", "ignore"}
_WANTED = (
    "ranges such as 433.05M:434.79M:ISM, with commas between them and - as the label of one to ignore; or, in the "
    "settings file, [[channel_plan]] tables with start, stop, and either a label or ignore = true. A label is up to "
    f"{_MAX_LABEL} printable characters"
)


class Reach(NamedTuple):
    """The frequencies from `low` to `high`, in hertz."""

    low: float
    high: float

    @classmethod
    def around(cls, centre: float | None, width: float | None) -> "Reach | None":
        """Give the reach with that centre and width, or None if either is not known."""
        if centre is None or width is None:
            return None
        return cls(centre - width / 2, centre + width / 2)

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def rounding(self) -> float:
        """The hertz by which a channel's edge may miss one of these edges, and still count as being on it."""
        return min(_ROUNDING * max(abs(self.low), abs(self.high)), _MOST_ROUNDING * self.width)


@dataclass(frozen=True)
class Range:
    """A range runs from `start` to `stop`, in hertz. One without a label is to be ignored."""

    start: float
    stop: float
    label: str | None

    @property
    def reach(self) -> Reach:
        return Reach(self.start, self.stop)


def joined(reaches: Iterable[Reach]) -> list[Reach]:
    """Give the same frequencies in rising order, with reaches that overlap or touch made into one."""
    result: list[Reach] = []
    for reach in sorted(reaches):
        if result and reach.low <= result[-1].high:
            result[-1] = Reach(result[-1].low, max(result[-1].high, reach.high))
        else:
            result.append(reach)
    return result


def holes(wanted: Iterable[Reach], sensed: list[Reach]) -> list[Reach]:
    """Give what is wanted and not sensed, less any sliver that is only rounding. `sensed` comes from `joined`."""
    found = []
    for reach in joined(wanted):
        first = bisect.bisect_right(sensed, reach.low, key=lambda each: each.high)
        last = bisect.bisect_left(sensed, reach.high, key=lambda each: each.low)
        starts = [reach.low, *(each.high for each in sensed[first:last])]
        stops = [*(each.low for each in sensed[first:last]), reach.high]
        found += [hole for hole in map(Reach, starts, stops) if hole.width > reach.rounding]
    return found


def parse_plan(value: object) -> tuple[Range, ...]:
    """Parse `START:STOP:LABEL,...`, or a list of such texts or of a settings file's tables.

    Like the parsers in `units`, it raises ValueError with what it wants.
    """
    items = _COMMA.split(value) if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or len(items) > _MAX_RANGES:
        raise ValueError(f"up to {_MAX_RANGES} {_WANTED}")
    return tuple(_range(item) for item in items)


def _range(item: object) -> Range:
    """Parse one range, from text or from a table."""
    if isinstance(item, str):
        item = _as_table(item)
    if not isinstance(item, Mapping):
        raise ValueError(_WANTED)
    fields = {plain(key).strip().lower(): value for key, value in item.items()}
    if not _REQUIRED_KEYS <= set(fields) <= _KNOWN_KEYS:
        # TOML puts a setting that is written below a table into that table.
        raise ValueError(_WANTED + ". Other settings go above the first table")
    start = units.hertz(fields["start"])
    stop = units.hertz(fields["stop"])
    if start >= stop:
        raise ValueError("ranges whose start is below their stop")
    if units.boolean(fields.get("ignore", False)):
        return Range(start, stop, None)
    label = without_unseen(str(fields.get("label", "")))
    if not 0 < len(label) <= _MAX_LABEL or not is_printable(label):
        raise ValueError(f"{_WANTED}, and the range from {start / 1e6:.10g}M has no such label")
    return Range(start, stop, label)


def _as_table(text: str) -> dict[str, object]:
    """Turn `START:STOP:LABEL` into the table that a settings file would hold. The label may contain colons."""
    try:
        start, stop, label = _COLON.split(text, maxsplit=2)
    except ValueError:
        is_half_a_number = plain(text).strip().isdecimal() or len(_COLON.findall(text)) == 1
        raise ValueError(f"{_WANTED}. Numbers are {units.NO_COMMA}" if is_half_a_number else _WANTED) from None
    label = label.strip()
    if plain(label).strip() == "-":
        return {"start": start, "stop": stop, "ignore": True}
    return {"start": start, "stop": stop, "label": label}
