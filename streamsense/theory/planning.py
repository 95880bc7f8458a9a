"""`streamsense.plan`: checks a question, and answers it or says what would meet it."""

import cmath
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from streamsense import units
from streamsense.errors import InputError
from streamsense.settings import MAX_ANTENNAS, MAX_WINDOW, MIN_ANTENNAS, MIN_WINDOW, OPTIONS, flag, parse_value
from streamsense.theory.fading import Fading
from streamsense.theory.solving import MAX_SNR, MIN_SNR, Conditions, signal_at, solve

QUANTITIES = ("antennas", "window", "pfa", "pd", "snr")
_MAX_USERS = 16
_MIN_BANDWIDTH = 0.1  # below it `measured` does not hold its false-alarm rate


@dataclass(frozen=True)
class Plan:
    """Settings, and what they detect.

    window: snapshots; `time` is the same in seconds, or None without a rate.
    pd:     what these settings reach, which may be above the goal.
    snr:    dB at an antenna, averaged over antennas.
    solved: which of the first five was left out.
    law:    the law of the statistic that gave the answer, in words.
    """

    antennas: int
    window: int
    pfa: float
    pd: float
    snr: float
    time: float | None
    solved: str
    noise: str
    noise_bandwidth: float
    channel: str | tuple[complex, ...]
    users: int
    law: str


def conditions_of(answer: Plan) -> Conditions:
    return Conditions(Fading(answer.channel, answer.users), answer.noise, answer.noise_bandwidth)


def _channel(value: Any) -> str | tuple[complex, ...]:
    if isinstance(value, str) and (word := value.strip().lower()) in ("random", "equal"):
        return word
    wanted = f"random, equal, or {MIN_ANTENNAS} to {MAX_ANTENNAS} complex gains that are not all 0, such as 1,0.5-0.2j"
    try:
        parts = value.lower().replace(" ", "").replace("i", "j").split(",") if isinstance(value, str) else value
        gains = tuple(map(complex, parts))
    except (TypeError, ValueError):
        raise ValueError(wanted) from None
    if not (MIN_ANTENNAS <= len(gains) <= MAX_ANTENNAS and any(gains) and all(map(cmath.isfinite, gains))):
        raise ValueError(wanted)
    return gains


_PARSERS: dict[str, Callable[[Any], Any]] = {name: OPTIONS[name].parse for name in ("window", "pfa", "rate", "noise")}
_PARSERS |= {
    "antennas": partial(units.integer, low=MIN_ANTENNAS, high=MAX_ANTENNAS),
    "pd": units.probability,
    "snr": lambda value: units.number(str(value).strip().lower().removesuffix("db"), MIN_SNR, MAX_SNR),
    "noise_bandwidth": partial(units.number, low=_MIN_BANDWIDTH, high=1),
    "channel": _channel,
    "users": partial(units.integer, low=1, high=_MAX_USERS),
}


def _listed(words: Iterable[str], last: str) -> str:
    *most, final = words
    return f"{', '.join(most)} {last} {final}" if most else final


def _conditions(given: dict[str, Any]) -> Conditions:
    fading = Fading(given.get("channel", "random"), given.get("users", 1))
    conditions = Conditions(fading, given.get("noise", "measured"), given.get("noise_bandwidth", 1.0))
    if conditions.noise == "white" and conditions.bandwidth < 1:
        raise InputError(
            "--noise white gives far too many false alarms when the noise fills only part of the band. "
            "Use --noise measured, or leave --noise-bandwidth out."
        )
    if not isinstance(fading.channel, str):
        if fading.users > 1:
            raise InputError("The gains in --channel are one user's. Leave --users out, or use --channel random.")
        if given.get("antennas", len(fading.channel)) != len(fading.channel):
            raise InputError(f"--channel has gains for {len(fading.channel)} antennas. Leave --antennas out.")
    return conditions


def _question(given: dict[str, Any], fading: Fading) -> tuple[str, dict[str, Any]]:
    """The name of the quantity left out, and the other four."""
    known = {name: given[name] for name in QUANTITIES if name in given}
    if not isinstance(fading.channel, str):
        known["antennas"] = len(fading.channel)
    if len(missing := [name for name in QUANTITIES if name not in known]) != 1:
        fault = f"{_listed(map(flag, missing), 'and')} are missing" if missing else "All five are given"
        raise InputError(
            f"{fault}. Give four of {_listed(map(flag, QUANTITIES), 'and')}, and leave out the one that you want."
        )
    if span := known.get("window"):
        if span.in_seconds and "rate" not in given:
            raise InputError(f"--window {span} is a time. Give --rate too, or a count such as --window 1024.")
        known["window"] = span.snapshots(given.get("rate"), "--window")
        if not MIN_WINDOW <= known["window"] <= MAX_WINDOW:
            raise InputError(f"--window cannot be {known['window']} snapshots. Give {MIN_WINDOW} to {MAX_WINDOW}.")
    if known.get("pd", 1) <= known.get("pfa", 0):
        raise InputError("Noise alone is called occupied as often as that. Give a --pd above the --pfa.")
    return missing[0], known


