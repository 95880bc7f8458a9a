"""The public Python calls that give decisions. They drive the same pipeline as the commands."""

from typing import Any

import numpy as np

from streamsense import hertz
from streamsense.blocks import Block, Tuning, from_complex
from streamsense.errors import InputError
from streamsense.pipeline.cautions import warn_if_unverified
from streamsense.pipeline.decisions import Batch, Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sensor.keywords import AnySource, open_any, parse_keywords, settings_in
from streamsense.sensor.preflight import check_finite, planned_length
from streamsense.sensor.sensor import Sensor
from streamsense.settings import MAX_ANTENNAS, MAX_MEMORY, Settings
from streamsense.units import Span

_DETECTOR_KEYWORDS = settings_in("Detection", "antennas", "rate", "frequency", "gain", "config")
_DETECT_KEYWORDS = settings_in("Detection", "Source", "Receiver", "config")
_DECISION_BYTES = 40


class Detector:
    """Gives decisions on samples that you bring, in pieces of any size.

    antennas: how many the samples have.
    window:   snapshots in each decision, or a time such as "2ms" if there is a `rate`.
    pfa:      the false-alarm probability of each window.
    noise:    "measured", or "white" for the paper's test.
    options:  `rate`, `frequency`, `gain`, `hop` and the other detection settings of the command line.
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
        settings = parse_keywords("Detector", given, _DETECTOR_KEYWORDS)
        hertz.check_settings(settings)
        self._antennas = settings.antennas or 0
        self._tuning = Tuning(settings.rate, settings.frequency, settings.gain)
        self._pipeline = Pipeline(settings, self._antennas, self._tuning)
        self._fed = 0
        self._gap: str | None = None  # before the next samples
        warn_if_unverified(self._pipeline.setup)

    def feed(self, x: np.ndarray) -> Decisions:
        """Give the decisions that these snapshots complete. x is complex, of shape (antennas, snapshots)."""
        samples = from_complex(x)
        if samples.shape[1] != self._antennas:
            raise InputError(
                f"This detector has {self._antennas} antennas, but the samples have shape {np.shape(x)}. "
                "Give them as (antennas, snapshots)."
            )
        _check_size(len(samples) // self._pipeline.setup.hop)
        block = Block(samples, self._fed, self._tuning, self._gap)
        self._fed += len(samples)
        self._gap = None
        return Decisions(self._pipeline.feed(block))

    def flush(self) -> Decisions:
        """Give the decisions that the filters of `channels` or a calibration still hold, after the last samples.

        The filters start again if more is fed, so the next decision is then unknown (`flushed`).
        """
        if not (self._fed and self._pipeline.setup.reach):
            return Decisions([])
        self._gap = "flushed"
        return Decisions(self._pipeline.feed(None))


def rao_statistic(x: np.ndarray) -> float:
    """Give the paper's statistic T of one window, or NaN if a sample is not finite.

    x: complex, of shape (antennas, snapshots).
    """
    samples = from_complex(x)
    snapshots, antennas, _ = samples.shape
    if antennas > MAX_ANTENNAS:
        raise InputError(
            f"Samples of shape {np.shape(x)} have over {MAX_ANTENNAS} antennas. Give (antennas, snapshots)."
        )
    if antennas == 1:
        raise InputError("The paper's statistic compares two or more antennas. For one, use streamsense.Detector(1).")
    pipeline = Pipeline(Settings(window=Span(snapshots), noise="white"), antennas, Tuning())
    (batch,) = pipeline.feed(Block(samples, 0))
    return float(batch.statistic.item())


def detect(source: AnySource, **options: Any) -> Decisions:
    """Give the decisions on a whole source, as `streamsense detect` makes them.

    source:  a path, a SOURCE name such as "sim", or a `Source` of your own.
    options: named as on the command line.
    """
    settings = parse_keywords("detect", options, _DETECT_KEYWORDS)
    opened = open_any(source, settings, options)
    sensor = Sensor.from_settings(opened, settings)
    check_finite(opened, settings)
    _check_size((planned_length(opened, settings) or 0) // sensor.view().setup.hop)
    batches: list[Batch] = []
    decisions = 0
    with sensor:
        for step in sensor:
            if step.batch is not None:
                batches.append(step.batch)
                decisions += len(step.batch)
                _check_size(decisions)
    return Decisions(batches)


def _check_size(decisions: int) -> None:
    if decisions * _DECISION_BYTES > MAX_MEMORY:
        raise InputError(
            f"{decisions} decisions need more than {MAX_MEMORY / 1e9:g} GB. Use a longer hop or less signal at a time, "
            "or stream them with `streamsense detect --format csv`."
        )
