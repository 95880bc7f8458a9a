"""Recognises compressed files. Read as samples, they are perfect noise, and so would be `idle`."""

from pathlib import Path

from streamsense.errors import InputError

EXTENSIONS = (".npz", ".zip", ".gz", ".bz2", ".xz", ".zst", ".7z", ".rar", ".lz4", ".lzma", ".flac")
MAGIC = (
    rb"\x1f\x8b\x08[\0-\x1f].{4}[\0\x02\x04]"  # gzip
    rb"|PK\x03\x04.\0"  # zip
    rb"|BZh\d1AY&SY"  # bzip2
    rb"|\xfd7zXZ\0"  # xz
    rb"|\x28\xb5\x2f\xfd"  # Zstandard
    rb"|7z\xbc\xaf\x27\x1c"  # 7-Zip
    rb"|Rar!\x1a\x07"  # RAR
    rb"|\x04\x22\x4d\x18[\x40-\x7f]"  # LZ4
    rb"|fLaC[\0\x80]\0\0\x22"  # FLAC
    rb"|ZIQ_\x01"  # SatDump's, if it is marked as compressed
)


def refusal(path: Path) -> InputError:
    """The error for a file that is compressed."""
    return InputError(f"{path} is compressed or zipped, a format that cannot be read. Unpack it first.")
