"""The annotations of a SigMF pair: other people's as the truth, and ours as what was found."""

import bisect
import json
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamsense import __version__, units
from streamsense.blocks import Block, Blocks, Source, Transmission
from streamsense.errors import InputError
from streamsense.files import replace_atomically
from streamsense.recordings.formats import find_recording, open_recording
from streamsense.recordings.sigmf import DATA, META, beside
from streamsense.recordings.sigmf_meta import MAX_METADATA, Section, count, read_metadata
from streamsense.settings import Settings

MAX_ANNOTATIONS = 10_000  # of ours in a file: 2.5 MB, which viewers still draw
_GENERATOR = "streamsense detect"
_END = 2**62

log = logging.getLogger(__name__)
_hertz = partial(units.hertz, low=-1e12)


def find_metadata(name: str) -> Path | None:
    """The metadata file, if the name stands for a SigMF pair."""
    path = find_recording(name) or find_recording(os.path.expanduser(name))
    if path is None or path.suffix.lower() not in (META, DATA):
        return None
    meta = path if path.suffix.lower() == META else beside(str(path.with_suffix("")), META)
    return meta if meta.is_file() else None


class Annotations:
    """Of the metadata at `path`, from which `source` was opened.

    The file counts the samples that it holds, and decisions count lost ones too. Reading `self.source` in place of
    `source` shows how the two relate, as far as it has been read.
    """

    def __init__(self, path: Path, source: Source, settings: Settings) -> None:
        self._path, self._settings, self._rate = path, settings, source.tuning.rate
        header, self._captures = read_metadata(path)
        self._starts = [capture.get("sample_start", count) or 0 for capture in self._captures]
        offset = header.get("offset", count) or 0
        index = offset if self._starts[0] >= offset else 0  # as the captures count: from the whole, or from this part
        if settings.start:
            index += (open_recording(path, replace(settings, start=None)).length or 0) - (source.length or 0)
        self._stretches: list[tuple[int, int]] = []  # the index and the number of each one's first sample
        self.source = replace(source, blocks=lambda size: self._follow(source.blocks(size), index))
        self._read()

    def _follow(self, blocks: Iterator[Block], index: int) -> Blocks:
        expected = None
        for block in blocks:
            if block.first != expected:
                self._stretches.append((index, block.first))
            index, expected = index + block.length, block.first + block.length
            yield block

    def _convert(self, value: int, side: int) -> int:
        """From an index (side 0) to a number, or from a number (side 1) to an index."""
        at = bisect.bisect_right(self._stretches, value, key=lambda stretch: stretch[side])
        stretch = self._stretches[max(0, at - 1)]
        return value - stretch[side] + stretch[1 - side]

    def _capture(self, index: int) -> tuple[float, float, int]:
        """The file's centre frequency at an index, what --frequency adds to it, and the end of that capture."""
        at = bisect.bisect_right(self._starts, index)
        centre = self._captures[max(0, at - 1)].get("frequency", _hertz) or 0.0
        shift = 0.0 if self._settings.frequency is None else self._settings.frequency - centre
        return centre, shift, self._starts[at] if at < len(self._starts) else _END

    def _read(self) -> tuple[dict[str, Any], str, list[tuple[Section, dict[str, Any]]]]:
        """The document as it is spelt, its key for annotations, and each one that is not ours, parsed and as spelt."""
        read_metadata(self._path)
        data = self._path.read_bytes()
        document = json.loads(data.decode(json.detect_encoding(data), "surrogateescape"))
        key = next((key for key in document if key.strip().lower() == "annotations"), "annotations")
        entries = document.get(key) or []
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise InputError(f'"annotations" in {self._path} must be a list of objects. Correct it, or remove it.')
        others = []
        for entry in entries:
            section = Section(self._path, {key.strip().lower(): value for key, value in entry.items()})
            section.get("sample_start", count)
            if not (section.get("generator", str) or "").startswith(_GENERATOR):
                others.append((section, entry))
        return document, key, others

    def truth(self) -> Callable[[int, int], Iterable[Transmission]] | None:
        """As a source's, from the annotations that are not ours. None if there are none."""
        known = [each for section, _ in self._read()[2] if (each := self._transmission(section)).stop > each.start]
        starts, stops = np.array([each.start for each in known]), np.array([each.stop for each in known])

        def truth(first: int, stop: int) -> Iterator[Transmission]:
            for k in np.flatnonzero((starts <= self._convert(stop - 1, 1)) & (stops > self._convert(first, 1))):
                each = known[k]
                yield replace(each, start=self._convert(each.start, 0), stop=self._convert(each.stop - 1, 0) + 1)

        return truth if known else None

    def _transmission(self, section: Section) -> Transmission:
        """In the file's indices. With no count, an annotation lasts to the end of its capture."""
        start, length = min(section.get("sample_start", count) or 0, _END), section.get("sample_count", count)
        centre, shift, end = self._capture(start)
        stop = min(end if length is None else start + length, _END)
        low, high = section.get("freq_lower_edge", _hertz), section.get("freq_upper_edge", _hertz)
        if low is None or high is None or not self._rate or self._settings.channels == 1:
            return Transmission(start, stop)
        if max(abs(low), abs(high)) <= self._rate < centre / 2:  # some tools give edges from the centre
            shift += centre
        return Transmission(start, stop, min(low, high) + shift, max(low, high) + shift)

    def check_writable(self) -> None:
        target = self._path.resolve()
        if not (os.access(target, os.W_OK) and os.access(target.parent, os.W_OK)):
            raise InputError(f"{self._path} or its folder is read-only. Annotate a copy, or use --events.")

    def write(self, found: Iterable[tuple[Transmission, str]]) -> None:
        """Replace our annotations with these, each with its label."""
        document, key, others = self._read()
        entries = [(section.get("sample_start", count) or 0, entry) for section, entry in others]
        for each, label in found:
            start = self._convert(each.start, 1)
            entry: dict[str, Any] = {"core:sample_start": start, "core:sample_count": each.stop - each.start}
            if each.low is not None and each.high is not None:
                shift = self._capture(start)[1]
                entry |= {"core:freq_lower_edge": each.low - shift, "core:freq_upper_edge": each.high - shift}
            entries.append((start, entry | {"core:label": label, "core:generator": f"{_GENERATOR} {__version__}"}))
        document[key] = [entry for _, entry in sorted(entries, key=lambda pair: pair[0])]
        try:
            data = json.dumps(document, indent=2, ensure_ascii=False).encode(errors="surrogateescape")
        except UnicodeError:
            data = json.dumps(document, indent=2).encode()
        if len(data) >= MAX_METADATA:
            raise InputError(f"{self._path} would be over {MAX_METADATA >> 20} MiB, so it is unchanged. Use --events.")
        replace_atomically(self._path, data + b"\n")
        log.info(f"Annotations written to {self._path}: {len(entries) - len(others)}.")
