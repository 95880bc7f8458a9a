"""Parses SigMF metadata, as people and tools really write it."""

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
from streamsense.text import is_printable

MAX_METADATA = 16 * 2**20  # bytes

# A key that starts so must not be given twice with different values, since we might read the wrong one.
_KEYS_THAT_MATTER = ("core:", "global", "captures", "collection", "name")
_MAX_TIME_DIGITS = 9  # after the decimal point

T = TypeVar("T")


@dataclass(frozen=True)
class Section:
    """The global object, one capture or one annotation of the metadata at `path`, with its keys normalised."""

    path: Path
    fields: dict[str, Any]

    def get(self, key: str, parse: Callable[[Any], T]) -> T | None:
        """The value of `core:<key>`, or None if it is absent, null or empty."""
        value = self.fields.get(f"core:{key}")
        if value in (None, ""):
            return None
        return parse_value(f"core:{key} in {self.path}", parse, value)

    @property
    def sample_start(self) -> int:
        """The sample at which a capture or an annotation starts, which is 0 if it does not say."""
        return self.get("sample_start", count) or 0


@dataclass(frozen=True)
class Member:
    """A file, or one inside an archive: `size` bytes from byte `offset` of `path`. `name` is what the user calls it."""

    name: Path
    path: Path
    offset: int
    size: int

    @classmethod
    def of(cls, path: Path) -> "Member":
        """The whole of an ordinary file."""
        return cls(name=path, path=path, offset=0, size=file_size(path))


def normalise_key(spelling: str) -> str:
    return spelling.strip().lower()


def decode_text(data: bytes) -> str:
    """Decode the bytes of a JSON file.

    A byte-order mark, UTF-16 or a description in a legacy encoding must not stop the samples being read.
    """
    return data.decode(json.detect_encoding(data), "surrogateescape")


def is_list_of_objects(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def read_json(member: Member) -> Any:
    """Parse a JSON file, with the keys of every object in lower case and without spaces around them."""
    path = member.name
    if member.size > MAX_METADATA:
        raise InputError(f"{path} is over the limit of {MAX_METADATA >> 20} MiB for metadata. Remove some annotations.")

    def make_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for spelling, value in pairs:
            key = normalise_key(spelling)
            contradicts = key in fields and fields[key] != value
            if contradicts and key.startswith(_KEYS_THAT_MATTER):
                raise InputError(f"{path} gives {key[:80]} twice, with different values. Remove the wrong one.")
            fields[key] = value
        return fields

    try:
        with member.path.open("rb") as file:
            file.seek(member.offset)
            data = file.read(member.size)
        return json.loads(decode_text(data), object_pairs_hook=make_object)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Correct it, or write it again.") from None


def read_metadata(file: Path | Member) -> tuple[Section, list[Section]]:
    """Read a metadata file's global object and its captures. If it lists no capture, an empty one stands in."""
    member = file if isinstance(file, Member) else Member.of(file)
    path = member.name
    document = read_json(member)
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise InputError(f'{path} is not SigMF metadata. It must be a JSON object with a "global" object in it.')
    captures = document.get("captures") or [{}]
    if not is_list_of_objects(captures):
        raise InputError(f'"captures" in {path} must be a list of objects, such as [{{"core:sample_start": 0}}].')
    return Section(path, document["global"]), [Section(path, capture) for capture in captures]


def count(value: object) -> int:
    """Parse a count of samples or bytes. It is exact beyond 2^53, where a counter that started in 1970 can be."""
    if type(value) is int and 0 <= value < 2**64:
        return value
    return units.integer(value, 0, 2**53)


def signed_hertz(value: object) -> float:
    """Parse a frequency in Hz, which may be negative."""
    return units.hertz(value, low=-1e12)


def unix_time(value: object) -> float:
    """Parse an ISO 8601 time into Unix seconds. SigMF's times are UTC, so that is the zone if none is given."""
    try:
        moment = datetime.fromisoformat(str(value).strip().upper())
    except ValueError:
        raise ValueError("a UTC time such as 2024-05-01T12:00:00.5Z") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def time_step(value: object) -> float:
    """How many seconds the last digit of an ISO 8601 time stands for."""
    fraction = re.search(r"[.,](?P<digits>\d+)", str(value))
    if not fraction:
        return 1.0
    return 10.0 ** -min(_MAX_TIME_DIGITS, len(fraction["digits"]))


def file_name(value: object) -> str:
    """Parse the name of a file, which must not lead into another folder."""
    if isinstance(value, str) and is_printable(value):
        has_path = "/" in value or "\\" in value or value in (".", "..")
        if not has_path:
            return value
    raise ValueError("the name of a file in the same folder, with no path")
