"""The lines of the summary that give the score."""

from collections.abc import Iterator
from typing import Any


def score_lines(score: dict[str, Any]) -> Iterator[str]:
    """Yield the lines for the summary's `score`: first those of the windows, and then those of the state."""
    yield "Score:"
    yield f"  Pd     {_rate(score['pd'], 'with a signal')}"
    yield f"  Pfa    {_rate(score['pfa'], 'with no signal')}"
    yield f"  Events {score['found']} found, {score['missed']} missed"
    if score["delay"]:
        yield f"  Delay  {_delay(score['delay'])}"
    yield f"  In neither rate: {score['partial']} partly covered and {score['unknown']} unknown windows"
    yield from _state_lines(score["state"])


def _state_lines(state: dict[str, Any]) -> Iterator[str]:
    yield "Score of the state:"
    if not state["idle_samples"]:
        yield "  Wrongly idle   not measured: the state is never idle"
    elif state["idle_seconds"] is None:
        yield f"  Wrongly idle   {state['wrongly_idle_samples']} of {state['idle_samples']} idle samples"
    else:
        yield f"  Wrongly idle   {state['wrongly_idle_seconds']:.6g} s of {state['idle_seconds']:.6g} s idle"

    changes = state["changes"]
    false = ", ".join(f"{state['false_changes'][verdict]} of {changes[verdict]} to {verdict}" for verdict in changes)
    yield f"  False changes  {false}"

    begun = state["left_idle"] + state["stayed_idle"]
    if not begun:
        yield "  Left idle      not measured: no transmission began while the state was idle"
        return
    delay = f"; delay {_delay(state['delay'])}" if state["delay"] else ""
    yield f"  Left idle      during {state['left_idle']} of {begun} transmissions{delay}"


def _rate(rate: dict[str, Any], kind: str) -> str:
    if not rate["windows"]:
        return f"not measured: there is no window {kind}"
    measured = "{value:.4g} (95%: {low:.4g} to {high:.4g}), {occupied} of {windows}".format_map(rate)
    return f"{measured} windows {kind}"


def _delay(delay: dict[str, Any]) -> str:
    if delay["max_seconds"] is None:
        return f"mean {delay['mean_samples']:.6g} samples, longest {delay['max_samples']:.6g} samples"
    return f"mean {delay['mean_seconds']:.6g} s, longest {delay['max_seconds']:.6g} s"
