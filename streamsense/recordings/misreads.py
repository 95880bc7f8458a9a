"""Warns when the start of some samples makes a wrong datatype or antenna count likely. Silence proves nothing."""

import contextlib
import logging

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import RunError
from streamsense.recordings.codings import PLAIN
from streamsense.recordings.reading import Layout
from streamsense.recordings.wrong_antennas import likelier_antennas
from streamsense.recordings.wrong_datatype import HALF_FLOATS, likelier_datatype

log = logging.getLogger(__name__)

HEAD_BYTES = 2**18  # how much of a source is worth looking at
_MIN_BYTES = 2**11
_MAX_BYTES_FOR_DATATYPE = 2**16
_MAX_SAMPLES_FOR_ANTENNAS = 2**15  # over all antennas
_WIDEST_SAMPLE = 16  # bytes
_MAX_BLOCKS = 256  # that are read for a head, however short a file's extents are
_CURE_OF_HALF_FLOATS = "Convert them, as with numpy.fromfile(NAME, '<f2').astype('<f4').tofile('new.cf32')."


def warn_if_source_misread(source: Source, stated: bool = True, suspect: bool = False) -> None:
    """Log a warning if the first samples of an opened file, of any format, look as if they had another layout.

    Call it once for a file, on what its format's opener returns. It reads at most HEAD_BYTES through the source's own
    blocks. A source that cannot be read twice, or that holds `Signs`, is left alone.

    stated:  whether the file's metadata gave the number of antennas, so that --antennas is no cure.
    suspect: whether the source's name is like those of one antenna's recordings.
    """
    samples = _first_samples(source)
    if samples is None:
        return
    head = samples.tobytes()
    if len(head) < _MIN_BYTES:
        return
    stored = _whole_samples(head)
    if not _warn_if_other_datatype(source.name, stored, source.dtype):
        antennas = samples.shape[1]
        _warn_if_other_antennas(source.name, stored.view(source.dtype), antennas, stated, suspect)


def warn_if_misread(name: str, layout: Layout, head: bytes, suspect: bool = False) -> None:
    """Log a warning if the first bytes of some raw samples look as if they had another layout.

    suspect: whether the source's name is like those of one antenna's recordings.
    """
    if len(head) < _MIN_BYTES:
        return
    stored = _whole_samples(head)
    if layout.coding is PLAIN and _warn_if_other_datatype(name, stored, layout.dtype):
        return
    values = layout.coding.decode(stored).view(layout.dtype)
    _warn_if_other_antennas(name, values, layout.antennas_per_row, stated=False, suspect=suspect)


def suits_datatype(head: bytes, dtype: np.dtype) -> bool:
    """Whether nothing in some first bytes speaks against values of that type."""
    return len(head) < _MIN_BYTES or _likelier_datatype(_whole_samples(head), dtype) is None


def _likelier_datatype(stored: np.ndarray, dtype: np.dtype) -> str | None:
    with np.errstate(all="ignore"):
        return likelier_datatype(stored[:_MAX_BYTES_FOR_DATATYPE], dtype)


def _first_samples(source: Source) -> np.ndarray | None:
    """Copy a source's first samples in the order of its file, or give None if there are none to look at.

    The shape is (snapshots, antennas, 2). Antennas that are stored apart come one after another, as if they were one.
    """
    if not source.repeatable or source.origin != "replay":
        return None
    wanted = HEAD_BYTES // (2 * source.dtype.itemsize * source.antennas)
    pieces = []
    planar = False
    # A fault in reading is reported by whoever reads the samples for their own sake.
    with contextlib.suppress(RunError), contextlib.closing(source.blocks(wanted)) as blocks:
        for _, block in zip(range(_MAX_BLOCKS), blocks, strict=False):
            if not isinstance(block.samples, np.ndarray) or block.samples.dtype != source.dtype:
                return None
            planar = planar or not block.samples.flags.c_contiguous
            pieces.append(block.samples[:wanted].copy())
            wanted -= len(block.samples)
            if wanted <= 0:
                break
    pieces = [piece for piece in pieces if piece.size]
    if not pieces:
        return None
    samples = np.concatenate(pieces, dtype=source.dtype)
    if planar:
        return samples.transpose(1, 0, 2).reshape(-1, 1, 2)
    return samples


def _whole_samples(head: bytes) -> np.ndarray:
    """View bytes as uint8, without an end that would be part of a sample in some type."""
    return np.frombuffer(head, np.uint8, len(head) - len(head) % _WIDEST_SAMPLE)


def _warn_if_other_datatype(name: str, stored: np.ndarray, dtype: np.dtype) -> bool:
    """Warn if the bytes do not look like values of `dtype`, and return whether that is so."""
    other = _likelier_datatype(stored, dtype)
    if other is None:
        return False
    cure = _CURE_OF_HALF_FLOATS if other.startswith(HALF_FLOATS) else "Check --datatype."
    log.warning("The samples of %s look like %s. %s", name, other, cure)
    return True


def _warn_if_other_antennas(name: str, values: np.ndarray, antennas: int, stated: bool, suspect: bool) -> None:
    """Warn if the values, which are I and Q by turns, do not look like those of so many interleaved antennas."""
    with np.errstate(all="ignore"):
        parts = values[: 2 * _MAX_SAMPLES_FOR_ANTENNAS].astype(np.float64)
        if not np.isfinite(parts).all():
            return
        count = likelier_antennas(parts.view(np.complex128), antennas, suspect)
    if count:
        noun = "antenna" if count == 1 else "antennas"
        cure = "Check the number of channels in its metadata." if stated else "Check --antennas."
        log.warning("The samples of %s look like those of %d %s, not %d. %s", name, count, noun, antennas, cure)
