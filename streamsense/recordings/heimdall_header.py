"""The header of a frame from Heimdall, the KrakenSDR's firmware. The payload after it is planar complex64."""

import struct
from dataclasses import dataclass

from streamsense.blocks import Tuning

HEADER_BYTES = 1024
MAX_PAYLOAD_BYTES = 128 * 2**20  # three times a frame as shipped

_SYNC_WORD, _VERSION, _MAX_ANTENNAS = 0x2BF7B95A, 7, 32
_DATA, _CALIBRATION = 0, 3


@dataclass(frozen=True)
class Header:
    antennas: int
    snapshots: int
    index: int  # counts frames, and wraps at 2**32
    tuning: Tuning  # its gain is the mean over the antennas
    blind: str | None  # why the payload is not what the antennas hear, or None if it is

    @property
    def payload_bytes(self) -> int:
        return 8 * self.antennas * self.snapshots


def parse_header(raw: bytes | bytearray) -> Header:
    """Raises ValueError with what is wrong, as a phrase that follows "a frame"."""
    if len(raw) != HEADER_BYTES:
        raise ValueError("that ends inside its header")
    sync_word, kind, antennas, frequency, rate, snapshots, index, bits = struct.unpack_from(
        "<II20xI8xQ8xQI16xI12xI", raw
    )
    *gains, aligned, noise_source, version = struct.unpack_from("<32II8xI768xI", raw, 108)
    if sync_word != _SYNC_WORD:
        raise ValueError("that does not start with Heimdall's sync word")
    if version != _VERSION:
        raise ValueError(f"with header version {version}, not {_VERSION}")
    if not 1 <= antennas <= _MAX_ANTENNAS:
        raise ValueError(f"with {antennas} antennas, not 1 to {_MAX_ANTENNAS}")
    if snapshots and bits != 32:
        raise ValueError(f"with {bits}-bit samples, not 32-bit floats")

    blind = None
    if kind == _CALIBRATION or noise_source:
        blind = "calibrating"
    elif kind != _DATA or not snapshots:
        blind = "no_data"
    elif aligned != 1:
        blind = "unsynchronised"
    if not blind and not 1 <= rate <= 10**9:
        raise ValueError(f"with a sample rate of {rate}")
    tuning = Tuning(float(rate), float(frequency), sum(gains[:antennas]) / (10 * antennas))
    header = Header(antennas, snapshots, index, tuning, blind)
    if header.payload_bytes > MAX_PAYLOAD_BYTES:
        raise ValueError(f"of {header.payload_bytes} bytes, over the limit of {MAX_PAYLOAD_BYTES >> 20} MiB")
    return header
