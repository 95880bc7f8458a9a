"""A question to `streamsense.plan` or `plan_state`, read from the user's values and checked."""

import cmath
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from streamsense import hertz, units
from streamsense.errors import InputError
from streamsense.settings import MAX_ANTENNAS, MAX_WINDOW, MIN_ANTENNAS, MIN_WINDOW, OPTIONS, flag, parse_value
from streamsense.text import plain
from streamsense.theory.arrays import parse_antennas
from streamsense.theory.fading import Fading
from streamsense.theory.solving import MAX_SNR, MIN_SNR, Conditions
from streamsense.theory.thermal import noise_dbm

QUANTITIES = ("antennas", "window", "pfa", "pd", "snr")
_NUMBERS = {3: "three", 4: "four", 5: "five"}
_MAX_USERS = 16
_MIN_BANDWIDTH = 0.1  # below it `measured` does not hold its false-alarm rate
_LEVEL_DECIMALS = 9  # so that a level comes back as it was given


class Scale(NamedTuple):
    """This turns an SNR into a level, if the noise figure is known.

    noise:    the receiver's noise in dBm, or None without a noise figure.
    by_level: the user gave a level, so advice should name levels too.
    """

    noise_figure: float | None = None
    noise: float | None = None
    by_level: bool = False

    def level(self, snr: float) -> float | None:
        """Give the dBm at an antenna of a signal of `snr` dB, or None without a noise figure."""
        return None if self.noise is None else round(snr + self.noise, _LEVEL_DECIMALS)


class Given(NamedTuple):
    """The arguments that were given, parsed and checked against each other.

    values: by name. The window is in snapshots, a level has become `snr`, and fixed gains give `antennas`.
    """

    values: dict[str, Any]
    conditions: Conditions
    scale: Scale


class Question(NamedTuple):
    """Four quantities are known, and the fifth is wanted.

    wanted: the name of the one of QUANTITIES that was left out.
    known:  the other four, by name. The window is in snapshots, and the SNR in dB.
    rate:   snapshots per second, or None if it was not given.
    """

    conditions: Conditions
    wanted: str
    known: dict[str, Any]
    rate: float | None
    scale: Scale


def read_question(**arguments: Any) -> Question:
    """Read the arguments of `plan`, where None means left out. Raises InputError if they are not one question."""
    values, conditions, scale = read_given(**arguments)
    known = {name: values[name] for name in QUANTITIES if name in values}
    wanted = left_out(known, QUANTITIES)
    if "pd" in known and "pfa" in known and known["pd"] <= known["pfa"]:
        raise InputError("Noise alone is called occupied as often as that. Give a --pd above the --pfa.")
    return Question(conditions, wanted, known, values.get("rate"), scale)


def read_given(**arguments: Any) -> Given:
    """Read a plan's arguments, where None means left out. Raises InputError if they are wrong or at odds."""
    values = {}
    for name, value in arguments.items():
        if value is not None:
            values[name] = parse_value(flag(name), _PARSERS[name], value)
    conditions = _conditions(values)
    hertz.check("--rate", values.get("rate"))
    scale = _scale(values)

    if scale.noise is not None and scale.by_level:
        values["snr"] = _snr_of(values.pop("level"), scale.noise)
    if conditions.fading.fixed_gains:
        values["antennas"] = len(conditions.fading.fixed_gains)
    if "window" in values:
        values["window"] = _snapshots(values["window"], values.get("rate"))
    return Given(values, conditions, scale)


def left_out(known: dict[str, Any], quantities: tuple[str, ...]) -> str:
    """Name the one of four or five quantities that is not known. Raises InputError unless there is exactly one."""
    missing = [name for name in quantities if name not in known]
    if len(missing) == 1:
        return missing[0]
    fault = f"{_flags(missing)} are missing" if missing else f"All {_NUMBERS[len(quantities)]} are given"
    raise InputError(
        f"{fault}. Give {_NUMBERS[len(quantities) - 1]} of {_flags(quantities)}, and leave out the one that you want. "
        "--level counts as --snr."
    )


def as_option(name: str, value: float, scale: Scale) -> str:
    """Write a quantity as the user would give it. A level is rounded up, so that it still meets its goal."""
    level = scale.level(value)
    if name == "snr" and scale.by_level and level is not None:
        return f"--level {math.ceil(100 * level) / 100:g}"
    unit = "s" if name == "within" else ""
    return f"{flag(name)} {value:.10g}{unit}"


def listed(words: Iterable[str], conjunction: str) -> str:
    """Join one word or more as a sentence does, such as "a, b or c"."""
    *most, final = words
    if not most:
        return final
    return f"{', '.join(most)} {conjunction} {final}"


