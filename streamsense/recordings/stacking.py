"""Reads recordings of one antenna each side by side as one. Snapshots are matched by their numbers."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamsense.blocks import Source, Tuning
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.recordings.reading import Extent, Layout, Read, Recording, recording, report_end, total_snapshots
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

log = logging.getLogger(__name__)

_TOGETHER = 1e-6  # seconds; files whose starts are further apart get a warning


def stack(name: str, files: Sequence[tuple[object, Callable[[Settings], Source]]], settings: Settings) -> Recording:
    """Make one source of several files, from the snapshots that all of them hold.

    files: for each antenna, its file's name and the function that opens it.
    """
    if len(files) > MAX_SOURCE_ANTENNAS:
        raise InputError(f"A source can have {MAX_SOURCE_ANTENNAS} antennas, not {len(files)}. Give fewer files.")
    options.check_antennas(settings, name, len(files))
    members = [_open_one_antenna(file, open_file, settings) for file, open_file in files]
    _check_agreement(members, "rate")
    _check_agreement(members, "frequency")

    extents, pieces = _in_common(members)
    length = total_snapshots(extents)
    report_end(name, length, cut=False)
    _warn_if_lengths_differ(name, members, length)
    _warn_if_starts_differ(name, members, pieces[0])

    dtypes = {member.dtype for member in members}
    dtype = dtypes.pop() if len(dtypes) == 1 else np.dtype(np.float64)
    layout = Layout(len(members), dtype, planar=True)
    return recording(name, layout, extents, partial(_reader, members, pieces, layout))


def _open_one_antenna(name: object, open_file: Callable[[Settings], Source], settings: Settings) -> Recording:
    with contextlib.suppress(options.AntennaCountError):
        member = open_file(replace(settings, antennas=1))
        if isinstance(member, Recording):
            return member
        raise InputError(f"{name} is a one-bit recording, which cannot be stacked. Give it alone as the SOURCE.")
    raise InputError(f"{name} holds several antennas, where one is expected in each file. Give it alone as the SOURCE.")


def _check_agreement(members: list[Recording], field: str) -> None:
    """Refuse files that state different values for a field of their tuning, which is "rate" or "frequency"."""
    files_by_value = {}
    for member in members:
        value = getattr(member.tuning, field)
        if value is not None:
            files_by_value[value] = member.name
    if len(files_by_value) > 1:
        one, other, *_ = (f"{value:.12g} in {file}" for value, file in files_by_value.items())
        raise InputError(f"The {field} is {one} and {other}. Give files that were recorded together, or set --{field}.")


def _warn_if_lengths_differ(name: str, members: list[Recording], length: int) -> None:
    longest = max(members, key=lambda member: member.length or 0)
    held = longest.length or 0
    if held > length:
        log.warning(
            "The files of %s differ in length, losses or tuning, and are cut to the %d snapshots that all hold. "
            "That leaves %d of the %d in %s unread.",
            name,
            length,
            held - length,
            held,
            longest.name,
        )


def _warn_if_starts_differ(name: str, members: list[Recording], first_pieces: list[Extent]) -> None:
    epochs = [piece.epoch for piece in first_pieces if piece.epoch is not None]
    gps_starts = [member.gps_start for member in members if member.gps_start is not None]
    apart = max((max(starts) - min(starts) for starts in (epochs, gps_starts) if starts), default=0)
    if apart > _TOGETHER:
        log.warning(
            "The files of %s start up to %.3gs apart, but are read as starting together. "
            "A signal on antennas that are not sample-aligned reads as idle.",
            name,
            apart,
        )


def _in_common(members: list[Recording]) -> tuple[list[Extent], list[list[Extent]]]:
    """Find the extents that all members hold at one tuning, and the pieces that each of those is made of.

    A common extent lies in no one file, so its `offset` is an index: `pieces[extent.offset]` has each member's own
    extent from the same snapshot on.
    """
    extents: list[Extent] = []
    pieces: list[list[Extent]] = []
    gap = None
    for heads in _side_by_side(members):
        first = max(head.first for head in heads)
        stop = min(head.stop for head in heads)
        if not gap:
            gap = next((head.gap for head in heads if head.gap), None)
        tuning = _common_tuning(heads)
        if tuning is None:
            gap = "retune"
        elif first < stop:
            if not extents:
                gap = None
            epoch = next((head.epoch for head in heads if head.epoch is not None), None)
            extents.append(Extent(len(pieces), stop - first, tuning, first, gap, epoch))
            pieces.append([head.after(first - head.first) for head in heads])
            gap = None
    return extents, pieces


def _side_by_side(members: list[Recording]) -> Iterator[list[Extent]]:
    """Walk through all members at once, until one of them ends.

    Each step yields what is left of every member's current extent, and then moves on to where the first of those stops.
    """
    queues = [(extent for extent in member.extents if extent.snapshots) for member in members]
    upcoming = [next(queue, None) for queue in queues]
    while True:
        heads = [head for head in upcoming if head is not None]
        if len(heads) < len(members):
            return
        yield heads
        stop = min(head.stop for head in heads)
        for index, head in enumerate(heads):
            if head.stop == stop:
                upcoming[index] = next(queues[index], None)
            else:
                upcoming[index] = head.after(max(0, stop - head.first))


def _common_tuning(extents: list[Extent]) -> Tuning | None:
    """Give the tuning of those extents that state one, or None if their rates or frequencies disagree.

    The gain is automatic if any antenna's is, and is known only if all antennas state the same one.
    """
    rates = {extent.tuning.rate for extent in extents} - {None}
    frequencies = {extent.tuning.frequency for extent in extents} - {None}
    if len(rates) > 1 or len(frequencies) > 1:
        return None
    gains = {extent.tuning.recorded_gain for extent in extents}
    return Tuning(
        rate=next(iter(rates), None),
        frequency=next(iter(frequencies), None),
        automatic_gain=any(extent.tuning.automatic_gain for extent in extents),
        recorded_gain=gains.pop() if len(gains) == 1 else None,
    )


@contextlib.contextmanager
def _reader(members: list[Recording], pieces: list[list[Extent]], layout: Layout, size: int) -> Iterator[Read]:
    """Open every member, for reads of at most `size` snapshots."""
    buffer = np.empty(layout.antennas * size * 2, layout.dtype)

    def read(extent: Extent, count: int) -> np.ndarray:
        planes = buffer[: layout.antennas * count * 2].reshape(-1, count, 2)
        for plane, read_member, piece in zip(planes, reads, pieces[extent.offset], strict=True):
            samples = read_member(piece.after(extent.skipped), count).squeeze(axis=1)
            plane[:] = samples
            if samples.dtype.kind == "u" and plane.dtype.kind == "f":
                plane -= np.iinfo(samples.dtype).max / 2  # an unsigned type's zero is the middle of its range
        return planes.transpose(1, 0, 2)

    with contextlib.ExitStack() as opened:
        reads = [opened.enter_context(member.reader(size)) for member in members]
        yield read
