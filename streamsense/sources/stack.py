"""A file for each antenna: `stack:ant0.cf32,ant1.cf32`."""

import os
from functools import partial
from pathlib import Path

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings.formats import find_recording, open_recording
from streamsense.recordings.stacking import stack
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

_MAX_COMMAS = 8  # in one path


def open_stack(spec: str, settings: Settings) -> Source:
    pieces, paths = spec.partition(":")[2].split(",", MAX_SOURCE_ANTENNAS * _MAX_COMMAS), []
    while pieces:
        if pieces[0].strip():
            paths.append(_take_path(pieces))
        else:
            del pieces[0]
    if len(paths) < 2:
        raise InputError("stack: takes a file for each of two or more antennas, such as stack:ant0.cf32,ant1.cf32.")
    return stack(spec, [(path, partial(open_recording, path)) for path in paths], settings)


def _take_path(pieces: list[str]) -> Path:
    """Removes as few pieces as name a file: a comma may be part of a path."""
    for count in range(1, _MAX_COMMAS + 2):
        name = ",".join(pieces[:count]).strip()
        if "\0" not in name and (path := find_recording(os.path.expanduser(name))) and not path.is_dir():
            del pieces[:count]
            return path
    raise InputError(f"There is no file {pieces[0].strip()}. Check the paths after stack:.")
