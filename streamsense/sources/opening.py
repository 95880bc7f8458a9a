"""Opens a source by the name that the user gave."""

import os
import re
from pathlib import Path

from streamsense import hertz
from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings.formats import find_recording, open_recording
from streamsense.settings import Settings, suggest
from streamsense.sources.pipe import open_pipe
from streamsense.sources.playing import started
from streamsense.sources.stack import open_stack

PLUGINS = "streamsense.sources"  # the group of entry points

_SCHEME = re.compile(r"(?P<scheme>[a-z][a-z0-9_-]+)(:.*)?", re.IGNORECASE | re.DOTALL)


def open_source(spec: str | os.PathLike | None, settings: Settings) -> Source:
    """Open the source that `spec` names, from --start on if that is given.

    spec: a path, `-` for standard input, `stack:a,b`, or a plug-in's `scheme` or `scheme:...`. A path object is only
          ever a path, and a file that exists comes before a scheme of the same name.

    A plug-in is an entry point, named for its scheme, to a function like this one. It is given the whole of `spec`.
    """
    source = _open_whole(spec, settings)
    hertz.check_settings(settings, source if isinstance(source, Source) else None)  # a plug-in may give anything
    if settings.start:
        return started(source, settings.start)
    return source


def _open_whole(spec: str | os.PathLike | None, settings: Settings) -> Source:
    name = os.fsdecode(spec) if isinstance(spec, str | os.PathLike) else ""
    if not name:
        raise InputError(
            "Give a SOURCE, or `source` in the settings file: the path of a recording, - for standard input, "
            "or a name such as sim or soapy:driver=uhd."
        )
    if spec == "-":
        return open_pipe(None, settings)

    path = find_recording(name) or find_recording(os.path.expanduser(name))
    if path and path.is_file():
        return open_recording(path, settings)
    if path and not path.is_dir():
        return open_pipe(path, settings)

    match = _SCHEME.fullmatch(spec) if isinstance(spec, str) else None
    if match:
        scheme = match["scheme"].lower()
        if scheme == "stack":
            return open_stack(name, settings)

        from importlib.metadata import entry_points  # slow to import and to search, so a file goes without

        plugins = entry_points(group=PLUGINS)
        if scheme in plugins.names:
            open_plugin = plugins[scheme].load()
            return open_plugin(spec, settings)
        if not path:
            raise InputError(
                f"There is no file {name}, and no kind of source called {scheme!r}. "
                f"Check the path or the name. {suggest(scheme, sorted({*plugins.names, 'stack'}))}"
            )

    if path:
        raise InputError(f"{name} is a folder. Give the path of a recording.")
    if "\0" in name:
        raise InputError(f"{name} is not a path. Give the path of a recording.")
    return open_recording(Path(name), settings)  # which says whether it is missing or out of reach
