"""Reads a SigMF archive, which is a plain tar, in place. Nothing is extracted, and links in it are not followed."""

import io
import os
import tarfile
from pathlib import Path

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import sigmf, sigmf_collection
from streamsense.recordings.arrays import choose
from streamsense.recordings.misreads import warn_if_source_misread
from streamsense.recordings.reading import file_size
from streamsense.recordings.sigmf_meta import Member
from streamsense.recordings.sigmf_notes import Notes, quoted
from streamsense.settings import Settings

EXTENSION = ".sigmf"

_MAX_MEMBERS = 10_000
_MAX_HEADER = 2**14  # bytes
_MAX_PADDING = 2**20  # bytes after the last file that are looked at


class _HeadersOnly(io.FileIO):
    """A file that refuses long reads, since `tarfile` would read as many bytes as a damaged header claims."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or not 0 <= size <= _MAX_HEADER:
            raise tarfile.ReadError
        return super().read(size)


def open_archive(path: Path, settings: Settings) -> Source:
    """Open a collection in an archive or, if it has none, a recording. --variable picks one of several."""
    notes = Notes()
    members = {}
    for member in _members(path, notes):
        if _key(member.name) in members:
            notes.add(f"{quoted(member.name.name)} is there twice, and the later is used", "twice")
        members[_key(member.name)] = member
    metas = [member for member in members.values() if _extension(member) == sigmf.META]
    samples = [member for member in members.values() if _extension(member) == sigmf.DATA]
    if len(metas) == 1 and len(samples) == 1:  # they are a pair, whatever their names
        members[_key(metas[0].name.with_suffix(sigmf.DATA))] = members.pop(_key(samples[0].name))
    looked_up = set()

    def find(name: Path) -> Member | None:
        looked_up.add(_key(name))
        return members.get(_key(name))

    openers = {sigmf_collection.EXTENSION: sigmf_collection.open_member, sigmf.META: sigmf.open_member}
    for extension, open_member in openers.items():
        found = [member for member in members.values() if _extension(member) == extension]
        if found:
            by_name = {os.path.relpath(member.name.with_suffix(""), path): member for member in found}
            chosen = choose(path, "recording", list(by_name), settings)
            source = open_member(by_name[chosen], find, settings, notes)
            if settings.variable is None:
                _note_unread([member for key, member in members.items() if key not in looked_up], notes)
            notes.warn(path)
            warn_if_source_misread(source)
            return source
    raise InputError(f"{path} holds no {sigmf.META} file, or is a damaged archive. Unpack it, and give a recording.")


def _note_unread(members: list[Member], notes: Notes) -> None:
    """Note the samples among those members of an archive that its collection or recording has no use for."""
    unread = [member for member in members if _extension(member) == sigmf.DATA]
    if unread:
        size = sum(member.size for member in unread)
        notes.add(
            f"{size} bytes of other samples, as in {quoted(unread[0].name.name)}, are not read: "
            "unpack the archive to read them"
        )


def _extension(member: Member) -> str:
    return member.name.suffix.lower()


def _key(name: Path) -> tuple[str, str]:
    """What a member is looked up by, so that the letter case of its extension does not matter."""
    stem, extension = os.path.splitext(os.path.normpath(name))
    return stem, extension.lower()


def _members(path: Path, notes: Notes) -> list[Member]:
    """List an archive's regular files, up to any damage. macOS adds a `._` file beside each, which is left out."""
    size = file_size(path)
    members = []
    previous_offset = -1
    end = 0  # of the last entry that could be read
    try:
        with _HeadersOnly(path) as file, tarfile.open(fileobj=file, mode="r:") as tar:
            for index, entry in enumerate(tar):
                if index >= _MAX_MEMBERS:
                    raise InputError(f"{path} holds over {_MAX_MEMBERS} files. Unpack it, and give a recording.")
                offset = entry.offset_data
                if offset <= previous_offset or entry.size < 0:
                    break
                previous_offset = offset
                end = offset + entry.size
                if end > size:
                    notes.add(f"the last {end - size} bytes of {quoted(entry.name)} are cut off")
                name = path / entry.name.lstrip("/")
                if entry.isreg() and not entry.issparse() and not name.name.startswith("._"):
                    members.append(Member(name, path, offset, size=min(entry.size, size - offset)))
    except InputError:
        raise
    except (tarfile.TarError, ValueError, LookupError, OverflowError, RecursionError, OSError):
        pass  # the members ahead of the damage can still be read
    if _has_bytes_from(path, end, size):
        notes.add(f"the last {size - end} bytes are damaged or follow the end of the archive, and are not read")
    return members


def _has_bytes_from(path: Path, start: int, size: int) -> bool:
    """Whether a file of `size` bytes has more than the padding of a tar from that byte on."""
    if start >= size:
        return False
    with path.open("rb") as file:
        file.seek(start)
        return size - start > _MAX_PADDING or any(file.read(_MAX_PADDING))
