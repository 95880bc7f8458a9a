"""The simulated array as a source: `sim`, or `sim:key=value,...`."""

import dataclasses
import math
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from streamsense import units
from streamsense.blocks import Block, Blocks, Source, Transmission, Tuning
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.settings import OPTIONS, Settings, parse_value, suggest
from streamsense_sim.array import Scene, SimulatedArray
from streamsense_sim.receiver import Impairments
from streamsense_sim.waveforms import MIN_WIDTH


def _decibels(value: object, low: float) -> float:
    return units.number(str(value).lower().removesuffix("db"), low, 200)


def _level(value: object) -> float:
    try:
        return -math.inf if str(value).lower() in ("off", "-inf") else _decibels(value, -200)
    except ValueError as wanted:
        raise ValueError(f"{wanted} (dB), or off") from None


def _or_off(value: object, parse: Callable[[Any], Any], off: Any = None) -> Any:
    try:
        return off if str(value).lower() == "off" else parse(value)
    except ValueError as wanted:
        raise ValueError(f"{wanted}, or off") from None


def _antennas(value: object) -> tuple[int, ...]:
    try:
        return units.indices(str(value).replace("+", ","))
    except ValueError:
        raise ValueError("different antenna numbers, counted from 0 and joined by +, such as 1+3") from None


def _from_centre(value: object) -> float:
    text = str(value)
    try:
        return -units.hertz(text[1:]) if text.startswith("-") else units.hertz(text)
    except ValueError:
        raise ValueError("a distance from the centre frequency, such as 120k or -0.3MHz") from None


def _after(value: object) -> units.Span | None:
    return None if str(value).lower() in ("0", "0s", "off") else units.span(value, bare_seconds=True)


_share = partial(units.number, low=MIN_WIDTH, high=1)
_some_antennas = partial(_or_off, parse=_antennas, off=())

# Each key's parser and default.
KEYS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "antennas": (OPTIONS["antennas"].parse, "4"),
    "users": (partial(units.integer, low=1, high=64), "1"),
    "snr": (_level, "0"),
    "duty": (partial(units.number, low=0, high=1), "0.5"),
    "period": (partial(units.span, bare_seconds=True), "4s"),
    "after": (_after, "0"),
    "seed": (partial(units.integer, low=0, high=2**53 - 1), "0"),
    "spread": (partial(_decibels, low=0), "3"),
    "rate": (OPTIONS["rate"].parse, "1M"),
    "frequency": (OPTIONS["frequency"].parse, "433.92M"),
    "home": (partial(_or_off, parse=OPTIONS["frequency"].parse), "off"),
    "onebit": (units.boolean, "off"),
    "comparator_offset": (partial(units.number, low=-100, high=100), "0"),
    "start": (partial(units.integer, low=0, high=2**53 - 1), "0"),
    "signal": (partial(units.choice, options=("wideband", "tone", "narrowband")), "wideband"),
    "signal_at": (_from_centre, "0"),
    "signal_width": (_share, "0.1"),
    "fading": (partial(units.choice, options=("rayleigh", "equal")), "rayleigh"),
    "bandwidth": (_share, "1"),
    "offset": (partial(units.number, low=0, high=1000), "0"),
    "spur": (_level, "off"),
    "spur_at": (_from_centre, "0"),
    "own_spurs": (_level, "off"),
    "coupling": (_level, "off"),
    "weak": (_some_antennas, "off"),
    "stuck": (_some_antennas, "off"),
    "duplicate": (_some_antennas, "off"),
    "delay": (partial(units.integer, low=0, high=10**9), "0"),
    "clip": (partial(_or_off, parse=partial(units.number, low=0.001, high=10**6)), "off"),
    "sigma": (partial(_or_off, parse=partial(units.number, low=0.001, high=2**15)), "off"),
}
# Where a spur or a signal lies unless told, as a share of the rate: off the centre, and on no FFT bin.
_PLACES = {"spur_at": 0.1234, "signal_at": -0.2345}


