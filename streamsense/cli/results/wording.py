"""Small pieces of text that several of `detect`'s results share."""

import json

_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet takes text that starts with one of these for a formula


def csv_cell(value: object) -> object:
    """Give a value as a cell of CSV in which text stays text, and a list is JSON."""
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def counted(count: int, noun: str) -> str:
    """Give a count with its noun, such as "1 window" or "2 windows"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def channel_name(number: int, frequency: float | None) -> str:
    """Name a channel by its number and, if that is known, its frequency in hertz."""
    if not frequency:
        return f"channel {number}"
    return f"channel {number} ({frequency / 1e6:.6g} MHz)"
