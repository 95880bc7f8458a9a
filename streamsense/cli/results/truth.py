"""What `detect --annotate` and `detect --score` need of a source, checked before any of it is sensed."""

import logging
from dataclasses import replace

from streamsense.blocks import Source, Transmission
from streamsense.errors import InputError
from streamsense.occupancy.intervals import Interval, Longest
from streamsense.occupancy.scoring import Score, edges
from streamsense.pipeline.setup import Setup
from streamsense.recordings.annotations import Annotations, find_metadata
from streamsense.settings import Settings

log = logging.getLogger(__name__)


def prepare(
    source: Source, settings: Settings, annotate: bool, score: bool
) -> tuple[Source, Annotations | None, Score | None]:
    """The source to read from now on, and what was asked for."""
    if not (annotate or score):
        return source, None, None
    if settings.loop:
        raise InputError("--annotate and --score read a source once. Remove loop from the settings file.")
    meta = find_metadata(settings.source or "")
    annotations = Annotations(meta, source, settings) if meta else None
    if annotate:
        if annotations is None:
            raise InputError(
                f"--annotate needs a SigMF pair, and {source.name} is not one. "
                "Make one with `streamsense record`, or use --events."
            )
        annotations.check_writable()
    truth = (annotations.truth() if annotations else source.truth) if score else None
    if score and truth is None:
        raise InputError(
            f"--score needs the truth, and {source.name} has none. "
            "Use the simulator, or a SigMF pair with annotations other than those from --annotate."
        )
    return annotations.source if annotations else source, annotations if annotate else None, truth and Score(truth)


def write_annotations(annotations: Annotations, intervals: Longest, setup: Setup) -> None:
    def transmission(run: Interval) -> Transmission:
        if run.frequency is not None and run.bandwidth:
            return Transmission(run.start, run.stop, *(run.frequency + side * run.bandwidth for side in (-0.5, 0.5)))
        centreless = replace(setup, tuning=replace(setup.tuning, frequency=None))
        return Transmission(run.start, run.stop, *(edges(centreless, run.channel % setup.split) or ()))

    if len(chosen := intervals.chosen()) < intervals.count:
        log.warning(f"Only the longest {len(chosen)} of {intervals.count} intervals are annotated. --events has all.")
    annotations.write((transmission(run), run.label or "occupied") for run in chosen)
