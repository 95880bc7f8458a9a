"""The FCC's five radar test waveforms for DFS (order 06-96). They are a yardstick, and no claim of compliance."""

import functools
from typing import NamedTuple

import numpy as np

from streamsense_sim import waveforms
from streamsense_sim.waveforms import Stream

MICROSECOND = 1e-6


class RadarType(NamedTuple):
    """The least and the most of each thing that a radar draws for a burst. Times are in microseconds."""

    width: tuple[float, float]
    interval: tuple[float, float]  # from the start of one pulse to that of the next
    pulses: tuple[int, int]


TYPES = {
    1: RadarType(width=(1, 1), interval=(1428, 1428), pulses=(18, 18)),
    2: RadarType(width=(1, 5), interval=(150, 230), pulses=(23, 29)),
    3: RadarType(width=(6, 10), interval=(200, 500), pulses=(16, 18)),
    4: RadarType(width=(11, 20), interval=(200, 500), pulses=(12, 16)),
    5: RadarType(width=(50, 100), interval=(1000, 2000), pulses=(1, 3)),
}

# A trial of types 1 to 4 is one burst of a plain carrier. One of this type is many bursts, and its pulses are chirped.
LONG_PULSE = 5
_LONG_TRIAL = 12  # seconds
_LONG_BURSTS = (8, 20)
_CHIRP = (5e6, 20e6)  # hertz


def trial_seconds(kind: int) -> float:
    """Give the time within which every trial of that type ends."""
    if kind == LONG_PULSE:
        return _LONG_TRIAL
    return _burst_seconds(TYPES[kind])


def chirp_hertz(seed: int) -> float:
    """Draw the width of the sweep in every long pulse."""
    return waveforms.random(seed, Stream.CHIRP).uniform(*_CHIRP)


@functools.lru_cache(maxsize=4)
def pulses(kind: int, rate: float, seed: int, trial: int) -> tuple[range, ...]:
    """Draw the pulses of one trial, in order, as snapshots from its start."""
    rng = waveforms.random(seed, Stream.RADAR, trial)
    radar = TYPES[kind]
    if kind != LONG_PULSE:
        return _burst(radar, rate, rng, start=0)

    # The trial is cut into equal parts, and one burst lies anywhere in each.
    bursts = int(rng.integers(*_LONG_BURSTS, endpoint=True))
    part = _LONG_TRIAL / bursts
    drawn: tuple[range, ...] = ()
    for burst in range(bursts):
        start = burst * part + rng.uniform(0, part - _burst_seconds(radar))
        drawn += _burst(radar, rate, rng, start)
    return drawn


def _burst_seconds(radar: RadarType) -> float:
    return max(radar.pulses) * max(radar.interval) * MICROSECOND


def _burst(radar: RadarType, rate: float, rng: np.random.Generator, start: float) -> tuple[range, ...]:
    """Draw evenly spaced pulses of one width, from `start` seconds on."""
    width = round(rng.uniform(*radar.width) * MICROSECOND * rate)
    interval = rng.uniform(*radar.interval) * MICROSECOND
    count = rng.integers(*radar.pulses, endpoint=True)
    firsts = (round((start + pulse * interval) * rate) for pulse in range(count))
    return tuple(range(first, first + width) for first in firsts)
