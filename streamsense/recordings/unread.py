"""Tells the user how much of a file is not read, why, and how to read it."""

import logging
import shlex
from pathlib import Path

from streamsense.recordings import datatypes
from streamsense.recordings.reading import Layout
from streamsense.settings import Settings

log = logging.getLogger(__name__)

NOTES_BYTES = 2**14  # up to so many in all, what a file itself sets apart from its samples is notes or padding


def warn(path: Path, count: int, reason: str, cure: str) -> None:
    """Warn that `count` bytes are not read, if that is any. `reason` follows a colon, and `cure` is a sentence."""
    if count > 0:
        amount = f"1 byte of {path} is" if count == 1 else f"{count} bytes of {path} are"
        log.warning("%s not read: %s. %s", amount, reason, cure)


def raw_options(offset: int, layout: Layout, rate: float | None, settings: Settings) -> str:
    """The options that, added to those given, read a file as raw samples from a byte on."""
    words = [f"--skip-bytes {offset}", f"--datatype {datatypes.sigmf_name(layout.dtype)}"]
    if settings.antennas is None:
        words.append(f"--antennas {layout.antennas}")
    if rate and settings.rate is None:
        words.append(f"--rate {rate:.12g}")
    return " ".join(words)


def split_off(path: Path, offset: int) -> str:
    """The cure for a file that has another joined on to it at a byte."""
    rest = path.with_name(f"rest_of_{path.name}")
    return f"Give that a file of its own: tail -c +{offset + 1} {shlex.quote(str(path))} > {shlex.quote(str(rest))}"
