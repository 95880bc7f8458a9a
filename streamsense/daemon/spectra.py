"""Makes the daemon's `spectrum/` messages, for as long as somebody subscribes to them."""

import functools
import math
import time
from collections import deque

import numpy as np

from streamsense.pipeline.setup import Setup
from streamsense.pipeline.spectra.excerpts import AVERAGES, Excerpt, Excerpts
from streamsense.pipeline.spectra.welch import Measured, coherence_limit, measure
from streamsense.sensor.sensor import Sensor
from streamsense.sensor.spans import spans_of
from streamsense.settings import Settings
from streamsense.stream.messages import Spectrum

_PERIOD = 0.25  # seconds from one spectrum to the next, on average
_MANY_ANTENNAS = 16  # with more, the period is doubled to bound the cost


class Spectra:
    """The reading thread only copies excerpts, and never waits. The daemon's main thread measures them in `take`.

    Where a source's pace is not known, excerpts may come faster than the period. Those too many are passed over.
    """

    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        self._sensor = sensor
        self._settings = settings
        self._speed = 1.0 if sensor.messages.origin == "live" else settings.speed
        self._newest: deque[Excerpt] = deque(maxlen=1)
        self._is_watching = False
        self._resting_until = -math.inf  # on the monotonic clock
        self._seq = 0
        self._spans_of = functools.lru_cache(maxsize=1)(functools.partial(spans_of, plan=settings.channel_plan))

    def take(self, wanted: bool) -> Spectrum | None:
        """Give the message of the newest excerpt, if there is a new one. While none is `wanted`, none is copied."""
        self._watch(wanted and time.monotonic() >= self._resting_until)
        if not (self._is_watching and self._newest):
            return None
        excerpt = self._newest.pop()
        if not (excerpt.setup.tuning.rate and math.isfinite(self._speed)):
            self._resting_until = time.monotonic() + _period(excerpt.setup)
        measured = measure(excerpt, self._sensor.view().health)
        return None if measured is None else self._message(excerpt, measured)

    def _watch(self, watching: bool) -> None:
        if watching != self._is_watching:
            self._is_watching = watching
            self._newest = deque(maxlen=1)  # a new one, since the reading thread may still add to the old
            self._sensor.watch(Excerpts(self._turn_of, self._newest.append).add if watching else None)

    def _turn_of(self, setup: Setup) -> float:
        """Give the snapshots that pass in a period, or in a period of signal if the source is not paced."""
        speed = self._speed if math.isfinite(self._speed) else 1.0
        return _period(setup) * setup.nominal_rate * speed

    def _message(self, excerpt: Excerpt, measured: Measured) -> Spectrum:
        setup = excerpt.setup
        rate = setup.tuning.rate
        spans = self._spans_of(setup)
        period = _period(setup) * max(1, AVERAGES * excerpt.bins / self._turn_of(setup))
        message = Spectrum(
            *self._sensor.messages.header,
            seq=self._seq,
            sent=time.time(),
            period=round(period, 3),
            sample=excerpt.first,
            time=(excerpt.epoch or 0) + excerpt.first / rate if rate else None,
            gap=excerpt.gap,
            frequency=setup.tuning.frequency,
            rate=rate,
            scanning=len(self._settings.scan) > 1,
            antennas=list(measured.antennas),
            averages=AVERAGES,
            one_bit=measured.one_bit,
            level=(10 * np.log10(measured.power)).round(1).tolist(),
            coherence=None,
            coherence_limit=None,
            channels=spans.channels,
            ranges=spans.ranges,
        )
        if measured.coherence is not None:
            message.coherence = measured.coherence.astype(float).round(3).tolist()
            message.coherence_limit = round(coherence_limit(len(measured.antennas)), 4)
        self._seq += 1
        return message


def _period(setup: Setup) -> float:
    return 2 * _PERIOD if setup.antennas > _MANY_ANTENNAS else _PERIOD
