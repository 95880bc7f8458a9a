"""A plot's panels of level and of coherence: a waterfall on the axis of time, and the whole spectrum beside it.

Band number k lies from k to k + 1 on the axis of frequency, so that a scan's bands show however far apart they are.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamsense.cli.results.spectra import Band, Column
from streamsense.pipeline.spectra.welch import NOISE_COHERENCE, coherence_limit
from streamsense.text import printable

_ROWS = 256  # of all bands together, which is fewer than the panel has pixels, so that no line is lost
_LEAST_RANGE = 20  # dB on the scale of level
_MOST_RANGE = 120
_QUIET = 0.1  # the share of the bins, and of the time, that gives the bottom of that scale
_MOST_TICKS = 8
_MOST_EDGES = 32  # channels, beyond which their edges are not drawn
_LEAST_NAMED = 1 / 24  # of the panel's height, that a range must have for its label to be written
_LONGEST_LABEL = 24  # characters
_LABEL_STYLE = {"ha": "right", "va": "center", "fontsize": "small", "clip_on": True}


class Quantity(NamedTuple):
    """What one panel shows. `of` gives a column's values in each bin, which can be averaged, or None if it has none."""

    title: str
    colours: str
    of: Callable[[Column], np.ndarray | None]
    in_decibels: bool


def quantities(bands: Sequence[Band]) -> list[Quantity]:
    """Give those that the bands have: none, level, or level and coherence."""
    measured = [column.measured for band in bands for column in band.columns]
    if not measured:
        return []
    unit = "dB of the total" if all(each.one_bit for each in measured) else "dBFS"
    found = [Quantity(f"level ({unit})", "viridis", lambda column: column.measured.power, in_decibels=True)]
    if any(each.coherence is not None for each in measured):
        found.append(Quantity("coherence", "magma", lambda column: column.measured.coherence, in_decibels=False))
    return found


def how_to_read(bands: Sequence[Band]) -> str:
    """Give the sentences that go over the panels."""
    shown = len(quantities(bands))
    if not shown:
        return "No spectrum: the recording is too short or unusable, or holds only the signs of its channels."
    text = "The waterfalls are of short excerpts, and miss a burst between two."
    if shown == 1:
        return f"{text} Coherence needs two usable antennas."
    return (
        f"{text} High coherence is a transmitter or a shared spur; level without it is on one antenna alone.\n"
        f"Noise gives a coherence of about {NOISE_COHERENCE:.2f}, and seldom passes the dashes."
    )


