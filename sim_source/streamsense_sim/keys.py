"""The simulator's keys: from the text `sim:key=value,...` to a scene.

A key is a line of KEYS, and a field of the same name in `scene.Air` or `scene.Impairments`.
"""

import dataclasses
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from streamsense import units
from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.settings import OPTIONS, Settings, parse_value, suggest
from streamsense.text import plain
from streamsense_sim import radar
from streamsense_sim.propagation import MAX_MULTIPATH
from streamsense_sim.scene import Air, Impairments, Scene
from streamsense_sim.schedule import FOREVER
from streamsense_sim.waveforms import MIN_WIDTH

_MAX_DECIBELS = 200
_MAX_EXACT = 2**53 - 1  # the largest whole number that a float tells from its neighbours
_MAX_DELAY = 10**9  # snapshots
_MAX_GAIN = 100  # dB; three such gains on the strongest signal still fit a float32
_MAX_QUOTED = 80  # characters of the user's text in an error

# Where a spur or a signal lies unless told, as a share of the rate: off the centre, and on no FFT bin.
_DEFAULT_PLACES = {"spur_at": 0.1234, "signal_at": -0.2345}
# The keys that list antennas, and the lowest that each may name. Antenna 0 is the one that a duplicate copies.
_LOWEST_ANTENNA = {"weak": 0, "stuck": 0, "duplicate": 1, "heard_by": 0}
# The keys that do nothing without another, and what to add.
_NEEDS = {
    "spur_at": ("spur", "a level, such as spur=0"),
    "hump_at": ("hump", "a height, such as hump=10"),
    "hump_width": ("hump", "a height, such as hump=10"),
    "step_at": ("step", "a change of level, such as step=-6"),
    "step_for": ("step", "a change of level, such as step=-6"),
    "drift_period": ("drift", "a swing of level, such as drift=1.5"),
}
# The keys that decide what others would, which then cannot be given too.
_DECIDES = {"radar": ("signal", "users", "duty", "length", "separate"), "length": ("duty",), "separate": ("users",)}


class Key(NamedTuple):
    """How to read one key.

    parse:   gives the value of a text, or raises a ValueError that says what was wanted.
    default: the text that stands in if the key is not given.
    """

    parse: Callable[[Any], Any]
    default: str


def _decibels(value: object, low: float, high: float = _MAX_DECIBELS) -> float:
    return units.number(str(value).lower().removesuffix("db"), low, high)


def _level(value: object) -> float:
    """Parse a level in dB, where `off` is minus infinity."""
    if str(value).lower() in ("off", "-inf"):
        return -math.inf
    try:
        return _decibels(value, -_MAX_DECIBELS)
    except ValueError as wanted:
        raise ValueError(f"{wanted} (dB), or off") from None


def _or_off(parse: Callable[[Any], Any], off: Any = None) -> Callable[[Any], Any]:
    """Make a parser that gives `off` for the word off, and otherwise what `parse` gives."""

    def parse_or_off(value: object) -> Any:
        if str(value).lower() == "off":
            return off
        try:
            return parse(value)
        except ValueError as wanted:
            raise ValueError(f"{wanted}, or off") from None

    return parse_or_off


def _antennas(value: object) -> tuple[int, ...]:
    """Parse antenna numbers. They are joined by +, since commas part the keys."""
    try:
        return units.indices(str(value).replace("+", ","))
    except ValueError:
        raise ValueError("different antenna numbers, counted from 0 and joined by +, such as 1+3") from None


def _delays(value: object) -> tuple[float, ...]:
    """Parse one delay in snapshots, or several joined by +. A + that is a number's own sign joins nothing."""
    parts = re.split(r"(?<=[\d. ])\+", str(value))
    try:
        return tuple(units.number(part, low=0, high=_MAX_DELAY) for part in parts)
    except ValueError:
        raise ValueError(
            f"0 to {_MAX_DELAY} snapshots for the last antenna, or for each antenna joined by +, such as 0+12.5"
        ) from None


