"""A recording's spectra for a plot, in bounded memory: they are thinned, and taken less often, as it grows."""

from typing import NamedTuple

from streamsense.pipeline.setup import Setup
from streamsense.pipeline.spectra.excerpts import MOST_SNAPSHOTS, Excerpt, Excerpts
from streamsense.pipeline.spectra.welch import Measured, measure
from streamsense.sensor.sensor import Sensor
from streamsense.sensor.spans import Spans, spans_of
from streamsense.settings import MAX_SCAN, Settings

MOST_COLUMNS = 800  # in all bands
_LEAST_COLUMNS = 16  # for which a short recording gives up bins
_LIVE_PERIOD = 0.05  # seconds between a live source's excerpts at the least, since they are measured in its way


class Column(NamedTuple):
    """An excerpt's spectrum, which stands for the samples from `start` up to `stop`. No gap lies among those."""

    start: int
    stop: int
    measured: Measured


class Band(NamedTuple):
    """The columns of one frequency at one rate, in the order of time."""

    frequency: float | None
    rate: float | None
    spans: Spans
    columns: list[Column]


class RecordingSpectra:
    """Watches a sensor from its start, in its reading thread. Read the results once it has ended.

    length: the snapshots that will be read, if that is known.
    """

    def __init__(self, sensor: Sensor, settings: Settings, length: int | None) -> None:
        self.lacks_bands = False  # whether there were more than MAX_SCAN
        self._sensor = sensor
        self._plan = settings.channel_plan
        self._bands: dict[tuple[float | None, float | None], Band] = {}
        self._columns = 0
        self._covered = 0  # the number of the sample after the newest excerpt
        self._turn: float = MOST_SNAPSHOTS  # for each excerpt
        if length is not None:
            self._turn = max(length / MOST_COLUMNS, min(length / _LEAST_COLUMNS, MOST_SNAPSHOTS))
        sensor.watch(Excerpts(self._turn_of, self._add).add)

    def bands(self) -> list[Band]:
        """Give the bands from the lowest."""
        return sorted(self._bands.values(), key=lambda band: (band.frequency or 0, band.rate or 0))

    def _turn_of(self, setup: Setup) -> float:
        least = _LIVE_PERIOD * setup.nominal_rate if self._sensor.messages.origin == "live" else 0
        return max(self._turn, least)

    def _add(self, excerpt: Excerpt) -> None:
        start = max(self._covered, excerpt.unbroken)
        self._covered = excerpt.stop
        tuning = excerpt.setup.tuning
        key = tuning.frequency, tuning.rate
        if key not in self._bands and len(self._bands) == MAX_SCAN:
            self.lacks_bands = True
            return
        measured = measure(excerpt, self._sensor.view().health)
        if measured is None:
            return
        if key not in self._bands:
            self._bands[key] = Band(*key, spans_of(excerpt.setup, self._plan), [])
        self._bands[key].columns.append(Column(start, excerpt.stop, measured))
        self._columns += 1
        if self._columns > MOST_COLUMNS:
            self._turn = 2 * self._turn_of(excerpt.setup)
            self._thin()

    def _thin(self) -> None:
        """Keep every other column of each band. It also stands for the one that goes, unless a gap lies between."""
        for band in self._bands.values():
            kept = band.columns[::2]
            for place, dropped in enumerate(band.columns[1::2]):
                if dropped.start == kept[place].stop:
                    kept[place] = kept[place]._replace(stop=dropped.stop)
            band.columns[:] = kept
        self._columns = sum(len(band.columns) for band in self._bands.values())
