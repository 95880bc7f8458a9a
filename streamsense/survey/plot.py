"""The whole survey in one picture: channels upwards, and the recordings' time bins side by side.

Matplotlib is imported only once its logger has been quietened, because it talks about its caches as it loads.
"""

import logging
import math
import os
import warnings
from typing import IO, Any

import numpy as np

from streamsense.survey.grid import UNTUNED, Grid, Parts, sum_into_grid
from streamsense.text import printable

_MAX_CHANNEL_TICKS = 16
_MAX_RECORDING_TICKS = 40
_NAME_LENGTH = 28  # characters, from the end of a recording's name
_LEAST_PERCENT = 0.01  # the floor of the colour scale

_IDLE = "#dcebf7"
_OCCUPIED = "#7a1030"
_UNKNOWN = "#f0a020"
_SHADES = [_IDLE, "#b4c4e4", "#9a6fb0", _OCCUPIED]
_TRANSPARENT = (0, 0, 0, 0)
_NOT_SENSED: dict[str, Any] = {"facecolor": "white", "edgecolor": "#a0a0a0", "hatch": "////", "linewidth": 0}


def draw(parts: Parts, title: str, file: IO[bytes]) -> None:
    """Write the picture to `file` as PNG."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    from matplotlib import style
    from matplotlib.figure import Figure

    grid = sum_into_grid(parts)
    with style.context(["default", {"text.parse_math": False, "hatch.linewidth": 0.5}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(13, 7), layout="constrained")
        figure.suptitle(title, x=0.01, ha="left")
        if grid.counts.size:
            map_axes, totals_axes = figure.subplots(1, 2, sharey=True, width_ratios=(5, 1))
            _draw_map(figure, map_axes, grid)
            _label_channels(map_axes, grid)
            _label_recordings(map_axes, grid)
            _draw_totals(totals_axes, grid)
        else:
            figure.text(0.5, 0.5, "No recording gave a window.", ha="center")
        figure.savefig(file, format="png", dpi=150)


def _percent_occupied(occupied: np.ndarray, idle: np.ndarray) -> np.ndarray:
    """Give the occupied share of the windows with a verdict, in percent, or 0 where there are none."""
    return 100 * occupied / np.maximum(1, occupied + idle)


def _draw_map(figure: Any, axes: Any, grid: Grid) -> None:
    """Colour each cell by its occupancy, and add the colour bar and the legend."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, LogNorm, to_rgba
    from matplotlib.patches import Patch, Rectangle

    occupied, idle, unknown = np.moveaxis(grid.counts, -1, 0)
    scale = ScalarMappable(LogNorm(_LEAST_PERCENT, 100), LinearSegmentedColormap.from_list("", _SHADES))
    colours = scale.to_rgba(np.maximum(_LEAST_PERCENT, _percent_occupied(occupied, idle)))
    colours[unknown > occupied + idle] = to_rgba(_UNKNOWN)
    colours[occupied + idle + unknown == 0] = _TRANSPARENT  # the hatching behind shows through

    rows, columns = occupied.shape
    axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, zorder=-1, **_NOT_SENSED))
    axes.imshow(colours, extent=(0, columns, -0.5, rows - 0.5), origin="lower", aspect="auto", interpolation="nearest")

    bar = figure.colorbar(scale, ax=axes, location="top", shrink=0.5, aspect=40, format="{x:g}")
    bar.set_label("occupied, of the windows with a verdict (%)")
    keys = [Patch(label="mostly unknown", facecolor=_UNKNOWN), Patch(label="not sensed", **_NOT_SENSED)]
    figure.legend(handles=keys, loc="upper right", ncols=2, frameon=False)


def _draw_totals(axes: Any, grid: Grid) -> None:
    """Draw a bar for each row's occupancy over the whole survey."""
    occupied, idle, _ = grid.counts.sum(axis=1).T
    axes.barh(range(len(grid.places)), _percent_occupied(occupied, idle), color=_OCCUPIED)
    axes.set(xlabel="occupied, in all (%)", xlim=(0, None))


def _label_channels(axes: Any, grid: Grid) -> None:
    rows_a_tick = math.ceil(len(grid.places) / _MAX_CHANNEL_TICKS)
    rows = range(0, len(grid.places), rows_a_tick)
    axes.set_yticks(rows, [_place_name(grid.places[row]) for row in rows])


def _place_name(place: float) -> str:
    if place < UNTUNED / 2:
        return f"channel {place - UNTUNED:.0f}"
    return f"{place / 1e6:.9g} MHz"


def _label_recordings(axes: Any, grid: Grid) -> None:
    """Name as many recordings as there is room for. If that is all of them, draw lines between them too."""
    rows, columns, _ = grid.counts.shape
    least_gap = columns / _MAX_RECORDING_TICKS
    ticks: list[int] = []
    for column in grid.names:
        if not ticks or column - ticks[-1] >= least_gap:
            ticks.append(column)
    names = [_short_name(grid.names[column]) for column in ticks]
    axes.set_xticks(ticks, names, rotation=40, ha="right", rotation_mode="anchor", fontsize=8)
    axes.set_xlabel("time bins, one recording after another")
    if len(ticks) == len(grid.names):
        axes.vlines(ticks[1:], -0.5, rows - 0.5, color="white", linewidth=1)


def _short_name(path: str) -> str:
    stem, _ = os.path.splitext(os.path.basename(path))
    return printable(stem)[-_NAME_LENGTH:]
