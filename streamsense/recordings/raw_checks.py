"""Runs every check on what is about to be read as raw samples. The first warning is the only one."""

import codecs
import logging
import re

from streamsense.recordings.codings import PLAIN
from streamsense.recordings.misreads import suits_datatype, warn_if_misread
from streamsense.recordings.reading import Layout
from streamsense.recordings.wrong_layout import ReadBytes, warn_if_other_layout

log = logging.getLogger(__name__)

_TEXT_BYTES = 4096  # how many are looked at
_MIN_CHARACTERS = 32
_MIN_ASCII_SHARE = 0.9
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")
_SEPARATED = re.compile(r"\w[\s,;]")


def check_raw(name: str, layout: Layout, head: bytes, whole: tuple[int, ReadBytes] | None, suspect: bool) -> None:
    """Warn if the bytes are text, or look as if they had another layout, type or count of antennas.

    whole:   the number of bytes in all and the way to read any of them, or None if only the head can be seen.
    suspect: whether the source's name is like those of one antenna's recordings.
    """
    if is_text(head):
        log.warning(
            "%s is text, but is read as binary samples, so the results mean nothing. "
            "If it has columns of I and Q, give it as a file whose name ends in .csv.",
            name,
        )
        return
    if whole and (_warn_if_header(name, layout, head, whole[0]) or warn_if_other_layout(name, layout, *whole)):
        return
    warn_if_misread(name, layout, head, suspect)


def _warn_if_header(name: str, layout: Layout, head: bytes, size: int) -> bool:
    """Warn if the values make sense only when they are counted from the file's end, and say whether that is so."""
    spare_bytes = size % (2 * layout.dtype.itemsize * layout.antennas)
    if layout.coding is not PLAIN or not spare_bytes:
        return False
    if suits_datatype(head, layout.dtype) or not suits_datatype(head[spare_bytes:], layout.dtype):
        return False
    log.warning("The samples of %s look as if a header came ahead of them. Give its size with --skip-bytes.", name)
    return True


def text_encoding(head: bytes) -> str:
    """The encoding of text that starts with these bytes: UTF-16 if it is marked so, and otherwise UTF-8."""
    return "utf-16" if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def is_text(head: bytes) -> bool:
    """Whether a file's first bytes are words or numbers with something between them. Samples of any type are not."""
    text = head[:_TEXT_BYTES].decode(text_encoding(head), errors="replace")
    if len(text) < _MIN_CHARACTERS or _CONTROL.search(text) or not _SEPARATED.search(text):
        return False
    return len(text.encode("ascii", errors="ignore")) >= _MIN_ASCII_SHARE * len(text)