def _conditions(given: dict[str, Any]) -> Conditions:
    """Take the conditions from the parsed arguments, and refuse those that contradict each other."""
    fading = Fading(given.get("channel", "random"), given.get("users", 1))
    conditions = Conditions(fading, given.get("noise", "measured"), given.get("noise_bandwidth", 1.0))
    if conditions.noise == "white" and conditions.bandwidth < 1:
        raise InputError(
            "--noise white gives far too many false alarms when the noise fills only part of the band. "
            "Use --noise measured, or leave --noise-bandwidth out."
        )
    if fading.fixed_gains:
        antennas = len(fading.fixed_gains)
        if fading.users > 1:
            raise InputError("The gains in --channel are one user's. Leave --users out, or use --channel random.")
        if given.get("antennas", antennas) != antennas:
            raise InputError(f"--channel has gains for {antennas} antennas. Leave --antennas out.")
    return conditions


def _scale(values: dict[str, Any]) -> Scale:
    """Work out the receiver's noise in dBm. Raises InputError if a level or a noise figure lacks what that needs."""
    by_level = "level" in values
    if by_level and "snr" in values:
        raise InputError("--level and --snr both say how strong the signal is. Give one of them.")
    if not by_level and "noise_figure" not in values:
        return Scale()
    examples = {"noise_figure": "--noise-figure 6", "rate": "--rate 6M"}
    missing = [example for name, example in examples.items() if name not in values]
    if missing:
        raise InputError(
            "A level in dBm is measured against the receiver's noise, which follows from its noise figure and from "
            f"the rate, as the bandwidth. Add what is missing, such as {' '.join(missing)}."
        )
    return Scale(values["noise_figure"], noise_dbm(values["rate"], values["noise_figure"]), by_level)


def _snr_of(level: float, noise: float) -> float:
    """Give the SNR in dB of a level over a noise, both in dBm. Raises InputError if that is outside a plan's range."""
    if not MIN_SNR <= level - noise <= MAX_SNR:
        raise InputError(
            f"--level {level:g} dBm is too far from the receiver's noise of {noise:.1f} dBm. "
            f"Give {math.ceil(noise + MIN_SNR)} to {math.floor(noise + MAX_SNR)}, with its sign."
        )
    return level - noise


def _flags(names: Iterable[str]) -> str:
    return listed(map(flag, names), "and")


def _snapshots(window: units.Span, rate: float | None) -> int:
    """Turn a window, which may be a time, into a count of snapshots within the product's limits."""
    if window.in_seconds and rate is None:
        raise InputError(f"--window {window} is a time. Give --rate too, or a count such as --window 1024.")
    snapshots = window.snapshots(rate, "--window")
    if not MIN_WINDOW <= snapshots <= MAX_WINDOW:
        raise InputError(f"--window cannot be {snapshots} snapshots. Give {MIN_WINDOW} to {MAX_WINDOW}.")
    return snapshots


def _parse_snr(value: Any) -> float:
    """Read a number of dB, with or without its unit."""
    text = plain(value).strip().lower().removesuffix("db")
    return units.number(text, MIN_SNR, MAX_SNR)


def _parse_level(value: Any) -> float:
    """Read a number of dBm, with or without its unit."""
    try:
        return units.number(plain(value).strip().lower().removesuffix("dbm"))
    except ValueError:
        raise ValueError("a power in dBm, such as -114 or -114.5dBm") from None


def _parse_channel(value: Any) -> str | tuple[complex, ...]:
    """Read "random", "equal", or complex gains, given as numbers or as text. A ValueError says what is wanted."""
    parts = value
    if isinstance(value, str):
        text = plain(value).lower()
        if text.strip() in ("random", "equal"):
            return text.strip()
        parts = text.replace(" ", "").replace("i", "j").split(",")

    wanted = f"random, equal, or {MIN_ANTENNAS} to {MAX_ANTENNAS} complex gains that are not all 0, such as 1,0.5-0.2j"
    try:
        gains = tuple(map(complex, parts))
    except (TypeError, ValueError):
        raise ValueError(wanted) from None
    right_count = MIN_ANTENNAS <= len(gains) <= MAX_ANTENNAS
    finite = all(map(cmath.isfinite, gains))
    if not (right_count and finite and any(gains)):
        raise ValueError(wanted)
    return gains


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "antennas": parse_antennas,
    "window": OPTIONS["window"].parse,
    "pfa": OPTIONS["pfa"].parse,
    "pd": units.probability,
    "snr": _parse_snr,
    "level": _parse_level,
    "noise_figure": OPTIONS["noise_figure"].parse,
    "within": units.seconds,
    "false_alarm_interval": OPTIONS["false_alarm_interval"].parse,
    "hold": OPTIONS["hold"].parse,
    "rate": OPTIONS["rate"].parse,
    "noise": OPTIONS["noise"].parse,
    "noise_bandwidth": partial(units.number, low=_MIN_BANDWIDTH, high=1),
    "channel": _parse_channel,
    "users": partial(units.integer, low=1, high=_MAX_USERS),
}
