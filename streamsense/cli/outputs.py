"""Checks on a file that a command is about to write."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

import click

from streamsense.errors import InputError
from streamsense.settings import Settings

force_option = click.option("--force", is_flag=True, help="Overwrite an output file that exists.")


def _inputs(name: str, settings: Settings) -> Iterator[str | Path]:
    """Names of all that the command may be reading. Some need not exist."""
    from streamsense.recordings.sigmf import DATA, META, beside

    spec = settings.source or ""
    names = [name, spec, *(spec[6:].split(",") if spec.lower().startswith("stack:") else ())]
    names = [os.path.expanduser(each.strip()) for each in names]
    for collection in {Path(each + end) for each in names for end in ("", ".sigmf-collection")}:
        if collection.suffix.lower() == ".sigmf-collection" and os.path.isfile(collection):
            streams = re.findall(r'"([^"\0]+)"', collection.read_text(errors="replace"))
            names += [str(collection.parent / stream) for stream in streams]
    for each in names:
        stem = re.sub(r"(?i)\.sigmf-(meta|data)?$", "", each)
        if stem != each or not os.path.isfile(each):
            yield from (beside(stem, META), beside(stem, DATA))
        yield each
    yield from filter(None, (settings.config, settings.calibration, spec == "-" and "/dev/stdin"))


def check_output(path: Path, force: bool, name: str, settings: Settings) -> None:
    """Refuse a path that cannot be written, that exists without `force`, or that the source called `name` reads."""
    if os.path.lexists(path):
        for other in _inputs(name, settings):
            with contextlib.suppress(OSError):
                if path.samefile(other):
                    raise InputError(f"{path} is being read by this command, and is never overwritten. Name another.")
        if not os.path.isfile(path):
            raise InputError(f"{path} exists, and is not a regular file. Give another name.")
        if not force:
            raise InputError(f"{path} exists. Give another name, or --force to overwrite it.")
    if not os.path.isdir(path.parent) or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written. Check that its folder exists, and that you may write there.")
