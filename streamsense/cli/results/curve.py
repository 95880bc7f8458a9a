"""Draws a plan's curve: Pd against the quantity that was left out, with the answer marked."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from streamsense import extras
from streamsense.errors import InputError
from streamsense.files import replace_atomically
from streamsense.settings import MAX_ANTENNAS, MAX_WINDOW, MIN_ANTENNAS, MIN_PFA, MIN_WINDOW
from streamsense.theory.binomial import Rate
from streamsense.theory.planning import Plan, conditions_of

_POINTS = 80
_FORMATS = (".png", ".svg", ".pdf")
_LABELS = {
    "antennas": "Antennas",
    "window": "Window (snapshots)",
    "pfa": "False-alarm probability",
    "snr": "SNR at an antenna (dB)",
}


def draw(answer: Plan, path: Path, simulated: Rate | None = None) -> None:
    """Write the plan's curve to a picture. If Pd itself was left out, the curve is against SNR.

    simulated: the Pd that a simulation found, which is drawn with its interval.
    """
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"--plot cannot be {path}. End its name with one of {', '.join(_FORMATS)}.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Give --plot another path.")
    figure = extras.require("matplotlib.figure", "plot").Figure(figsize=(7, 4.4), dpi=130, layout="constrained")
    _plot(figure.subplots(), answer, simulated)
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix.lower().removeprefix("."))
    replace_atomically(path, picture.getvalue())


def _plot(axes: Any, answer: Plan, simulated: Rate | None) -> None:
    """Draw the curve, the answer and any simulation on Matplotlib axes, and label them."""
    varied = "snr" if answer.solved == "pd" else answer.solved
    planned = {name: getattr(answer, name) for name in _LABELS}
    words = _in_words(answer)

    conditions = conditions_of(answer)
    values = _axis(answer, varied)
    predicted = [conditions.pd(**(planned | {varied: value})) for value in values.tolist()]
    axes.plot(values, predicted, ".-" if varied == "antennas" else "-", label="Predicted")
    axes.plot(planned[varied], answer.pd, "o", color="C3", label=f"Pd {answer.pd:.3f} at {words[varied]}")
    if simulated is not None and simulated.value is not None:
        below = simulated.value - simulated.low
        above = simulated.high - simulated.value
        axes.errorbar(planned[varied], simulated.value, [[below], [above]], fmt="kx", capsize=4, label="Simulated")

    fixed = [text for name, text in words.items() if name != varied]
    axes.set(xlabel=_LABELS[varied], ylabel="Detection probability", ylim=(0, 1.02))
    axes.set(xscale="log" if varied in ("window", "pfa") else "linear")
    axes.set_title(f"{', '.join(fixed)}, {answer.noise} noise")
    axes.grid(alpha=0.3)
    axes.legend()


def _in_words(answer: Plan) -> dict[str, str]:
    return {
        "antennas": f"{answer.antennas} antennas",
        "window": f"{answer.window} snapshots",
        "pfa": f"Pfa {answer.pfa:g}",
        "snr": f"{answer.snr:.4g} dB",
    }


def _axis(answer: Plan, varied: str) -> np.ndarray:
    """Give the values of the varied quantity to draw: a range around the plan's own, within what can be set."""
    if varied == "antennas":
        most = min(MAX_ANTENNAS, max(8, 2 * answer.antennas))
        return np.arange(MIN_ANTENNAS, most + 1)
    if varied == "window":
        shortest = max(MIN_WINDOW, answer.window / 30)
        longest = min(MAX_WINDOW, answer.window * 5)
        return np.unique(np.geomspace(shortest, longest, _POINTS).round().astype(int))
    if varied == "pfa":
        lowest = max(MIN_PFA, answer.pfa / 1e6)
        highest = max(0.9, answer.pfa)
        return np.geomspace(lowest, highest, _POINTS)
    return answer.snr + np.linspace(-10, 6, _POINTS)
