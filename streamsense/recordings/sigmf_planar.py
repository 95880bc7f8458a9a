"""Reads SigMF samples that lie one antenna after another, which the standard forbids but NumPy's `tofile` writes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from streamsense.errors import InputError
from streamsense.recordings.reading import Extent, Layout, total_snapshots
from streamsense.recordings.sigmf_meta import Member
from streamsense.recordings.wrong_layout import warn_if_other_layout


def as_planar(data: Member, layout: Layout, extents: Sequence[Extent], cut: bool) -> tuple[Layout, list[Extent]]:
    """Turn the layout and the extents that the metadata gives into those of a planar file.

    cut: whether the file ends inside a snapshot, or ahead of a capture.
    """
    if cut or not _adjoin(layout, extents):
        raise InputError(
            f"{data.name} is cut short or has headers among its samples, so it is not known where each antenna "
            "starts. Check that the file is whole, or leave --layout out."
        )
    planar = replace(layout, planar=True)
    start = extents[0].offset
    pitch = total_snapshots(extents) * planar.step
    moved = [replace(each, offset=start + (each.offset - start) // layout.antennas, pitch=pitch) for each in extents]
    return planar, moved


def warn_if_other_order(data: Member, layout: Layout, extents: Sequence[Extent]) -> None:
    """Warn if the samples look planar and are read as interleaved, or the other way round."""
    if not _adjoin(layout, extents):
        return
    start = data.offset + extents[0].offset
    with data.path.open("rb") as file:

        def read(offset: int, count: int) -> bytes:
            file.seek(start + offset)
            return file.read(count)

        warn_if_other_layout(str(data.name), layout, total_snapshots(extents) * layout.step * layout.rows, read)


def _adjoin(layout: Layout, extents: Sequence[Extent]) -> bool:
    """Whether each extent starts in the file where the one before it ends."""
    return all(after.offset == before.offset + before.snapshots * layout.step for before, after in pairwise(extents))
