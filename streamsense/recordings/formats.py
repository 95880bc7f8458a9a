"""Decides which reader opens a file. A new format is a module beside this one, and a row of `FORMATS`."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import (
    gnuradio_meta,
    hdf5,
    iqf,
    matlab,
    npy,
    onebit_file,
    raw,
    sigmf,
    sigmf_archive,
    sigmf_collection,
    wav,
)
from streamsense.recordings.reading import file_size
from streamsense.settings import Settings

_HEAD_BYTES = 1024  # enough for every format's magic


class Format(NamedTuple):
    """A kind of file: what messages call it, what opens it, and how it is recognised."""

    name: str
    open: Callable[[Path, Settings], Source]
    extensions: tuple[str, ...]
    magic: bytes | None = None  # a pattern for its first bytes, long enough that samples do not match by chance


def _refuse(path: Path, settings: Settings) -> Source:
    raise InputError(f"{path} is compressed or zipped, a format that cannot be read. Unpack it first.")


_ZIPPED = (
    rb"\x1f\x8b\x08[\0-\x1f].{4}[\0\x02\x04]"  # gzip
    rb"|PK\x03\x04.\0"  # zip
    rb"|BZh\d1AY&SY"  # bzip2
    rb"|\xfd7zXZ\0"  # xz
    rb"|\x28\xb5\x2f\xfd"  # Zstandard
)
_SIGMF_JSON = rb'(\xef\xbb\xbf)?\s*\{\s*"(global|captures|annotations)"'

FORMATS = (
    Format("SigMF metadata", sigmf.open_meta, (sigmf.META,), _SIGMF_JSON),
    Format("SigMF samples", sigmf.open_data, (sigmf.DATA,)),
    Format("a SigMF collection", sigmf_collection.open_collection, (sigmf_collection.EXTENSION,)),
    Format("a tar archive", sigmf_archive.open_archive, (sigmf_archive.EXTENSION, ".tar"), rb".{257}ustar"),
    Format("a one-bit recording", onebit_file.open_onebit, (onebit_file.EXTENSION,), onebit_file.MAGIC),
    Format("a NumPy array", npy.open_npy, (".npy",), rb"\x93NUMPY"),
    Format("a WAV file", wav.open_wav, (".wav", ".rf64"), rb"(RIF[FX]|RF64|BW64)....WAVE"),
    Format("KrakenSDR frames", iqf.open_iqf, (".iqf",), rb"\x5a\xb9\xf7\x2b.\0\0\0"),
    Format("a MATLAB file", matlab.open_mat, (".mat",), rb"MATLAB \d\.\d MAT-file"),
    Format("an HDF5 file", hdf5.open_hdf5, (".h5", ".hdf", ".hdf5"), rb"(.{512})?\x89HDF\r\n\x1a\n"),
    Format("GNU Radio metadata", gnuradio_meta.open_gnuradio, (), gnuradio_meta.MAGIC),
    Format("compressed data", _refuse, (".npz", ".zip", ".gz", ".bz2", ".xz", ".zst"), _ZIPPED),
)
OPENERS = {extension: each.open for each in FORMATS for extension in each.extensions}


def recognise(head: bytes) -> Format | None:
    """The format that a file's first bytes show, or None if they show none."""
    for candidate in FORMATS:
        if candidate.magic and re.match(candidate.magic, head, re.DOTALL):
            return candidate
    return None


def find_recording(name: str) -> Path | None:
    """The path that a name stands for, or None if there is none.

    That is the name itself or, for a SigMF stem, its metadata, collection or archive.
    """
    if os.path.exists(name) and not os.path.isdir(name):
        return Path(name)
    # A shell's completion stops where the pair's names part, after ".sigmf-".
    stem = name.removesuffix(".sigmf-")
    for extension in (sigmf.META, sigmf_collection.EXTENSION, sigmf_archive.EXTENSION):
        path = sigmf.beside(stem, extension)
        if os.path.exists(path):
            return path
    return Path(name) if os.path.isdir(name) else None


def open_recording(path: Path, settings: Settings) -> Source:
    """Open a file as its first bytes say or else as its extension does, in any letter case. Any other is raw."""
    extension = path.suffix.lower()
    if extension == sigmf.DATA and os.path.exists(sigmf.partner(path, sigmf.META)):
        return sigmf.open_data(path, settings)  # whose metadata accounts for any header
    known = _recognise_file(path) or _recognise_detached_headers(path)
    if known:
        return known.open(path, settings)
    open_file = OPENERS.get(extension, raw.open_raw)
    return open_file(path, settings)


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
