"""Which frequency range each channel is."""

from dataclasses import dataclass

from streamsense.blocks import Tuning
from streamsense.channel_plan import Range
from streamsense.errors import InputError

_SLIVER = 0.01  # of a channel: a range that overlaps less than this, and mostly lies elsewhere, does not name it


@dataclass(frozen=True)
class Channel:
    """index:  its place in the band, from the lowest frequency.
    labels: of the plan's ranges that overlap it, the largest overlap first.
    """

    index: int
    frequency: float | None
    bandwidth: float | None
    labels: tuple[str, ...] = ()


def split(tuning: Tuning, count: int, plan: tuple[Range, ...]) -> tuple[Channel, ...]:
    """The band in `count` equal channels, less those whose centre the plan ignores."""
    centre, width = tuning.frequency, tuning.rate and tuning.rate / count
    if centre is None or width is None:
        if plan:
            raise InputError("A channel plan needs the source's frequency and rate. Give --frequency and --rate.")
        return tuple(Channel(index, centre if count == 1 else None, width) for index in range(count))
    channels = []
    for index in range(count):
        middle = centre + (index - (count - 1) / 2) * width
        if any(each.label is None and each.start <= middle < each.stop for each in plan):
            continue
        overlaps = [(min(r.stop, middle + width / 2) - max(r.start, middle - width / 2), r) for r in plan]
        named = [
            (-hertz, r.label) for hertz, r in overlaps if r.label and hertz > _SLIVER * min(width, r.stop - r.start)
        ]
        channels.append(Channel(index, middle, width, tuple(dict.fromkeys(label for _, label in sorted(named)))))
    if not channels:
        raise InputError(f"The channel plan ignores every channel around {centre:.12g} Hz. Ignore less, or retune.")
    return tuple(channels)
