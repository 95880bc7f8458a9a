"""The public Python calls that sense. They drive the same pipeline as the commands."""

import contextlib
import os
from typing import Any

import numpy as np

from streamsense.blocks import Block, Tuning, from_complex
from streamsense.errors import InputError
from streamsense.pipeline.cautions import warn_if_unverified
from streamsense.pipeline.decisions import Batch, Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sensor.preflight import check_finite, pipeline_for, planned_length
from streamsense.sensor.reader import sense
from streamsense.settings import MAX_ANTENNAS, MAX_MEMORY, OPTIONS, Settings
from streamsense.sources.opening import open_source
from streamsense.units import Span

_DECISION_BYTES = 40


def _settings(options: dict[str, Any], caller: str, refused: tuple[str, ...] = ()) -> Settings:
    settings = Settings.parse(options)
    for name, value in options.items():
        if value is not None and (OPTIONS[name].group in ("Daemon", "Capture", "Fusion") or name in refused):
            raise InputError(f"{caller} has no use for the setting {name!r}. Leave it out.")
    return settings


def _check_size(decisions: int) -> None:
    if decisions * _DECISION_BYTES > MAX_MEMORY:
        raise InputError(
            f"{decisions} decisions need more than {MAX_MEMORY / 1e9:g} GB. Use a longer hop or less signal at a time, "
            "or stream them with `streamsense detect --format csv`."
        )


class Detector:
    """Decisions on samples that you bring, in pieces of any size.

    antennas: how many the samples have.
    window:   snapshots in each decision, or a time such as "2ms" if there is a `rate`.
    pfa:      the false-alarm probability of each window.
    noise:    "measured", or "white" for the paper's test.
    options:  `hop`, `rate`, `frequency` and the other detection settings of the command line.
    """

    def __init__(
        self,
        antennas: int,
        window: int | str | None = None,
        pfa: float | None = None,
        noise: str | None = None,
        **options: Any,
    ) -> None:
        given = {"antennas": antennas, "window": window, "pfa": pfa, "noise": noise} | options
        settings = _settings(given, "Detector", refused=("datatype", "start", "duration", "scan"))
        self._antennas, self._tuning = settings.antennas or 0, Tuning(settings.rate, settings.frequency)
        self._pipeline, self._fed = Pipeline(settings, self._antennas, self._tuning), 0
        warn_if_unverified(self._pipeline.setup)

    def feed(self, x: np.ndarray) -> Decisions:
        """The decisions that these snapshots complete. x: complex, (antennas, snapshots)."""
        samples = from_complex(x)
        if samples.shape[1] != self._antennas:
            raise InputError(
                f"This detector has {self._antennas} antennas, but the samples have shape {np.shape(x)}. "
                "Give them as (antennas, snapshots)."
            )
        _check_size(len(samples) // self._pipeline.setup.hop)
        block, self._fed = Block(samples, self._fed, self._tuning), self._fed + len(samples)
        return Decisions(self._pipeline.feed(block))


def rao_statistic(x: np.ndarray) -> float:
    """The paper's statistic T of one window. x: complex, (antennas, snapshots). NaN if a sample is not finite."""
    snapshots, antennas, _ = (samples := from_complex(x)).shape
    if antennas > MAX_ANTENNAS:
        raise InputError(
            f"Samples of shape {np.shape(x)} have over {MAX_ANTENNAS} antennas. Give (antennas, snapshots)."
        )
    pipeline = Pipeline(Settings(window=Span(snapshots), noise="white"), antennas, Tuning())
    return float(pipeline.feed(Block(samples, 0))[0].statistic[0])


def detect(source: str | os.PathLike[str], **options: Any) -> Decisions:
    """The decisions on a whole source, as `streamsense detect` makes them. Options are named as on the command line."""
    settings = _settings(options, "detect")
    opened = open_source(source, settings)
    pipeline = pipeline_for(opened, settings)
    check_finite(opened, settings)
    _check_size((planned_length(opened, settings) or 0) // pipeline.setup.hop)
    batches: list[Batch] = []
    decisions = 0
    with contextlib.closing(sense(opened, pipeline)) as found:
        for batch in found:
            batches.append(batch)
            _check_size(decisions := decisions + len(batch))
    return Decisions(batches)
