"""The channel plan lists frequency ranges, each of which is named or ignored. A raster stands for many."""

import bisect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import NamedTuple, TypeVar

from streamsense import units
from streamsense.text import is_printable, plain, without_unseen

_MAX_RANGES = 4096
MAX_LABEL = 128  # characters
_ROUNDING = 1e-6  # of a frequency: about what a receiver's synthesiser and crystal miss it by
_MOST_ROUNDING = 0.01  # of a range's width
_LEAST_BARE = 1000  # hertz that a raster may give as a bare number
_MAX_NUMBER = 10**6  # that a raster starts at, or steps by

_RANGE_KEYS = {"start", "stop"}
_NAMING_KEYS = {"label", "ignore"}
_NUMBERING_KEYS = {"first_number", "number_step"}
_RASTER_KEYS = {"first_centre", "spacing", "count"} | _NUMBERING_KEYS  # any one of which makes an entry a raster

_COLON = re.compile("[:\N{FULLWIDTH COLON}]")
# A full-width comma may be part of a label, so it parts two entries only where the second plainly starts.
_COMMA = re.compile(rf",|[\uff0c\u3001](?=\s*\d[\w. +/]*{_COLON.pattern}\s*\d[\w. ]*{_COLON.pattern})")
_NUMBER = "{n}"
_OTHER_PLACEHOLDER = re.compile(r"\{ *[n0-9]* *(:[^{}]*)?\}|%[0-9]*d", re.IGNORECASE)
_PLUS = re.compile(r"(?<=[^eE\s])\s*\+")  # neither an exponent's nor a sign
_NUMBERS = re.compile(r"\s*(?P<first>[0-9]{1,9})\s*\.\.\s*(?P<last>[0-9]{1,9})\s*")

_RASTER_TEXT = "CENTRE+SPACING:FIRST..LAST:LABEL, such as 474M+8M:21..48:E{n}"
_RASTER_WANTED = "first_centre, spacing, count and label, and if need be width, first_number, number_step or ignore"
_SETTINGS_GO_FIRST = "Other settings go above the first table"  # TOML puts those below a table into that table
_WANTED = (
    "ranges such as 433.05M:434.79M:ISM or rasters such as 474M+8M:21..48:E{n}, with commas between them and - as the "
    "label of one to ignore; or, in the settings file, [[channel_plan]] tables with start and stop, or with "
    "first_centre, spacing and count, and either a label or ignore = true. A label is up to "
    f"{MAX_LABEL} printable characters"
)

T = TypeVar("T")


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

    def is_about(self, other: "Reach") -> bool:
        """Say whether another reach differs from this one only by a receiver's rounding."""
        return max(abs(self.low - other.low), abs(self.high - other.high)) <= self.rounding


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


def widest(reaches: Iterable[Reach]) -> Reach | None:
    """Give the widest of some reaches, and of equals the lowest, or None if there are none."""
    return min(reaches, key=lambda reach: (-round(reach.width), reach.low), default=None)


def label_reaches(plan: Iterable[Range]) -> dict[str, Reach | None]:
    """Give where each label lies. Of one in several pieces that is the widest, since it says nothing of the gaps."""
    ranges: dict[str, list[Reach]] = {}
    for each in plan:
        if each.label is not None:
            ranges.setdefault(each.label, []).append(each.reach)
    return {label: widest(joined(reaches)) for label, reaches in ranges.items()}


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
    """Parse ranges and rasters, from text with commas, or from a list of such texts or of a settings file's tables.

    Like the parsers in `units`, it raises ValueError with what it wants.
    """
    items = _COMMA.split(value) if isinstance(value, str) else value
    if isinstance(items, Mapping):
        raise ValueError("a list of tables. In a settings file, write [[channel_plan]] with double brackets")
    if not isinstance(items, list | tuple):
        raise ValueError(f"up to {_MAX_RANGES} {_WANTED}")
    ranges: list[Range] = []
    for place, item in enumerate(items, start=1):
        fields = _fields(item)
        if _RASTER_KEYS & set(fields):
            try:
                ranges += _raster(fields)
            except ValueError as wanted:
                raise ValueError(f"a plan whose entry {place}, a raster, has {wanted}") from None
        else:
            ranges.append(_range(fields))
        if len(ranges) > _MAX_RANGES:
            raise ValueError(f"up to {_MAX_RANGES} ranges in all, with each of a raster's counted")
    return tuple(ranges)


def _fields(item: object) -> dict[str, object]:
    """Give one entry's values by their keys, however those were spelt."""
    if isinstance(item, str):
        item = _as_table(item)
    if not isinstance(item, Mapping):
        raise ValueError(_WANTED)
    fields = {}
    for written, value in item.items():
        key = re.sub(r"[-\s]", "_", plain(written).strip().lower()).replace("center", "centre")
        if key in fields:
            raise ValueError(f"a plan whose tables give each key once, and one gives {key[:40]!r} twice")
        fields[key] = value
    return fields


def _range(fields: dict[str, object]) -> Range:
    if not _RANGE_KEYS <= set(fields) <= _RANGE_KEYS | _NAMING_KEYS:
        raise ValueError(f"{_WANTED}. {_SETTINGS_GO_FIRST}")
    start = units.hertz(fields["start"])
    stop = units.hertz(fields["stop"])
    if start >= stop:
        raise ValueError("ranges whose start is below their stop")
    if units.boolean(fields.get("ignore", False)):
        return Range(start, stop, None)
    label = without_unseen(str(fields.get("label", "")))
    if not _is_label(label):
        raise ValueError(f"{_WANTED}, and the range from {start / 1e6:.10g}M has no such label")
    return Range(start, stop, label)