def open_source(spec: str, settings: Settings) -> Source:
    array, tuning = simulate(spec, settings)
    wish, lock = tuning, threading.Lock()

    def tune(change: Tuning) -> None:
        nonlocal wish
        given = {name: value for name in ("frequency", "gain") if (value := getattr(change, name)) is not None}
        with lock:
            wish = dataclasses.replace(wish, **given)

    def blocks(size: int) -> Blocks:
        first, tuned, current = 0, array, tuning
        while True:
            gap = None
            if (wanted := wish) != current:
                gap, current, tuned = "retune", wanted, _retuned(array, tuning, wanted)
                first += round(settings.settle * (tuning.rate or 0))
            yield Block(tuned.samples(first, size), first, current, gap)
            first += size

    truth = partial(_truth, array.scene, tuning)
    return Source(spec, "sim", array.scene.antennas, array.dtype, tuning, blocks, endless=True, tune=tune, truth=truth)


def _truth(scene: Scene, tuning: Any, first: int, stop: int) -> Iterator[Transmission]:
    if scene.snr == -math.inf or not (on := round(scene.duty * scene.period)):
        return
    half = {"wideband": 1, "narrowband": scene.signal_width, "tone": 0}[scene.signal] / 2
    low, high = (tuning.frequency + (scene.signal_at + side) * tuning.rate for side in (-half, half))
    origin = scene.after - scene.start  # where the first period starts
    if on == scene.period:
        yield from [Transmission(origin, 2**62, low, high)] * (origin < stop)
        return
    earliest = origin + max(0, (first - origin - on) // scene.period + 1) * scene.period
    yield from (Transmission(start, start + on, low, high) for start in range(earliest, stop, scene.period))


def _retuned(array: SimulatedArray, old: Any, new: Any) -> SimulatedArray:
    """The same receiver, noise and transmitter under another Tuning. Only the transmitter's place in the band moves."""
    signal_at = array.scene.signal_at + (old.frequency - new.frequency) / new.rate
    return SimulatedArray(dataclasses.replace(array.scene, signal_at=signal_at))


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
    for key, default in _PLACES.items():
        values[key] = _share_of_rate(key, values[key], tuning.rate) if key in given else default
    if values["signal"] == "wideband":
        values["signal_at"] = 0
    if (home := values.pop("home")) is not None:
        values["signal_at"] += (home - tuning.frequency) / tuning.rate
    values["after"] = min(values["after"].snapshots(tuning.rate, "after"), 2**62) if values["after"] else 0
    _check_together(values, given)
    impairments = Impairments(**{field.name: values.pop(field.name) for field in dataclasses.fields(Impairments)})
    array = SimulatedArray(Scene(period=snapshots, impairments=impairments, **values))
    options.check_agreement(settings, spec, array.scene.antennas, array.dtype)
    return array, tuning


def _share_of_rate(key: str, hertz: float, rate: Any) -> float:
    if abs(hertz) > rate / 2:
        raise InputError(f"The simulator's {key} is outside the band. Keep it within {rate / 2:g} Hz of the centre.")
    return hertz / rate


def _check_together(values: dict[str, Any], given: dict[str, str]) -> None:
    """Refuse keys that contradict each other, or that would silently do nothing."""
    for key, low in {"weak": 0, "stuck": 0, "duplicate": 1}.items():
        if not all(low <= antenna < values["antennas"] for antenna in values[key]):
            raise InputError(
                f"The simulator's {key} cannot be {given[key][:80]!r}. "
                f"It must be antennas from {low} to {values['antennas'] - 1}."
            )
    needs = {
        "signal_at": (values["signal"] != "wideband", "signal=tone or signal=narrowband"),
        "signal_width": (values["signal"] == "narrowband", "signal=narrowband"),
        "spur_at": ("spur" in given, "a level, such as spur=0"),
    }
    for key, (met, cure) in needs.items():
        if key in given and not met:
            raise InputError(f"The simulator's {key} does nothing alone. Add {cure}.")
    if values["signal"] == "tone" and values["users"] > 1:
        raise InputError("The simulator's tone comes from one user. Leave out users, or use signal=narrowband.")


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
