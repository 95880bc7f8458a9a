"""Warn when the start of some raw samples makes a wrong --datatype or --antennas likely. Silence proves nothing."""

import logging

import numpy as np

from streamsense.recordings.codings import PLAIN
from streamsense.recordings.reading import Layout
from streamsense.recordings.wrong_antennas import likelier_antennas
from streamsense.recordings.wrong_datatype import likelier_datatype

log = logging.getLogger(__name__)

HEAD_BYTES = 2**18
_MIN_BYTES = 2**11
_MAX_SAMPLES = 2**15  # over all antennas


def warn_if_misread(name: str, layout: Layout, head: bytes, suspect: bool = False) -> None:
    """suspect: its name is like those of one antenna's recordings."""
    if len(head) < _MIN_BYTES:
        return
    stored = np.frombuffer(head, np.uint8, len(head) // 16 * 16)
    with np.errstate(all="ignore"):
        if layout.coding is PLAIN and (other := likelier_datatype(stored[: 2**16], layout.dtype)):
            log.warning("The samples of %s look like %s. Check --datatype.", name, other)
            return
        parts = layout.coding.decode(stored).view(layout.dtype)[: 2 * _MAX_SAMPLES].astype(np.float64)
        samples = parts.view(np.complex128)
        if np.isfinite(parts).all() and (count := likelier_antennas(samples, layout.antennas, suspect)):
            log.warning(
                "The samples of %s look like those of %d antenna%s, not %d. Check --antennas.",
                *(name, count, "s" * (count > 1), layout.antennas),
            )
