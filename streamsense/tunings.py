"""Where to tune for a channel plan: the frequencies that `--scan plan` stands for.

A receiver is at its worst at its own centre, where its offset and its oscillator lie, and at its edges, where its
filter rolls off. The edges are the greater harm, since a signal there can be missed. So each range allows the centres
that keep it off the edges and, if any of those lie between the ranges, only those. Going up in frequency, and tuning
as late as each range allows, then gives the fewest tunings.
"""

import bisect
import math
from typing import NamedTuple

from streamsense.channel_plan import Range, Reach, holes, joined
from streamsense.errors import InputError
from streamsense.units import megahertz

MAX_TUNINGS = 256  # in one scan
FLAT_SHARE = 0.8  # of the rate, around the centre, in which a receiver's filter is taken not to roll off

_DECIMALS = 3  # of hertz, so that floating-point error does not decide whether a range just fits


class Passband(NamedTuple):
    """What one tuning holds: `rate` hertz, of which the middle `flat` hertz are not rolled off."""

    rate: float
    flat: float

    @classmethod
    def of(cls, rate: float, bandwidth: float | None = None) -> "Passband":
        """Give the passband at a sample rate, behind an analogue filter of that bandwidth if one was set."""
        return cls(rate, min(FLAT_SHARE * rate, bandwidth or math.inf))

    def is_too_narrow_for(self, reach: Reach) -> bool:
        return round(reach.width - self.rate, _DECIMALS) > 0


class _Need(NamedTuple):
    """The centres that one range allows.

    centres: those that keep it off the edges or, if none does, its own middle.
    gaps:    the parts of `centres` that lie between the plan's ranges. If there are any, only they are allowed.
    """

    centres: Reach
    gaps: list[Reach]

    @property
    def highest(self) -> float:
        return self.gaps[-1].high if self.gaps else self.centres.high


def pick_tunings(plan: tuple[Range, ...], passband: Passband, whole_ranges: bool) -> tuple[float, ...]:
    """Give the centre frequencies, in hertz and rising, that sense the plan's labelled ranges.

    whole_ranges: each range is to be one channel, so one that is wider than the receiver is an error. Otherwise it is
                  sensed in pieces.
    """
    wanted = _wanted(plan, whole_ranges)
    too_wide = [each for each in wanted if passband.is_too_narrow_for(each.reach)]
    if too_wide and whole_ranges:
        raise _too_wide(max(too_wide, key=lambda each: each.reach.width), passband)
    reaches = [each.reach for each in wanted if not passband.is_too_narrow_for(each.reach)]
    gaps = _gaps(reaches, passband)
    reaches += _pieces(joined(each.reach for each in too_wide), passband)

    needs = [_need(reach, gaps, passband) for reach in reaches]
    between = _shared_centres([need for need in needs if need.gaps])
    within = _shared_centres([need for need in needs if not need.gaps])
    tunings = [_middle(_nearest_gap(centres, gaps)) for centres in between] + [_middle(each) for each in within]
    if len(tunings) > MAX_TUNINGS:
        raise _too_many(passband)
    return tuple(sorted(tunings))


def _wanted(plan: tuple[Range, ...], whole_ranges: bool) -> list[Range]:
    """Give the labelled ranges of which something would be sensed."""
    ignored = joined(each.reach for each in plan if each.label is None)
    wanted = [each for each in plan if each.label and holes([each.reach], ignored)]
    if whole_ranges:
        wanted = [each for each in wanted if not any(low <= each.reach.centre < high for low, high in ignored)]
    if not wanted:
        raise InputError(
            "--scan plan needs a channel plan with a labelled range that is not ignored. "
            "Give one, such as --channel-plan 474M+8M:21..48:E{n}, or give --scan its frequencies."
        )
    return wanted


def _gaps(reaches: list[Reach], passband: Passband) -> list[Reach]:
    """Give, in rising order, where the centre lies in no range. The border between two is a gap of no width.

    A range that is too wide to lie beside the centre holds one anyway, so it does not count.
    """
    gaps = []
    reached = 0.0
    for reach in sorted(reaches):
        if round(reach.width - passband.flat / 2, _DECIMALS) <= 0:
            if round(reach.low, _DECIMALS) >= reached:
                gaps.append(Reach(reached, round(reach.low, _DECIMALS)))
            reached = max(reached, round(reach.high, _DECIMALS))
    return [*gaps, Reach(reached, math.inf)]


def _pieces(reaches: list[Reach], passband: Passband) -> list[Reach]:
    """Cut each reach into the fewest equal pieces that keep off the edges."""
    pieces: list[Reach] = []
    for reach in reaches:
        count = math.ceil(round(reach.width / passband.flat, 9))
        if len(pieces) + count > MAX_TUNINGS:
            raise _too_many(passband)
        width = reach.width / count
        pieces += [Reach(reach.low + place * width, reach.low + (place + 1) * width) for place in range(count)]
    return pieces


def _need(reach: Reach, gaps: list[Reach], passband: Passband) -> _Need:
    leeway = max(0, (passband.flat - reach.width) / 2)
    centres = Reach(round(reach.centre - leeway, _DECIMALS), round(reach.centre + leeway, _DECIMALS))
    return _Need(centres, _gaps_in(centres, gaps))


def _gaps_in(centres: Reach, gaps: list[Reach]) -> list[Reach]:
    first = bisect.bisect_left(gaps, centres.low, key=lambda gap: gap.high)
    last = bisect.bisect_right(gaps, centres.high, key=lambda gap: gap.low)
    return [Reach(max(gap.low, centres.low), min(gap.high, centres.high)) for gap in gaps[first:last]]


def _shared_centres(needs: list[_Need]) -> list[Reach]:
    """Put the ranges into the fewest groups that can share a tuning, and give the centres that each group allows."""
    shared: list[Reach] = []
    for need in sorted(needs, key=lambda need: need.highest):
        if shared and need.centres.low <= shared[-1].high:
            shared[-1] = Reach(max(shared[-1].low, need.centres.low), shared[-1].high)
        else:
            shared.append(Reach(need.centres.low, need.highest))
    return shared


def _nearest_gap(centres: Reach, gaps: list[Reach]) -> Reach:
    """Give the gap among these centres that is nearest to their middle."""
    return min(_gaps_in(centres, gaps), key=lambda gap: abs(gap.centre - centres.centre))


def _middle(centres: Reach) -> float:
    """Give the roundest frequency in the middle half of these."""
    for decimals in range(-9, _DECIMALS):
        rounded = round(centres.centre, decimals)
        if abs(rounded - centres.centre) <= centres.width / 4:
            return rounded
    return centres.centre


def _too_wide(widest: Range, passband: Passband) -> InputError:
    width = widest.reach.width
    return InputError(
        f"The range {widest.label!r} is {megahertz(width)} wide, and one tuning holds {megahertz(passband.rate)}, so "
        f"it cannot be one channel. Use --rate {width / FLAT_SHARE / 1e6:.10g}M or more, cut it into narrower ranges "
        "with one label, or give --channels a number to sense it in pieces."
    )


def _too_many(passband: Passband) -> InputError:
    return InputError(
        f"With {megahertz(passband.flat)} of use in each tuning, the channel plan needs more than the {MAX_TUNINGS} "
        "that a scan can have. Use a higher --rate or --bandwidth, or fewer ranges."
    )
