"""Where the channels, and the ranges of the channel plan, lie in a band whose spectrum is shown."""

from typing import NamedTuple

from streamsense.channel_plan import Range
from streamsense.pipeline.setup import Setup
from streamsense.stream.messages import MAX_SPANS, ChannelSpan, RangeSpan

_DIGITS = 6  # of an edge, which is a share of the rate


class Spans(NamedTuple):
    channels: list[ChannelSpan]
    ranges: list[RangeSpan]


def spans_of(setup: Setup, plan: tuple[Range, ...]) -> Spans:
    """Give a tuning's channels, and the ranges that overlap its band, cut off at the band's edges."""
    channels = [
        ChannelSpan(setup.base + channel.index, round(channel.low, _DIGITS), round(channel.high, _DIGITS))
        for channel in setup.channels
    ]
    centre = setup.tuning.frequency
    rate = setup.tuning.rate
    if centre is None or not rate:
        return Spans(channels, [])
    ranges = []
    for each in plan:
        low = max((each.start - centre) / rate, -0.5)
        high = min((each.stop - centre) / rate, 0.5)
        if low < high:
            ranges.append(RangeSpan(each.label, round(low, _DIGITS), round(high, _DIGITS)))
    return Spans(channels, ranges[:MAX_SPANS])