def _from_centre(value: object) -> float:
    """Parse a frequency in hertz that may be negative."""
    text = str(value)
    try:
        if text.startswith("-"):
            return -units.hertz(text.removeprefix("-"))
        return units.hertz(text)
    except ValueError:
        raise ValueError("a distance from the centre frequency, such as 120k or -0.3MHz") from None


def _wait(value: object) -> units.Span | None:
    """Parse a time to wait, where no time at all is None."""
    if str(value).lower() in ("0", "0s", "off"):
        return None
    return units.span(value, bare_seconds=True)


_share_of_band = partial(units.number, low=MIN_WIDTH, high=1)
_some_antennas = _or_off(_antennas, off=())
_time = partial(units.span, bare_seconds=True)
_gain = partial(_decibels, low=-_MAX_GAIN, high=_MAX_GAIN)

KEYS = {
    "antennas": Key(OPTIONS["antennas"].parse, "4"),
    "users": Key(partial(units.integer, low=1, high=64), "1"),
    "snr": Key(_level, "0"),
    "duty": Key(partial(units.number, low=0, high=1), "0.5"),
    "period": Key(_time, "4s"),
    "length": Key(_or_off(_time), "off"),
    "count": Key(_or_off(partial(units.integer, low=1, high=_MAX_EXACT)), "off"),
    "radar": Key(_or_off(partial(units.integer, low=min(radar.TYPES), high=max(radar.TYPES))), "off"),
    "after": Key(_wait, "0"),
    "seed": Key(partial(units.integer, low=0, high=_MAX_EXACT), "0"),
    "spread": Key(partial(_decibels, low=0), "3"),
    "rate": Key(OPTIONS["rate"].parse, "1M"),
    "frequency": Key(OPTIONS["frequency"].parse, "433.92M"),
    "home": Key(_or_off(OPTIONS["frequency"].parse), "off"),
    "onebit": Key(units.boolean, "off"),
    "comparator_offset": Key(partial(units.number, low=-100, high=100), "0"),
    "start": Key(partial(units.integer, low=0, high=_MAX_EXACT), "0"),
    "signal": Key(partial(units.choice, options=("wideband", "tone", "narrowband")), "wideband"),
    "signal_at": Key(_from_centre, "0"),
    "signal_width": Key(_share_of_band, "0.1"),
    "fading": Key(partial(units.choice, options=("rayleigh", "equal")), "rayleigh"),
    "doppler": Key(_or_off(units.hertz, off=0), "off"),
    "multipath": Key(_or_off(partial(units.number, low=0, high=MAX_MULTIPATH), off=0), "off"),
    "heard_by": Key(_some_antennas, "off"),
    "separate": Key(units.boolean, "off"),
    "bandwidth": Key(_share_of_band, "1"),
    "offset": Key(partial(units.number, low=0, high=1000), "0"),
    "spur": Key(_level, "off"),
    "spur_at": Key(_from_centre, "0"),
    "own_spurs": Key(_level, "off"),
    "coupling": Key(_level, "off"),
    "weak": Key(_some_antennas, "off"),
    "stuck": Key(_some_antennas, "off"),
    "duplicate": Key(_some_antennas, "off"),
    "delay": Key(_delays, "0"),
    "frequency_offset": Key(_from_centre, "0"),
    "flicker": Key(_or_off(units.hertz, off=0), "off"),
    "hump": Key(_level, "off"),
    "hump_at": Key(_from_centre, "0"),
    "hump_width": Key(_share_of_band, "0.01"),
    "loud": Key(_gain, "0"),
    "step": Key(_gain, "0"),
    "step_at": Key(_wait, "0"),
    "step_for": Key(_or_off(_time), "off"),
    "drift": Key(partial(_decibels, low=0, high=_MAX_GAIN), "0"),
    "drift_period": Key(_time, "60s"),
    "clip": Key(_or_off(partial(units.number, low=0.001, high=10**6)), "off"),
    "sigma": Key(_or_off(partial(units.number, low=0.001, high=2**15)), "off"),
}


