"""Which files are recordings, and which other files belong to each."""

import contextlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from streamsense.errors import InputError
from streamsense.recordings import sigmf_collection
from streamsense.recordings.formats import find_recording
from streamsense.recordings.gnuradio_meta import DETACHED
from streamsense.recordings.sigmf import DATA, META, beside
from streamsense.recordings.sigmf_meta import Member, file_name, read_metadata

LEDGER = "survey.sqlite"  # marks a folder as a survey's output

_OTHER = re.compile(
    r"\.(txt|md|rst|log|csv|tsv|jsonl?|toml|ya?ml|xml|ini|cfg|conf|html?|pdf|png|jpe?g|gif|svg|tiff?|mp[34]|docx?"
    r"|xlsx?|pptx?|od[pst]|pyc?|ipynb|m|sh|grc|gpx|kml|parquet|sqlite|db|md5|sha\d+|key|bak|tmp|part)",
    re.IGNORECASE,
)


class Found(NamedTuple):
    """parts: the other files that it is read from. named: by the user. problem: why it cannot be a task."""

    path: Path
    parts: tuple[Path, ...] = ()
    named: bool = False
    problem: str | None = None


def as_text(text: str | Path) -> str:
    r"""Valid Unicode: a byte of a file name that is not UTF-8 becomes \xff."""
    try:
        return os.fsencode(text).decode(errors="backslashreplace")
    except UnicodeError:
        return str(text).encode(errors="backslashreplace").decode()


def locate(name: str) -> Path:
    """The absolute path of a folder or recording that the user named."""
    name = os.path.expanduser(name)
    path = Path(name) if os.path.isdir(name) else find_recording(name)
    if path is None:
        raise InputError(f"There is no file or folder {name!r}. Check the path.")
    path = path.absolute()
    return path.resolve() if ".." in path.parts and path.is_dir() else path


def find(paths: Iterable[Path], first_visit: Callable[[Path], bool]) -> Iterator[Found]:
    """Candidates, in no order. One may come twice, or be a part of another."""
    folders = []
    for path in paths:
        if path.is_dir():
            folders.append(path)
        else:
            yield _recording(path, named=True)
    links: list[Path] = []  # last, so that a folder goes by its own name where it has one
    while folders or links:
        folder = (folders or links).pop()
        if not first_visit(folder) or os.path.exists(folder / LEDGER):
            continue
        try:
            with os.scandir(folder) as entries:
                for path in (folder / entry.name for entry in entries if not entry.name.startswith(".")):
                    if os.path.isdir(path):
                        (links if path.is_symlink() else folders).append(path)
                    elif not _plainly_other(path):
                        yield _recording(path, named=False)
        except OSError as error:
            yield Found(folder, problem=f"{folder} cannot be listed: {error.strerror}. Check its permissions.")


def _plainly_other(path: Path) -> bool:
    if _OTHER.fullmatch(path.suffix) or path.name.endswith("~") or (os.path.exists(path) and not path.is_file()):
        return True
    if not path.suffix:  # such as README
        with contextlib.suppress(OSError), path.open("rb") as file:
            return bool(re.fullmatch(rb"[ -~\t\r]*\n[ -~\t\r\n]*", file.read(1024)))
    return False


def _recording(path: Path, named: bool) -> Found:
    extension, stem = path.suffix.lower(), str(path.with_suffix(""))
    if extension == DATA and os.path.exists(beside(stem, META)):
        path = beside(stem, META)
    elif extension == DETACHED and os.path.isfile(stem):
        path = Path(stem)
    if not os.path.isfile(path):
        return Found(path, (), named, f"{path} is not a regular file, or is a link to nothing. Give a recording.")
    return Found(path, tuple(_parts(path)), named)


def _parts(path: Path) -> Iterator[Path]:
    """Some need not exist. Whatever is wrong with the metadata, the task will say."""
    with contextlib.suppress(InputError, OSError):
        if path.suffix.lower() == META:
            yield beside(str(path.with_suffix("")), DATA)
            if dataset := read_metadata(path)[0].get("dataset", file_name):
                yield path.with_name(dataset)
        elif path.suffix.lower() == sigmf_collection.EXTENSION:
            for name in sigmf_collection._names(Member.of(path)):
                meta = beside(str(path.parent / name), META)
                meta = meta if os.path.exists(meta) else path.parent / name / meta.name
                yield meta
                yield from _parts(meta) if os.path.isfile(meta) else ()
        elif os.path.exists(headers := f"{path}{DETACHED}"):
            yield Path(headers)


def stamp(files: Iterable[Path]) -> list[tuple[int, int] | None]:
    """Each file's size and time of change in nanoseconds, or None if it is out of reach."""
    stamps: list[tuple[int, int] | None] = []
    for file in files:
        try:
            stamps.append(((status := file.stat()).st_size, status.st_mtime_ns))
        except (OSError, ValueError):
            stamps.append(None)
    return stamps
