"""Reads a SigMF archive, which is a plain tar, in place. Nothing is extracted, and links in it are not followed."""

import io
import os
import tarfile
from pathlib import Path

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import sigmf, sigmf_collection
from streamsense.recordings.arrays import choose
from streamsense.recordings.reading import file_size
from streamsense.recordings.sigmf_meta import Member
from streamsense.settings import Settings

EXTENSION = ".sigmf"

_MAX_MEMBERS = 10_000
_MAX_HEADER = 2**14  # bytes


class _HeadersOnly(io.FileIO):
    """A file that refuses long reads, since `tarfile` would read as many bytes as a damaged header claims."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or not 0 <= size <= _MAX_HEADER:
            raise tarfile.ReadError
        return super().read(size)


def open_archive(path: Path, settings: Settings) -> Source:
    """Open a collection in an archive or, if it has none, a recording. --variable picks one of several."""
    members = {_key(member.name): member for member in _members(path)}

    def find(name: Path) -> Member | None:
        return members.get(_key(name))

    openers = {sigmf_collection.EXTENSION: sigmf_collection.open_member, sigmf.META: sigmf.open_member}
    for extension, open_member in openers.items():
        found = [member for member in members.values() if member.name.suffix.lower() == extension]
        if found:
            by_name = {os.path.relpath(member.name.with_suffix(""), path): member for member in found}
            chosen = choose(path, "recording", list(by_name), settings)
            return open_member(by_name[chosen], find, settings)
    raise InputError(f"{path} holds no {sigmf.META} file, or is a damaged archive. Unpack it, and give a recording.")


def _key(name: Path) -> tuple[str, str]:
    """What a member is looked up by, so that the letter case of its extension does not matter."""
    stem, extension = os.path.splitext(os.path.normpath(name))
    return stem, extension.lower()


def _members(path: Path) -> list[Member]:
    """List an archive's regular files, up to any damage. macOS adds a `._` file beside each, which is left out."""
    size = file_size(path)
    members = []
    previous_offset = -1
    try:
        with _HeadersOnly(path) as file, tarfile.open(fileobj=file, mode="r:") as tar:
            for index, entry in enumerate(tar):
                if index >= _MAX_MEMBERS:
                    raise InputError(f"{path} holds over {_MAX_MEMBERS} files. Unpack it, and give a recording.")
                offset = entry.offset_data
                if offset <= previous_offset or entry.size < 0:
                    break
                previous_offset = offset
                name = path / entry.name.lstrip("/")
                if entry.isreg() and not entry.issparse() and not name.name.startswith("._"):
                    members.append(Member(name, path, offset, size=min(entry.size, size - offset)))
    except InputError:
        raise
    except (tarfile.TarError, ValueError, LookupError, OverflowError, RecursionError, OSError):
        pass  # the members ahead of the damage can still be read
    return members
