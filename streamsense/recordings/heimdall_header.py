"""Parses the header of a frame from Heimdall, the KrakenSDR's firmware. The payload after it is planar complex64."""

import struct
from dataclasses import dataclass

from streamsense.blocks import Tuning

HEADER_BYTES = 1024
MAX_PAYLOAD_BYTES = 128 * 2**20  # three times a frame as shipped
SAMPLE_BYTES = 8  # one complex64

_SYNC_WORD = 0x2BF7B95A
_VERSION = 7
_MAX_ANTENNAS = 32
_MAX_RATE = 10**9  # snapshots a second
_GAIN_STEPS_PER_DB = 10

# The kinds of frame that matter here.
_DATA = 0
_CALIBRATION = 3

# The fields that are used, in the two parts of the header. `parse_header` names them.
_FRAME_FIELDS = struct.Struct("<II20xI8xQ8xQI4xQ4xI12xI")
_RECEIVER_FIELDS = struct.Struct("<108x32II8xI768xI")


@dataclass(frozen=True)
class Header:
    """What a frame's header says about its payload."""

    antennas: int
    snapshots: int
    index: int  # counts frames, and wraps at 2**32
    tuning: Tuning  # its gain is the mean over the antennas
    blind: str | None  # why the payload is not what the antennas hear, or None if it is
    stamp: float  # Unix time near the frame's end, on the clock of Heimdall's host; too rough to count samples by

    @property
    def seconds(self) -> float:
        """The signal that the frame holds."""
        return self.snapshots / self.tuning.rate if self.tuning.rate else 0.0

    @property
    def payload_bytes(self) -> int:
        return SAMPLE_BYTES * self.antennas * self.snapshots


def has_sync_word(raw: bytes | bytearray) -> bool:
    """Say whether these bytes start as every header of Heimdall's does."""
    return raw.startswith(struct.pack("<I", _SYNC_WORD))


def parse_header(raw: bytes | bytearray) -> Header:
    """Parse a header's bytes. A bad one raises ValueError with what is wrong, as a phrase that follows "a frame"."""
    if len(raw) != HEADER_BYTES:
        raise ValueError("that ends inside its header")
    sync_word, kind, antennas, frequency, rate, snapshots, milliseconds, index, bits = _FRAME_FIELDS.unpack_from(raw)
    *gains, aligned, noise_source, version = _RECEIVER_FIELDS.unpack_from(raw)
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
    if not blind and not 1 <= rate <= _MAX_RATE:
        raise ValueError(f"with a sample rate of {rate}")

    mean_gain = sum(gains[:antennas]) / (_GAIN_STEPS_PER_DB * antennas)
    tuning = Tuning(float(rate), float(frequency), mean_gain)
    header = Header(antennas, snapshots, index, tuning, blind, milliseconds / 1000)
    if header.payload_bytes > MAX_PAYLOAD_BYTES:
        raise ValueError(f"of {header.payload_bytes} bytes, over the limit of {MAX_PAYLOAD_BYTES >> 20} MiB")
    return header
