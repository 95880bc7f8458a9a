"""Opens a source that has a file for each antenna: `stack:ant0.cf32,ant1.cf32`."""

import os
from functools import partial
from pathlib import Path

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings.formats import find_recording, open_recording
from streamsense.recordings.stacking import stack
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

_MAX_COMMAS = 8  # in one path
_MAX_PIECES = _MAX_COMMAS + 1  # that those commas cut it into


def open_stack(spec: str, settings: Settings) -> Source:
    """Open the recordings that are listed after `stack:` as one source, with the antennas in that order."""
    _, _, listed = spec.partition(":")
    paths = _find_paths(listed)
    if len(paths) < 2:
        raise InputError("stack: takes a file for each of two or more antennas, such as stack:ant0.cf32,ant1.cf32.")
    return stack(spec, [(path, partial(open_recording, path)) for path in paths], settings)


def _find_paths(listed: str) -> list[Path]:
    """Give the files of a list with commas between them. Empty entries are passed over."""
    pieces = listed.split(",", maxsplit=MAX_SOURCE_ANTENNAS * _MAX_COMMAS)
    paths = []
    while pieces:
        if pieces[0].strip():
            path, pieces = _first_path(pieces)
            paths.append(path)
        else:
            pieces = pieces[1:]
    return paths


def _first_path(pieces: list[str]) -> tuple[Path, list[str]]:
    """Give the file that the fewest leading pieces name, and the pieces left. A comma may be part of a path."""
    for count in range(1, _MAX_PIECES + 1):
        name = ",".join(pieces[:count]).strip()
        if "\0" in name:
            continue
        path = find_recording(os.path.expanduser(name))
        if path and not path.is_dir():
            return path, pieces[count:]
    raise InputError(f"There is no file {pieces[0].strip()}. Check the paths after stack:.")
