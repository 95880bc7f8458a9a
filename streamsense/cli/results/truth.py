"""What `detect --annotate` and `detect --score` need of a source is checked here, before any of it is sensed."""

import logging
from typing import NamedTuple

from streamsense.blocks import Source, Transmission, Tuning
from streamsense.errors import InputError
from streamsense.occupancy.intervals import Interval, Longest
from streamsense.occupancy.transmissions import Truth, edges
from streamsense.pipeline.channels import equal_part
from streamsense.pipeline.setup import Setup
from streamsense.recordings.annotations import Annotations, find_metadata
from streamsense.settings import Settings

log = logging.getLogger(__name__)


class Prepared(NamedTuple):
    """The `source` is the one to read from now on. The others are None unless they were asked for."""

    source: Source
    to_annotate: Annotations | None
    truth: Truth | None


def prepare(source: Source, settings: Settings, annotate: bool, score: bool) -> Prepared:
    """Find the annotations to write and the truth to score against. Raises InputError if the source lacks them."""
    if not (annotate or score):
        return Prepared(source, None, None)
    if settings.loop:
        raise InputError("--annotate and --score read a source once. Remove loop from the settings file.")
    metadata = find_metadata(settings.source or "")
    annotations = Annotations(metadata, source, settings) if metadata else None
    return Prepared(
        source=annotations.source if annotations else source,
        to_annotate=_writable(annotations, source) if annotate else None,
        truth=_truth(annotations, source) if score else None,
    )


def _writable(annotations: Annotations | None, source: Source) -> Annotations:
    if annotations is None:
        raise InputError(
            f"--annotate needs a SigMF pair, and {source.name} is not one. "
            "Make one with `streamsense record`, or use --events."
        )
    annotations.check_writable()
    return annotations


def _truth(annotations: Annotations | None, source: Source) -> Truth:
    truth = annotations.truth() if annotations else source.truth
    if truth is None:
        raise InputError(
            f"--score needs the truth, and {source.name} has none. "
            "Use the simulator, or a SigMF pair with annotations other than those from --annotate."
        )
    return truth


def write_annotations(annotations: Annotations, intervals: Longest, setup: Setup) -> None:
    """Write the longest intervals into the recording's metadata, with a warning if that leaves some out."""
    chosen = intervals.chosen()
    if len(chosen) < intervals.count:
        log.warning(f"Only the longest {len(chosen)} of {intervals.count} intervals are annotated. --events has all.")
    annotations.write((_transmission(interval, setup), interval.label or "occupied") for interval in chosen)


def _transmission(interval: Interval, setup: Setup) -> Transmission:
    """Give the interval with its channel's edges, which count from the centre if the frequency is not known."""
    if interval.frequency is not None and interval.bandwidth:
        half = interval.bandwidth / 2
        return Transmission(interval.start, interval.stop, interval.frequency - half, interval.frequency + half)
    part = equal_part(Tuning(), interval.channel % setup.split, setup.split)
    channel = edges(Tuning(rate=setup.tuning.rate), part)
    if channel is None:
        return Transmission(interval.start, interval.stop)
    return Transmission(interval.start, interval.stop, channel.low, channel.high)
