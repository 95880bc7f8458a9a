"""Whether the settings fit a source, checked before any of it is read."""

import logging
from dataclasses import replace

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.occupancy.coverage import SENSOR_CURE, Uncovered, expected_setups, parts_outside
from streamsense.occupancy.placement import Placement
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import Setup
from streamsense.sensor.hold import describe_hold
from streamsense.settings import Settings
from streamsense.sources.playing import check_playable

log = logging.getLogger(__name__)


def pipeline_for(source: Source, settings: Settings) -> Pipeline:
    """Make the pipeline for a source, or raise InputError if the settings are already known not to fit it."""
    check_playable(source, settings)
    planned_length(source, settings)  # it refuses a --duration in seconds without a rate
    live = source.origin == "live"
    pipeline = Pipeline(settings, source.antennas, source.tuning, expected=live)
    if not live:
        for frequency in settings.scan:
            pipeline.check(settings, replace(source.tuning, frequency=frequency))
    return pipeline


def warn_if_not_covered(settings: Settings, setup: Setup) -> None:
    """Warn of each label that would be sensed only in part, or badly, in a run that starts with this setup."""
    if not any(each.label for each in settings.channel_plan):
        return
    has_frequency = bool(settings.scan) or setup.tuning.frequency is not None
    if not has_frequency or setup.tuning.rate is None:
        log.warning(
            "Whether the labels of the channel plan are covered shows only once the receiver delivers. "
            "To check that now, give --frequency and --rate."
        )
        return
    setups = expected_setups(settings, setup)
    uncovered = Uncovered(SENSOR_CURE)
    uncovered.update(parts_outside(settings.channel_plan, setups))
    uncovered.warn()
    Placement(settings).warn(setups)


def outlook(settings: Settings, setup: Setup) -> list[str]:
    """Give lines that say what the settings come to, in a run that starts with this setup: its tunings and its hold."""
    lines = []
    if settings.scan:
        frequencies = ", ".join(f"{frequency / 1e6:.12g}" for frequency in settings.scan)
        lines.append(f"The scan tunes to {frequencies} MHz.")
    if setup.antennas == 1 and not settings.calibration:
        lines.append("With one antenna and no --calibration, no channel can be idle. See `streamsense calibrate`.")
    return [*lines, describe_hold(settings, setup)]


def planned_length(source: Source, settings: Settings) -> int | None:
    """Give the number of snapshots that will be read, or None if that is not known."""
    lengths = []
    if source.length is not None and not settings.loop:
        lengths.append(source.length)
    rate_is_still_to_come = source.origin == "live" and not source.tuning.rate
    if settings.duration and not rate_is_still_to_come:
        lengths.append(settings.duration.snapshots(source.tuning.rate, "--duration"))
    return min(lengths, default=None)


def check_finite(source: Source, settings: Settings) -> None:
    """Raise InputError if reading the source would never end."""
    if source.endless and settings.duration is None:
        raise InputError(f"{source.name} never ends. Say how much to sense with --duration, such as --duration 10s.")
