"""What a worker does with one recording. It writes nothing, so it can die or run twice without harm."""

import contextlib
import hashlib
import logging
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
from streamsense.sensor.advice import suggest_doctor
from streamsense.sensor.keywords import settings_in
from streamsense.sensor.sensor import Manner, Sensor
from streamsense.settings import Settings
from streamsense.sources.opening import open_source
from streamsense.survey.tables import COLUMNS, VERDICTS, occupancy_table, pack
from streamsense.units import Span

MAX_EVENTS = 2_000_000
_EVENTS_AT_A_TIME = 10_000
_MAX_WARNINGS = 8
_DERIVED = ("plan_channels", "pfa_is_given")


@dataclass(frozen=True)
class Job:
    """All that a result depends on, besides the recording. `calibration` is the digest of that file."""

    settings: Settings
    bin: Span | None
    calibration: str | None
    version: str

    @classmethod
    def of(cls, settings: Settings, width: Span | None) -> "Job":
        """Make a job of what the settings say about detection and the source, so that a daemon's file serves too."""
        kept = {name: getattr(settings, name) for name in (*settings_in("Detection", "Source", "gain"), *_DERIVED)}
        path = settings.calibration.absolute() if settings.calibration else None
        settings = replace(Settings(**kept), live=False, calibration=path)
        return cls(settings, width, _digest(path), streamsense.__version__)

    def fingerprint(self) -> str:
        return repr(replace(self, settings=replace(self.settings, calibration=None)))


@dataclass(frozen=True)
class Result:
    """What became of one recording. It failed if there is a `reason`.

    counts:            of events, and of each verdict.
    events, occupancy: tables, as Parquet.
    """

    reason: str | None = None
    warnings: str | None = None
    counts: dict[str, int] = field(default_factory=dict)
    events: bytes | None = None
    occupancy: bytes | None = None


def survey_recording(path: Path, size: int, job: Job) -> Result:
    """Sense a file that the client saw with `size` bytes. Whatever goes wrong becomes the result's reason."""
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
    if not path.is_file() or path.stat().st_size != size:
        raise RunError(
            f"{path} is missing or has another size on the worker. "
            "Every worker needs the same files at the same paths, and they must not change during a survey."
        )
    if _digest(job.settings.calibration) != job.calibration:
        raise RunError(f"The worker's {job.settings.calibration} differs. Give every worker the same file.")


class _Events:
    """One recording's occupied intervals, as Arrow tables, which take far less memory than the intervals do."""

    def __init__(self) -> None:
        self.count = 0
        self._tables: list[Any] = []
        self._waiting: list[Interval] = []

    def add(self, intervals: list[Interval]) -> None:
        self.count += len(intervals)
        if self.count > MAX_EVENTS:
            raise InputError(
                f"A recording can have {MAX_EVENTS} events, and this one has more. "
                "Use a lower --pfa or a longer --window."
            )
        self._waiting += intervals
        if len(self._waiting) > _EVENTS_AT_A_TIME:
            self._convert()

    def table(self) -> Any:
        self._convert()
        return pa.concat_tables(self._tables)

    def _convert(self) -> None:
        rows = [event_row(interval) for interval in self._waiting]
        self._tables.append(pa.Table.from_pylist(rows, COLUMNS["events"]))
        self._waiting.clear()


def _sense(source: Source, job: Job) -> Result:
    """Sense a recording in this thread alone, so that a worker is one core."""
    finder = Intervals()
    events = _Events()
    occupancy = Occupancy(job.bin)
    with Sensor.from_settings(source, job.settings, Manner(threaded=False)) as sensor:
        for step in sensor:
            if step.batch is not None:
                occupancy.add(step.batch)
                events.add(finder.add(step.batch))
    events.add(finder.finish())
    suggest_doctor(sensor.tally, job.settings.pfa, enough=20)
    totals = sensor.tally.totals()
    counts = {"events": events.count} | {verdict: totals[verdict] for verdict in VERDICTS}
    return Result(counts=counts, events=pack(events.table()), occupancy=pack(occupancy_table(occupancy.rows())))


@contextlib.contextmanager
def _warnings() -> Iterator[list[str]]:
    """Collect the warnings that this thread logs, since a worker's own log is out of the user's sight."""
    lines: list[str] = []
    thread = threading.get_ident()

    class Keeper(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread and len(lines) < _MAX_WARNINGS:
                lines.append(record.getMessage())

    logger = logging.getLogger("streamsense")
    keeper = Keeper(logging.WARNING)
    logger.addHandler(keeper)
    try:
        yield lines
    finally:
        logger.removeHandler(keeper)
