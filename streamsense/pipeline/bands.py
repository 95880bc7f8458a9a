"""A setup and a panel of judges for each tuning that a source goes through, and the numbers of its channels."""

import logging
from dataclasses import replace
from typing import NamedTuple

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.onebit.ring import ring_bytes
from streamsense.pipeline import calibration
from streamsense.pipeline.cautions import warn_of_settings_for_arrays, warn_of_short_dwell, warn_of_unused_calibration
from streamsense.pipeline.front.filters import check_size
from streamsense.pipeline.judging.noise import NoiseBook
from streamsense.pipeline.judging.panel import Panel
from streamsense.pipeline.setup import Setup, guess, resolve, scan_bases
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
        self._bases: dict[tuple[float | None, float | None], int] = {}  # by frequency and rate
        self._reserved: dict[int, range] = {}  # the numbers that wait for a scan's tunings, by their place in it
        self._next_free = 0  # channel number
        self._kept: dict[Shape, Panel] = {}  # so that a scan keeps what it knows of the antennas' health
        self.noises = NoiseBook()

    def expect(self, shape: Shape) -> Panel:
        """Make the panel that stands in until a live source shows what it is."""
        setup = guess(self._settings, *shape, self._entries)
        _check_limits(setup, self._settings)
        return Panel(setup)

    def check(self, settings: Settings, shape: Shape) -> Setup:
        """Give the setup that these settings would have, or raise InputError if they would give no verdicts."""
        setup = self._resolve(settings, shape)
        Panel(setup)  # it refuses a window that could never say idle
        if setup.correction.missing:
            raise InputError(self._no_entry(setup))
        return setup

    def panel(self, settings: Settings, shape: Shape) -> Panel:
        """Give the judges of a band, or raise InputError if the settings do not fit it.

        A tuning that the calibration lacks is an error only if it is the first.
        """
        if settings is not self._settings:
            self._settings = settings
            self._kept = {}
        panel = self._kept.pop(shape, None) or self._new_panel(shape)
        if len(self._kept) > len(settings.scan):
            least_recent = next(iter(self._kept))
            del self._kept[least_recent]
        self._kept[shape] = panel
        return panel

    def _new_panel(self, shape: Shape) -> Panel:
        setup = self._resolve(self._settings, shape)
        if setup.correction.missing:
            if not self._bases:
                raise InputError(self._no_entry(setup))
            log.warning(self._no_entry(setup))
        warn_of_unused_calibration(setup, self._settings)
        if not self._kept:  # once for all of a scan's tunings
            warn_of_short_dwell(setup)
            warn_of_settings_for_arrays(setup, self._settings)
        return Panel(replace(setup, base=self._base(setup)), self.noises)

    def _resolve(self, settings: Settings, shape: Shape) -> Setup:
        setup = resolve(settings, *shape, self._entries, self._live)
        _check_limits(setup, settings)
        return setup

    def _base(self, setup: Setup) -> int:
        """Give a band's first channel number. A scan's go by their place in it, and others follow as they come."""
        if not self._bases:
            bases = scan_bases(self._settings, setup)
            self._reserved = dict(enumerate(map(range, bases, bases[1:])))
            self._next_free = bases[-1]
        band = setup.tuning.frequency, setup.tuning.rate
        if band not in self._bases:
            self._bases[band] = self._take_numbers(setup)
        return self._bases[band]

    def _take_numbers(self, setup: Setup) -> int:
        place = setup.tuning.place_in(self._settings.scan)
        if place in self._reserved and len(self._reserved[place]) >= setup.split:
            return self._reserved.pop(place).start
        base = self._next_free
        self._next_free += setup.split
        return base

    def _no_entry(self, setup: Setup) -> str:
        entries = self._entries or []
        return calibration.no_entry(self._settings.calibration, entries, setup.tuning, setup.use, setup.parts)


def _check_limits(setup: Setup, settings: Settings) -> None:
    """Raise InputError if the rings or the filters would be too large, or a scan would not stay for a window."""
    size = sum(ring_bytes(group.streams, group.window + group.lookback, group.needs_levels) for group in setup.groups)
    if size > MAX_MEMORY:
        raise InputError(
            f"These settings need {size / 1e9:.1f} GB, and the limit is {MAX_MEMORY / 1e9:g} GB. "
            "Use a shorter --window, or fewer antennas or --channels."
        )
    check_size(setup.channels, setup.reach)
    needed = setup.span + setup.reach
    if settings.scan and setup.tuning.rate and settings.dwell * setup.tuning.rate < needed:
        raise InputError(
            f"--dwell is too short for one window, which takes {needed / setup.tuning.rate:.3g}s. "
            "Use a longer --dwell or a shorter --window."
        )
