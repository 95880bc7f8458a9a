"""What a worker does with one recording. It writes nothing, so it can die or run twice without harm."""

import contextlib
import hashlib
import itertools
import logging
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

import streamsense
from streamsense.blocks import Source
from streamsense.errors import InputError, RunError
from streamsense.occupancy.bins import Occupancy
from streamsense.occupancy.intervals import Interval, Intervals, event_row
from streamsense.occupancy.tally import Tally
from streamsense.pipeline.cautions import warn_if_unverified
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sensor.advice import suggest_doctor
from streamsense.sensor.preflight import pipeline_for
from streamsense.sensor.reader import block_size, warn_if_short
from streamsense.settings import OPTIONS, Settings
from streamsense.sources.opening import open_source
from streamsense.sources.playing import play
from streamsense.survey.finding import stamp
from streamsense.survey.tables import COLUMNS, VERDICTS, occupancy_table, pack
from streamsense.units import Span

MAX_EVENTS = 2_000_000
_MAX_WARNINGS = 8


@dataclass(frozen=True)
class Job:
    """All that a result depends on, besides the recording. calibration: the digest of that file."""

    settings: Settings
    bin: Span | None
    calibration: str | None
    version: str

    @classmethod
    def of(cls, settings: Settings, width: Span | None) -> "Job":
        """A daemon's settings file serves too: only what it says about detection and the source is kept."""
        kept = {name: getattr(settings, name) for name, o in OPTIONS.items() if o.group in ("Detection", "Source")}
        path = settings.calibration and settings.calibration.absolute()
        settings = replace(Settings(**kept), live=False, calibration=path)
        return cls(settings, width, _digest(path), streamsense.__version__)

    def fingerprint(self) -> str:
        return repr(replace(self, settings=replace(self.settings, calibration=None)))


@dataclass(frozen=True)
class Result:
    """Failed if it has a reason. counts: of events and of each verdict. events, occupancy: Parquet."""

    reason: str | None = None
    warnings: str | None = None
    counts: dict[str, int] = field(default_factory=dict)
    events: bytes | None = None
    occupancy: bytes | None = None


def survey_recording(path: Path, size: int, job: Job) -> Result:
    """size: of the file, as the client sees it. Whatever goes wrong becomes the result's reason."""
    with _warnings() as warnings:
        try:
            _check_worker(path, size, job)
            result = _sense(open_source(path, job.settings), job)
        except (InputError, RunError) as error:
            result = Result(str(error))
        except Exception as error:
            cause = error.strerror if isinstance(error, OSError) and error.strerror else repr(error)
            result = Result(f"{path} cannot be read: {cause}. Try `streamsense detect` on it.")
    return replace(result, warnings="\n".join(warnings) or None)


def _digest(path: Path | None) -> str | None:
    if path is None:
        return None
    if not path.is_file():
        raise InputError(f"The calibration {path} is missing, or is not a file. Every worker needs it at that path.")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _check_worker(path: Path, size: int, job: Job) -> None:
    if job.version != streamsense.__version__:
        raise RunError(f"The worker has streamsense {streamsense.__version__}. Install {job.version} on every worker.")
    if (seen := stamp([path])[0]) is None or seen[0] != size:
        raise RunError(
            f"{path} is missing or has another size on the worker. "
            "Every worker needs the same files at the same paths, and they must not change during a survey."
        )
    if _digest(job.settings.calibration) != job.calibration:
        raise RunError(f"The worker's {job.settings.calibration} differs. Give every worker the same file.")


def _batches(source: Source, pipeline: Pipeline) -> Iterator[Batch]:
    """In this thread alone, so that a worker is one core."""
    warn_if_unverified(pipeline.setup)
    with contextlib.closing(play(source, pipeline.settings).blocks(block_size(source, pipeline, math.inf))) as blocks:
        for block in itertools.chain(blocks, [None]):
            yield from pipeline.feed(block)


def _sense(source: Source, job: Job) -> Result:
    pipeline, tally, finder, occupancy = pipeline_for(source, job.settings), Tally(), Intervals(), Occupancy(job.bin)
    tables: list[Any] = []
    waiting: list[Interval] = []
    events, decided = 0, False
    for batch in itertools.chain(_batches(source, pipeline), [None]):
        if batch is not None:
            tally.add(batch)
            occupancy.add(batch)
            decided |= batch.gap is None
        waiting += (ended := finder.finish() if batch is None else finder.add(batch))
        if (events := events + len(ended)) > MAX_EVENTS:
            raise InputError(
                f"A recording can have {MAX_EVENTS} events, and this one has more. "
                "Use a lower --pfa or a longer --window."
            )
        if batch is None or len(waiting) > 10_000:
            tables.append(pa.Table.from_pylist(list(map(event_row, waiting)), COLUMNS["events"]))
            waiting.clear()
    if not decided:
        warn_if_short(source, pipeline)
    suggest_doctor(tally, job.settings.pfa, enough=20)
    counts = {"events": events} | {verdict: tally.totals()[verdict] for verdict in VERDICTS}
    return Result(
        counts=counts, events=pack(pa.concat_tables(tables)), occupancy=pack(occupancy_table(occupancy.rows()))
    )


@contextlib.contextmanager
def _warnings() -> Iterator[list[str]]:
    """What this thread logs. A worker's own log is out of the user's sight."""
    lines: list[str] = []
    thread = threading.get_ident()

    class Keeper(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread and len(lines) < _MAX_WARNINGS:
                lines.append(record.getMessage())

    logger, keeper = logging.getLogger("streamsense"), Keeper(logging.WARNING)
    logger.addHandler(keeper)
    try:
        yield lines
    finally:
        logger.removeHandler(keeper)
