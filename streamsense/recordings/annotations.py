"""Reads other people's annotations of a SigMF pair as the truth, and writes ours as what was found.

Samples are counted in two ways here. An index counts the samples that the file holds, as its annotations do. A number
counts lost samples too, as decisions do.
"""

import bisect
import json
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamsense import __version__
from streamsense.blocks import Block, Blocks, Source, Transmission
from streamsense.errors import InputError
from streamsense.files import replace_atomically, updating
from streamsense.recordings import sigmf_json, writers
from streamsense.recordings.formats import find_recording
from streamsense.recordings.reading import SAMPLE_NUMBER_LIMIT
from streamsense.recordings.sigmf import DATA, META, find_beside, find_data, open_member, partner
from streamsense.recordings.sigmf_captures import origin
from streamsense.recordings.sigmf_json import is_list_of_objects, normalise_key
from streamsense.recordings.sigmf_meta import MAX_METADATA, Member, Section, count, read_metadata, signed_hertz
from streamsense.recordings.sigmf_notes import Notes
from streamsense.recordings.sigmf_strays import find_top
from streamsense.settings import Settings

log = logging.getLogger(__name__)

MAX_ANNOTATIONS = 10_000  # of ours in a file: 2.5 MB, which viewers still draw
_GENERATOR = "streamsense detect"


class _Anchor(NamedTuple):
    """The index and the number of a sample that starts a run in which none is lost."""

    file_index: int
    number: int


class _Capture(NamedTuple):
    """What one of the file's captures means for an annotation that starts in it."""

    centre: float  # the file's centre frequency in Hz, or 0 if it gives none
    shift: float  # what --frequency adds to that, in Hz
    stop: int  # the index at which the capture ends


class _Annotation(NamedTuple):
    """An annotation that is already in the file."""

    section: Section  # for reading its values
    as_spelt: dict[str, Any]  # for writing it back


class _Document(NamedTuple):
    """The metadata with its keys as the file spells them, so that it can be written back."""

    content: Any
    top: dict[str, Any]  # the object in it that holds the annotations, inside any wrapper
    annotations_key: str
    others: list[_Annotation]  # the annotations that are not ours


def find_metadata(name: str) -> Path | None:
    """The metadata file of the SigMF pair that a name stands for, or None if it stands for no pair."""
    path = find_recording(name) or find_recording(os.path.expanduser(name))
    if path is None or path.suffix.lower() not in (META, DATA):
        return None
    meta = path if path.suffix.lower() == META else partner(path, META)
    return meta if meta.is_file() else None


