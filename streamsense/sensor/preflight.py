"""Whether the settings fit a source, checked before any of it is read."""

from dataclasses import replace

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.pipeline.calibration import BINS
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import Setup
from streamsense.settings import Settings


def pipeline_for(source: Source, settings: Settings) -> Pipeline:
    """Raises InputError if the settings do not fit the source, as far as that can be known yet."""
    live = source.origin == "live"
    if settings.loop and (live or not source.repeatable):
        raise InputError(f"{source.name} cannot be read twice. Save it to a file, or leave out --loop.")
    if settings.live and not live:
        raise InputError(f"--live is for standard input and named pipes, and {source.name} is neither. Leave it out.")
    planned_length(source, settings)
    if settings.scan and source.tune is None:
        raise InputError(f"--scan needs a source that can be tuned, and {source.name} cannot. Leave it out.")
    pipeline = Pipeline(settings, source.antennas, source.tuning, expected=live)
    check_dwell(pipeline.setup, settings)
    for frequency in () if live else settings.scan:
        pipeline.bands.check(settings, (source.antennas, replace(source.tuning, frequency=frequency)))
    return pipeline


def check_dwell(setup: Setup, settings: Settings) -> None:
    needed = setup.span + setup.bank_span + BINS * (settings.calibration is not None)
    if settings.scan and setup.tuning.rate and settings.dwell * setup.tuning.rate < needed:
        raise InputError(
            f"--dwell is too short for one window, which takes {needed / setup.tuning.rate:.3g}s. "
            "Use a longer --dwell or a shorter --window."
        )


def planned_length(source: Source, settings: Settings) -> int | None:
    """Snapshots that will be read, if that is known."""
    lengths = [] if settings.loop or source.length is None else [source.length]
    if settings.duration and (source.tuning.rate or source.origin != "live"):
        lengths.append(settings.duration.snapshots(source.tuning.rate, "--duration"))
    return min(lengths, default=None)


def check_finite(source: Source, settings: Settings) -> None:
    if source.endless and settings.duration is None:
        raise InputError(f"{source.name} never ends. Say how much to sense with --duration, such as --duration 10s.")
