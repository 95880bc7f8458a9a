"""Whether the settings fit a source, checked before any of it is read."""

from dataclasses import replace

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense.sources.playing import check_playable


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
