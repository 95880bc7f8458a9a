"""Which files are recordings, and which other files belong to each."""

import contextlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from streamsense.errors import InputError
from streamsense.recordings import csv_samples, digital_rf, sigmf_collection
from streamsense.recordings.formats import find_recording
from streamsense.recordings.gnuradio_meta import DETACHED
from streamsense.recordings.sigmf import DATA, META, beside
from streamsense.recordings.sigmf_meta import Member, file_name, read_metadata

LEDGER = "survey.sqlite"  # marks a folder as a survey's output

_OTHER_EXTENSION = re.compile(
    r"\.(txt|md|rst|log|csv|tsv|jsonl?|toml|ya?ml|xml|ini|cfg|conf|html?|pdf|png|jpe?g|gif|svg|tiff?|mp[34]|docx?"
    r"|xlsx?|pptx?|od[pst]|pyc?|ipynb|m|sh|grc|gpx|kml|parquet|sqlite|db|md5|sha\d+|key|bak|tmp|part)",
    re.IGNORECASE,
)
_LINES_OF_TEXT = re.compile(rb"[ -~\t\r]*\n[ -~\t\r\n]*")  # printable ASCII, with at least one end of a line
_BYTES_SNIFFED = 1024


class Found(NamedTuple):
    """A file that may be a recording, or a folder that cannot be listed.

    parts:   the other files that it is read from. Some need not exist.
    named:   whether the user named this very file.
    problem: why it cannot be a task, if it cannot.
    """

    path: Path
    parts: tuple[Path, ...] = ()
    named: bool = False
    problem: str | None = None


class Stamp(NamedTuple):
    """What shows whether a file has changed."""

    size: int  # bytes
    changed: int  # Unix time, in nanoseconds


def as_text(text: str | Path) -> str:
    r"""Give valid Unicode, in which a byte of a file name that is not UTF-8 reads \xff."""
    try:
        return os.fsencode(text).decode(errors="backslashreplace")
    except UnicodeError:
        return str(text).encode(errors="backslashreplace").decode()


def locate(name: str) -> Path:
    """Give the absolute path of a folder or recording that the user named. Raise InputError if there is none."""
    name = os.path.expanduser(name)
    path = Path(name) if os.path.isdir(name) else find_recording(name)
    if path is None:
        raise InputError(f"There is no file or folder {name!r}. Check the path.")
    path = path.absolute()
    if ".." in path.parts and path.is_dir():
        return path.resolve()
    return path


def stamp(files: Iterable[Path]) -> list[Stamp | None]:
    """Give each file's stamp, or None for a file that is out of reach."""
    stamps: list[Stamp | None] = []
    for file in files:
        try:
            status = file.stat()
        except (OSError, ValueError):
            stamps.append(None)
        else:
            stamps.append(Stamp(status.st_size, status.st_mtime_ns))
    return stamps


def find(paths: Iterable[Path], first_visit: Callable[[Path], bool]) -> Iterator[Found]:
    """Yield what may be recordings, in no order. One may come twice, or be a part of another.

    paths:       files, and folders to search at any depth. Hidden entries and surveys' outputs are passed over.
    first_visit: says whether a folder is new, under whatever name, so that a loop of links ends.
    """
    folders = []
    for path in paths:
        if path.is_dir():
            folders.append(path)
        else:
            yield _recording(path, named=True)

    linked_folders: list[Path] = []  # these come last, so that a folder goes by its own name where it has one
    while folders or linked_folders:
        folder = folders.pop() if folders else linked_folders.pop()
        if not first_visit(folder) or os.path.exists(folder / LEDGER):
            continue
        if os.path.isfile(folder / digital_rf.PROPERTIES):  # a channel of Digital RF is one recording
            yield _recording(folder / digital_rf.PROPERTIES, named=False)
            continue
        try:
            for path in _visible_entries(folder):
                if not os.path.isdir(path):
                    if not _is_plainly_other(path):
                        yield _recording(path, named=False)
                elif path.is_symlink():
                    linked_folders.append(path)
                else:
                    folders.append(path)
        except OSError as error:
            yield Found(folder, problem=f"{folder} cannot be listed: {error.strerror}. Check its permissions.")


def _visible_entries(folder: Path) -> Iterator[Path]:
    with os.scandir(folder) as entries:
        for entry in entries:
            if not entry.name.startswith("."):
                yield folder / entry.name


def _is_plainly_other(path: Path) -> bool:
    """Say whether a file is plainly no recording. A link to nothing may have been one, so it is to be reported."""
    if path.suffix.lower() in csv_samples.EXTENSIONS and os.path.isfile(path):
        return not csv_samples.holds_samples(path)
    if _OTHER_EXTENSION.fullmatch(path.suffix) or path.name.endswith("~"):
        return True
    if os.path.exists(path) and not path.is_file():  # such as a pipe
        return True
    if not path.suffix:  # such as README
        with contextlib.suppress(OSError), path.open("rb") as file:
            return bool(_LINES_OF_TEXT.fullmatch(file.read(_BYTES_SNIFFED)))
    return False


def _recording(path: Path, named: bool) -> Found:
    """Give the recording that a file belongs to, under the name of its main file."""
    extension = path.suffix.lower()
    stem = str(path.with_suffix(""))
    if extension == DATA and os.path.exists(beside(stem, META)):
        path = beside(stem, META)
    elif extension == DETACHED and os.path.isfile(stem):
        path = Path(stem)
    if not os.path.isfile(path):
        problem = f"{path} is not a regular file, or is a link to nothing. Give a recording."
        return Found(path, named=named, problem=problem)
    return Found(path, parts=tuple(_parts(path)), named=named)


def _parts(path: Path) -> Iterator[Path]:
    """Yield the other files that a recording is read from. Whatever is wrong with its metadata, its task will say."""
    extension = path.suffix.lower()
    detached_headers = Path(f"{path}{DETACHED}")
    with contextlib.suppress(InputError, OSError):
        if extension == META:
            yield from _sigmf_parts(path)
        elif extension == sigmf_collection.EXTENSION:
            yield from _collection_parts(path)
        elif path.name == digital_rf.PROPERTIES:
            yield from digital_rf.channel_files(path)
        elif os.path.exists(detached_headers):
            yield detached_headers


def _sigmf_parts(meta: Path) -> Iterator[Path]:
    yield beside(str(meta.with_suffix("")), DATA)
    header, _ = read_metadata(meta)
    dataset = header.get("dataset", file_name)
    if dataset:
        yield meta.with_name(dataset)


def _collection_parts(collection: Path) -> Iterator[Path]:
    """Yield the files of each recording in a SigMF collection, which lie beside it or in a folder of their own."""
    for name in sigmf_collection._names(Member.of(collection)):
        meta = beside(str(collection.parent / name), META)
        if not os.path.exists(meta):
            meta = collection.parent / name / meta.name
        yield meta
        if os.path.isfile(meta):
            yield from _parts(meta)
