"""The four figures as PNG, from the same rows as their CSV files."""

import io
from typing import Any

from streamsense.extras import require
from streamsense_sim.paper import loss, roc
from streamsense_sim.paper.curves import Rows

_DETECTORS = {
    "lmpit": ("LMPIT, unquantised", "k-"),
    "emr": ("EMR, unquantised", "C2-."),
    "rao": ("Rao, one bit", "C0.-"),
    "one_bit_emr": ("EMR, one bit", "C1x--"),
    "rao_longer": ("Rao, one bit, 2.47 n", "C0o"),
    "energy_known_noise": ("Energy, noise known", "C7:"),
    "energy_uncertain_noise": (f"Energy, noise ±{loss.UNCERTAINTY} dB", "C3:"),
}


def figure_class() -> Any:
    return require("matplotlib.figure", "plot").Figure


def _column(rows: Rows, name: str, **where: float) -> list[float]:
    return [row[name] for row in rows if where.items() <= row.items()]


def _detectors(axes: Any, rows: Rows) -> None:
    across, *names = rows[0]
    for name in names:
        axes.plot(_column(rows, across), _column(rows, name), _DETECTORS[name][1], label=_DETECTORS[name][0])
    axes.set(ylabel="Probability of detection", ylim=(0, 1.02))


def _laws(axes: Any, rows: Rows, chi_square: str, **where: float) -> None:
    for index, window in enumerate(sorted(set(_column(rows, "window", **where)))):
        x, simulated, beta, chi = (
            _column(rows, name, window=window, **where) for name in ("threshold", "simulated", "beta", "chi_square")
        )
        axes.plot(x[::6], simulated[::6], f"C{index}o", markersize=3.5, label=f"Simulated, n = {window}")
        axes.plot(x, beta, f"C{index}-", linewidth=1)
        axes.plot(x, chi, "k--", linewidth=1)
    axes.plot([], [], "C7-", linewidth=1, label="Beta")
    axes.plot([], [], "k--", linewidth=1, label=chi_square)
    axes.set(xlabel="Threshold on T")


def _roc(figure: Any, rows: Rows) -> None:
    axes = figure.subplots()
    _detectors(axes, rows)
    axes.set(xscale="log", xlabel="Probability of false alarm", title=f"n = {roc.WINDOW}, SNR {roc.SNR} dB")
    axes.legend(loc="lower right")


def _null_law(figure: Any, rows: Rows) -> None:
    whole, tail = figure.subplots(1, 2)
    for axes in whole, tail:
        _laws(axes, rows, "Chi-square")
    whole.set(ylabel="Probability of false alarm", title="Noise alone")
    tail.set(yscale="log", xlim=(75, 110), ylim=(1e-5, 0.1), title="The tail")
    whole.legend(fontsize="small")


def _signal_law(figure: Any, rows: Rows) -> None:
    for axes, snr in zip(figure.subplots(1, 2), sorted(set(_column(rows, "snr_db"))), strict=True):
        _laws(axes, rows, "Non-central chi-square", snr_db=snr)
        axes.set(ylabel="Probability of detection", title=f"SNR {snr} dB")
    figure.axes[0].legend(fontsize="small")


def _loss(figure: Any, rows: Rows) -> None:
    axes = figure.subplots()
    _detectors(axes, rows)
    axes.set(xlabel="SNR as the paper defines it, dB", title=f"n = {loss.SHORT}, Pfa {loss.PFA}")
    figure.legend(loc="outside right center", fontsize="small")


def png(number: int, rows: Rows, trials: int) -> bytes:
    figure = figure_class()(figsize=(9, 4), layout="constrained")
    (_roc, _null_law, _signal_law, _loss)[number - 1](figure, rows)
    figure.suptitle(f"Figure {number}: 8 antennas, 5 users, {trials:,} trials")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.savefig(image := io.BytesIO(), format="png", dpi=90)
    return image.getvalue()
