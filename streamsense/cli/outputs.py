"""A file that a command is about to write is checked first, so that no input and no earlier result is lost."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import click

from streamsense.errors import InputError
from streamsense.files import is_locked, is_stream
from streamsense.settings import Settings

_STACK = "stack:"
_COLLECTION = ".sigmf-collection"

force_option = click.option("--force", is_flag=True, help="Overwrite an output file that exists.")


def check_output(path: Path, force: bool, name: str, settings: Settings) -> None:
    """Refuse a path that cannot be written, that exists without `force`, or that the source called `name` reads.

    A pipe or a device holds nothing that could be lost, and needs no `force`.
    """
    if os.path.lexists(path):
        if any(_is_same_file(path, other) for other in _inputs(name, settings)):
            raise InputError(f"{path} is being read by this command, and is never overwritten. Name another.")
        if is_stream(path):
            return
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"{path} exists, and is not a regular file. Give another name.")
        if not force:
            raise InputError(f"{path} exists. Give another name, or --force to overwrite it.")
        if is_locked(path):
            raise InputError(f"{path} is still being written. Wait until that has ended, or give another name.")
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise InputError(f"{path} is read-only. Give another name, or make it writable.")
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(f"{path} cannot be written. Check that its folder exists, and that you may write there.")


def _is_same_file(path: Path, other: str | Path) -> bool:
    try:
        return path.samefile(other)
    except OSError:
        return False


def _inputs(name: str, settings: Settings) -> Iterator[str | Path]:
    """Yield the name of every file that the command may be reading. Some need not exist."""
    from streamsense.recordings.sigmf import DATA, META, beside

    for recording in _recordings(name, settings.source or ""):
        yield recording
        # Either file of a SigMF pair, or their common stem, names both.
        stem = re.sub(r"(?i)\.sigmf-(meta|data)?$", "", recording)
        if stem != recording or not os.path.isfile(recording):
            yield beside(stem, META)
            yield beside(stem, DATA)
    if settings.config:
        yield settings.config
    if settings.calibration:
        yield settings.calibration
    if settings.source == "-":
        yield "/dev/stdin"  # which the shell may have opened on a file


def _recordings(name: str, spec: str) -> list[str]:
    """List a source's recordings: by its own name, by the SOURCE typed, and as members of a stack or a collection."""
    names = [name, spec]
    if spec.lower().startswith(_STACK):
        names += spec[len(_STACK) :].split(",")
    names = [os.path.expanduser(each.strip()) for each in names]
    # A collection may be named without its extension.
    for path in {Path(each + ending) for each in names for ending in ("", _COLLECTION)}:
        if path.suffix.lower() == _COLLECTION and os.path.isfile(path):
            # Every quoted string is taken for a member's name: too many do no harm.
            members = re.findall(r'"([^"\0]+)"', path.read_text(errors="replace"))
            names += [str(path.parent / member) for member in members]
    return names
