"""Reads a SigMF collection, which is a list of recordings, one for each antenna."""

from functools import partial
from pathlib import Path, PureWindowsPath

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import sigmf
from streamsense.recordings.misreads import warn_if_source_misread
from streamsense.recordings.sigmf_json import Fields, unwrap
from streamsense.recordings.sigmf_meta import Member, read_json
from streamsense.recordings.sigmf_notes import Notes
from streamsense.recordings.stacking import stack
from streamsense.settings import Settings
from streamsense.text import is_printable

EXTENSION = ".sigmf-collection"

_STREAMS_KEYS = ("core:streams", "streams", "core:recordings", "recordings")  # the first is the standard's


def open_collection(path: Path, settings: Settings) -> Source:
    """Open a collection that is an ordinary file, whose recordings lie in its folder or below."""
    notes = Notes()
    source = open_member(Member.of(path), partial(sigmf.find_within, path), settings, notes)
    notes.warn(path)
    warn_if_source_misread(source)
    return source


def open_member(collection: Member, find: sigmf.Find, settings: Settings, notes: Notes) -> Source:
    """Open a collection, on disk or in an archive, as one source.

    find:  looks up the files that it names.
    notes: takes whatever strays from the standard, in it or in its recordings, for the caller to warn of.
    """
    path = collection.name

    def open_stream(meta: Member, settings: Settings) -> Source:
        return sigmf.open_member(meta, find, settings, notes)

    metas = [_find_stream(path, name, find, notes) for name in _names(collection, notes)]
    if len(set(metas)) < len(metas):
        raise InputError(f"{path} lists a recording twice, which would read as a signal. List each antenna once.")
    if len(metas) == 1:
        return open_stream(metas[0], settings)
    return stack(str(path), [(meta.name, partial(open_stream, meta)) for meta in metas], settings)


def _find_stream(collection: Path, name: str, find: sigmf.Find, notes: Notes) -> Member:
    """Find the metadata of a listed recording. If the folders in its name are gone, it may lie beside the list."""
    folder = collection.parent
    written = PureWindowsPath(name)  # which takes either kind of slash
    beside = sigmf.beside(str(folder / written.name), sigmf.META)
    meta = sigmf.beside(str(folder / written.as_posix()), sigmf.META)
    leads_outside = bool(written.anchor) or ".." in written.parts
    member = None
    if not leads_outside:
        # In an archive, each recording may have a folder of its own.
        member = find(meta) or find(folder / written.as_posix() / meta.name)
    if member is None and written.name != name:
        notes.add("the folders in the recordings' names are ignored")
        member = find(beside) or find(meta)  # of which the second refuses what lies outside
    if member is None:
        raise InputError(f"{collection} lists {name}, which is missing. Put {beside.name} in the same folder.")
    return member


def _names(collection: Member, notes: Notes | None = None) -> list[str]:
    """The names of the collection's recordings, in order and without an extension."""
    notes = notes or Notes()
    streams = _streams(read_json(collection, notes), notes)
    names = [name for stream in streams if (name := _stream_name(stream, notes))]
    if names and len(names) == len(streams):
        return names
    raise InputError(
        f'{collection.name} lists no recordings, or one without a name. Its "collection" must have "core:streams", '
        'such as [{"name": "ant0"}, {"name": "ant1"}].'
    )


def _streams(document: object, notes: Notes) -> list[object]:
    """The entries of "core:streams", wherever in the document it is."""
    match document:
        case {"collection": {"core:streams": list(streams)}}:
            return streams

    def has_streams(fields: Fields) -> bool:
        return any(key in fields for key in _STREAMS_KEYS)

    holder = unwrap(document, has_streams, Notes())
    if holder is None:
        return []
    key = next(key for key in _STREAMS_KEYS if key in holder)
    notes.add(f'the recordings are taken from "{key}", which is not a list "core:streams" inside "collection"')
    found = holder[key]
    return list(found) if isinstance(found, list | dict) else []


def _stream_name(stream: object, notes: Notes) -> str | None:
    """The name in one entry of "core:streams", or None if it has no usable one.

    An entry is an object or, in older files, a pair that starts with the name. A bare name is accepted too.
    """
    match stream:
        case {"name": str(name)} | {"core:name": str(name)} | [str(name), *_] | str(name) if is_printable(name):
            name = name.strip()
            for extension in (sigmf.META, sigmf.DATA):
                if name.lower().endswith(extension):
                    notes.add("the extensions in the recordings' names are ignored")
                    return name[: -len(extension)]
            return name
    return None
