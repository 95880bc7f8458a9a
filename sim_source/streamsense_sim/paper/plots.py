"""The four figures as PNG, from the same rows as their CSV files."""

import io
from typing import Any, NamedTuple

from streamsense.extras import require
from streamsense_sim.paper import loss, roc
from streamsense_sim.paper.curves import Rows
from streamsense_sim.paper.model import ANTENNAS, USERS


class _Line(NamedTuple):
    """How one detector is drawn. The style is a Matplotlib format string."""

    label: str
    style: str


_LINES = {
    "lmpit": _Line("LMPIT, unquantised", "k-"),
    "emr": _Line("EMR, unquantised", "C2-."),
    "rao": _Line("Rao, one bit", "C0.-"),
    "one_bit_emr": _Line("EMR, one bit", "C1x--"),
    "rao_longer": _Line("Rao, one bit, 2.47 n", "C0o"),
    "energy_known_noise": _Line("Energy, noise known", "C7:"),
    "energy_uncertain_noise": _Line(f"Energy, noise ±{loss.UNCERTAINTY} dB", "C3:"),
}
_MARKED = slice(None, None, 6)  # the simulated points that get a marker, few enough to leave the laws in sight


def figure_class() -> Any:
    """Give Matplotlib's Figure, or raise an InputError that says how to install it."""
    return require("matplotlib.figure", "plot").Figure


def png(number: int, rows: Rows, trials: int) -> bytes:
    """Draw the figure that has this number in the paper."""
    draw = {1: _draw_roc, 2: _draw_null_law, 3: _draw_signal_law, 4: _draw_loss}[number]
    figure = figure_class()(figsize=(9, 4), layout="constrained")
    draw(figure, rows)
    figure.suptitle(f"Figure {number}: {ANTENNAS} antennas, {USERS} users, {trials:,} trials")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90)
    return image.getvalue()


def _draw_roc(figure: Any, rows: Rows) -> None:
    axes = figure.subplots()
    _draw_detectors(axes, rows, across="pfa")
    axes.set(xscale="log", xlabel="Probability of false alarm", title=f"n = {roc.WINDOW}, SNR {roc.SNR} dB")
    axes.legend(loc="lower right")


def _draw_null_law(figure: Any, rows: Rows) -> None:
    whole, tail = figure.subplots(1, 2)
    for axes in whole, tail:
        _draw_laws(axes, rows, "Chi-square")
    whole.set(ylabel="Probability of false alarm", title="Noise alone")
    tail.set(yscale="log", xlim=(75, 110), ylim=(1e-5, 0.1), title="The tail")
    whole.legend(fontsize="small")


def _draw_signal_law(figure: Any, rows: Rows) -> None:
    weak, strong = figure.subplots(1, 2)
    for axes, (snr, rows_at_snr) in zip((weak, strong), _grouped(rows, "snr_db").items(), strict=True):
        _draw_laws(axes, rows_at_snr, "Non-central chi-square")
        axes.set(ylabel="Probability of detection", title=f"SNR {snr} dB")
    weak.legend(fontsize="small")


def _draw_loss(figure: Any, rows: Rows) -> None:
    axes = figure.subplots()
    _draw_detectors(axes, rows, across="snr_db")
    axes.set(xlabel="SNR as the paper defines it, dB", title=f"n = {loss.SHORT}, Pfa {loss.PFA}")
    figure.legend(loc="outside right center", fontsize="small")


def _draw_detectors(axes: Any, rows: Rows, across: str) -> None:
    """Draw the Pd of each detector that has a column, against the column `across`."""
    for name, line in _LINES.items():
        if name in rows[0]:
            axes.plot(_column(rows, across), _column(rows, name), line.style, label=line.label)
    axes.set(ylabel="Probability of detection", ylim=(0, 1.02))


def _draw_laws(axes: Any, rows: Rows, chi_square_label: str) -> None:
    """Draw the simulated tail and the two laws, in one colour for each window."""
    for colour, (window, curve) in enumerate(_grouped(rows, "window").items()):
        thresholds = _column(curve, "threshold")
        simulated = _column(curve, "simulated")
        label = f"Simulated, n = {window}"
        axes.plot(thresholds[_MARKED], simulated[_MARKED], f"C{colour}o", markersize=3.5, label=label)
        axes.plot(thresholds, _column(curve, "beta"), f"C{colour}-", linewidth=1)
        axes.plot(thresholds, _column(curve, "chi_square"), "k--", linewidth=1)
    # These empty lines put each law in the legend once.
    axes.plot([], [], "C7-", linewidth=1, label="Beta")
    axes.plot([], [], "k--", linewidth=1, label=chi_square_label)
    axes.set(xlabel="Threshold on T")


def _column(rows: Rows, name: str) -> list[float]:
    return [row[name] for row in rows]


def _grouped(rows: Rows, name: str) -> dict[float, Rows]:
    """Give the rows that have each value in the column `name`, from the lowest value up."""
    values = sorted(set(_column(rows, name)))
    return {value: [row for row in rows if row[name] == value] for value in values}
