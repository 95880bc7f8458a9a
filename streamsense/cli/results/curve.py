"""A plan's curve: Pd against the quantity that was left out, with the answer marked."""

from pathlib import Path

import numpy as np

from streamsense import extras
from streamsense.errors import InputError
from streamsense.settings import MAX_ANTENNAS, MAX_WINDOW, MIN_ANTENNAS, MIN_PFA, MIN_WINDOW
from streamsense.theory.planning import Plan, conditions_of

_POINTS = 80
_FORMATS = (".png", ".svg", ".pdf")
_LABELS = {
    "antennas": "Antennas",
    "window": "Window (snapshots)",
    "pfa": "False-alarm probability",
    "snr": "SNR at an antenna (dB)",
}


def _axis(answer: Plan, name: str) -> np.ndarray:
    if name == "antennas":
        return np.arange(MIN_ANTENNAS, min(MAX_ANTENNAS, max(8, 2 * answer.antennas)) + 1)
    if name == "window":
        low, high = max(MIN_WINDOW, answer.window / 30), min(MAX_WINDOW, answer.window * 5)
        return np.unique(np.geomspace(low, high, _POINTS).round().astype(int))
    if name == "pfa":
        return np.geomspace(max(MIN_PFA, answer.pfa / 1e6), max(0.9, answer.pfa), _POINTS)
    return answer.snr + np.linspace(-10, 6, _POINTS)


def draw(answer: Plan, path: Path, simulated: tuple[float, float, float] | None = None) -> None:
    """simulated: a Pd, with the ends of its interval. If Pd was left out, the curve is against SNR."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"--plot cannot be {path}. End its name with one of {', '.join(_FORMATS)}.")
    figure = extras.require("matplotlib.figure", "plot").Figure(figsize=(7, 4.4), dpi=130, layout="constrained")
    name, conditions = "snr" if answer.solved == "pd" else answer.solved, conditions_of(answer)
    at, x = {each: getattr(answer, each) for each in _LABELS}, _axis(answer, name)
    words = {
        "antennas": f"{answer.antennas} antennas",
        "window": f"{answer.window} snapshots",
        "pfa": f"Pfa {answer.pfa:g}",
        "snr": f"{answer.snr:.4g} dB",
    }
    axes = figure.subplots()
    pd = [conditions.pd(**at | {name: value}) for value in x.tolist()]
    axes.plot(x, pd, ".-" if name == "antennas" else "-", label="Predicted")
    axes.plot(at[name], answer.pd, "o", color="C3", label=f"Pd {answer.pd:.3f} at {words.pop(name)}")
    if simulated:
        found, low, high = simulated
        axes.errorbar(at[name], found, [[found - low], [high - found]], fmt="kx", capsize=4, label="Simulated")
    axes.set(xlabel=_LABELS[name], ylabel="Detection probability", ylim=(0, 1.02))
    axes.set(xscale="log" if name in ("window", "pfa") else "linear")
    axes.set_title(f"{', '.join(words.values())}, {answer.noise} noise")
    axes.grid(alpha=0.3)
    axes.legend()
    try:
        figure.savefig(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give --plot another path.") from None