def _is_label(text: str) -> bool:
    return 0 < len(text) <= MAX_LABEL and is_printable(text)


def _raster(fields: dict[str, object]) -> list[Range]:
    """Give a raster's ranges. Its ValueError completes the phrase "the raster has ..."."""
    unknown = sorted(set(fields) - _RASTER_KEYS - _NAMING_KEYS - {"width"})
    if unknown:
        raise ValueError(f"no {unknown[0][:40]!r}. Its keys are {_RASTER_WANTED}. {_SETTINGS_GO_FIRST}")
    first_centre = _value(fields, "first_centre", _exact_hertz)
    spacing = _value(fields, "spacing", _exact_hertz)
    width = _value(fields, "width", _exact_hertz) if "width" in fields else spacing
    count = _value(fields, "count", partial(units.integer, low=1, high=_MAX_RANGES))
    lowest = first_centre - width / 2
    if lowest < 0:
        raise ValueError("a first_centre of at least half its width. A bare number is hertz, so write 474M for 474 MHz")
    starts = [lowest + place * spacing for place in range(count)]
    if starts[-1] + width > units.MAX_HERTZ:
        raise ValueError("no range above 1000 GHz. Lower its count or its spacing")
    labels = _raster_labels(fields, count)
    return [Range(float(start), float(start + width), label) for start, label in zip(starts, labels, strict=True)]


def _raster_labels(fields: dict[str, object], count: int) -> list[str | None]:
    """Give the label of each of a raster's ranges. The pattern is text, in which only `{n}` means anything."""
    if _value({"ignore": False} | fields, "ignore", units.boolean):
        return [None] * count
    pattern = fields.get("label")
    if not isinstance(pattern, str):
        raise ValueError(f'a label in quotes, such as "E{_NUMBER}", or ignore = true')
    pattern = without_unseen(pattern)
    meant_to_number = _NUMBERING_KEYS & set(fields) or _OTHER_PLACEHOLDER.search(pattern)
    if meant_to_number and _NUMBER not in pattern:
        raise ValueError(
            f"{_NUMBER} in its label, just so, where the number goes, as in E{_NUMBER}. "
            "For one label on every range, leave out all numbering"
        )
    fields = dict.fromkeys(_NUMBERING_KEYS, 1) | fields
    first = _value(fields, "first_number", partial(units.integer, low=0, high=_MAX_NUMBER))
    step = _value(fields, "number_step", partial(units.integer, low=1, high=_MAX_NUMBER))
    labels = [pattern.replace(_NUMBER, str(first + place * step)) for place in range(count)]
    if not _is_label(labels[-1]):  # which is the longest
        raise ValueError(f"a label of 1 to {MAX_LABEL} printable characters, with its number")
    return list(labels)


def _value(fields: dict[str, object], key: str, parse: Callable[[object], T]) -> T:
    """Parse one of a raster's values, with an error that names its key."""
    if key not in fields:
        raise ValueError(f"a value for {key}. Its keys are {_RASTER_WANTED}")
    try:
        return parse(fields[key])
    except ValueError as wanted:
        raise ValueError(f"its {key} {wanted}, and not {str(fields[key])[:40]!r}") from None


def _exact_hertz(value: object) -> Decimal:
    """Parse a frequency as a decimal, so that one range of a raster stops just where the next starts."""
    hertz = units.hertz(value, low=1)
    has_unit = plain(value).strip()[-1].isalpha()
    if hertz < _LEAST_BARE and not has_unit:  # a spacing of 8 would put every label on the first channel
        raise ValueError(f"with its unit, as {hertz:.12g}M, {hertz:.12g}k or {hertz:.12g}Hz")
    return Decimal(repr(hertz))


def _as_table(text: str) -> dict[str, object]:
    """Turn a range's or a raster's text into the table that a settings file would hold. A label may contain colons."""
    try:
        first, second, label = _COLON.split(text, maxsplit=2)
    except ValueError:
        is_half_a_number = plain(text).strip().isdecimal() or len(_COLON.findall(text)) == 1
        raise ValueError(f"{_WANTED}. Numbers are {units.NO_COMMA}" if is_half_a_number else _WANTED) from None
    label = label.strip()
    naming = {"ignore": True} if plain(label).strip() == "-" else {"label": label}
    is_raster = ".." in plain(second) or _PLUS.search(plain(first))
    if is_raster:
        return _raster_table(plain(first), plain(second), numbered=_NUMBER in label) | naming
    return {"start": first, "stop": second} | naming


def _raster_table(frequencies: str, numbers: str, numbered: bool) -> dict[str, object]:
    """Read `CENTRE+SPACING` or `CENTRE+SPACING/WIDTH`, and `FIRST..LAST`."""
    parts = _PLUS.split(frequencies)
    span = _NUMBERS.fullmatch(numbers)
    if len(parts) != 2 or span is None or int(span["last"]) < int(span["first"]):
        raise ValueError(f"a plan whose rasters are written {_RASTER_TEXT}, with FIRST no higher than LAST")
    spacing, slash, width = parts[1].partition("/")
    count = int(span["last"]) - int(span["first"]) + 1
    table: dict[str, object] = {"first_centre": parts[0], "spacing": spacing, "count": count}
    if slash:
        table["width"] = width
    if numbered:
        table["first_number"] = span["first"]
    return table
