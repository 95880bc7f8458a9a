"""Reads SDRangel's `.sdriq`: a header with a checksum, and then the samples of one antenna."""

import struct
import zlib
from pathlib import Path

import numpy as np

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.recordings.reading import Extent, Layout, file_size, file_source, fit_to_end
from streamsense.settings import Settings

_HEADER = struct.Struct("<IQQI4xI")  # rate, frequency, start, bits of I or Q, CRC-32 of the 28 bytes before it
HEADER_BYTES = _HEADER.size
_TYPES = {16: "<i2", 24: "<i4"}  # by those bits
_MAX_HERTZ = 1e12
_MAX_TIME = 1e11  # seconds. Older versions count the start in seconds, and newer ones in milliseconds.


def is_sdriq(head: bytes) -> bool:
    """Whether these first bytes of a file are a header whose checksum is right."""
    if len(head) < HEADER_BYTES:
        return False
    *_, bits, checksum = _HEADER.unpack_from(head)
    return bits in _TYPES and zlib.crc32(head[: HEADER_BYTES - 4]) == checksum


def open_sdriq(path: Path, settings: Settings) -> Source:
    """Open a recording of 16 or 24 bits. One whose header fails its checksum is refused, as SDRangel refuses it."""
    size = file_size(path)
    with path.open("rb") as file:
        head = file.read(HEADER_BYTES)
    if not is_sdriq(head):
        antennas = " --antennas 1" if settings.antennas is None else ""
        raise InputError(
            f"{path} has a damaged or old SDRangel header: its checksum (CRC) is wrong. Read the samples without it, "
            f"with --skip-bytes {HEADER_BYTES} --datatype cs16{antennas} and their --rate. "
            "The datatype is cs32 if SDRangel was built for 24 bits."
        )
    rate, frequency, start, bits, _ = _HEADER.unpack(head)
    options.check_antennas(settings, str(path), 1)
    layout = Layout(1, options.sample_type(settings, str(path), np.dtype(_TYPES[bits])))
    snapshots = fit_to_end(path, layout, size - HEADER_BYTES)
    seconds = start if start < _MAX_TIME else start / 1000
    epoch = float(seconds) if 0 < seconds < _MAX_TIME else None
    centre = float(frequency) if 0 < frequency <= _MAX_HERTZ else None
    tuning = options.tuning(settings, float(rate) or None, centre)
    return file_source(path, layout, [Extent(HEADER_BYTES, snapshots, tuning, epoch=epoch)])