def read_scene(spec: str, settings: Settings) -> tuple[Scene, Tuning]:
    """Give the scene that `spec` describes, and the receiver's first tuning. A bad key raises InputError."""
    given = _given(spec)
    if settings.antennas is not None:
        given.setdefault("antennas", str(settings.antennas))
    values = {
        name: parse_value(f"The simulator's {name}", key.parse, given.get(name, key.default))
        for name, key in KEYS.items()
    }
    tuning = options.tuning(settings, values["rate"], values["frequency"])
    rate = tuning.rate
    assert rate is not None  # its key has a default

    _check_overruled(values, given)
    if values["radar"]:
        values |= _radar(values, given, rate)
    if values["separate"]:
        values["users"] = values["antennas"]
    values |= _times(values, rate)
    values |= _places(values, given, tuning)
    for name in "doppler", "flicker", "frequency_offset", "hump_at":
        values[name] = _share_of_rate(name, values[name], rate)
    values["delay"] = _delay_of_each(values["delay"], values["antennas"])
    _check_antennas(values, given)
    _check_together(values, given)

    scene = Scene(
        antennas=values["antennas"],
        rate=rate,
        seed=values["seed"],
        start=values["start"],
        air=Air(**_fields_of(Air, values)),
        impairments=Impairments(**_fields_of(Impairments, values)),
    )
    return scene, tuning


def _given(spec: str) -> dict[str, str]:
    """Give the text of each key in `spec`. A switch that stands alone is on."""
    _, _, items = plain(spec).partition(":")
    given: dict[str, str] = {}
    for item in items.split(","):
        if not item.strip():
            continue
        word, equals, value = item.partition("=")
        word = word.strip()
        name = word.lower().replace("-", "_")
        if name not in KEYS:
            raise InputError(f"The simulator has no key {word[:_MAX_QUOTED]!r}. {suggest(name, KEYS)}")
        if name in given:
            raise InputError(f"The simulator's {name} is given twice. Give it once.")
        if not equals and KEYS[name].parse is units.boolean:
            given[name] = "on"
        else:
            given[name] = value.strip()
    return given


def _fields_of(part: type[Air | Impairments], values: dict[str, Any]) -> dict[str, Any]:
    return {field.name: values[field.name] for field in dataclasses.fields(part)}


def _radar(values: dict[str, Any], given: dict[str, str], rate: float) -> dict[str, Any]:
    """Give the signal and the period of a radar, or raise InputError if its pulses do not fit."""
    kind = values["radar"]
    least_rate = 1 / radar.MICROSECOND / min(radar.TYPES[kind].width)
    if rate < least_rate:
        raise InputError(
            f"The pulses of the simulator's radar={kind} can be shorter than a snapshot at this rate. "
            f"Give a rate of {math.ceil(least_rate)} or more."
        )
    period = values["period"]
    trial = units.Span(radar.trial_seconds(kind), in_seconds=True)
    if period.snapshots(rate, "period") < trial.snapshots(rate, "radar"):
        if "period" in given:
            raise InputError(f"The simulator's period is too short for radar={kind}. Give {trial} or more.")
        period = trial
    return {"signal": "tone", "period": period}


def _times(values: dict[str, Any], rate: float) -> dict[str, int]:
    """Give every key that is a time, in snapshots."""
    period = _length_in_snapshots("period", values["period"], rate)
    times = {
        "period": period,
        "length": round(values["duty"] * period),
        "after": _wait_in_snapshots("after", values["after"], rate),
        "step_at": _wait_in_snapshots("step_at", values["step_at"], rate),
        "step_for": FOREVER,
    }
    for name in "length", "step_for", "drift_period":
        if values[name] is not None:
            times[name] = _length_in_snapshots(name, values[name], rate)
    if times["length"] > period:
        raise InputError(
            f"The simulator's length is more than its period. Give a period of {values['length']} or more."
        )
    return times


