"""A setup and a judge for each tuning that a source goes through, and the numbers of its channels."""

import itertools
import logging
from dataclasses import replace
from typing import NamedTuple

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.onebit.ring import ring_bytes
from streamsense.pipeline import calibration
from streamsense.pipeline.cautions import warn_of_short_dwell, warn_of_unused_calibration
from streamsense.pipeline.judging.judge import Judge
from streamsense.pipeline.judging.noise import NoiseBook
from streamsense.pipeline.setup import Setup, guess, resolve
from streamsense.settings import MAX_MEMORY, Settings

log = logging.getLogger(__name__)


class Shape(NamedTuple):
    """What a source delivers: how many antennas, and at what tuning."""

    antennas: int
    tuning: Tuning


class Bands:
    """The bands of one run. A band is one frequency at one rate.

    `check` may be called from any thread. The rest belongs to the thread that writes to the pipeline.
    """

    def __init__(self, settings: Settings, live: bool = False) -> None:
        self._live = live
        self._settings = settings  # which the kept judges were made for
        self._entries = calibration.load(settings.calibration) if settings.calibration else None
        self._places: dict[tuple[float | None, float | None], int] = {}  # by frequency and rate
        self._kept: dict[Shape, Judge] = {}  # so that a scan keeps what it knows of the antennas' health
        self.noises = NoiseBook()

    def expect(self, shape: Shape) -> Judge:
        """Make the judge that stands in until a live source shows what it is."""
        setup = guess(self._settings, *shape, self._entries)
        _check_limits(setup, self._settings)
        return Judge(setup)

    def check(self, settings: Settings, shape: Shape) -> Setup:
        """Give the setup that these settings would have, or raise InputError if they would give no verdicts."""
        setup = self._resolve(settings, shape)
        Judge(setup)  # it refuses a window that could never say idle
        if setup.correction.missing:
            raise InputError(self._no_entry(setup))
        return setup

    def judge(self, settings: Settings, shape: Shape) -> Judge:
        """Give the judge of a band, or raise InputError if the settings do not fit it.

        A tuning that the calibration lacks is an error only if it is the first.
        """
        if settings is not self._settings:
            self._settings = settings
            self._kept = {}
        judge = self._kept.pop(shape, None) or self._new_judge(shape)
        if len(self._kept) > len(settings.scan):
            least_recent = next(iter(self._kept))
            del self._kept[least_recent]
        self._kept[shape] = judge
        return judge

    def _new_judge(self, shape: Shape) -> Judge:
        setup = self._resolve(self._settings, shape)
        if setup.correction.missing:
            if not self._places:
                raise InputError(self._no_entry(setup))
            log.warning(self._no_entry(setup))
        warn_of_unused_calibration(setup, self._settings)
        if not self._kept:  # once for all of a scan's tunings
            warn_of_short_dwell(setup)
        setup = replace(setup, base=self._place(shape.tuning) * setup.split)
        return Judge(setup, self.noises.noise_of(setup))

    def _resolve(self, settings: Settings, shape: Shape) -> Setup:
        setup = resolve(settings, *shape, self._entries, self._live)
        _check_limits(setup, settings)
        return setup

    def _place(self, tuning: Tuning) -> int:
        """Give a band's place in the numbering. A scan's go by their place in it, and others follow as they come."""
        band = tuning.frequency, tuning.rate
        if band not in self._places:
            taken = set(self._places.values())
            candidates = itertools.chain(self._place_in_scan(tuning), itertools.count(len(self._settings.scan)))
            self._places[band] = next(place for place in candidates if place not in taken)
        return self._places[band]

    def _place_in_scan(self, tuning: Tuning) -> list[int]:
        """Give the place of the scan's frequency that this tuning is, in a list that is empty if it is none."""
        scan = self._settings.scan
        near = [place for place, frequency in enumerate(scan) if tuning.is_near(frequency)]
        return sorted(near, key=lambda place: abs(scan[place] - (tuning.frequency or 0)))[:1]

    def _no_entry(self, setup: Setup) -> str:
        entries = self._entries or []
        return calibration.no_entry(self._settings.calibration, entries, setup.tuning, setup.use, setup.split)


def _check_limits(setup: Setup, settings: Settings) -> None:
    """Raise InputError if the ring would be too large, or a scan would move on before a window is whole."""
    size = ring_bytes(setup.streams, setup.window + setup.lookback, setup.needs_levels)
    if size > MAX_MEMORY:
        raise InputError(
            f"These settings need {size / 1e9:.1f} GB, and the limit is {MAX_MEMORY / 1e9:g} GB. "
            "Use a shorter --window, or fewer antennas or --channels."
        )
    needed = setup.span + setup.reach
    if settings.scan and setup.tuning.rate and settings.dwell * setup.tuning.rate < needed:
        raise InputError(
            f"--dwell is too short for one window, which takes {needed / setup.tuning.rate:.3g}s. "
            "Use a longer --dwell or a shorter --window."
        )
