"""States in GNU Radio's serialised PMT form, which its ZMQ message sources read. Numbers are big-endian."""

import struct

import msgspec

from streamsense.stream.messages import State

_SYMBOL, _INT32, _DOUBLE, _NIL, _PAIR, _VECTOR, _DICT, _INT64 = 0x02, 0x03, 0x04, 0x06, 0x07, 0x08, 0x09, 0x0D


def state_frame(state: State) -> bytes:
    """A dictionary of the state's fields: text as symbols, null as nil, and lists as vectors."""
    fields = msgspec.structs.asdict(state)
    entries = [bytes([_DICT, _PAIR]) + _serialised(name) + _serialised(value) for name, value in fields.items()]
    return b"".join(entries) + bytes([_NIL])


def _serialised(value: str | float | list[str] | None) -> bytes:
    match value:
        case None:
            return bytes([_NIL])
        case str():
            text = value.encode(errors="replace")[:0xFFFF].decode(errors="ignore").encode()
            return struct.pack(">BH", _SYMBOL, len(text)) + text
        case int():
            return struct.pack(">Bi", _INT32, value) if abs(value) < 2**31 else struct.pack(">Bq", _INT64, value)
        case list() | tuple():
            return struct.pack(">BI", _VECTOR, len(value)) + b"".join(map(_serialised, value))
    return struct.pack(">Bd", _DOUBLE, value)
