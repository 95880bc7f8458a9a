"""`streamsense.plan`, which answers a question, or says what would meet its goal."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from streamsense.errors import InputError
from streamsense.settings import MAX_ANTENNAS, MAX_WINDOW
from streamsense.theory.fading import Fading
from streamsense.theory.question import Question, as_option, listed, read_question
from streamsense.theory.solving import MAX_SNR, Conditions, signal_at, solve


@dataclass(frozen=True)
class Plan:
    """The answer of `plan`: settings, and what they detect.

    window: snapshots; `time` is the same in seconds, or None without a rate.
    pd:     what these settings reach, which may be above the goal.
    snr:    dB at an antenna, averaged over antennas.
    solved: which of the first five was left out.
    law:    the law of the statistic that gave the answer, in words.
    level:  `snr` in dBm at an antenna, or None without a `noise_figure`.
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
    level: float | None = None
    noise_figure: float | None = None


def conditions_of(answer: Plan) -> Conditions:
    """Return the conditions that a plan was made for, so that Pd can be worked out at other settings."""
    return Conditions(Fading(answer.channel, answer.users), answer.noise, answer.noise_bandwidth)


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
    level: float | str | None = None,
    noise_figure: float | None = None,
) -> Plan:
    """Give four of the first five, and get the one left out. Raises InputError if the goal cannot be met.

    The answer is for the Rao test, and assumes flat fading: one gain for each antenna, the same across the band.

    window:          snapshots, or a time such as "2ms" if there is a `rate`.
    pfa, pd:         the chances of `occupied` in one window, without the signal and with it.
    snr:             dB at an antenna, averaged over antennas.
    noise:           "measured", the default, or "white".
    noise_bandwidth: the share of the band that the noise fills, and the signal too. Default: 1.
    channel:         "random", the default, to average over Gaussian gains; "equal"; or a complex gain for each antenna.
    users:           how many transmitters share the SNR. Default: 1.
    level:           dBm at an antenna, in place of `snr`. It needs `noise_figure`, and `rate` as the bandwidth.
    noise_figure:    the receiver's, in dB. With it, the answer has a `level` too.
    """
    question = read_question(
        antennas=antennas,
        window=window,
        pfa=pfa,
        pd=pd,
        snr=snr,
        rate=rate,
        noise=noise,
        noise_bandwidth=noise_bandwidth,
        channel=channel,
        users=users,
        level=level,
        noise_figure=noise_figure,
    )
    _check_idle(question)
    return _answer(question)


def _answer(question: Question) -> Plan:
    """Solve for the quantity that was left out. Raises InputError if the goal cannot be met."""
    conditions = question.conditions
    found = {name: value for name, value in question.known.items() if name != "pd"}
    if question.wanted != "pd":
        solution = solve(conditions, question.wanted, **question.known)
        if solution is None:
            raise _unmet(question)
        found[question.wanted] = solution

    signal = signal_at(conditions.fading, found["antennas"], found["snr"])
    variance = "variance" if signal.exact else "a closed-form variance"
    return Plan(
        **found,
        pd=conditions.pd(**found),
        time=None if question.rate is None else found["window"] / question.rate,
        solved=question.wanted,
        noise=conditions.noise,
        noise_bandwidth=conditions.bandwidth,
        channel=conditions.fading.channel,
        users=conditions.fading.users,
        law=f"non-central chi-square, fitted to the exact mean and {variance}",
        level=question.scale.level(found["snr"]),
        noise_figure=question.scale.noise_figure,
    )


def _at_best(question: Question) -> dict[str, Any]:
    """Return the antennas, window, Pfa and SNR, with the one that was left out, if any, at its most helpful."""
    most_helpful = {"antennas": MAX_ANTENNAS, "window": MAX_WINDOW, "pfa": _highest_pfa(question), "snr": MAX_SNR}
    return {name: question.known.get(name, value) for name, value in most_helpful.items()}


def _highest_pfa(question: Question) -> float:
    """A Pfa of more than half the Pd would be no cure, since noise alone would nearly meet the goal."""
    return question.known.get("pd", 1) / 2


def _check_idle(question: Question) -> None:
    """Refuse what the detector refuses, even with the quantity that was left out at its most helpful."""
    best = _at_best(question)
    antennas = best["antennas"]
    window = best["window"]
    pfa = best["pfa"]
    if question.conditions.test(window, pfa).can_say_idle(antennas):
        return
    # Any window that can say idle reaches a Pd of 0.
    shortest = solve(question.conditions, "window", pd=0, antennas=antennas, pfa=pfa, snr=0)
    raise InputError(
        f"With {antennas} antennas and Pfa {pfa:g}, a window of {window} could miss even a strong signal, so it could "
        f"never say idle. Use a --window of {shortest} or more, or a higher --pfa."
    )


def _unmet(question: Question) -> InputError:
    """Make the error for a goal that no value of the quantity left out can meet. It says what else would."""
    best = _at_best(question)
    reached = question.conditions.pd(**best)
    most_helpful = as_option(question.wanted, best[question.wanted], question.scale)
    return InputError(
        f"Pd {question.known['pd']:g} cannot be met: even {most_helpful} gives {reached:.2g}. {_cure(question, best)}"
    )


def _cure(question: Question, best: dict[str, Any]) -> str:
    """Say, in a sentence, which one change to the quantities in `best` would meet the goal."""
    gains = question.conditions.fading.fixed_gains
    heard = [gain for gain in gains if gain != 0]
    if gains and len(heard) < 2:
        return "The signal must reach two antennas or more."

    changes = []
    for name in best:
        if name == question.wanted or (name == "antennas" and gains):
            continue
        value = solve(question.conditions, name, question.known["pd"], **best)
        if value is None or (name == "pfa" and value >= _highest_pfa(question)):
            continue
        changes.append(as_option(name, value, question.scale))
    if not changes:
        return "No one change would meet it."
    return f"With that, {listed(changes, 'or')} would meet it."
