"""Reads a SigMF collection, which is a list of recordings, one for each antenna."""

from functools import partial
from pathlib import Path

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import sigmf
from streamsense.recordings.sigmf_meta import Member, read_json
from streamsense.recordings.stacking import stack
from streamsense.settings import Settings
from streamsense.text import is_printable

EXTENSION = ".sigmf-collection"


def open_collection(path: Path, settings: Settings) -> Source:
    """Open a collection that is an ordinary file, whose recordings lie in its folder or below."""
    return open_member(Member.of(path), partial(sigmf.find_within, path), settings)


def open_member(collection: Member, find: sigmf.Find, settings: Settings) -> Source:
    """Open a collection, on disk or in an archive, as one source. `find` looks up the files that it names."""
    path = collection.name

    def open_stream(name: str, settings: Settings) -> Source:
        meta = sigmf.beside(str(path.parent / name), sigmf.META)
        # In an archive, each recording may have a folder of its own.
        member = find(meta) or find(path.parent / name / meta.name)
        if member is None:
            raise InputError(f"{path} lists {name}, which is missing. Put {meta.name} in the same folder.")
        return sigmf.open_member(member, find, settings)

    names = _names(collection)
    if len(names) == 1:
        return open_stream(names[0], settings)
    files = [(path.parent / name, partial(open_stream, name)) for name in names]
    return stack(str(path), files, settings)


def _names(collection: Member) -> list[str]:
    """The names of the collection's recordings, in order and without an extension."""
    match read_json(collection):
        case {"collection": {"core:streams": list(streams)}}:
            names = [name for name in map(_stream_name, streams) if name is not None]
            if names and len(names) == len(streams):
                return names
    raise InputError(
        f'{collection.name} lists no recordings, or one without a name. Its "collection" must have "core:streams", '
        'such as [{"name": "ant0"}, {"name": "ant1"}].'
    )


def _stream_name(stream: object) -> str | None:
    """The name in one entry of "core:streams", or None if it has no usable one.

    An entry is an object or, in older files, a pair that starts with the name. A bare name is accepted too.
    """
    match stream:
        case {"name": str(name)} | [str(name), *_] | str(name):
            if is_printable(name) and name.strip():
                return name.strip().removesuffix(sigmf.META)
    return None
