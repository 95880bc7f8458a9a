"""The header that a GNU Radio ZMQ sink puts before its items when Pass Tags is on. The tags are only skipped."""

import struct

MAGIC = b"\xf0\x5f\x01"  # 0x5FF0 and version 1, from a little-endian sender

_MAX_VALUES = 50_000  # in the tags of one frame, so that skipping them is quick
# A serialised PMT value opens with a byte that gives its type.
_SYMBOL, _UNIFORM_VECTOR, _PAIRS, _SEQUENCES = 2, 10, (7, 9), (8, 12)
_FIXED_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def split_header(frame: memoryview) -> tuple[int, memoryview]:
    """The number of the frame's first item, and its items' bytes. ValueError if the header is not whole and valid."""
    try:
        magic, offset, tags = struct.unpack_from("<3sQQ", frame)
        at, budget = 19, _MAX_VALUES
        while tags:
            tags, at, values = tags - 1, at + 8, 3  # its offset; then key, value and source
            while values:
                at, inner = _skip(frame, at)
                values, budget = values - 1 + inner, budget - 1
                if values > budget:
                    raise ValueError("too many tags")
    except (struct.error, LookupError):
        raise ValueError("damaged tags") from None
    if magic != MAGIC or at > len(frame):
        raise ValueError("damaged tags")
    return offset, frame[at:]


def _skip(frame: memoryview, at: int) -> tuple[int, int]:
    """Where the value at `at` ends, leaving out the values that it holds, and how many those are."""
    kind, at = frame[at], at + 1
    if kind == _SYMBOL:
        return at + 2 + struct.unpack_from(">H", frame, at)[0], 0
    if kind in _PAIRS:
        return at, 2
    if kind in _SEQUENCES:
        return at + 4, struct.unpack_from(">I", frame, at)[0]
    if kind == _UNIFORM_VECTOR:
        element, count, padding = struct.unpack_from(">BIB", frame, at)
        return at + 6 + padding + count * _ELEMENT_BYTES[element], 0
    return at + _FIXED_BYTES[kind], 0
