"""The simulated array as a source: `sim`, or `sim:key=value,...`."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from streamsense import units
from streamsense.blocks import Block, Source, Tuning
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.settings import OPTIONS, Settings, parse_value, suggest
from streamsense_sim.array import Scene, SimulatedArray


def _decibels(value: object, low: float) -> float:
    return units.number(str(value).lower().removesuffix("db"), low, 200)


def _snr(value: object) -> float:
    try:
        return -math.inf if str(value).lower() in ("off", "-inf") else _decibels(value, -200)
    except ValueError as wanted:
        raise ValueError(f"{wanted} (dB), or off") from None


# Each key's parser and default.
KEYS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "antennas": (OPTIONS["antennas"].parse, "4"),
    "users": (partial(units.integer, low=1, high=64), "1"),
    "snr": (_snr, "0"),
    "duty": (partial(units.number, low=0, high=1), "0.5"),
    "period": (partial(units.span, bare_seconds=True), "4s"),
    "seed": (partial(units.integer, low=0, high=2**53 - 1), "0"),
    "spread": (partial(_decibels, low=0), "3"),
    "rate": (OPTIONS["rate"].parse, "1M"),
    "frequency": (OPTIONS["frequency"].parse, "433.92M"),
    "onebit": (units.boolean, "off"),
    "comparator_offset": (partial(units.number, low=-100, high=100), "0"),
}


def open_source(spec: str, settings: Settings) -> Source:
    array, tuning = simulate(spec, settings)

    def blocks(size: int) -> Iterator[Block]:
        for first in itertools.count(0, size):
            yield Block(array.samples(first, size), first, tuning)

    return Source(spec, "sim", array.scene.antennas, array.dtype, tuning, blocks, endless=True)


def simulate(spec: str, settings: Settings) -> tuple[SimulatedArray, Tuning]:
    """The array behind `open_source`, which knows the ground truth."""
    given = _given(spec)
    if settings.antennas is not None:
        given.setdefault("antennas", str(settings.antennas))
    values = {
        key: parse_value(f"The simulator's {key}", parse, given.get(key, default))
        for key, (parse, default) in KEYS.items()
    }
    tuning = options.tuning(settings, values.pop("rate"), values.pop("frequency"))
    period = values.pop("period")
    if not 1 <= (snapshots := period.snapshots(tuning.rate, "period")) < 2**62:
        raise InputError(f"The simulator's period cannot be {period} at this rate. It must be 1 to 2^62 snapshots.")
    array = SimulatedArray(Scene(period=snapshots, **values))
    options.check_agreement(settings, spec, array.scene.antennas, array.dtype)
    return array, tuning


def _given(spec: str) -> dict[str, str]:
    """The text of each key in `spec`. A switch alone is on."""
    given: dict[str, str] = {}
    for item in filter(str.strip, spec.partition(":")[2].split(",")):
        word, equals, value = item.partition("=")
        key = word.strip().lower().replace("-", "_")
        if key not in KEYS:
            raise InputError(f"The simulator has no key {word.strip()[:80]!r}. {suggest(key, KEYS)}")
        if key in given:
            raise InputError(f"The simulator's {key} is given twice. Give it once.")
        given[key] = "on" if not equals and KEYS[key][0] is units.boolean else value.strip()
    return given
