"""Parses the JSON of SigMF's files, as tools write it and as people edit it."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamsense.errors import InputError
from streamsense.recordings.sigmf_notes import Notes, quoted

_STRUCTURE = ("global", "captures", "collection", "core:streams", "name")
_DEEPEST_WRAPPING = 3

# Each of these matches whole strings too, so that nothing inside a string is touched. An open string runs to the end.
_STRING = r'"(?:[^"\\]|\\.)*+"?'
_STRING_OR_COMMENT = re.compile(rf"(?P<kept>{_STRING})|//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_STRING_OR_LAST_COMMA = re.compile(rf"(?P<kept>{_STRING})|,(?=\s*+[]}}])", re.DOTALL)

Fields = dict[str, Any]


class NotMetadataError(InputError):
    """Raised for a file from which no metadata at all can be had."""


@dataclass(frozen=True)
class Contradiction:
    """Stands in for the value of a key that is given twice with different values."""


def normalise_key(spelling: str) -> str:
    return spelling.strip().lower()


def is_list_of_objects(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def parse(data: bytes, path: Path, notes: Notes, as_spelt: bool = False) -> Any:
    """Parse a JSON file. A byte-order mark, UTF-16 or a description in a legacy encoding does not stop it.

    The keys of every object come in lower case and without spaces around them, and a key that has two values gets a
    `Contradiction`. With `as_spelt`, neither is done.
    """

    def make_object(pairs: list[tuple[str, Any]]) -> Fields:
        fields: Fields = {}
        for spelling, value in pairs:
            key = normalise_key(spelling)
            if key not in fields or fields[key] == value:
                fields[key] = value
            elif key in _STRUCTURE:
                raise given_twice(path, key)
            else:
                fields[key] = Contradiction()
        return fields

    decoder = json.JSONDecoder(object_pairs_hook=None if as_spelt else make_object, strict=False)
    try:
        text = data.decode(json.detect_encoding(data), "surrogateescape")
        document = _decode(text, decoder, notes)
        if isinstance(document, str):
            notes.add("the JSON is written as one string, and is read from that")
            document = _decode(document, decoder, notes)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise NotMetadataError(f"{path} is not valid JSON ({error}). Correct it, or write it again.") from None
    return document


def given_twice(path: Path, key: str) -> InputError:
    return InputError(f"{path} gives {key} twice, with different values. Remove the wrong one.")


def _decode(text: str, decoder: json.JSONDecoder, notes: Notes) -> Any:
    """Decode JSON that may have comments, commas before a closing bracket, or the end of an older text behind it."""
    try:
        return decoder.decode(text)
    except json.JSONDecodeError as error:
        fault = error
    mended = text
    for pattern in (_STRING_OR_COMMENT, _STRING_OR_LAST_COMMA):
        mended = pattern.sub(r"\g<kept>", mended)
    if mended != text:
        notes.add("comments and commas before a closing bracket are ignored")
    mended = mended.strip()
    try:
        document, end = decoder.raw_decode(mended)
    except json.JSONDecodeError:
        raise fault from None  # whose line and column are those of the file
    rest = mended[end:]
    if re.search(r'"(global|captures)"', rest):  # a second document, or a first that a stray bracket has ended early
        raise fault
    if rest:
        notes.add(f"the {len(rest)} characters after the end of the JSON are ignored")
    return document


def unwrap(document: Any, is_wanted: Callable[[Fields], bool], notes: Notes) -> Fields | None:
    """Find the one wanted object nearest to the top of a document, or give None if there is none or several."""
    level = [("", document)]
    for _ in range(_DEEPEST_WRAPPING + 1):
        found = [(key, value) for key, value in level if isinstance(value, dict) and is_wanted(value)]
        if len(found) > 1:
            return None
        if found:
            ((key, value),) = found
            if value is not document:
                wrapper = quoted(key) if key else "a list"
                notes.add(f"everything is wrapped in {wrapper}, and is read from there")
            return value
        level = [child for key, value in level for child in _children(key, value)]
    return None


def _children(key: str, value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, list):
        return [(key, item) for item in value]
    return []
