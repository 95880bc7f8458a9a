"""A recording's overview as a picture. Matplotlib is imported only once a plot is asked for, and needs no display."""

import io
import logging
import math
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamsense import extras
from streamsense.cli.results import spectrum_plot
from streamsense.cli.results.elapsed import Elapsed
from streamsense.cli.results.spectra import RecordingSpectra
from streamsense.cli.results.wording import counted
from streamsense.errors import InputError
from streamsense.files import replace_atomically
from streamsense.occupancy.overview import SHADE_OF, ChannelRow, Overview, Shade
from streamsense.text import printable

# From light to dark, so that they differ in grey too. What is not sensed lets the hatching behind it show.
_COLOURS = {Shade.BLANK: "#ffffff00", Shade.LIGHT: "#dcebf7", Shade.MEDIUM: "#f0a020", Shade.DARK: "#7a1030"}
_LEGEND = {"occupied": "occupied", "unknown": "unknown or gap", "idle": "idle"}
_HATCH: dict[str, Any] = {"facecolor": "white", "edgecolor": "#a0a0a0", "hatch": "////", "linewidth": 0}
_STYLE = {"text.parse_math": False, "svg.fonttype": "none", "hatch.linewidth": 0.5}

# With these, a bin and a row are each about two pixels at the least.
_DPI = 150
_MAX_ROWS = 256
_WIDTH = 16  # inches, as are the heights
_SPECTRUM_HEIGHT = 2.6
_STATISTIC_HEIGHT = 3
_ONE_CHANNEL_HEIGHT = 0.6
_CHANNELS_HEIGHT = 4
_MARGINS_HEIGHT = 2.5
_SIDE_SHARE = 0.16  # of the other panels' width, for the whole spectrum

_MAX_TICKS = 16
_LONGEST_NAME = 100  # characters of the source's name
_LONGEST_LABEL = 16  # characters of a channel's label
_BELOW_THRESHOLD = 30  # the factor by which the statistic's axis reaches below the lowest threshold
_HEADROOM = 1.5  # and above all that it shows


class Plotted(NamedTuple):
    """What is gathered for a plot while a recording is sensed."""

    overview: Overview
    spectra: RecordingSpectra
    elapsed: Elapsed


def plot_path(name: str) -> Path:
    """Give the path of a plot. Raises InputError unless that kind of file can be drawn here."""
    if Path(name).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot cannot write {name!r}. Give a name that ends in .png, .svg or .pdf.")
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it talks about its caches
    extras.require("matplotlib.figure", "plot")
    return Path(os.path.expanduser(name))


def write_plot(path: Path, force: bool, plotted: Plotted, name: str, totals: dict[str, int]) -> None:
    """Draw the plot in a file, under a title with the source's `name` and the `totals` of windows by verdict."""
    from matplotlib import style

    picture = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = _figure(plotted, _title(name, totals))
        figure.savefig(picture, format=path.suffix.lower().removeprefix("."), dpi=_DPI)
    replace_atomically(path, picture.getvalue(), force)


def _title(name: str, totals: dict[str, int]) -> str:
    name = printable(name)
    if len(name) > _LONGEST_NAME:
        kept = _LONGEST_NAME - len("...")
        name = "..." + name[-kept:]
    return name + "\n{windows} windows: {occupied} occupied, {idle} idle, {unknown} unknown".format_map(totals)


def _figure(plotted: Plotted, title: str) -> Any:
    """Give a figure with panels over one axis of time: level, coherence, the statistic, the verdicts and the state."""
    from matplotlib.figure import Figure

    overview = plotted.overview
    rows = overview.channels()
    bands = plotted.spectra.bands() if overview.used else []
    quantities = spectrum_plot.quantities(bands)
    rows_height = _CHANNELS_HEIGHT if len(rows) > 1 else _ONE_CHANNEL_HEIGHT
    heights = [_SPECTRUM_HEIGHT] * len(quantities) + [_STATISTIC_HEIGHT, rows_height, rows_height]
    figure = Figure(figsize=(_WIDTH, sum(heights) + _MARGINS_HEIGHT), layout="constrained")
    figure.suptitle(title, x=0.005, ha="left")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    *waterfalls, statistic_axes, verdict_axes, state_axes = panels
    samples = overview.start + np.arange(overview.used + 1) * overview.width
    edges = _label_time(state_axes, plotted, samples)

    note = spectrum_plot.how_to_read(bands)
    if plotted.spectra.lacks_bands:
        note += f" Only the first {len(bands)} tunings have a spectrum here."
    panels[0].set_title(note, loc="left", fontsize="medium")
    for waterfall, quantity in zip(waterfalls, quantities, strict=True):
        _hatch(waterfall)
        side = waterfall.inset_axes((1.01, 0, _SIDE_SHARE, 1))
        spectrum_plot.draw(waterfall, side, quantity, bands, samples, edges)
    _draw_statistic(statistic_axes, overview, edges, len(rows))
    _draw_shades(verdict_axes, "windows", rows, [row.verdicts for row in rows], edges)
    _draw_shades(state_axes, "state", rows, [row.states for row in rows], edges)
    _draw_legend(figure, statistic_axes)
    return figure


