"""Reads a SigMF recording: a .sigmf-meta file, and the samples in a file beside it."""

import logging
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from streamsense import units
from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings.misreads import warn_if_source_misread
from streamsense.recordings.raw import open_raw
from streamsense.recordings.reading import Recording, file_size, file_source, report_end, total_snapshots
from streamsense.recordings.sigmf_captures import find_extents
from streamsense.recordings.sigmf_foreign import without_header
from streamsense.recordings.sigmf_json import NotMetadataError
from streamsense.recordings.sigmf_layout import find_layout
from streamsense.recordings.sigmf_meta import Member, Section, count, file_name, read_metadata
from streamsense.recordings.sigmf_notes import Notes, quoted
from streamsense.recordings.sigmf_planar import as_planar, warn_if_other_order
from streamsense.recordings.unread import NOTES_BYTES
from streamsense.settings import PLANAR, Settings

log = logging.getLogger(__name__)

META = ".sigmf-meta"
DATA = ".sigmf-data"

# What data sets call their samples in place of DATA, without saying so in core:dataset.
_OTHER_EXTENSIONS = (".dat", ".bin", ".iq", ".raw", ".data", ".cfile", ".sigmf_data")

# Looks up a file that metadata refers to, on disk or in an archive. It gives None if the file is missing.
Find = Callable[[Path], Member | None]


def beside(stem: str, extension: str) -> Path:
    """The file with this stem, and this extension in lower or upper case. If neither exists, it is the lower."""
    for name in (stem + extension, stem + extension.upper()):
        if os.path.exists(name):
            return Path(name)
    return Path(stem + extension)


def partner(path: Path, extension: str) -> Path:
    """The other file of a pair: the one that has this extension, in lower or upper case, in place of the path's."""
    return beside(str(path.with_suffix("")), extension)


def open_data(path: Path, settings: Settings) -> Source:
    """Open a recording by its data file. One that has lost its metadata can still be read as raw samples."""
    file_size(path)  # for its checks
    meta = partner(path, META)
    if os.path.exists(meta):
        return open_meta(meta, settings)
    if settings.datatype is None or settings.antennas is None:
        raise InputError(f"{path} has no {meta.name} beside it. Put it there, or give --datatype and --antennas.")
    return open_raw(path, settings)


def open_meta(path: Path, settings: Settings) -> Source:
    """Open a recording by its metadata file, with one warning if that strays from the standard."""
    notes = Notes()
    meta = _member(path) or Member.of(path)  # of which the second says why there is none
    try:
        recording = open_member(meta, partial(find_beside, path), settings, notes)
    except NotMetadataError as error:
        data = partner(path, DATA)
        if not os.path.exists(data):
            raise
        raise InputError(f"{error} Or move it away, and read {data} with --datatype and --antennas.") from None
    notes.warn(path)
    warn_if_source_misread(recording)
    return recording


def find_beside(metadata: Path, name: Path) -> Member | None:
    """Look up the samples of metadata that the user named."""
    # The pair's own data file is named by the user, not by the metadata, and may be a link to another disk.
    if name == partner(metadata, DATA):
        return _member(name)
    return find_within(metadata, name)


def _member(name: Path) -> Member | None:
    if not os.path.exists(name):
        return None
    if os.path.isfile(name) and not os.path.getsize(name):
        return Member(name, name, offset=0, size=0)  # which is a fault only if it is the one to be read
    return Member.of(name)


def find_within(metadata: Path, name: Path) -> Member | None:
    """Look up a file that metadata names. It must lie in the metadata's folder or below, once links are followed."""
    try:
        real = Path(os.path.realpath(name))
    except ValueError:  # the locale cannot spell it
        return None
    if not real.is_relative_to(os.path.realpath(metadata.parent)):
        raise InputError(
            f"{metadata} names {name}, which leads outside its folder. "
            "Copy that file into the folder, in place of any link to it."
        )
    return _member(name)


