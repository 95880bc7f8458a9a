"""The whole survey in one picture: channels upwards, and the recordings' time bins side by side."""

import logging
import os
import warnings
from collections.abc import Callable, Iterable
from typing import IO, Any

import numpy as np

from streamsense.stream.lines import printable
from streamsense.survey.tables import VERDICTS, unpack

_COLUMNS, _ROWS, _TICKS, _PLACES = 800, 256, 16, 2**16
_UNTUNED = -(2.0**50)  # plus its number, the place of a channel without a frequency
_IDLE, _UNKNOWN, _FLOOR = "#dcebf7", "#f0a020", 0.01  # the floor of the scale is in percent
_HATCH: dict[str, Any] = {"facecolor": "white", "edgecolor": "#a0a0a0", "hatch": "////", "linewidth": 0}

Parts = Callable[[], Iterable[tuple[str, bytes]]]


def _cells(data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row of a recording's occupancy: its place, the rank of its time bin, and its three counts."""
    table = unpack(data)
    frequency, channel = table["frequency"].to_numpy(), table["channel"].to_numpy()
    rank = np.unique(table["start"].to_numpy(), return_inverse=True)[1]
    counts = np.column_stack([table[verdict].to_numpy() for verdict in VERDICTS])
    return np.where(np.isnan(frequency), _UNTUNED + channel, frequency), rank, counts


def grid(parts: Parts) -> tuple[np.ndarray, np.ndarray, dict[int, str]]:
    """Counts, (rows, columns, 3); each row's lowest place; and by column, the first recording that starts in it."""
    places, bins = np.empty(0), 0
    for _, data in parts():
        place, rank, _ = _cells(data)
        places, bins = np.union1d(places, place), bins + rank.max(initial=-1) + 1
        places = places[:: 1 + len(places) // _PLACES]
    places, columns = places[:: max(1, -(-len(places) // _ROWS))], min(bins, _COLUMNS)
    total, names, before = np.zeros((len(places), columns, 3), np.int64), dict[int, str](), 0
    for name, data in parts():
        place, rank, counts = _cells(data)
        if len(place):
            np.add.at(total, (np.searchsorted(places, place, "right") - 1, (before + rank) * columns // bins), counts)
            names.setdefault(before * columns // bins, name)
            before += rank.max() + 1
    return total, places, names


def draw(parts: Parts, title: str, file: IO[bytes]) -> None:
    """As PNG."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it talks about its caches
    from matplotlib import style
    from matplotlib.figure import Figure

    total, places, names = grid(parts)
    with style.context(["default", {"text.parse_math": False, "hatch.linewidth": 0.5}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(13, 7), layout="constrained")
        figure.suptitle(title, x=0.01, ha="left")
        if total.size:
            left, right = figure.subplots(1, 2, sharey=True, width_ratios=(5, 1))
            _draw_map(figure, left, total)
            _label(left, places, names, total.shape[1])
            occupied, idle, _ = total.sum(axis=1).T
            right.barh(range(len(places)), 100 * occupied / np.maximum(1, occupied + idle), color="#7a1030")
            right.set(xlabel="occupied, in all (%)", xlim=(0, None))
        else:
            figure.text(0.5, 0.5, "No recording gave a window.", ha="center")
        figure.savefig(file, format="png", dpi=150)


def _draw_map(figure: Any, axes: Any, total: np.ndarray) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, LogNorm, to_rgba
    from matplotlib.patches import Patch, Rectangle

    occupied, idle, unknown = np.moveaxis(total, 2, 0)
    shades = LinearSegmentedColormap.from_list("", [_IDLE, "#b4c4e4", "#9a6fb0", "#7a1030"])
    scale = ScalarMappable(LogNorm(_FLOOR, 100), shades)
    colours = scale.to_rgba(np.maximum(_FLOOR, 100 * occupied / np.maximum(1, occupied + idle)))
    colours[unknown > occupied + idle] = to_rgba(_UNKNOWN)
    colours[total.sum(axis=2) == 0] = 0
    axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, zorder=-1, **_HATCH))
    extent = 0, total.shape[1], -0.5, len(total) - 0.5
    axes.imshow(colours, extent=extent, origin="lower", aspect="auto", interpolation="nearest")
    bar = figure.colorbar(scale, ax=axes, location="top", shrink=0.5, aspect=40, format="{x:g}")
    bar.set_label("occupied, of the windows with a verdict (%)")
    keys = [Patch(label="mostly unknown", facecolor=_UNKNOWN), Patch(label="not sensed", **_HATCH)]
    figure.legend(handles=keys, loc="upper right", ncols=2, frameon=False)


def _label(axes: Any, places: np.ndarray, names: dict[int, str], columns: int) -> None:
    rows = range(0, len(places), -(-len(places) // _TICKS))
    words = [f"channel {p - _UNTUNED:.0f}" if p < _UNTUNED / 2 else f"{p / 1e6:.9g} MHz" for p in places[rows]]
    axes.set_yticks(rows, words)
    ticks: list[int] = []
    for column in names:
        if not ticks or column - ticks[-1] >= columns / 40:
            ticks.append(column)
    words = [printable(os.path.splitext(os.path.basename(names[column]))[0])[-28:] for column in ticks]
    axes.set_xticks(ticks, words, rotation=40, ha="right", rotation_mode="anchor", fontsize=8)
    axes.set_xlabel("time bins, one recording after another")
    if len(ticks) == len(names):
        axes.vlines(ticks[1:], -0.5, len(places) - 0.5, color="white", linewidth=1)
