"""Puts the keys of SigMF metadata under their standard names and in their standard places, and notes each move."""

import re
from pathlib import Path
from typing import Any

from streamsense.errors import InputError
from streamsense.recordings.sigmf_json import Fields, NotMetadataError, is_list_of_objects, normalise_key, unwrap
from streamsense.recordings.sigmf_notes import Notes, quoted

# The keys that are read, each with the other names that it has had, in the standard's drafts or in tools. All of
# these names are also taken without "core:".
_OTHER_NAMES = {
    "datatype": ("data_type", "dtype"),
    "num_channels": ("num_channel", "numchannels", "n_channels", "channel_count", "channels"),
    "sample_rate": ("sampling_rate", "samplerate", "samp_rate", "sample_rate_hz"),
    "frequency": ("center_frequency", "centre_frequency", "center_freq", "frequency_hz", "freq"),
    "datetime": ("time", "date_time", "timestamp", "date"),
    "sample_start": ("start_sample",),
    "global_index": (),
    "header_bytes": (),
    "trailing_bytes": (),
}
_STANDARD_NAMES = {name: standard for standard, others in _OTHER_NAMES.items() for name in (standard, *others)}
_CORE = re.compile(r"core\s*[:._]+\s*")
# The standard's other keys in the global object and in a capture, with "length" from its drafts.
_OTHER_KEYS = {
    *("author", "collection", "data_doi", "dataset", "description", "extensions", "geolocation", "hw", "length"),
    *("license", "meta_doi", "metadata_only", "offset", "recorder", "sha512", "version"),
}
_OF_THE_WHOLE = ("core:datatype", "core:num_channels", "core:trailing_bytes", "core:dataset")
_OF_THE_FIRST_CAPTURE = ("core:datetime", "core:global_index", "core:header_bytes")


def find_top(document: Any, path: Path, notes: Notes) -> Fields:
    """The object that holds "global", inside any wrapper, or else the one that holds the keys of "global" itself."""

    def has_global(fields: Fields) -> bool:
        return any(normalise_key(key) == "global" for key in fields)

    def has_datatype(fields: Fields) -> bool:
        return any(_standard_key(normalise_key(key)) == "core:datatype" for key in fields)

    top = unwrap(document, has_global, notes) or unwrap(document, has_datatype, notes)
    if top is None:
        raise _not_sigmf(path)
    return top


def straighten(document: Any, path: Path, notes: Notes) -> tuple[Fields, list[Fields]]:
    """Give the global object and the captures, of which there is at least one, as the standard would have them.

    The one difference is that a capture may keep a core:sample_rate of its own.
    """
    top = find_top(document, path, notes)
    header = _renamed(_global_object(top, path, notes), notes)
    captures = [_renamed(capture, notes) for capture in _captures(top, notes)]
    _move_to_header(header, captures, path, notes)
    _move_to_captures(header, captures, notes)
    return header, captures


def _not_sigmf(path: Path) -> InputError:
    return NotMetadataError(f'{path} is not SigMF metadata. It must be a JSON object with a "global" object in it.')


def _global_object(top: Fields, path: Path, notes: Notes) -> Fields:
    """The global object, with any of its keys that lie beside it."""
    header = top.get("global", {})
    if is_list_of_objects(header) and len(header) == 1:
        notes.add('"global" is a list, and its one object is read')
        (header,) = header
    if not isinstance(header, dict):
        raise _not_sigmf(path)
    outside = {key: value for key, value in top.items() if _standard_key(key).startswith("core:")}
    if outside:
        notes.add('keys outside "global" are read as part of it, unless it has them too')
    return outside | header


def _captures(top: Fields, notes: Notes) -> list[Fields]:
    captures = top.get("captures")
    if not captures and top.get("capture"):
        notes.add('"capture" is read as "captures"')
        captures = top["capture"]
    if not captures:
        return [{}]
    if isinstance(captures, dict):
        notes.add('"captures" is an object, and is read as a list')
        values = list(captures.values())
        return values if is_list_of_objects(values) else [captures]
    if is_list_of_objects(captures):
        return list(captures)
    notes.add('"captures" is not a list of objects, and whatever else it holds is ignored')
    return _objects_in(captures) or [{}]


def _objects_in(captures: object) -> list[Fields]:
    """The objects in a list, and in the lists that it holds."""
    if not isinstance(captures, list):
        return []
    entries = []
    for entry in captures:
        entries += entry if isinstance(entry, list) else [entry]
    return [entry for entry in entries if isinstance(entry, dict)]


def _standard_key(key: str) -> str:
    """The standard's key for one that is read under any of its names. Any other key stays as it is."""
    name = _CORE.sub("", key, count=1) if _CORE.match(key) else key
    if name in _STANDARD_NAMES:
        return f"core:{_STANDARD_NAMES[name]}"
    return key


def _renamed(fields: Fields, notes: Notes) -> Fields:
    """Copy an object with standard keys, and without empty values. A key that is standard already wins."""
    given = {key: value for key, value in fields.items() if value not in (None, "")}
    renamed = {key: value for key, value in given.items() if _standard_key(key) == key}
    for key, value in given.items():
        standard = _standard_key(key)
        if standard == key:
            name = key.removeprefix("core:")
            if name != key and name not in _OTHER_NAMES and name not in _OTHER_KEYS:
                notes.add(f"{quoted(key)} is no key of SigMF's in that place, and is ignored")
        elif standard not in renamed:
            notes.add(f"{quoted(key)} is read as {standard}")
            renamed[standard] = value
        elif renamed[standard] != value:
            notes.add(f"{quoted(key)} is ignored for {standard}, which differs")
    return renamed


def _move_to_header(header: Fields, captures: list[Fields], path: Path, notes: Notes) -> None:
    for capture in captures:
        if "core:sample_rate" in capture:
            notes.add("core:sample_rate is in a capture, and holds from there on")
        elif capture.get("sdrangel:sample_rate"):  # an extension that SDRangel writes in every capture
            capture["core:sample_rate"] = capture["sdrangel:sample_rate"]
        for key in _OF_THE_WHOLE:
            if key not in capture:
                continue
            if key not in header:
                notes.add(f"{key} is in a capture, and is read for the whole")
                header[key] = capture[key]
            elif str(header[key]) != str(capture[key]):
                raise InputError(f'{path} gives {key} different values. Keep only the right one, in "global".')


def _move_to_captures(header: Fields, captures: list[Fields], notes: Notes) -> None:
    takers = dict.fromkeys(_OF_THE_FIRST_CAPTURE, captures[:1]) | {"core:frequency": captures}
    for key, some in takers.items():
        if key not in header:
            continue
        if any(key not in capture for capture in some):
            notes.add(f'{key} is in "global", and is read as the captures\' own')
        elif any(capture[key] != header[key] for capture in some):
            notes.add(f'{key} in "global" is ignored for the captures\' own, which differs')
        for capture in some:
            capture.setdefault(key, header[key])