def open_member(meta: Member, find: Find, settings: Settings, notes: Notes) -> Recording:
    """Open a recording by its metadata, on disk or in an archive.

    find:  looks up its data file.
    notes: takes whatever strays from the standard, for the caller to warn of.
    """
    header, captures = read_metadata(meta, notes)
    layout = find_layout(header, settings)
    data = find_data(header, captures, find)
    if not _has_foreign_bytes(header, captures):
        data = without_header(data, notes)
    extents, cut = find_extents(header, captures, layout.step, _end_of_samples(header, data), settings)
    if settings.layout == PLANAR and layout.antennas > 1 and extents:
        layout, extents = as_planar(data, layout, extents, cut)
        notes.add("the samples are read one antenna after another, as --layout says")
    report_end(data.name, total_snapshots(extents), cut)
    _report_set_apart(data, total_snapshots(extents) * layout.step * layout.rows)
    warn_if_other_order(data, layout, extents)
    in_file = [replace(extent, offset=data.offset + extent.offset) for extent in extents]
    return file_source(data.path, layout, in_file)


def _report_set_apart(data: Member, sample_bytes: int) -> None:
    """Say how much of a data file its metadata calls headers or a trailer, if that is more than notes would take."""
    left = data.size - sample_bytes
    if left > NOTES_BYTES:
        log.info(
            "%d bytes of %s are not read, as core:header_bytes or core:trailing_bytes says. "
            "If they are samples, remove that key.",
            left,
            data.name,
        )


def _end_of_samples(header: Section, data: Member) -> int:
    trailing = header.optional("trailing_bytes", count) or 0
    if trailing and trailing >= data.size:
        header.notes.add(f"core:trailing_bytes would leave none of the {data.size} bytes of samples, and is ignored")
        return data.size
    return data.size - trailing


def find_data(header: Section, captures: list[Section], find: Find) -> Member:
    """Find the samples: in the file that core:dataset names, or else in the pair's own. Raises InputError if absent."""
    own = partner(header.path, DATA)
    dataset = header.optional("dataset", file_name)
    named = header.path.with_name(dataset) if dataset else own
    metadata_only = header.optional("metadata_only", units.boolean)
    data = find(named)
    if data is None and _has_foreign_bytes(header, captures) and named.suffix.lower() != DATA:
        # Those bytes are the missing file's, and one of another kind may not have them.
        data = find(header.path.with_name(header.path.stem + named.suffix))
    elif data is None:
        data = _find_renamed(header, named, find)

    if data is None and metadata_only:
        raise InputError(
            f"{header.path} is marked core:metadata_only, so it has no samples. Give a recording that has."
        )
    if data is None:
        raise InputError(f"The samples of {header.path} are missing. Put {named.name} in the same folder.")
    if not data.size:
        raise InputError(f"{data.name} is empty. Check that the recording was written.")

    if metadata_only:
        header.notes.add("core:metadata_only is ignored, since the samples are there")
    stated = header.fields["core:dataset"] if dataset else own.name
    if data.name.name.lower() != stated.lower():
        header.notes.add(f"the samples are read from {data.name.name}, in place of {quoted(stated)}", "samples")
    unread = find(own) if dataset else None
    if unread and unread.size and unread != data:
        header.notes.add(f"core:dataset names another file, so the {unread.size} bytes of {own.name} are not read")
    return data


def _has_foreign_bytes(header: Section, captures: list[Section]) -> bool:
    """Whether the metadata says that its data file holds more than samples."""
    in_headers = any(capture.fields.get("core:header_bytes") for capture in captures)
    return in_headers or bool(header.fields.get("core:trailing_bytes"))


def _find_renamed(header: Section, named: Path, find: Find) -> Member | None:
    """Find the samples under the metadata's own stem. Of several files that could hold them, none is taken."""
    stem = header.path.stem
    names = [partner(header.path, DATA), header.path.with_name(stem + named.suffix), Path(f"{named}{DATA}")]
    if stem.lower().endswith((DATA, *_OTHER_EXTENSIONS)):  # as a.bin.sigmf-meta is named after a.bin
        names.append(header.path.with_name(stem))
    for name in names:
        data = find(name) if name.suffix and name != header.path else None
        if data:
            return data
    candidates = [find(header.path.with_name(stem + extension)) for extension in _OTHER_EXTENSIONS]
    found = [candidate for candidate in candidates if candidate]
    return found[0] if len(found) == 1 else None