def _label_time(axes: Any, plotted: Plotted, samples: np.ndarray) -> np.ndarray:
    """Label the axis of time, and give where these samples lie on it: in seconds, if there is always a rate."""
    overview = plotted.overview
    if overview.rates and all(overview.rates):
        edges = np.array([plotted.elapsed.seconds(sample) for sample in samples.tolist()])
        unit = "time (s)"
    else:
        edges = samples.astype(float)
        unit = "sample"
    rate = next(iter(overview.rates)) if len(overview.rates) == 1 else None
    column = f"{overview.width / rate:.3g} s" if rate else counted(overview.width, "sample")
    axes.set_xlabel(f"{unit}\nA column is {column}. It is occupied if any part of it is, or else unknown if any is.")
    axes.xaxis.set_major_formatter("{x:.12g}")
    return edges


def _draw_statistic(axes: Any, overview: Overview, edges: np.ndarray, channels: int) -> None:
    axes.set_ylabel("statistic T, all channels" if channels > 1 else "statistic T")
    statistic = overview.statistic
    threshold = overview.threshold
    if np.isnan(statistic.most).all():
        axes.text(0.5, 0.5, "No window has a statistic.", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    floor = np.nanmin(threshold.least) / _BELOW_THRESHOLD  # T can be 0, which a logarithmic axis cannot show
    ceiling = _HEADROOM * max(np.nanmax(statistic.most), np.nanmax(threshold.most))

    # Each bin is a level step, with a point at either edge.
    x = edges.repeat(2)[1:-1]
    least = np.maximum(statistic.least, floor).repeat(2)
    most = np.maximum(statistic.most, floor).repeat(2)
    axes.fill_between(x, least, most, color="#a9bfd6", linewidth=0, label="range of T")
    axes.plot(x, most, color="#1f4e79", linewidth=0.8, label="largest T")
    dashes = {"color": "black", "linestyle": "--", "linewidth": 1}
    axes.plot(x, threshold.least.repeat(2), label="threshold", **dashes)
    axes.plot(x, threshold.most.repeat(2), **dashes)

    axes.set_yscale("log")
    axes.set_ylim(floor, ceiling)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")


def _draw_shades(axes: Any, title: str, rows: list[ChannelRow], shades: list[np.ndarray], edges: np.ndarray) -> None:
    """Draw each channel's shades as a row. Rows are of equal height, so that a scan's bands show however far apart."""
    from matplotlib.colors import to_rgba_array

    axes.set_ylabel(title)
    if not rows:
        axes.set(xticks=[], yticks=[])
        return
    channels_in_a_row = math.ceil(len(rows) / _MAX_ROWS)
    darkest = np.maximum.reduceat(np.array(shades), np.arange(0, len(rows), channels_in_a_row))
    colours = to_rgba_array([_COLOURS[shade] for shade in Shade])
    left = edges[0]
    right = edges[-1]
    row_edges = np.arange(len(darkest) + 1) * channels_in_a_row - 0.5
    _hatch(axes)
    axes.pcolormesh(edges, row_edges, colours[darkest], rasterized=True)  # columns differ in width if the rate changes

    # The frame is moved off the picture, where it would hide the first and last bin or row.
    for spine in axes.spines.values():
        spine.set_position(("outward", 2))
    ticks = range(0, len(rows), math.ceil(len(rows) / _MAX_TICKS))
    axes.set_yticks(ticks, [_row_name(rows[tick]) for tick in ticks])
    if len(rows) <= 2 * _MAX_TICKS:
        axes.hlines(np.arange(len(rows) - 1) + 0.5, left, right, color="white", linewidth=1)
    axes.set_xlim(left, right)


def _hatch(axes: Any) -> None:
    """Put hatching behind a panel, which shows wherever nothing is drawn."""
    from matplotlib.patches import Rectangle

    axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, zorder=-1, **_HATCH))


def _row_name(row: ChannelRow) -> str:
    channel = row.channel
    place = f"channel {row.number}" if channel.frequency is None else f"{channel.frequency / 1e6:.9g} MHz"
    if not channel.labels:
        return place
    return f"{printable(channel.labels[0])[:_LONGEST_LABEL]}  {place}"


def _draw_legend(figure: Any, statistic_axes: Any) -> None:
    from matplotlib.patches import Patch

    keys, _ = statistic_axes.get_legend_handles_labels()
    keys += [Patch(label=words, facecolor=_COLOURS[SHADE_OF[verdict]]) for verdict, words in _LEGEND.items()]
    keys.append(Patch(label="not sensed", **_HATCH))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