def _unmet(conditions: Conditions, wanted: str, known: dict[str, Any]) -> InputError:
    """With the quantity left out at its most helpful, what would meet the goal."""
    best = {"antennas": MAX_ANTENNAS, "window": MAX_WINDOW, "pfa": known["pd"] / 2, "snr": MAX_SNR}
    at, cures = best | known, []
    for name in best:
        free = name != wanted and (name != "antennas" or isinstance(conditions.fading.channel, str))
        if free and (value := solve(conditions, name, **at)) is not None and (name != "pfa" or value < at["pd"] / 2):
            cures.append(f"{flag(name)} {value:.10g}")
    reached = conditions.pd(**{name: at[name] for name in best})
    cure = f"With that, {_listed(cures, 'or')} would meet it." if cures else "No one change would meet it."
    if not isinstance(gains := conditions.fading.channel, str) and sum(map(bool, gains)) < 2:
        cure = "The signal must reach two antennas or more."
    return InputError(
        f"Pd {known['pd']:g} cannot be met: even {flag(wanted)} {at[wanted]:.10g} gives {reached:.2g}. {cure}"
    )


def _check_idle(conditions: Conditions, known: dict[str, Any]) -> None:
    """Refuse what the detector refuses, even with the quantity left out at its most helpful."""
    at = {"antennas": MAX_ANTENNAS, "window": MAX_WINDOW, "pfa": known.get("pd", 1) / 2} | known
    if not conditions.test(at["window"], at["pfa"]).can_say_idle(at["antennas"]):
        shortest = solve(conditions, "window", 0, antennas=at["antennas"], pfa=at["pfa"], snr=0)
        raise InputError(
            f"With {at['antennas']} antennas and Pfa {at['pfa']:g}, a window of {at['window']} could miss even a "
            f"strong signal, so it could never say idle. Use a --window of {shortest} or more, or a higher --pfa."
        )


def plan(
    *,
    antennas: int | None = None,
    window: int | str | None = None,
    pfa: float | None = None,
    pd: float | None = None,
    snr: float | None = None,
    rate: float | str | None = None,
    noise: str | None = None,
    noise_bandwidth: float | None = None,
    channel: str | Iterable[complex] | None = None,
    users: int | None = None,
) -> Plan:
    """Give four of the first five, and get the one left out. Raises InputError if the goal cannot be met.

    window:          snapshots, or a time such as "2ms" if there is a `rate`.
    pfa, pd:         the chances of `occupied` in one window, without the signal and with it.
    snr:             dB at an antenna, averaged over antennas.
    noise:           "measured", the default, or "white".
    noise_bandwidth: the share of the band that the noise fills, and the signal too. Default: 1.
    channel:         "random", the default, to average over Gaussian gains; "equal"; or a complex gain for each antenna.
    users:           how many transmitters share the SNR. Default: 1.
    """
    values = dict(zip(QUANTITIES, (antennas, window, pfa, pd, snr), strict=True))
    more = {"rate": rate, "noise": noise, "noise_bandwidth": noise_bandwidth, "channel": channel, "users": users}
    given = {k: parse_value(flag(k), _PARSERS[k], value) for k, value in (values | more).items() if value is not None}
    conditions = _conditions(given)
    wanted, known = _question(given, fading := conditions.fading)
    _check_idle(conditions, known)
    found = {name: value for name, value in known.items() if name != "pd"}
    if wanted != "pd":
        found[wanted] = solve(conditions, wanted, **known)
        if found[wanted] is None:
            raise _unmet(conditions, wanted, known)
    exact = signal_at(fading, found["antennas"], found["snr"]).exact
    return Plan(
        **found,
        pd=conditions.pd(**found),
        time=found["window"] / given["rate"] if "rate" in given else None,
        solved=wanted,
        noise=conditions.noise,
        noise_bandwidth=conditions.bandwidth,
        channel=fading.channel,
        users=fading.users,
        law=f"non-central chi-square, fitted to the exact mean and {'variance' if exact else 'a closed-form variance'}",
    )
