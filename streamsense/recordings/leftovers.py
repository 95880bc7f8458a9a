"""What the user is told about a recording that is not, or not yet, under the name that was asked for."""

import logging

from streamsense.files import NewFile

log = logging.getLogger(__name__)


def announce(*files: NewFile) -> None:
    """Say where a recording grows, if that is beside an old one. A process that is killed cannot say so afterwards."""
    if files[0].is_draft:
        log.info(f"Recording into {_places(files)}. {files[0].path} is replaced only if this ends well.")


def kept(snapshots: int, *files: NewFile) -> str:
    """Give the sentence of an error that says what is left of a recording, and where."""
    if not snapshots:
        return "Nothing was recorded."
    sentence = f"The first {snapshots} snapshots are kept in {_places(files)}"
    if all(file.is_draft for file in files):
        return f"{sentence}, and {files[0].path} is unchanged."
    return f"{sentence}."


def _places(files: tuple[NewFile, ...]) -> str:
    return " and ".join(str(file.place) for file in files)
