"""`streamsense survey`: folders of recordings, on many cores or machines.

The survey's own modules need the extra `survey`, so they are imported only once it is known to be installed.
"""

import json
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsense import extras, hertz, units
from streamsense.cli.options import Command, setting_options
from streamsense.cli.progress import progress
from streamsense.cli.showing import say
from streamsense.errors import InputError
from streamsense.settings import OPTIONS, Settings, parse_value

if TYPE_CHECKING:
    from streamsense.survey.ledger import Ledger
    from streamsense.survey.task import Job

_SOURCE_OPTIONS = [name for name, option in OPTIONS.items() if option.group == "Source" and name != "live"]
_MAX_WORKERS = 256
_PATHS_CHECKED = 8  # on a cluster's workers before the first task; each task checks its own file too
_PATHS_QUOTED = 4  # in an error


@click.command(
    "survey",
    cls=Command,
    short_help="Sense folders of recordings, in parallel.",
    first="--output --bin --pfa --channels --workers",
)
@click.argument("names", nargs=-1, metavar="PATH...")
@setting_options("Detection", *_SOURCE_OPTIONS, "gain", "config")
@click.option("--output", "-o", default="survey", metavar="FOLDER", help="For the tables and plot. Default: survey.")
@click.option("--bin", "width", metavar="TIME", help="A time bin, such as 10s or 65536samples. Default: 1s.")
@click.option("--workers", metavar="N", help="Local processes. Default: one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster, such as tcp://head:8786.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
def command(
    names: tuple[str, ...],
    output: str,
    width: str | None,
    workers: str | None,
    scheduler: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Sense every recording in each PATH, and write Parquet tables of events and occupancy, and a plot.

    PATH is a recording, or a folder with recordings at any depth. A second run skips what is done. The exit status
    is 1 if any recording failed.
    """
    settings = Settings.parse(options)
    hertz.check_settings(settings)
    time_bin = None
    if width is not None:
        time_bin = parse_value("--bin", partial(units.span, bare_seconds=True), width)
    processes = None
    if workers:
        processes = parse_value("--workers", partial(units.integer, low=1, high=_MAX_WORKERS), workers)
    if not names or not output:
        raise InputError("Give a PATH and a folder for the output, as in: streamsense survey campaign --output survey")
    if processes is not None and scheduler is not None:
        raise InputError("--workers starts local processes, and --scheduler uses a cluster's. Give one of them.")
    for module in "distributed", "pyarrow", "matplotlib":
        extras.require(module, "survey")

    summary = _survey(names, Path(os.path.expanduser(output)), settings, time_bin, scheduler, processes)
    if as_json:
        click.echo(json.dumps(summary))
    else:
        say(*_summary_lines(summary))
    if summary["failed"]:
        raise click.exceptions.Exit(1)


def _survey(
    names: tuple[str, ...],
    folder: Path,
    settings: Settings,
    time_bin: units.Span | None,
    scheduler: str | None,
    processes: int | None,
) -> dict[str, Any]:
    """Bring the output in `folder` up to date with the recordings that `names` hold, and return its summary."""
    from streamsense.pipeline.bands import Bands
    from streamsense.survey.cluster import scheduler_address
    from streamsense.survey.finding import as_text, find, locate
    from streamsense.survey.ledger import open_ledger
    from streamsense.survey.report import write_report
    from streamsense.survey.tables import VERSION
    from streamsense.survey.task import Job

    address = None if scheduler is None else scheduler_address(scheduler)
    paths = [locate(name) for name in names]
    Bands(settings)  # so that a bad calibration file is one error, and not one for each recording
    job = Job.of(settings, time_bin)
    if any(path.resolve() == folder.resolve() for path in paths):
        raise InputError(f"{folder} cannot be both surveyed and the output. Give another folder with --output.")

    with open_ledger(folder) as ledger:
        with progress("Looking for recordings", None):
            found = ledger.enter(find(paths, ledger.first_visit), job.fingerprint())
        if not found:
            quoted = ", ".join(names[:_PATHS_QUOTED])
            raise InputError(f"There are no recordings in {quoted}. Check the path, or name the files.")
        skipped = _sense_the_rest(ledger, found, job, paths, address, processes)
        removed = ledger.forget_others()
        totals = write_report(ledger, folder)
    return {
        "format": "streamsense-survey",
        "version": VERSION,
        "output": as_text(folder),
        "skipped": skipped,
        "removed": removed,
        **totals,
    }


def _sense_the_rest(
    ledger: "Ledger", found: int, job: "Job", paths: list[Path], address: str | None, processes: int | None
) -> int:
    """Sense each of the `found` recordings that has no good result in the ledger, and return how many had one.

    address: of a scheduler. Without it the work is done by local `processes`, by default one for each core.
    """
    from dask.system import CPU_COUNT

    from streamsense.survey.cluster import connect
    from streamsense.survey.dispatch import results

    remaining = ledger.skip_done()
    skipped = found - remaining
    if not remaining:
        return skipped

    needed_by_workers = paths[:_PATHS_CHECKED]
    if job.settings.calibration is not None:
        needed_by_workers.insert(0, job.settings.calibration)
    workers = min(remaining, processes or CPU_COUNT)
    done = skipped
    with progress(f"{found} recordings", found) as show, connect(address, workers, needed_by_workers) as client:
        for task, result in results(client, ledger.tasks(), job):
            ledger.store(task, result)
            done += 1
            show(done)
    return skipped


def _summary_lines(summary: dict[str, Any]) -> list[str]:
    """Give the summary as lines for a terminal."""
    templates = [
        "recordings  {recordings}: {done} done ({skipped} of them earlier), {failed} failed",
        "windows     {occupied} occupied, {idle} idle, {unknown} unknown",
        "events      {events}",
        "output      {output}",
    ]
    if summary["removed"]:
        templates.append("removed     {removed} of an earlier run, which these paths do not hold")
    if summary["warned"]:
        templates.append("warnings    for {warned} of the recordings: see recordings.parquet")
    lines = [template.format_map(summary) for template in templates]

    for failure in summary["failures"]:
        reason = failure["reason"]
        if failure["recording"] not in reason:
            reason = f"{failure['recording']}: {reason}"
        lines.append(f"failed      {reason}")
    not_listed = summary["failed"] - len(summary["failures"])
    if not_listed:
        lines.append(f"failed      {not_listed} more: see recordings.parquet")
    return lines