class Annotations:
    """The annotations in the metadata at `path`, from which `source` was opened.

    Read `self.source` in place of `source`. That shows how indices and numbers relate, as far as it has been read.
    """

    def __init__(self, path: Path, source: Source, settings: Settings) -> None:
        self._path = path
        self._settings = settings
        self._rate = source.tuning.rate
        header, self._captures = read_metadata(path)
        self._find = partial(find_beside, path)
        self._data = find_data(header, self._captures, self._find).name
        self._data_as_sensed = writers.stamp(self._data)
        self._capture_starts = [capture.sample_start for capture in self._captures]
        self._anchors: list[_Anchor] = []
        first_index = self._first_index(header, source)
        self.source = replace(source, blocks=lambda size: self._follow(source.blocks(size), first_index))
        self._read_document()  # to refuse bad annotations before any work is done

    def _first_index(self, header: Section, source: Source) -> int:
        """The index of the first sample that the source gives."""
        index = origin(header, self._captures)
        if self._settings.start:
            whole = open_member(Member.of(self._path), self._find, self._settings, Notes())
            index += (whole.length or 0) - (source.length or 0)
        return index

    def _follow(self, blocks: Iterator[Block], index: int) -> Blocks:
        """Pass the blocks on, and note an anchor wherever their numbers jump. `index` is that of their first sample."""
        expected = None
        for block in blocks:
            if block.first != expected:
                self._anchors.append(_Anchor(index, block.first))
            index += block.length
            expected = block.first + block.length
            yield block

    def _number_of(self, index: int) -> int:
        following = bisect.bisect_right(self._anchors, index, key=lambda anchor: anchor.file_index)
        anchor = self._anchors[max(0, following - 1)]
        return anchor.number + (index - anchor.file_index)

    def _index_of(self, number: int) -> int:
        following = bisect.bisect_right(self._anchors, number, key=lambda anchor: anchor.number)
        anchor = self._anchors[max(0, following - 1)]
        return anchor.file_index + (number - anchor.number)

    def _capture_at(self, index: int) -> _Capture:
        following = bisect.bisect_right(self._capture_starts, index)
        centre = self._captures[max(0, following - 1)].optional("frequency", signed_hertz) or 0.0
        shift = 0.0 if self._settings.frequency is None else self._settings.frequency - centre
        stop = self._capture_starts[following] if following < len(self._capture_starts) else SAMPLE_NUMBER_LIMIT
        return _Capture(centre, shift, stop)

    def _read_document(self) -> _Document:
        """Read the file as it is now. Raises InputError if it is not valid metadata with valid annotations."""
        read_metadata(self._path)  # for its checks
        content = sigmf_json.parse(self._path.read_bytes(), self._path, Notes(), as_spelt=True)
        top = find_top(content, self._path, Notes())
        spellings = (key for key in top if normalise_key(key) == "annotations")
        annotations_key = next(spellings, "annotations")
        entries = top.get(annotations_key) or []
        if isinstance(entries, dict) and "core:sample_start" in entries:  # a lone one, without its list
            entries = [entries]
        if not is_list_of_objects(entries):
            raise InputError(f'"annotations" in {self._path} must be a list of objects. Correct it, or remove it.')
        others = []
        for entry in entries:
            section = Section(self._path, {normalise_key(key): value for key, value in entry.items()})
            section.get("sample_start", count)  # for its check
            generator = section.get("generator", str) or ""
            if not generator.startswith(_GENERATOR):
                others.append(_Annotation(section, entry))
        return _Document(content, top, annotations_key, others)

    def truth(self) -> Callable[[int, int], Iterable[Transmission]] | None:
        """A `Source.truth` made from the annotations that are not ours, or None if none of those covers a sample."""
        annotated = [self._transmission(other.section) for other in self._read_document().others]
        known = [transmission for transmission in annotated if transmission.stop > transmission.start]
        if not known:
            return None
        starts = np.array([transmission.start for transmission in known])
        stops = np.array([transmission.stop for transmission in known])

        def truth(first: int, stop: int) -> Iterator[Transmission]:
            overlaps = (starts <= self._index_of(stop - 1)) & (stops > self._index_of(first))
            for position in np.flatnonzero(overlaps):
                yield self._in_numbers(known[position])

        return truth

    def _in_numbers(self, transmission: Transmission) -> Transmission:
        """Convert a transmission's start and stop from indices to numbers."""
        last = self._number_of(transmission.stop - 1)
        return replace(transmission, start=self._number_of(transmission.start), stop=last + 1)

    def _transmission(self, annotation: Section) -> Transmission:
        """What an annotation describes, in indices. With no count, it lasts to the end of its capture."""
        start = min(annotation.sample_start, SAMPLE_NUMBER_LIMIT)
        length = annotation.get("sample_count", count)
        capture = self._capture_at(start)
        stop = capture.stop if length is None else start + length
        stop = min(stop, SAMPLE_NUMBER_LIMIT)

        low = annotation.get("freq_lower_edge", signed_hertz)
        high = annotation.get("freq_upper_edge", signed_hertz)
        if low is None or high is None or not self._rate or not self._settings.has_channels:
            return Transmission(start, stop)
        shift = capture.shift
        if max(abs(low), abs(high)) <= self._rate < capture.centre / 2:  # some tools give edges from the centre
            shift += capture.centre
        return Transmission(start, stop, min(low, high) + shift, max(low, high) + shift)

    def check_writable(self) -> None:
        """Raise InputError if `write` would not be allowed to replace the file, or a recorder would undo that."""
        target = self._path.resolve()
        if not (os.access(target, os.W_OK) and os.access(target.parent, os.W_OK)):
            raise InputError(f"{self._path} or its folder is read-only. Annotate a copy, or use --events.")
        if writers.has_writer(self._path, self._data):
            raise self._unfinished()

    def _unfinished(self) -> InputError:
        return InputError(
            f"{self._path} is not annotated: the recording is still being written, or has just changed. "
            "Annotate it once the recorder has ended, or use --events."
        )

    def write(self, found: Iterable[tuple[Transmission, str]]) -> None:
        """Replace our annotations with these transmissions, which are in numbers and each have a label."""
        ours = [self._entry(transmission, label) for transmission, label in found]
        if writers.has_changed(self._data, self._data_as_sensed):
            raise self._unfinished()
        self.check_writable()
        with updating(self._path):
            replace_atomically(self._path, self._text_with(ours))
        log.info(f"Annotations written to {self._path}: {len(ours)}.")

    def _text_with(self, ours: list[dict[str, Any]]) -> bytes:
        """The file as it is now, with these annotations in place of our earlier ones."""
        document = self._read_document()
        by_start = [(other.section.sample_start, other.as_spelt) for other in document.others]
        by_start += [(entry["core:sample_start"], entry) for entry in ours]
        by_start.sort(key=lambda start_and_entry: start_and_entry[0])
        document.top[document.annotations_key] = [entry for _, entry in by_start]

        data = _encode(document.content)
        if len(data) >= MAX_METADATA:
            raise InputError(f"{self._path} would be over {MAX_METADATA >> 20} MiB, so it is unchanged. Use --events.")
        return data + b"\n"

    def _entry(self, transmission: Transmission, label: str) -> dict[str, Any]:
        """Our annotation for a transmission, in the file's own indices and frequencies."""
        start = self._index_of(transmission.start)
        entry: dict[str, Any] = {
            "core:sample_start": start,
            "core:sample_count": transmission.stop - transmission.start,
        }
        if transmission.low is not None and transmission.high is not None:
            shift = self._capture_at(start).shift
            entry["core:freq_lower_edge"] = transmission.low - shift
            entry["core:freq_upper_edge"] = transmission.high - shift
        entry["core:label"] = label
        entry["core:generator"] = f"{_GENERATOR} {__version__}"
        return entry


def _encode(content: Any) -> bytes:
    """Encode JSON with its text as it was read or, where UTF-8 cannot hold that, with escapes."""
    try:
        return json.dumps(content, indent=2, ensure_ascii=False).encode(errors="surrogateescape")
    except UnicodeError:
        return json.dumps(content, indent=2).encode()
