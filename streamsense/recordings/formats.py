"""Decides which reader opens a file. A new format is a module beside this one, and a row of `FORMATS`."""

import logging
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import (
    compressed,
    csv_samples,
    digital_rf,
    gnuradio_meta,
    hdf5,
    iqf,
    linrad,
    matlab,
    names,
    npy,
    onebit_file,
    raw,
    sdriq,
    sigmf,
    sigmf_archive,
    sigmf_collection,
    wav,
)
from streamsense.recordings.misreads import warn_if_source_misread
from streamsense.recordings.raw_checks import is_text
from streamsense.recordings.reading import file_size
from streamsense.settings import PLANAR, Settings

log = logging.getLogger(__name__)

_HEAD_BYTES = 1024  # enough for every format's magic

Opener = Callable[[Path, Settings], Source]


class Format(NamedTuple):
    """A kind of file: what messages call it, what opens it, and how it is recognised.

    magic:        a pattern for its first bytes, or a test of them, so strict that samples do not pass by chance.
    bare:         whether its samples lie as a raw file's do, so that --skip-bytes may be used to get at them.
    header_bytes: the usual size of all that comes ahead of them, if there is such a size.
    planar:       whether --layout planar may be given, since writers stray from the format in that way.
    """

    name: str
    open: Opener
    extensions: tuple[str, ...]
    magic: bytes | Callable[[bytes], bool] | None = None
    bare: bool = False
    header_bytes: int | None = None
    planar: bool = False

    def matches(self, head: bytes) -> bool:
        """Whether a file's first bytes show this format."""
        if isinstance(self.magic, bytes):
            return bool(re.match(self.magic, head, re.DOTALL))
        return self.magic is not None and self.magic(head)


def _checked(open_file: Opener) -> Opener:
    """Make an opener also warn of samples that do not look like what their metadata says."""

    def open_and_check(path: Path, settings: Settings) -> Source:
        source = open_file(path, settings)
        warn_if_source_misread(source)
        return source

    return open_and_check


def _refuse(path: Path, settings: Settings) -> Source:
    raise compressed.refusal(path)


_SIGMF_JSON = rb'(\xef\xbb\xbf)?\s*\{\s*"(global|captures|annotations)"'

FORMATS = (
    Format("SigMF metadata", sigmf.open_meta, (sigmf.META,), _SIGMF_JSON, planar=True),
    Format("SigMF samples", sigmf.open_data, (sigmf.DATA,), planar=True),
    Format("a SigMF collection", sigmf_collection.open_collection, (sigmf_collection.EXTENSION,), planar=True),
    Format(
        "a tar archive", sigmf_archive.open_archive, (sigmf_archive.EXTENSION, ".tar"), rb".{257}ustar", planar=True
    ),
    Format("a one-bit recording", onebit_file.open_onebit, (onebit_file.EXTENSION,), onebit_file.MAGIC),
    Format("a NumPy array", _checked(npy.open_npy), (".npy",), rb"\x93NUMPY", bare=True),
    Format("a WAV file", _checked(wav.open_wav), (".wav", ".rf64"), rb"(RIF[FX]|RF64|BW64)....WAVE", bare=True),
    Format("KrakenSDR frames", _checked(iqf.open_iqf), (".iqf",), rb"\x5a\xb9\xf7\x2b.\0\0\0"),
    Format("a MATLAB file", _checked(matlab.open_mat), (".mat",), rb"MATLAB \d\.\d MAT-file"),
    Format("an HDF5 file", _checked(hdf5.open_hdf5), (".h5", ".hdf", ".hdf5"), rb"(.{512})?\x89HDF\r\n\x1a\n"),
    Format("GNU Radio metadata", _checked(gnuradio_meta.open_gnuradio), (), gnuradio_meta.MAGIC, bare=True),
    Format(
        "a Linrad recording",
        _checked(linrad.open_linrad),
        (),
        linrad.is_linrad,
        bare=True,
        header_bytes=linrad.HEADER_BYTES,
    ),
    Format(
        "an SDRangel recording",
        _checked(sdriq.open_sdriq),
        (".sdriq",),
        sdriq.is_sdriq,
        bare=True,
        header_bytes=sdriq.HEADER_BYTES,
    ),
    Format("a table of text", csv_samples.open_csv, csv_samples.EXTENSIONS),
    Format("compressed data", _refuse, compressed.EXTENSIONS, compressed.MAGIC),
)
BY_EXTENSION = {extension: each for each in FORMATS for extension in each.extensions}
OPENERS = {extension: each.open for extension, each in BY_EXTENSION.items()}


