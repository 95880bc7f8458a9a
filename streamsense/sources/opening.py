"""Open a source by the name that the user gave."""

import os
import re
from pathlib import Path

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings.formats import find_recording, open_recording
from streamsense.settings import Settings, suggest
from streamsense.sources.pipe import open_pipe
from streamsense.sources.playing import started
from streamsense.sources.stack import open_stack

PLUGINS = "streamsense.sources"

_SCHEME = re.compile(r"([a-z][a-z0-9_-]+)(:.*)?", re.IGNORECASE | re.DOTALL)


def open_source(spec: str | os.PathLike | None, settings: Settings) -> Source:
    """A path, `-` for standard input, `stack:a,b`, or a plug-in's `scheme` or `scheme:...`; from --start, if given.

    A path object is only ever a path. A plug-in is an entry point, named for its scheme, to a function like this one.
    It is given the whole of `spec`.
    """
    source = _open(spec, settings)
    return started(source, settings.start) if settings.start else source


def _open(spec: str | os.PathLike | None, settings: Settings) -> Source:
    if not isinstance(spec, str | os.PathLike) or not (name := os.fsdecode(spec)):
        raise InputError(
            "Give a SOURCE, or `source` in the settings file: the path of a recording, - for standard input, "
            "or a name such as sim or soapy:driver=uhd."
        )
    if spec == "-":
        return open_pipe(None, settings)
    path = find_recording(name) or find_recording(os.path.expanduser(name))
    if path and not path.is_dir():
        return open_recording(path, settings) if path.is_file() else open_pipe(path, settings)

    if isinstance(spec, str) and (match := _SCHEME.fullmatch(spec)):
        if match[1].lower() == "stack":
            return open_stack(spec, settings)

        from importlib.metadata import entry_points  # slow to import and to search, so a file goes without

        plugins = entry_points(group=PLUGINS)
        if (scheme := match[1].lower()) in plugins.names:
            return plugins[scheme].load()(spec, settings)
        if not path:
            raise InputError(
                f"There is no file {name}, and no kind of source called {scheme!r}. "
                f"Check the path or the name. {suggest(scheme, sorted({*plugins.names, 'stack'}))}"
            )
    if path or "\0" in name:
        raise InputError(f"{name} is {'a folder' if path else 'not a path'}. Give the path of a recording.")
    return open_recording(Path(name), settings)  # which says whether it is missing or out of reach
