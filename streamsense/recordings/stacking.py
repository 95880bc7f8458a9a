"""Recordings of one antenna each, read side by side as one. Snapshots are matched by their numbers."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamsense.blocks import Source, Tuning
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.recordings.reading import Extent, Layout, Read, Recording, recording, report_end
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

log = logging.getLogger(__name__)


def stack(name: str, files: Sequence[tuple[object, Callable[[Settings], Source]]], settings: Settings) -> Recording:
    """files: each antenna's name, and what opens it."""
    if len(files) > MAX_SOURCE_ANTENNAS:
        raise InputError(f"A source can have {MAX_SOURCE_ANTENNAS} antennas, not {len(files)}. Give fewer files.")
    options.check_agreement(replace(settings, datatype=None), name, len(files), np.dtype(np.int8))
    members = [_one_antenna(*file, settings) for file in files]
    for field in ("rate", "frequency"):
        stated = {value: member.name for member in members if (value := getattr(member.tuning, field)) is not None}
        if len(stated) > 1:
            values = " and ".join(f"{value:.12g} in {file}" for value, file in list(stated.items())[:2])
            raise InputError(f"The {field} is {values}. Give files that were recorded together, or set --{field}.")
    stretches, pieces = _in_common(members)
    length = sum(stretch.snapshots for stretch in stretches)
    report_end(name, length, cut=False)
    if (longest := max(member.length or 0 for member in members)) > length:
        log.warning(
            "The files of %s differ in length, and are cut to the %d snapshots that all hold (the longest has %d).",
            *(name, length, longest),
        )
    epochs = [piece.epoch for piece in pieces[0] if piece.epoch is not None]
    if epochs and (apart := max(epochs) - min(epochs)) > 1e-6:
        log.warning(
            "The files of %s start up to %.3gs apart, but are read as starting together. "
            "A signal on antennas that are not sample-aligned reads as idle.",
            *(name, apart),
        )
    dtypes = {member.dtype for member in members}
    layout = Layout(len(members), dtypes.pop() if len(dtypes) == 1 else np.dtype(np.float64), planar=True)
    return recording(name, layout, stretches, partial(_reader, members, pieces, layout))


def _one_antenna(name: object, open_file: Callable[[Settings], Source], settings: Settings) -> Recording:
    with contextlib.suppress(options.AntennaCountError):
        if isinstance(member := open_file(replace(settings, antennas=1)), Recording):
            return member
    raise InputError(f"{name} holds several antennas, where one is expected in each file. Give it alone as the SOURCE.")


def _in_common(members: list[Recording]) -> tuple[list[Extent], list[list[Extent]]]:
    """What all hold at one tuning; and for each of those stretches, whose `offset` is its index, the members' own."""
    stretches: list[Extent] = []
    pieces: list[list[Extent]] = []
    queues = [(stretch for stretch in member.stretches if stretch.snapshots) for member in members]
    gap = None
    heads = [next(queue, None) for queue in queues]
    while len(now := [head for head in heads if head]) == len(members):
        first, end = max(head.first for head in now), min(head.first + head.snapshots for head in now)
        gap = gap or next((head.gap for head in now if head.gap), None)
        rates, frequencies = ({getattr(h.tuning, field) for h in now} - {None} for field in ("rate", "frequency"))
        if len(rates) > 1 or len(frequencies) > 1:
            gap = "retune"
        elif first < end:
            pieces.append([head.after(first - head.first) for head in now])
            tuning = Tuning(next(iter(rates), None), next(iter(frequencies), None))
            epoch = next((head.epoch for head in now if head.epoch is not None), None)
            stretches.append(Extent(len(stretches), end - first, tuning, first, gap if stretches else None, epoch))
            gap = None
        heads = [
            next(queue, None) if head.first + head.snapshots == end else head.after(max(0, end - head.first))
            for head, queue in zip(now, queues, strict=True)
        ]
    return stretches, pieces


@contextlib.contextmanager
def _reader(members: list[Recording], pieces: list[list[Extent]], layout: Layout, size: int) -> Iterator[Read]:
    buffer = np.empty(layout.antennas * size * 2, layout.dtype)

    def read(stretch: Extent, count: int) -> np.ndarray:
        planes = buffer[: layout.antennas * count * 2].reshape(-1, count, 2)
        for plane, read_member, piece in zip(planes, reads, pieces[stretch.offset], strict=True):
            plane[:] = samples = read_member(piece.after(stretch.skipped), count)[:, 0]
            if samples.dtype.kind == "u" and plane.dtype.kind == "f":
                plane -= np.iinfo(samples.dtype).max / 2
        return planes.transpose(1, 0, 2)

    with contextlib.ExitStack() as opened:
        reads = [opened.enter_context(member.reader(size)) for member in members]
        yield read
