"""States in GNU Radio's serialised PMT form, which its ZMQ message sources read. Numbers are big-endian."""

import struct

import msgspec

from streamsense.stream.messages import State

# Each value starts with one of these bytes, which gives its type.
_SYMBOL = 0x02
_INT32 = 0x03
_DOUBLE = 0x04
_NIL = 0x06
_PAIR = 0x07
_VECTOR = 0x08
_DICT = 0x09
_INT64 = 0x0D

_MAX_SYMBOL = 0xFFFF  # bytes, since a symbol's length is written in two


def state_frame(state: State) -> bytes:
    """The state as a PMT dictionary of its fields, with text as symbols, null as nil, and lists as vectors."""
    fields = msgspec.structs.asdict(state)
    entries = [bytes([_DICT, _PAIR]) + _serialised(name) + _serialised(value) for name, value in fields.items()]
    return b"".join(entries) + bytes([_NIL])


def _serialised(value: str | float | list[str] | None) -> bytes:
    match value:
        case None:
            return bytes([_NIL])
        case str():
            return _symbol(value)
        case int() if abs(value) < 2**31:
            return struct.pack(">Bi", _INT32, value)
        case int():
            return struct.pack(">Bq", _INT64, value)
        case list() | tuple():
            return struct.pack(">BI", _VECTOR, len(value)) + b"".join(map(_serialised, value))
        case _:
            return struct.pack(">Bd", _DOUBLE, value)


def _symbol(text: str) -> bytes:
    """Text as a symbol in UTF-8. If it is too long, it is cut after a whole character."""
    cut = text.encode(errors="replace")[:_MAX_SYMBOL]
    whole = cut.decode(errors="ignore").encode()
    return struct.pack(">BH", _SYMBOL, len(whole)) + whole
