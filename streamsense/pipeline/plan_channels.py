"""The channels of `--channels plan`: which of the plan's ranges a tuning senses, and how fast each runs."""

import functools
import math
from collections.abc import Iterable

from streamsense.blocks import SplitRange, Tuning
from streamsense.channel_plan import Range, Reach
from streamsense.errors import InputError
from streamsense.pipeline.channels import Channel, is_ignored
from streamsense.pipeline.front.filters import NARROWEST
from streamsense.settings import MAX_CHANNELS, Settings
from streamsense.tunings import Passband

_FULLEST = 0.95  # of a channel's own rate that its width may be, which leaves room for the filter's skirts
_HERTZ_DECIMALS = 3  # to which a recorded range is rounded, so that it is the plan's again


def ranges_at(tuning: Tuning, settings: Settings) -> tuple[Range, ...]:
    """Give the ranges that take a channel number at a tuning, from the lowest. Raise InputError if there is none.

    A scan shares the ranges out by the frequencies that it asks for, so that a receiver's rounding moves no number.
    """
    if tuning.frequency is None or tuning.rate is None:
        raise InputError("A channel plan needs the source's frequency and rate. Give --frequency and --rate.")
    plan = settings.channel_plan
    place = tuning.place_in(settings.scan)
    if place is None:
        ranges = _within(_labelled(plan), tuning.frequency, tuning.rate)
    else:
        ranges = _shared_out(plan, settings.scan, Passband.of(tuning.rate, settings.bandwidth))[place]
    if not ranges:
        raise _nothing_to_sense(tuning)
    if len(ranges) > MAX_CHANNELS:
        raise InputError(
            f"{len(ranges)} ranges of the channel plan lie in one tuning, and --channels plan takes {MAX_CHANNELS}. "
            "Use fewer ranges, or a lower --rate."
        )
    return ranges


def channels_of(tuning: Tuning, ranges: tuple[Range, ...], plan: tuple[Range, ...]) -> tuple[Channel, ...]:
    """Make a channel of each of a tuning's ranges, less those that the plan ignores or the receiver has just missed."""
    assert tuning.frequency is not None
    assert tuning.rate is not None
    held = set(_within(ranges, tuning.frequency, tuning.rate))
    channels = [
        _channel(index, each, tuning.frequency, tuning.rate) for index, each in enumerate(ranges) if each in held
    ]
    sensed = tuple(channel for channel in channels if not is_ignored(channel, plan))
    if not sensed:
        raise _nothing_to_sense(tuning)
    return sensed


def recorded_channels(tuning: Tuning, plan: tuple[Range, ...]) -> tuple[Channel, ...]:
    """Give the channels of a recording that was split by a plan. A new plan chooses among them, and labels them."""
    applied = tuning.applied
    channels = []
    for index, recorded in zip(applied.channels, applied.ranges, strict=True):
        reach = _reach_of(recorded, tuning)
        labels = _new_labels(reach, recorded.label, plan)
        channel = Channel(index, reach.centre, reach.width, labels, recorded.low, recorded.high, recorded.decimation)
        if labels and not is_ignored(channel, plan):
            channels.append(channel)
    if not channels:
        raise InputError(
            "This recording was split into the ranges of another channel plan, and this plan senses none of them. "
            "Leave the plan out: the recording holds its own."
        )
    return tuple(channels)


def _channel(index: int, of: Range, centre: float, rate: float) -> Channel:
    reach = of.reach
    if reach.width < NARROWEST * rate:
        raise InputError(
            f"The range {of.label!r} is {reach.width:.6g} Hz wide, and at this rate a channel needs "
            f"{NARROWEST * rate:.6g} Hz. Widen it, or use a --rate of {math.floor(reach.width / NARROWEST)} or less."
        )
    low = max(-0.5, (reach.low - centre) / rate)
    high = min(0.5, (reach.high - centre) / rate)
    halvings = max(0, math.floor(math.log2(_FULLEST * rate / reach.width)))
    return Channel(index, reach.centre, reach.width, (of.label or "",), low, high, decimation=2**halvings)


def _labelled(plan: tuple[Range, ...]) -> list[Range]:
    """Give each labelled range once, in the order of their centres."""
    different = {each for each in plan if each.label}
    return sorted(different, key=lambda each: (each.reach.centre, each.start, each.label))


def _within(ranges: Iterable[Range], centre: float, rate: float) -> tuple[Range, ...]:
    """Give the ranges that lie wholly in a tuning, but for a receiver's rounding."""
    return tuple(each for each in ranges if _farthest(each, centre) <= rate / 2 + each.reach.rounding)


def _farthest(of: Range, centre: float) -> float:
    """Give the hertz from a tuning's centre to the farther edge of a range."""
    return max(of.stop - centre, centre - of.start)


@functools.lru_cache(maxsize=4)
def _shared_out(plan: tuple[Range, ...], scan: tuple[float, ...], passband: Passband) -> list[tuple[Range, ...]]:
    """Give each of a scan's tunings the ranges that no other holds better or, if that leaves it none, all it holds.

    A label is idle only if all its channels are, so a second look at a range from a worse place could only harm it.
    """
    labelled = _labelled(plan)
    held = {centre: _within(labelled, centre, passband.rate) for centre in scan}
    best: dict[Range, float] = {}
    for centre, ranges in held.items():
        for each in ranges:
            if each not in best or _drawbacks(each, centre, passband) < _drawbacks(each, best[each], passband):
                best[each] = centre
    return [tuple(each for each in ranges if best[each] == centre) or ranges for centre, ranges in held.items()]


def _drawbacks(of: Range, centre: float, passband: Passband) -> tuple[bool, bool, float]:
    """Rank a tuning for a range: whether it is rolled off, whether it holds the centre, and how far out it reaches."""
    farthest = _farthest(of, centre)
    return farthest > passband.flat / 2 + of.reach.rounding, of.start < centre < of.stop, farthest


def _reach_of(recorded: SplitRange, tuning: Tuning) -> Reach:
    assert tuning.frequency is not None
    assert tuning.rate is not None
    low = round(tuning.frequency + recorded.low * tuning.rate, _HERTZ_DECIMALS)
    high = round(tuning.frequency + recorded.high * tuning.rate, _HERTZ_DECIMALS)
    return Reach(low, high)


def _new_labels(reach: Reach, recorded: str, plan: tuple[Range, ...]) -> tuple[str, ...]:
    """Give the labels that a plan has for just that range. If it has none at all, the recorded one stands."""
    if not any(each.label for each in plan):
        return (recorded,)
    labels = {each.label for each in plan if each.label and each.reach.is_about(reach)}
    return (recorded,) if recorded in labels else tuple(sorted(labels))


def _nothing_to_sense(tuning: Tuning) -> InputError:
    band = Reach.around(tuning.frequency, tuning.rate)
    assert band is not None
    return InputError(
        f"--channels plan has nothing to sense from {band.low / 1e6:.10g} to {band.high / 1e6:.10g} MHz: no labelled "
        "range that is not ignored lies wholly within that. Change --frequency, --rate or --scan, or the plan."
    )