def draw(
    waterfall: Any, side: Any, quantity: Quantity, bands: Sequence[Band], samples: np.ndarray, x: np.ndarray
) -> None:
    """Draw one quantity. The plot's columns have their edges at these `samples`, and at `x` on the axis."""
    rows = max(1, _ROWS // len(bands))
    image = np.concatenate([_image(band, quantity, samples, rows) for band in bands])
    traces = [_traces(band, quantity) for band in bands]
    low, high = _scale(quantity, traces)
    y = np.linspace(0, len(bands), len(image) + 1)
    mesh = waterfall.pcolormesh(x, y, image, cmap=quantity.colours, vmin=low, vmax=high, rasterized=True)
    waterfall.set_ylim(0, len(bands))
    unit = _mark_frequencies(waterfall, bands)
    waterfall.set_ylabel(f"{quantity.title}\n{unit}")

    for place, trace in enumerate(traces):
        if trace is not None:
            frequencies = place + np.arange(len(trace.mean)) / len(trace.mean)
            side.plot(trace.most, frequencies, color="#a9bfd6", linewidth=0.8)
            side.plot(trace.mean, frequencies, color="#1f4e79", linewidth=0.8)
    if not quantity.in_decibels:
        fewest = min(
            len(each.measured.antennas) for band in bands for each in band.columns if quantity.of(each) is not None
        )
        side.axvline(coherence_limit(fewest), color="black", linestyle="--", linewidth=0.8)
    side.set(xlim=(low, high), ylim=(0, len(bands)), xticks=[], yticks=[])
    _draw_spans(waterfall, side, bands)

    # The colour bar is also the side panel's axis.
    bar = side.figure.colorbar(mesh, cax=side.inset_axes((0, -0.05, 1, 0.05)), orientation="horizontal")
    bar.set_label(f"{quantity.title}: mean, and most", fontsize="small")
    bar.ax.tick_params(labelsize="small")


class _Traces(NamedTuple):
    """The mean and the most of a band's columns in each bin, and what its quiet bins hold at quiet times, as shown."""

    mean: np.ndarray
    most: np.ndarray
    quiet: float


def _traces(band: Band, quantity: Quantity) -> _Traces | None:
    values = [each for each in map(quantity.of, band.columns) if each is not None]
    if not values:
        return None
    bins = max(map(len, values))
    alike = np.array([each for each in values if len(each) == bins])
    mean = _as_shown(alike.mean(axis=0), quantity)
    most = _as_shown(alike.max(axis=0), quantity)
    quiet = _as_shown(np.quantile(np.quantile(alike, _QUIET, axis=1), _QUIET), quantity)
    return _Traces(mean, most, float(quiet))


def _as_shown(values: np.ndarray, quantity: Quantity) -> np.ndarray:
    return 10 * np.log10(values) if quantity.in_decibels else values


def _scale(quantity: Quantity, traces: list[_Traces | None]) -> tuple[float, float]:
    if not quantity.in_decibels:
        return 0, 1
    known = [trace for trace in traces if trace is not None]
    floor = min(trace.quiet for trace in known) - 3
    high = max(floor + _LEAST_RANGE, max(trace.most.max() for trace in known) + 1)
    return max(floor, high - _MOST_RANGE), high


def _image(band: Band, quantity: Quantity, samples: np.ndarray, rows: int) -> np.ndarray:
    """Give a band's waterfall, (rows, the plot's columns): the most in each cell, and NaN where none was measured."""
    image = np.full((rows, len(samples) - 1), np.nan)
    for column in band.columns:
        values = quantity.of(column)
        if values is None:
            continue
        # Bins are centred on their frequencies, so each is cut in two, and the lowest half wraps round to the top.
        halves = np.roll(values.repeat(2), -1)
        pooled = np.maximum.reduceat(halves, np.arange(rows) * len(halves) // rows)
        first = max(0, int(np.searchsorted(samples, column.start, side="right")) - 1)
        cells = image[:, first : np.searchsorted(samples, column.stop)]
        np.fmax(cells, pooled[:, None], out=cells)
    return _as_shown(image, quantity)


def _mark_frequencies(axes: Any, bands: Sequence[Band]) -> str:
    """Mark round frequencies in a single band, and the centres of several. Returns the words for the axis."""
    from matplotlib.ticker import MaxNLocator

    if len(bands) > 1:
        places = range(0, len(bands), math.ceil(len(bands) / _MOST_TICKS))
        axes.set_yticks([place + 0.5 for place in places], [_name(bands[place]) for place in places])
        return "by band"
    (band,) = bands
    if band.rate is None:
        centre = 0.0
        width = 1.0
        unit = "by share of the rate"
    else:
        centre = (band.frequency or 0) / 1e6
        width = band.rate / 1e6
        unit = "by MHz from the centre" if band.frequency is None else "by MHz"
    round_values = MaxNLocator(_MOST_TICKS).tick_values(centre - width / 2, centre + width / 2)
    ticks = [value for value in round_values if abs(value - centre) <= width / 2]
    axes.set_yticks([(value - centre) / width + 0.5 for value in ticks], [f"{round(value, 9):.10g}" for value in ticks])
    return unit


def _name(band: Band) -> str:
    centre = "centre" if band.frequency is None else f"{band.frequency / 1e6:.9g}"
    return f"{centre} ± {band.rate / 2e6:.3g} MHz" if band.rate else f"{centre} MHz"


def _draw_spans(waterfall: Any, side: Any, bands: Sequence[Band]) -> None:
    """Draw the edges of the bands and the channels over both panels, and the plan's ranges on the side panel."""
    has_few_channels = sum(len(band.spans.channels) for band in bands) <= _MOST_EDGES
    edges: set[float] = set()
    for place, band in enumerate(bands):
        centre = place + 0.5
        if has_few_channels:
            edges.update(centre + edge for span in band.spans.channels for edge in (span.low, span.high))
        for span in band.spans.ranges:
            colour = "#e0e0e0" if span.label is None else "#d9d2f5"
            side.axhspan(centre + span.low, centre + span.high, facecolor=colour, edgecolor="white", zorder=0)
            if (span.high - span.low) / len(bands) >= _LEAST_NAMED:
                label = printable(span.label or "ignored")[:_LONGEST_LABEL]
                middle = centre + (span.low + span.high) / 2
                side.text(0.98, middle, label, transform=side.get_yaxis_transform(), **_LABEL_STYLE)
    if len(bands) <= _MOST_EDGES:
        edges.update(range(len(bands)))
    for axes, colour in (waterfall, "white"), (side, "#a0a0a0"):
        axes.hlines(sorted(edges), 0, 1, colour, ":", linewidth=0.6, transform=axes.get_yaxis_transform())
