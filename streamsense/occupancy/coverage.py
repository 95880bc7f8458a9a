"""The parts of labels that no channel senses. Each gets a state of its own, which keeps its label from being idle."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from streamsense.channel_plan import Range, Reach, holes, joined
from streamsense.pipeline.calibration import Correction
from streamsense.pipeline.channels import Channel
from streamsense.pipeline.setup import Setup, lay_out
from streamsense.settings import Settings
from streamsense.stream.lines import range_text
from streamsense.stream.messages import FIRST_UNCOVERED
from streamsense.text import printable

log = logging.getLogger(__name__)

SENSOR_CURE = (
    "Narrow the label, or sense that part: change --frequency, --rate or --scan, ignore less, "
    "or fuse with a sensor that covers it."
)

_MOST_WARNINGS = 10  # at a time, since a plan may have thousands of labels
_MOST_NAMED = 4  # parts in one warning


class Part(NamedTuple):
    """A part of a label that is not sensed. Its `reach` is None if a fused sensor has not yet said where it lies."""

    label: str
    reach: Reach | None

    def is_about(self, other: "Part") -> bool:
        """Say whether two parts of one label differ only by a receiver's rounding."""
        if self.reach is None or other.reach is None:
            return self.reach is other.reach
        return self.reach.is_about(other.reach)


class Uncovered:
    """The parts that are not sensed now, in `parts` by their numbers. Within a run, a number always means one part.

    cure: what the warning tells the user to do.
    """

    def __init__(self, cure: str) -> None:
        self.parts: dict[int, Part] = {}
        self._cure = cure
        self._numbers: dict[Part, int] = {}
        self._warned: set[str] = set()

    def update(self, parts: Iterable[Part]) -> None:
        """Replace the parts. One that has moved only by rounding stays as it was."""
        before = _by_label(self.parts.values())
        self.parts = {}
        for part in parts:
            kept = next(filter(part.is_about, before[part.label]), part)
            number = self._numbers.setdefault(kept, FIRST_UNCOVERED + len(self._numbers))
            self.parts[number] = kept

    def warn(self) -> None:
        """Warn of each label that has such parts, once in a run."""
        by_label = _by_label(part for part in self.parts.values() if part.label not in self._warned)
        self._warned.update(by_label)
        for label in list(by_label)[:_MOST_WARNINGS]:
            where = _named(by_label[label])
            log.warning(printable(f"The label {label!r} stays unknown (not_covered): {where}. {self._cure}"))
        if len(by_label) > _MOST_WARNINGS:
            log.warning(f"So it is with {len(by_label) - _MOST_WARNINGS} more labels. `streamsense listen` shows all.")


def parts_outside(plan: tuple[Range, ...], setups: Iterable[Setup]) -> list[Part]:
    """Give the parts of the plan's labels that lie in no channel of these setups.

    A range that is a channel covers only its own label, since its state carries no other.
    """
    for_all: list[Reach] = []
    for_one = defaultdict(list)
    for setup in setups:
        for channel, reach in _reaches(setup):
            if not setup.planned:
                for_all.append(reach)
                continue
            for label in channel.labels:
                for_one[label].append(reach)
    sensed = joined(for_all)
    ranges = defaultdict(list)
    for each in plan:
        if each.label is not None:
            ranges[each.label].append(each.reach)
    parts = []
    for label, wanted in ranges.items():
        covered = joined(sensed + for_one[label]) if label in for_one else sensed
        parts += [Part(label, hole) for hole in holes(wanted, covered)]
    return parts


def expected_setups(settings: Settings, setup: Setup) -> list[Setup]:
    """Give a setup for each tuning that the run will start with, if the source does as it is asked."""
    frequencies = settings.scan or (setup.tuning.frequency,)
    return [expected_at(frequency, setup, settings) for frequency in frequencies]


def expected_at(frequency: float | None, setup: Setup, settings: Settings) -> Setup:
    """Give the setup with the tuning and the channels that it would have at a centre frequency, in hertz."""
    tuning = replace(setup.tuning, frequency=frequency)
    split, channels, planned = lay_out(settings, tuning)
    return replace(setup, tuning=tuning, split=split, channels=channels, planned=planned, correction=Correction())


def _reaches(setup: Setup) -> list[tuple[Channel, Reach]]:
    """Give each of a setup's channels with its frequencies, or none if its tuning is not known."""
    centre = setup.tuning.frequency
    rate = setup.tuning.rate
    if centre is None or rate is None:
        return []
    return [(each, Reach(centre + each.low * rate, centre + each.high * rate)) for each in setup.channels]


def _by_label(parts: Iterable[Part]) -> defaultdict[str, list[Part]]:
    by_label = defaultdict(list)
    for part in parts:
        by_label[part.label].append(part)
    return by_label


def _named(parts: list[Part]) -> str:
    """Say which parts of a label are not sensed."""
    names = [range_text(part.reach) for part in parts[:_MOST_NAMED]]
    if len(parts) > _MOST_NAMED:
        names.append(f"{len(parts) - _MOST_NAMED} more parts")
    return f"nothing senses {' or '.join(names)}"