def _length_in_snapshots(name: str, length: units.Span, rate: float) -> int:
    snapshots = length.snapshots(rate, name)
    if not 1 <= snapshots < FOREVER:
        raise InputError(f"The simulator's {name} cannot be {length} at this rate. It must be 1 to 2^62 snapshots.")
    return snapshots


def _wait_in_snapshots(name: str, wait: units.Span | None, rate: float) -> int:
    if wait is None:
        return 0
    return min(wait.snapshots(rate, name), FOREVER)


def _delay_of_each(delays: tuple[float, ...], antennas: int) -> tuple[float, ...]:
    """Give every antenna's delay. A single one is the last antenna's."""
    if len(delays) == 1:
        return (0,) * (antennas - 1) + delays
    if len(delays) != antennas:
        raise InputError(
            f"The simulator's delay has {len(delays)} numbers. Give one for each of the {antennas} antennas, "
            "or a single one for the last."
        )
    return delays


def _places(values: dict[str, Any], given: dict[str, str], tuning: Tuning) -> dict[str, float]:
    """Give `spur_at` and `signal_at` as shares of the rate, from the frequency that the receiver is tuned to."""
    assert tuning.rate is not None  # its key has a default
    places = dict(_DEFAULT_PLACES)
    if values["radar"] == radar.LONG_PULSE:
        places["signal_at"] = 0  # so that as much of the sweep as can be is in the band
    for name in places:
        if name in given:
            places[name] = _share_of_rate(name, values[name], tuning.rate)
    if values["signal"] == "wideband":
        places["signal_at"] = 0
    if values["home"] is not None:
        places["signal_at"] += (values["home"] - tuning.frequency) / tuning.rate
    return places


def _share_of_rate(name: str, hertz: float, rate: float) -> float:
    if abs(hertz) > rate / 2:
        raise InputError(f"The simulator's {name} is outside the band. Keep it within {rate / 2:g} Hz of the centre.")
    return hertz / rate


def _check_antennas(values: dict[str, Any], given: dict[str, str]) -> None:
    """Refuse a key that names an antenna which it cannot apply to."""
    highest = values["antennas"] - 1
    for name, lowest in _LOWEST_ANTENNA.items():
        if not all(lowest <= antenna <= highest for antenna in values[name]):
            raise InputError(
                f"The simulator's {name} cannot be {given[name][:_MAX_QUOTED]!r}. "
                f"It must be antennas from {lowest} to {highest}."
            )


def _check_overruled(values: dict[str, Any], given: dict[str, str]) -> None:
    """Refuse a key that another one decides."""
    for name, decided in _DECIDES.items():
        for other in decided:
            if values[name] and other in given:
                raise InputError(f"The simulator's {name} and {other} do not go together. Leave out one of them.")


def _check_together(values: dict[str, Any], given: dict[str, str]) -> None:
    """Refuse keys that contradict each other, or that would silently do nothing."""
    signal = values["signal"]
    if "signal_at" in given and signal == "wideband":
        raise _does_nothing("signal_at", add="signal=tone or signal=narrowband")
    if "signal_width" in given and signal != "narrowband":
        raise _does_nothing("signal_width", add="signal=narrowband")
    for name, (needed, example) in _NEEDS.items():
        if name in given and needed not in given:
            raise _does_nothing(name, add=example)
    if signal == "tone" and values["separate"]:
        raise InputError("The simulator's tone is the same from every user. Use signal=narrowband with separate.")
    if signal == "tone" and values["users"] > 1:
        raise InputError("The simulator's tone comes from one user. Leave out users, or use signal=narrowband.")


def _does_nothing(name: str, add: str) -> InputError:
    return InputError(f"The simulator's {name} does nothing alone. Add {add}.")
