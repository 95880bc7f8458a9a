"""The one command that lets a sensor with one antenna say `idle`."""

import shlex

import numpy as np

from streamsense.blocks import Source
from streamsense.onebit.codes import UNCALIBRATED
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import LEAST_LONE_CALIBRATION, Setup
from streamsense.settings import OPTIONS, Settings, flag

_FILE = "empty.json"
_OF_THE_CAPTURE = [name for name, option in OPTIONS.items() if option.group in ("Source", "Receiver")]
_NOT_FOR_A_CALIBRATION = ("start", "duration", "dwell", "settle", "stall_timeout")
_REPEATED = [
    *(name for name in _OF_THE_CAPTURE if name not in _NOT_FOR_A_CALIBRATION),
    "use_antennas",
    "channels",
    "pulse_margin",
]
_WHY = "With one antenna and no calibration, an empty channel cannot be told from a transmitter that is always on."


class CalibrationAdvice:
    """Words the cure for `uncalibrated`. In a recording it finds a stretch to calibrate on, as the batches go by."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self._settings = settings
        self._is_recording = source.origin == "replay" and source.repeatable and not settings.scan
        self._setup: Setup | None = None  # of the first windows
        self._lacks_levels = False
        self._quiet = range(0)  # the source's samples in which nothing has stood out, up to the newest window
        self._longest = range(0)

    def add(self, batch: Batch) -> None:
        """Follow a batch of one antenna's decisions."""
        if batch.gap:
            self._quiet = range(0)
            return
        setup = batch.setup
        if batch.renewed is None or not len(batch):
            return
        self._lacks_levels = setup.knows_its_noise
        self._setup = self._setup or setup
        if not self._is_recording or setup.knows_its_noise or setup.tuning != self._setup.tuning:
            return
        channels = len(setup.channels)
        starts = batch.sample[::channels]
        renewed = np.logical_or.reduce(batch.renewed.reshape(-1, channels), axis=1)
        broken = renewed | (batch.code != UNCALIBRATED).reshape(-1, channels).any(axis=1)
        begins = self._quiet.start if self._quiet.stop else int(starts[0])
        for window in np.flatnonzero(broken).tolist():
            # A window's length is left on either side, for a weak edge and for the other groups of channels.
            self._note(range(begins, int(starts[window]) - setup.whole.span))
            if renewed[window]:
                self._longest = range(0)  # what seemed quiet before was not
            begins = max(begins, int(starts[window]) + setup.span + setup.whole.span)
        self._quiet = range(begins, int(starts[-1]) + setup.span)

    def text(self) -> str:
        """Say why the windows are unknown, and what to do about it."""
        if self._setup is not None and self._setup.tuning.automatic_gain:
            return "With one antenna, idle rests on the level, and the receiver sets its own gain. Fix it with --gain."
        if self._lacks_levels:
            return (
                "With one antenna, idle rests on the level, and these samples have only two values. "
                "Raise the gain, or use a source with more than one bit."
            )
        when = "While the channel is empty, and with the antenna connected,"
        words = self._command()
        if self._is_recording:
            stretch = max(self._longest, self._quiet, key=len)
            when = "On a recording of the same receiver and an empty channel, in place of this one,"
            if (
                self._setup
                and len(stretch) >= self._setup.reach + LEAST_LONE_CALIBRATION * self._setup.whole.decimation
            ):
                when = "If you know that the channel was empty where nothing stood out,"
                words += ["--start", f"{stretch.start}samples"] if stretch.start else []
                words += ["--duration", f"{len(stretch)}samples"]
        output = str(self._settings.calibration or _FILE)
        command = shlex.join([*words, "--output", output])
        return f"{_WHY} {when} run `{command}`, and then give --calibration {shlex.quote(output)}."

    def _note(self, stretch: range) -> None:
        self._longest = max(self._longest, stretch, key=len)

    def _command(self) -> list[str]:
        """Give the words of a `calibrate` that opens the same source in the same way."""
        settings = self._settings
        words = ["streamsense", "calibrate", settings.source or "SOURCE"]
        if settings.config:
            words += ["--config", str(settings.config)]
        for name in _REPEATED:
            value = getattr(settings, name)
            if value != getattr(Settings, name) and not (name == "frequency" and settings.scan):
                words += [flag(name)] if value is True else [flag(name), _as_typed(value)]
        if settings.plan_channels:
            words += ["--channels", "plan"]
        if settings.plan_channels and not settings.config:
            ranges = [f"{each.start:.12g}:{each.stop:.12g}:{each.label or '-'}" for each in settings.channel_plan]
            words += ["--channel-plan", ",".join(ranges)]
        return words


def _as_typed(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_as_typed, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)
