"""KrakenSDR `.iqf`: one of Heimdall's frames, or several joined end to end."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamsense.blocks import Source, Tuning
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.recordings.heimdall_header import HEADER_BYTES, Header, parse_header
from streamsense.recordings.reading import MAX_STRETCHES, Extent, Layout, file_size, file_source, report_end
from streamsense.settings import Settings

_TAIL = 2**18  # zero bytes that the recorder leaves after a frame
_TIME_STAMP = struct.Struct("<72xQ")  # Unix ms, near the frame's end


def open_iqf(path: Path, settings: Settings) -> Source:
    size = file_size(path)
    stretches: list[Extent] = []
    layout = last = gap = epoch = None  # `last` is the last frame of data
    first, cut, tuning = 0, False, Tuning()
    for header, offset, ended in _frames(path, size):
        if header is None:
            cut = True
            break
        if layout is None:
            layout = Layout(header.antennas, np.dtype("<f4"), planar=True)
        if header.antennas != layout.antennas:
            raise InputError(f"{path} has frames of {layout.antennas} and {header.antennas} antennas. Give them apart.")
        if header.blind:
            gap = gap or header.blind
            continue
        if last and (step := (header.index - last.index) % 2**32) != 1:
            forwards = 0 < step < 2**31
            first += (step - 1) * last.snapshots * forwards
            gap = gap or ("lost_samples" if forwards else "restarted")
        if last and header.tuning != last.tuning:
            gap = "retune"
        if first >= 2**62:
            raise InputError(f"{path} counts over 2^62 samples, so its headers are damaged. Record it again.")
        tuning = replace(options.tuning(settings, header.tuning.rate, header.tuning.frequency), gain=header.tuning.gain)
        if (gap or not last) and tuning.rate:
            epoch = ended - (first + header.snapshots) / tuning.rate if 0 < ended < 1e11 else None
        pitch = 8 * header.snapshots
        # A frame that is cut short loses its last antenna first.
        snapshots = min(header.snapshots, (size - offset - (header.antennas - 1) * pitch) // 8)
        if snapshots > 0:
            stretches.append(Extent(offset, snapshots, tuning, first, gap, epoch, pitch))
            first, gap, last = first + snapshots, None, header
    if layout is None or not (stretches or gap):
        raise InputError(f"{path} ends inside its first frame. Record or copy it again.")
    options.check_agreement(settings, str(path), layout.antennas, layout.dtype)
    if stretches:
        report_end(path, sum(stretch.snapshots for stretch in stretches), cut)
    if gap:
        stretches.append(Extent(0, 0, tuning if stretches else options.tuning(settings), first, gap, epoch))
    return file_source(path, layout, stretches)


def _frames(path: Path, size: int) -> Iterator[tuple[Header | None, int, float]]:
    """Each header, where its payload starts, and the Unix time of its end. A last header of None marks a cut."""
    at = 0
    with path.open("rb", buffering=0) as file:
        for _ in range(MAX_STRETCHES):
            if at + HEADER_BYTES > size:
                if at != size:
                    yield None, at, 0
                return
            file.seek(at)
            try:
                header = parse_header(raw := file.read(HEADER_BYTES))
            except ValueError as fault:
                cure = "Cut it there to read what comes before." if at else "If it holds raw samples, rename it."
                raise InputError(f"At byte {at}, {path} has a frame {fault}. {cure}") from None
            yield header, at + HEADER_BYTES, _TIME_STAMP.unpack_from(raw)[0] / 1000
            at = file.seek(at + HEADER_BYTES + header.payload_bytes)
            if file.read(1) == b"\0":  # no header starts so
                at = min(size, at + _TAIL)
    raise InputError(f"{path} has {MAX_STRETCHES} frames or more. Split it.")
