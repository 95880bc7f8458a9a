"""Warnings about the plan's ranges that lie where a receiver is at its worst: on its centre, or at its edges."""

import bisect
import logging
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamsense.channel_plan import Reach, holes, joined
from streamsense.pipeline.setup import Setup
from streamsense.settings import Settings
from streamsense.stream.lines import printable
from streamsense.tunings import Passband
from streamsense.units import megahertz

log = logging.getLogger(__name__)

_MOST_NAMED = 32  # ranges in one warning

_CENTRE = (
    "The receiver's own centre lies in {}. A carrier just there is taken for the receiver's offset, and the "
    "receiver's own noise there can read as occupied. To keep it out, tune beside the range, as --scan plan does if "
    "there is room: that takes a --rate of 2.5 times its width, and ranges that do not overlap."
)
_EDGE = (
    "The receiver's rolled-off edge reaches into {}, so a weak signal there can read as idle. "
    "Use a higher --rate or --bandwidth, or tune nearer, as --scan plan does."
)
_WIDE = (
    "The receiver is narrower than {}, so no tuning holds all of it, and a scan senses it a piece at a time. "
    "To sense it at once, use a --rate of 1.25 times its width."
)
_WIDE_CHANNEL = (
    "The receiver is narrower than {}, so --channels plan cannot sense it. Use a --rate of 1.25 times its width, "
    "cut it into narrower ranges with one label, or give --channels a number."
)


class _Finding(NamedTuple):
    """One label's trouble: the `warning` that tells of it, and a `detail` that follows the label there."""

    warning: str
    label: str
    detail: str = ""


class Placement:
    """Warns of each badly placed label once in a run."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._labelled = [(each.label, each.reach) for each in settings.channel_plan if each.label]
        self._warned: set[tuple[str, str]] = set()  # warnings and labels

    def warn(self, setups: Iterable[Setup]) -> None:
        """Warn of the ranges that these setups, which are one tuning's or all of a scan's, sense badly."""
        tuned = [setup for setup in setups if setup.tuning.frequency is not None and setup.tuning.rate]
        if not (tuned and self._labelled):
            return
        passband = Passband.of(tuned[0].nominal_rate, self._settings.bandwidth)
        in_channels = _in_own_channels if self._settings.plan_channels else self._in_equal_channels
        names: dict[str, list[str]] = {}
        for warning, label, detail in [*self._too_wide(passband), *in_channels(tuned, passband)]:
            if (warning, label) not in self._warned:
                self._warned.add((warning, label))
                names.setdefault(warning, []).append(f"{label!r}{detail}")
        for warning, named in names.items():
            log.warning(printable(warning.format(_listed(named))))

    def _too_wide(self, passband: Passband) -> Iterator[_Finding]:
        """Find the ranges that fit no tuning. At one frequency and in equal channels, `not_covered` says enough."""
        if self._settings.plan_channels or self._settings.scan:
            warning = _WIDE_CHANNEL if self._settings.plan_channels else _WIDE
            for label, reach in self._labelled:
                if passband.is_too_narrow_for(reach):
                    yield _Finding(warning, label, f" ({megahertz(reach.width)} wide)")

    def _in_equal_channels(self, setups: list[Setup], passband: Passband) -> Iterator[_Finding]:
        """Find the ranges that hold any tuning's centre, and those with a part that only an edge senses."""
        centres = sorted(setup.tuning.frequency or 0.0 for setup in setups)
        flat = joined(_around(centre, passband.flat) for centre in centres)
        edges = holes((_around(centre, passband.rate) for centre in centres), flat)
        for label, reach in self._labelled:
            next_centre = bisect.bisect_right(centres, reach.low + reach.rounding)
            if next_centre < len(centres) and _holds(reach, centres[next_centre]):
                yield _on_centre(label, centres[next_centre])
            next_edge = bisect.bisect_right(edges, reach.low + reach.rounding, key=lambda edge: edge.high)
            if next_edge < len(edges) and edges[next_edge].low < reach.high - reach.rounding:
                yield _Finding(_EDGE, label)


def _in_own_channels(setups: list[Setup], passband: Passband) -> Iterator[_Finding]:
    """Find the badly placed ranges where each is a channel, so that only the tuning that senses it matters."""
    for setup in setups:
        centre = setup.tuning.frequency or 0.0
        flat = [_around(centre, passband.flat)]
        for channel in setup.channels:
            reach = Reach(centre + channel.low * passband.rate, centre + channel.high * passband.rate)
            for label in channel.labels:
                if _holds(reach, centre):
                    yield _on_centre(label, centre)
                if holes([reach], flat):
                    yield _Finding(_EDGE, label)


def _around(centre: float, width: float) -> Reach:
    return Reach(centre - width / 2, centre + width / 2)


def _holds(reach: Reach, centre: float) -> bool:
    """Say whether a centre lies inside a reach, and not on its border."""
    return reach.low + reach.rounding < centre < reach.high - reach.rounding


def _on_centre(label: str, centre: float) -> _Finding:
    return _Finding(_CENTRE, label, f" (at {megahertz(centre)})")


def _listed(names: list[str]) -> str:
    listed = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        return f"{listed} and {len(names) - _MOST_NAMED} more"
    return listed
