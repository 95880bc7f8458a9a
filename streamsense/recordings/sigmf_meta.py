"""SigMF metadata, as people and tools really write it."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from streamsense import units
from streamsense.errors import InputError
from streamsense.recordings.reading import file_size
from streamsense.settings import parse_value

MAX_METADATA = 16 * 2**20  # bytes

T = TypeVar("T")


@dataclass(frozen=True)
class Section:
    """The global object or one capture."""

    path: Path
    fields: dict[str, Any]

    def get(self, key: str, parse: Callable[[Any], T]) -> T | None:
        """The value of `core:<key>`, or None if it is absent, null or empty."""
        value = self.fields.get(f"core:{key}")
        return None if value in (None, "") else parse_value(f"core:{key} in {self.path}", parse, value)


@dataclass(frozen=True)
class Member:
    """A file, or one inside an archive: `size` bytes from byte `offset` of `path`. `name` is what the user calls it."""

    name: Path
    path: Path
    offset: int
    size: int

    @classmethod
    def of(cls, path: Path) -> "Member":
        return cls(path, path, 0, file_size(path))


def read_json(member: Member) -> Any:
    """With its keys in lower case."""
    path = member.name
    if member.size > MAX_METADATA:
        raise InputError(f"{path} is over the limit of {MAX_METADATA >> 20} MiB for metadata. Remove some annotations.")

    def fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for spelling, value in pairs:
            key = spelling.strip().lower()
            if (
                key in found
                and found[key] != value
                and key.startswith(("core:", "global", "captures", "collection", "name"))
            ):
                raise InputError(f"{path} gives {key[:80]} twice, with different values. Remove the wrong one.")
            found[key] = value
        return found

    try:
        # A byte-order mark, UTF-16 or a description in a legacy encoding must not stop the samples being read.
        with member.path.open("rb") as file:
            file.seek(member.offset)
            data = file.read(member.size)
        return json.loads(data.decode(json.detect_encoding(data), "surrogateescape"), object_pairs_hook=fields)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Correct it, or write it again.") from None


def read_metadata(file: Path | Member) -> tuple[Section, list[Section]]:
    """The global object and the captures, of which there is at least one."""
    member = file if isinstance(file, Member) else Member.of(file)
    path, document = member.name, read_json(member)
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise InputError(f'{path} is not SigMF metadata. It must be a JSON object with a "global" object in it.')
    captures = document.get("captures") or [{}]
    if not isinstance(captures, list) or not all(isinstance(capture, dict) for capture in captures):
        raise InputError(f'"captures" in {path} must be a list of objects, such as [{{"core:sample_start": 0}}].')
    return Section(path, document["global"]), [Section(path, capture) for capture in captures]


def count(value: object) -> int:
    """A count of samples or bytes. Exact beyond 2^53, where a counter that started in 1970 can be."""
    if type(value) is int and 0 <= value < 2**64:
        return value
    return units.integer(value, 0, 2**53)


def unix_time(value: object) -> float:
    """From ISO 8601. SigMF's times are UTC, so that is the zone if none is given."""
    try:
        moment = datetime.fromisoformat(str(value).strip().upper())
    except ValueError:
        raise ValueError("a UTC time such as 2024-05-01T12:00:00.5Z") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def time_step(value: object) -> float:
    """Seconds that the last digit of an ISO 8601 time stands for."""
    fraction = re.search(r"[.,](\d+)", str(value))
    return 10.0 ** -min(9, len(fraction[1])) if fraction else 1.0


def file_name(value: object) -> str:
    if not isinstance(value, str) or not value.isprintable() or set(value) & set("/\\") or value in (".", ".."):
        raise ValueError("the name of a file in the same folder, with no path")
    return value
