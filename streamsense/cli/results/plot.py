"""A recording's timeline as a picture. Matplotlib is imported only once a plot is asked for, and needs no display."""

import io
import logging
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from streamsense import extras
from streamsense.errors import InputError
from streamsense.occupancy.overview import IDLE, OCCUPIED, UNKNOWN, UNSENSED, Overview
from streamsense.pipeline.channels import Channel
from streamsense.stream.lines import printable

# From light to dark, so that they differ in grey too. What is not sensed lets the hatching behind it show.
_COLOURS = {UNSENSED: "#ffffff00", IDLE: "#dcebf7", UNKNOWN: "#f0a020", OCCUPIED: "#7a1030"}
_NAMES = {OCCUPIED: "occupied", UNKNOWN: "unknown or gap", IDLE: "idle", UNSENSED: "not sensed"}
_HATCH: dict[str, Any] = {"facecolor": "white", "edgecolor": "#a0a0a0", "hatch": "////", "linewidth": 0}
_STYLE = {"text.parse_math": False, "svg.fonttype": "none", "hatch.linewidth": 0.5}
_DPI, _MAX_ROWS, _MAX_TICKS = 150, 256, 16  # a bin and a row are each about two pixels at the least


def plot_path(name: str) -> Path:
    """Raises InputError unless that kind of file can be drawn here."""
    if Path(name).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot cannot write {name!r}. Give a name that ends in .png, .svg or .pdf.")
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it talks about its caches
    extras.require("matplotlib.figure", "plot")
    return Path(os.path.expanduser(name))


def write_plot(path: Path, force: bool, timeline: Overview, name: str, totals: dict[str, int]) -> None:
    """name: the source's. totals: of windows, by verdict."""
    from matplotlib import style

    picture = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        _figure(timeline, name, totals).savefig(picture, format=path.suffix[1:].lower(), dpi=_DPI)
    with path.open("wb" if force else "xb") as file:
        file.write(picture.getvalue())


def _figure(timeline: Overview, name: str, totals: dict[str, int]) -> Any:
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    channels = timeline.channels()
    heights = (3, 4) if len(channels) > 1 else (3, 0.5)
    figure = Figure(figsize=(13, sum(heights) + 1.5), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=heights)
    counts = "{windows} windows: {occupied} occupied, {idle} idle, {unknown} unknown".format_map(totals)
    name = printable(name)
    above.set_title(f"{name if len(name) <= 100 else '...' + name[-97:]}\n{counts}", loc="left")
    rate = next(iter(timeline.rates)) if len(timeline.rates) == 1 else None
    edges = (timeline.start + np.arange(timeline.used + 1.0) * timeline.width) / (rate or 1)
    step = f"{timeline.width / rate:.3g} s" if rate else f"{timeline.width} sample{'s' * (timeline.width > 1)}"
    below.set_xlabel(
        f"{'time (s)' if rate else 'sample'}\n"
        f"A column is {step}. It is occupied if any window in it is, or else unknown if any is."
    )
    _draw_statistic(above, timeline, edges, len(channels))
    if channels:
        _draw_verdicts(below, channels, edges)
        below.set_xlim(edges[0], edges[-1])
    else:
        below.set(xticks=[], yticks=[])
    below.xaxis.set_major_formatter("{x:.12g}")
    keys = [
        Patch(label=word, **({"facecolor": _COLOURS[level]} if level else _HATCH)) for level, word in _NAMES.items()
    ]
    figure.legend(
        handles=above.get_legend_handles_labels()[0] + keys, loc="outside lower center", ncols=7, frameon=False
    )
    return figure


def _draw_statistic(axes: Any, timeline: Overview, edges: np.ndarray, channels: int) -> None:
    axes.set_ylabel("statistic T" + (", all channels" if channels > 1 else ""))
    statistic, threshold = timeline.statistic[: timeline.used], timeline.threshold[: timeline.used]
    if np.isnan(statistic).all():
        axes.text(0.5, 0.5, "No window has a statistic.", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    floor = np.nanmin(threshold) / 30  # T can be 0, which a logarithmic axis cannot show
    x, (low, high) = edges.repeat(2)[1:-1], np.maximum(statistic, floor).repeat(2, axis=0).T
    axes.fill_between(x, low, high, color="#a9bfd6", linewidth=0, label="range of T")
    axes.plot(x, high, color="#1f4e79", linewidth=0.8, label="largest T")
    for limits, label in zip(threshold.repeat(2, axis=0).T, ("threshold", None), strict=True):
        axes.plot(x, limits, color="black", linestyle="--", linewidth=1, label=label)
    axes.set_yscale("log")
    axes.set_ylim(floor, 1.5 * max(np.nanmax(statistic), np.nanmax(threshold)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")


def _draw_verdicts(axes: Any, channels: list[tuple[int, Channel, np.ndarray]], edges: np.ndarray) -> None:
    """Rows are of equal height, so that the bands of a scan stay visible however far apart they are."""
    from matplotlib.colors import to_rgba_array
    from matplotlib.patches import Rectangle

    count = len(channels)
    group = -(-count // _MAX_ROWS)
    levels = np.maximum.reduceat(np.array([row for *_, row in channels]), np.arange(0, count, group))
    axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, zorder=-1, **_HATCH))
    colours = to_rgba_array([_COLOURS[level] for level in sorted(_COLOURS)])
    extent = edges[0], edges[-1], -0.5, len(levels) * group - 0.5
    axes.imshow(colours[levels], extent=extent, origin="lower", aspect="auto", interpolation="nearest")
    # Off the frame, which would hide the first and last bin or row.
    for spine in axes.spines.values():
        spine.set_position(("outward", 2))
    ticks = range(0, count, -(-count // _MAX_TICKS))
    axes.set_yticks(ticks, [_channel_name(*channels[row][:2]) for row in ticks])
    if count <= 2 * _MAX_TICKS:
        axes.hlines(np.arange(count - 1) + 0.5, edges[0], edges[-1], color="white", linewidth=1)


def _channel_name(number: int, channel: Channel) -> str:
    place = f"channel {number}" if channel.frequency is None else f"{channel.frequency / 1e6:.9g} MHz"
    return f"{printable(channel.labels[0])[:16]}  {place}" if channel.labels else place
