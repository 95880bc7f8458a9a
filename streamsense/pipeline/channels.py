"""Which frequency range each channel is."""

from dataclasses import dataclass

from streamsense.blocks import Tuning
from streamsense.channel_plan import Range
from streamsense.errors import InputError


@dataclass(frozen=True)
class Channel:
    """One part of the band that gets verdicts of its own.

    index:      its place in the band, from the lowest frequency.
    frequency:  its centre in Hz, and `bandwidth` its width. Each is None where the source does not say enough.
    labels:     those of the plan's ranges that overlap it, the largest overlap first. Under `--channels plan` it
                has only its own range's.
    low, high:  its edges, as shares of the sample rate from the centre of the band. They are known for any source.
    decimation: how many of the source's snapshots each of its own stands for.
    """

    index: int
    frequency: float | None
    bandwidth: float | None
    labels: tuple[str, ...] = ()
    low: float = -0.5
    high: float = 0.5
    decimation: int = 1

    @property
    def label(self) -> str:
        """The first of its labels, or nothing."""
        return self.labels[0] if self.labels else ""


def split(tuning: Tuning, count: int, plan: tuple[Range, ...]) -> tuple[Channel, ...]:
    """Cut the band into `count` equal channels, and leave out those whose centre the plan ignores."""
    if plan and (tuning.frequency is None or tuning.rate is None):
        raise InputError("A channel plan needs the source's frequency and rate. Give --frequency and --rate.")
    parts = (equal_part(tuning, index, count, plan) for index in range(count))
    channels = tuple(channel for channel in parts if not is_ignored(channel, plan))
    if not channels:
        raise InputError(
            f"The channel plan ignores every channel around {tuning.frequency:.12g} Hz. Ignore less, or retune."
        )
    return channels


def equal_part(tuning: Tuning, index: int, count: int, plan: tuple[Range, ...] = ()) -> Channel:
    """Make one of `count` equal channels."""
    width = tuning.rate / count if tuning.rate else None
    centre = tuning.frequency if count == 1 else None
    labels: tuple[str, ...] = ()
    if tuning.frequency is not None and width is not None:
        centre = tuning.frequency + (index - (count - 1) / 2) * width
        labels = _labels(centre, width, plan)
    return Channel(index, centre, width, labels, index / count - 0.5, (index + 1) / count - 0.5, decimation=count)


def is_ignored(channel: Channel, plan: tuple[Range, ...]) -> bool:
    """Say whether a channel's centre lies in a range that the plan ignores."""
    centre = channel.frequency
    return centre is not None and any(each.label is None and each.start <= centre < each.stop for each in plan)


def _labels(centre: float, width: float, plan: tuple[Range, ...]) -> tuple[str, ...]:
    """Give the labels of the ranges that overlap a channel by more than rounding, the largest overlap first."""
    overlaps: dict[str, float] = {}
    for each in plan:
        hertz = min(each.stop, centre + width / 2) - max(each.start, centre - width / 2)
        if each.label and hertz > min(each.reach.rounding, width / 2):
            overlaps[each.label] = max(hertz, overlaps.get(each.label, 0))
    return tuple(sorted(overlaps, key=lambda label: (-overlaps[label], label)))
