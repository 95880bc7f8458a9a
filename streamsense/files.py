"""Small files are read as people save them, and written so that a crash leaves the old one or the new."""

import codecs
import contextlib
import os
import secrets
import shutil
from pathlib import Path

from streamsense.errors import InputError


def read_text(path: Path, limit: int) -> str:
    """Read a file of at most `limit` bytes, or raise InputError.

    It may be UTF-8, or UTF-16 with a byte-order mark, as Windows tools write it.
    """
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    if len(data) > limit:
        raise InputError(f"{path} is over {limit / 1e6:g} MB, too large for its kind. Check that it is the right file.")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Check that it is the right file, and save it as UTF-8.") from None


def replace_atomically(path: Path, data: bytes) -> None:
    """Write a file whole or not at all, or raise InputError.

    An existing file keeps its permissions, and a link stays a link.
    """
    target = path.resolve()
    temporary = target.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Check its folder and its disk.") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
