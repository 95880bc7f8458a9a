"""Parses SigMF metadata, as people and tools really write it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from streamsense import units
from streamsense.errors import InputError
from streamsense.recordings import sigmf_json
from streamsense.recordings.reading import file_size
from streamsense.recordings.sigmf_notes import Notes, quoted
from streamsense.recordings.sigmf_strays import straighten
from streamsense.settings import parse_value
from streamsense.text import is_printable

MAX_METADATA = 16 * 2**20  # bytes

T = TypeVar("T")


@dataclass(frozen=True)
class Section:
    """The global object, one capture or one annotation of the metadata at `path`, with its keys normalised."""

    path: Path
    fields: dict[str, Any]
    notes: Notes = field(default_factory=Notes)

    def get(self, key: str, parse: Callable[[Any], T]) -> T | None:
        """The value of `core:<key>`, or None if it is absent, null or empty. A bad one raises InputError."""
        value = self.fields.get(f"core:{key}")
        if value in (None, ""):
            return None
        if isinstance(value, sigmf_json.Contradiction):
            raise sigmf_json.given_twice(self.path, f"core:{key}")
        parsed = parse_value(f"core:{key} in {self.path}", parse, value)
        if isinstance(value, str) and type(parsed) in (int, float):
            self.notes.add(f"core:{key} is the text {quoted(value)}, and is read as {parsed:.12g}", f"{key} as text")
        return parsed

    def optional(self, key: str, parse: Callable[[Any], T]) -> T | None:
        """The value of a `core:<key>` without which the samples can still be read. A bad one is noted, and is None."""
        try:
            return self.get(key, parse)
        except InputError:
            value = self.fields[f"core:{key}"]
        fault = "has two values" if isinstance(value, sigmf_json.Contradiction) else f"cannot be {quoted(value)}"
        self.notes.add(f"core:{key} {fault}, and is ignored", f"bad {key}")
        return None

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


def read_json(member: Member, notes: Notes) -> Any:
    """Parse a JSON file, with the keys of every object in lower case and without spaces around them."""
    path = member.name
    if member.size > MAX_METADATA:
        raise InputError(f"{path} is over the limit of {MAX_METADATA >> 20} MiB for metadata. Remove some annotations.")
    with member.path.open("rb") as file:
        file.seek(member.offset)
        data = file.read(member.size)
    return sigmf_json.parse(data, path, notes)


def read_metadata(file: Path | Member, notes: Notes | None = None) -> tuple[Section, list[Section]]:
    """Read a metadata file's global object, and its captures in order. If it lists none, an empty one stands in.

    notes: takes whatever strays from the standard, now and as the sections are read.
    """
    member = file if isinstance(file, Member) else Member.of(file)
    path = member.name
    notes = notes or Notes()
    header, captures = straighten(read_json(member, notes), path, notes)
    return Section(path, header, notes), _in_order([Section(path, capture, notes) for capture in captures])


def _in_order(captures: list[Section]) -> list[Section]:
    """Sort the captures by their starts. Only the start of a lone capture can be done without."""
    first = captures[0]
    if len(captures) == 1:
        if first.optional("sample_start", count) is None:
            first.fields.pop("core:sample_start", None)
        return captures
    for earlier, later in pairwise(captures):
        if later.sample_start == earlier.sample_start and later.fields != earlier.fields:
            first.notes.add("some captures start at the same sample, and the last of them is used")
        if later.sample_start < earlier.sample_start:
            if "core:sample_start" not in later.fields:
                raise InputError(f"A later capture in {first.path} has no core:sample_start. Add it.")
            first.notes.add("the captures are out of order, and are sorted by core:sample_start")
    return sorted(captures, key=lambda capture: capture.sample_start)


def count(value: object) -> int:
    """Parse a count of samples or bytes. It is exact beyond 2^53, where a counter that started in 1970 can be."""
    if isinstance(value, str) and value.isascii() and value.isdigit() and len(value) <= len(str(2**64)):
        value = int(value)
    if type(value) is int and 0 <= value < 2**64:
        return value
    return units.integer(value, 0, 2**53)


def signed_hertz(value: object) -> float:
    """Parse a frequency in Hz, which may be negative."""
    return units.hertz(value, low=-1e12)


def file_name(value: object) -> str:
    """Parse the name of a file, and drop any folders ahead of it, which were those of its writer's machine."""
    if isinstance(value, str) and is_printable(value):
        name = value.replace("\\", "/").rpartition("/")[-1]
        if name not in ("", ".", ".."):
            return name
    raise ValueError("the name of a file in the same folder")
