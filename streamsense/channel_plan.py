"""The channel plan lists frequency ranges, each of which is named or ignored."""

from collections.abc import Mapping
from dataclasses import dataclass

from streamsense import units

_MAX_RANGES = 4096
_MAX_LABEL = 128  # characters
_REQUIRED_KEYS = {"start", "stop"}
_KNOWN_KEYS = {"start", "stop", "label", "ignore"}
_WANTED = (
    "ranges such as 433.05M:434.79M:ISM, with commas between them and - as the label of one to ignore; or, in the "
    "settings file, [[channel_plan]] tables with start, stop, and either a label or ignore = true. A label is up to "
    f"{_MAX_LABEL} printable characters"
)


@dataclass(frozen=True)
class Range:
    """A range runs from `start` to `stop`, in hertz. One without a label is to be ignored."""

    start: float
    stop: float
    label: str | None


def parse_plan(value: object) -> tuple[Range, ...]:
    """Parse `START:STOP:LABEL,...`, or a list of such texts or of a settings file's tables.

    Like the parsers in `units`, it raises ValueError with what it wants.
    """
    items = value.split(",") if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or len(items) > _MAX_RANGES:
        raise ValueError(f"up to {_MAX_RANGES} {_WANTED}")
    return tuple(_range(item) for item in items)


def _range(item: object) -> Range:
    """Parse one range, from text or from a table."""
    if isinstance(item, str):
        item = _as_table(item)
    if not isinstance(item, Mapping):
        raise ValueError(_WANTED)
    fields = {str(key).lower(): value for key, value in item.items()}
    if not _REQUIRED_KEYS <= set(fields) <= _KNOWN_KEYS:
        # TOML puts a setting that is written below a table into that table.
        raise ValueError(_WANTED + ". Other settings go above the first table")
    start = units.hertz(fields["start"])
    stop = units.hertz(fields["stop"])
    if start >= stop:
        raise ValueError("ranges whose start is below their stop")
    if units.boolean(fields.get("ignore", False)):
        return Range(start, stop, None)
    label = str(fields.get("label", ""))
    if not 0 < len(label) <= _MAX_LABEL or not label.isprintable():
        raise ValueError(_WANTED)
    return Range(start, stop, label)


def _as_table(text: str) -> dict[str, object]:
    """Turn `START:STOP:LABEL` into the table that a settings file would hold. The label may contain colons."""
    try:
        start, stop, label = text.split(":", maxsplit=2)
    except ValueError:
        raise ValueError(_WANTED) from None
    label = label.strip()
    if label == "-":
        return {"start": start, "stop": stop, "ignore": True}
    return {"start": start, "stop": stop, "label": label}