def recognise(head: bytes) -> Format | None:
    """The format that a file's first bytes show, or None if they show none."""
    for candidate in FORMATS:
        if candidate.matches(head):
            return candidate
    return None


def find_recording(name: str) -> Path | None:
    """The path that a name stands for, or None if there is none.

    That is the name itself or, for a SigMF stem, its metadata, collection or archive. A folder of Digital RF
    stands for the properties of its channel.
    """
    if os.path.exists(name) and not os.path.isdir(name):
        return Path(name)
    # A shell's completion stops where the pair's names part, after ".sigmf-".
    stem = name.removesuffix(".sigmf-")
    for extension in (sigmf.META, sigmf_collection.EXTENSION, sigmf_archive.EXTENSION):
        path = sigmf.beside(stem, extension)
        if os.path.exists(path):
            return path
    if os.path.isdir(name):
        return digital_rf.find_channel(Path(name)) or Path(name)
    return None


def open_recording(path: Path, settings: Settings) -> Source:
    """Open a file as its first bytes say or else as its extension does, in any letter case. Any other is raw."""
    known = _format_of(path)
    if known is None and _is_table(path, settings):
        return csv_samples.open_csv(path, settings)
    if known is None:
        return raw.open_raw(path, settings)
    if known.open is sigmf.open_data and not os.path.exists(sigmf.partner(path, sigmf.META)):
        return known.open(path, settings)  # as raw samples, if the options allow
    if settings.skip_bytes and settings.datatype and known.bare:
        source = raw.open_raw(path, settings)
        log.warning("%s holds %s, but is read as raw samples, as --skip-bytes says.", path, known.name)
        return source
    if settings.skip_bytes or (settings.layout == PLANAR and not known.planar):
        option = "--skip-bytes" if settings.skip_bytes else "--layout"
        other_cure = ", or give --datatype too, to read it as raw samples" if settings.skip_bytes and known.bare else ""
        raise InputError(f"{path} holds {known.name}, and {option} is for raw files. Leave {option} out{other_cure}.")
    return known.open(path, settings)


def _is_table(path: Path, settings: Settings) -> bool:
    """Whether a file of another extension, such as .txt, is text that no option and no name says to read as raw."""
    named = names.read_name(path).datatype
    if settings.datatype or settings.skip_bytes or settings.layout == PLANAR:
        return False
    if named and names.is_datatype(named, path):
        return False
    with path.open("rb") as file:
        return is_text(file.read(_HEAD_BYTES))


def _format_of(path: Path) -> Format | None:
    extension = path.suffix.lower()
    if extension == sigmf.DATA and os.path.exists(sigmf.partner(path, sigmf.META)):
        return BY_EXTENSION[extension]  # whose metadata accounts for any header
    return _recognise_file(path) or _recognise_detached_headers(path) or BY_EXTENSION.get(extension)


def _recognise_file(path: Path) -> Format | None:
    file_size(path)  # for its checks
    with path.open("rb") as file:
        return recognise(file.read(_HEAD_BYTES))


def _recognise_detached_headers(path: Path) -> Format | None:
    """The format that the file of headers beside a data file shows, if there is one such as GNU Radio writes."""
    headers = f"{path}{gnuradio_meta.DETACHED}"
    if os.path.isfile(headers) and os.path.getsize(headers):
        return _recognise_file(Path(headers))
    return None
