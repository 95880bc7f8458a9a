"""Reads the header that a GNU Radio ZMQ sink puts before its items when Pass Tags is on. The tags are only skipped.

The header has a magic number, a version, the number of the frame's first item and the count of tags. Each tag is an
item's number and then three values, serialised as GNU Radio's polymorphic types (PMT).
"""

import struct

MAGIC = b"\xf0\x5f\x01"  # 0x5FF0 and version 1, from a little-endian sender

_HEADER = struct.Struct("<3sQQ")  # MAGIC, the first item's number, and the count of tags
_TAG_OFFSET_BYTES = 8
_VALUES_IN_A_TAG = 3  # its key, its value and its source
_MAX_VALUES = 50_000  # in the tags of one frame, so that skipping them is quick

# A serialised value opens with a byte that gives its type.
_SYMBOL = 2
_PAIR = 7
_VECTOR = 8
_DICTIONARY = 9
_UNIFORM_VECTOR = 10
_TUPLE = 12
_FIXED_BYTES = {  # that follow the type, where it settles the size
    0: 0,  # true
    1: 0,  # false
    3: 4,  # int32
    4: 8,  # double
    5: 16,  # complex
    6: 0,  # null
    11: 8,  # uint64
    13: 8,  # int64
}
_SYMBOL_HEAD = struct.Struct(">H")  # the bytes of its text
_SEQUENCE_HEAD = struct.Struct(">I")  # the count of its values
_UNIFORM_HEAD = struct.Struct(">BIB")  # the type of its elements, their count, and the bytes of padding before them
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # by type: u8, s8, u16, s16 and on to s64; f32, f64, c32, c64


def split_header(frame: memoryview) -> tuple[int, memoryview]:
    """Give the number of the frame's first item, and the bytes of its items.

    If the header is not whole and valid, this raises ValueError with a phrase that follows "a frame with".
    """
    try:
        magic, first_item, tags = _HEADER.unpack_from(frame)
        header_end = _skip_tags(frame, tags)
    except (struct.error, LookupError):
        raise ValueError("damaged tags") from None
    if magic != MAGIC or header_end > len(frame):
        raise ValueError("damaged tags")
    return first_item, frame[header_end:]


def _skip_tags(frame: memoryview, tags: int) -> int:
    """Give the position in the frame at which that many tags end."""
    position = _HEADER.size
    skipped = 0  # values
    for _ in range(tags):
        position += _TAG_OFFSET_BYTES
        pending = _VALUES_IN_A_TAG
        while pending:
            position, contained = _skip_value(frame, position)
            skipped += 1
            pending += contained - 1
            if skipped + pending > _MAX_VALUES:
                raise ValueError("too many tags")
    return position


def _skip_value(frame: memoryview, position: int) -> tuple[int, int]:
    """Give the position after the value at `position`, and how many values it contains. Those follow it."""
    kind = frame[position]
    body = position + 1
    if kind == _SYMBOL:
        (length,) = _SYMBOL_HEAD.unpack_from(frame, body)
        return body + _SYMBOL_HEAD.size + length, 0
    if kind in (_PAIR, _DICTIONARY):  # a dictionary is a chain of pairs
        return body, 2
    if kind in (_VECTOR, _TUPLE):
        (count,) = _SEQUENCE_HEAD.unpack_from(frame, body)
        return body + _SEQUENCE_HEAD.size, count
    if kind == _UNIFORM_VECTOR:
        element, count, padding = _UNIFORM_HEAD.unpack_from(frame, body)
        return body + _UNIFORM_HEAD.size + padding + count * _ELEMENT_BYTES[element], 0
    return body + _FIXED_BYTES[kind], 0
