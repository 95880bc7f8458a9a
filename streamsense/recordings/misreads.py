"""Warns when the start of some raw samples makes a wrong --datatype or --antennas likely. Silence proves nothing."""

import logging

import numpy as np

from streamsense.recordings.codings import PLAIN
from streamsense.recordings.reading import Layout
from streamsense.recordings.wrong_antennas import likelier_antennas
from streamsense.recordings.wrong_datatype import likelier_datatype

log = logging.getLogger(__name__)

HEAD_BYTES = 2**18  # how much of a source is worth looking at
_MIN_BYTES = 2**11
_MAX_BYTES_FOR_DATATYPE = 2**16
_MAX_SAMPLES_FOR_ANTENNAS = 2**15  # over all antennas
_WIDEST_SAMPLE = 16  # bytes


def warn_if_misread(name: str, layout: Layout, head: bytes, suspect: bool = False) -> None:
    """Log a warning if the first bytes of a source look as if they had another layout.

    suspect: whether the source's name is like those of one antenna's recordings.
    """
    if len(head) < _MIN_BYTES:
        return
    stored = np.frombuffer(head, np.uint8, len(head) - len(head) % _WIDEST_SAMPLE)
    with np.errstate(all="ignore"):
        if layout.coding is PLAIN:
            other = likelier_datatype(stored[:_MAX_BYTES_FOR_DATATYPE], layout.dtype)
            if other:
                log.warning("The samples of %s look like %s. Check --datatype.", name, other)
                return
        _warn_if_other_antennas(name, layout, stored, suspect)


def _warn_if_other_antennas(name: str, layout: Layout, stored: np.ndarray, suspect: bool) -> None:
    decoded = layout.coding.decode(stored).view(layout.dtype)
    parts = decoded[: 2 * _MAX_SAMPLES_FOR_ANTENNAS].astype(np.float64)
    if not np.isfinite(parts).all():
        return
    count = likelier_antennas(parts.view(np.complex128), layout.antennas, suspect)
    if count:
        noun = "antenna" if count == 1 else "antennas"
        log.warning(
            "The samples of %s look like those of %d %s, not %d. Check --antennas.", name, count, noun, layout.antennas
        )
