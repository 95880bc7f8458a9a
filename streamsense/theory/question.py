"""A question to `streamsense.plan`, read from the user's values and checked."""

import cmath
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

QUANTITIES = ("antennas", "window", "pfa", "pd", "snr")
_MAX_USERS = 16
_MIN_BANDWIDTH = 0.1  # below it `measured` does not hold its false-alarm rate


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


def read_question(**arguments: Any) -> Question:
    """Read the arguments of `plan`, where None means left out. Raises InputError if they are not one question."""
    given = {}
    for name, value in arguments.items():
        if value is not None:
            given[name] = parse_value(flag(name), _PARSERS[name], value)
    conditions = _conditions(given)
    rate = given.get("rate")
    hertz.check("--rate", rate)

    known = {name: given[name] for name in QUANTITIES if name in given}
    if conditions.fading.fixed_gains:
        known["antennas"] = len(conditions.fading.fixed_gains)
    wanted = _left_out(known)
    if "window" in known:
        known["window"] = _snapshots(known["window"], rate)
    if "pd" in known and "pfa" in known and known["pd"] <= known["pfa"]:
        raise InputError("Noise alone is called occupied as often as that. Give a --pd above the --pfa.")
    return Question(conditions, wanted, known, rate)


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


def _left_out(known: dict[str, Any]) -> str:
    """Name the one quantity that is not known. Raises InputError unless there is exactly one."""
    missing = [name for name in QUANTITIES if name not in known]
    if len(missing) == 1:
        return missing[0]
    fault = f"{_flags(missing)} are missing" if missing else "All five are given"
    raise InputError(f"{fault}. Give four of {_flags(QUANTITIES)}, and leave out the one that you want.")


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
    "rate": OPTIONS["rate"].parse,
    "noise": OPTIONS["noise"].parse,
    "noise_bandwidth": partial(units.number, low=_MIN_BANDWIDTH, high=1),
    "channel": _parse_channel,
    "users": partial(units.integer, low=1, high=_MAX_USERS),
}
