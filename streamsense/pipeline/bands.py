"""A judge for each tuning that a source goes through, and the numbers of its channels."""

import itertools
import logging
from dataclasses import replace

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.onebit.ring import ring_bytes
from streamsense.pipeline import calibration
from streamsense.pipeline.judging.judge import Judge
from streamsense.pipeline.setup import Setup, guess, resolve
from streamsense.settings import MAX_MEMORY, Settings

log = logging.getLogger(__name__)

_ROUNDING = 0.01  # of the rate, by which a receiver may miss a frequency

Shape = tuple[int, Tuning]  # what a source delivers: how many antennas, and at what tuning


class Bands:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._entries = calibration.load(settings.calibration) if settings.calibration else None
        self._bands: dict[tuple[float | None, float | None], int] = {}
        self._kept: dict[Shape, Judge] = {}  # so that a scan keeps what it knows of the antennas' health

    def expect(self, shape: Shape) -> Judge:
        """Until a live source shows what it is."""
        return Judge(_within_memory(guess(self.settings, *shape, self._entries)))

    def check(self, settings: Settings, shape: Shape) -> Setup:
        """Raises InputError unless these settings would give verdicts."""
        setup = Judge(_within_memory(resolve(settings, *shape, self._entries))).setup
        if setup.correction.missing:
            raise InputError(self._no_entry(setup))
        return setup

    def change(self, settings: Settings) -> None:
        self.settings, self._kept = settings, {}

    def judge(self, shape: Shape) -> Judge:
        """A tuning with no calibration is an error only if it is the first."""
        if (judge := self._kept.pop(shape, None)) is None:
            setup, tuning = _within_memory(resolve(self.settings, *shape, self._entries)), shape[1]
            if setup.correction.missing:
                if not self._bands:
                    raise InputError(self._no_entry(setup))
                log.warning(self._no_entry(setup))
            judge = Judge(replace(setup, base=self._band(tuning) * setup.split))
        if len(self._kept) > len(self.settings.scan):
            del self._kept[next(iter(self._kept))]
        self._kept[shape] = judge
        return judge

    def _band(self, tuning: Tuning) -> int:
        """Bands are numbered as they first come, after those of a scan, which go by their place in it."""
        if (key := (tuning.frequency, tuning.rate)) not in self._bands:
            scan, taken = self.settings.scan, set(self._bands.values())
            off = [abs(each - (tuning.frequency or 0)) for each in scan]
            near = [off.index(min(off))] if off and min(off) <= _ROUNDING * (tuning.rate or 0) else []
            self._bands[key] = next(k for k in itertools.chain(near, itertools.count(len(scan))) if k not in taken)
        return self._bands[key]

    def _no_entry(self, setup: Setup) -> str:
        entries = self._entries or []
        return calibration.no_entry(self.settings.calibration, entries, setup.tuning, setup.use, setup.split)


def _within_memory(setup: Setup) -> Setup:
    if (size := ring_bytes(setup.streams, setup.window + setup.overlap)) > MAX_MEMORY:
        raise InputError(
            f"These settings need {size / 1e9:.1f} GB, and the limit is {MAX_MEMORY / 1e9:g} GB. "
            "Use a shorter --window, or fewer antennas or --channels."
        )
    return setup
