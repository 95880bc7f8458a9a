"""Finds out whether SigMF's samples are a WAV, .npy or compressed file, where the metadata does not declare it."""

import re
from dataclasses import replace

from streamsense.recordings import compressed
from streamsense.recordings.sigmf_meta import Member
from streamsense.recordings.sigmf_notes import Notes

_HEAD_BYTES = 4096
_HEADERS = {
    "WAV": re.compile(rb"(RIFF|RF64|BW64).{4}WAVE.*?data.{4}", re.DOTALL),
    "NumPy": re.compile(rb"\x93NUMPY.{4,6}?\{'descr'.*?\} *\n", re.DOTALL),
}


def without_header(data: Member, notes: Notes) -> Member:
    """The part of a data file that follows a WAV or .npy header, or else all of it. A compressed one is refused."""
    with data.path.open("rb") as file:
        file.seek(data.offset)
        head = file.read(min(data.size, _HEAD_BYTES))
    if re.match(compressed.MAGIC, head, re.DOTALL):
        raise compressed.refusal(data.name)
    for kind, pattern in _HEADERS.items():
        header = pattern.match(head)
        if header:
            size = header.end()
            notes.add(f"the samples start with a {kind} header of {size} bytes, which is passed over", "foreign header")
            return replace(data, offset=data.offset + size, size=data.size - size)
    return data
