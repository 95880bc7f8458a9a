"""The channel plan: frequency ranges that are named or ignored."""

from collections.abc import Mapping
from dataclasses import dataclass

from streamsense import units

_MAX_RANGES = 4096
_WANTED = (
    "ranges such as 433.05M:434.79M:ISM, with commas between them and - as the label of one to ignore; or, in the "
    "settings file, [[channel_plan]] tables with start, stop, and either a label or ignore = true. A label is up to "
    "128 printable characters"
)


@dataclass(frozen=True)
class Range:
    """In hertz. One without a label is ignored."""

    start: float
    stop: float
    label: str | None


def parse_plan(value: object) -> tuple[Range, ...]:
    items = value.split(",") if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or len(items) > _MAX_RANGES:
        raise ValueError(f"up to {_MAX_RANGES} {_WANTED}")
    return tuple(map(_range, items))


def _range(item: object) -> Range:
    if isinstance(item, str) and len(parts := item.split(":", 2)) == 3:
        label = parts[2].strip()
        item = {"start": parts[0], "stop": parts[1]} | ({"ignore": True} if label == "-" else {"label": label})
    if not isinstance(item, Mapping):
        raise ValueError(_WANTED)
    fields = {str(key).lower(): value for key, value in item.items()}
    if not {"start", "stop"} <= set(fields) <= {"start", "stop", "label", "ignore"}:
        raise ValueError(_WANTED + ". Other settings go above the first table")
    start, stop, label = units.hertz(fields["start"]), units.hertz(fields["stop"]), str(fields.get("label", ""))
    if start >= stop:
        raise ValueError("ranges whose start is below their stop")
    if units.boolean(fields.get("ignore", False)):
        return Range(start, stop, None)
    if not (0 < len(label) <= 128 and label.isprintable()):
        raise ValueError(_WANTED)
    return Range(start, stop, label)
