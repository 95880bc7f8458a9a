"""`streamsense survey`: folders of recordings, on many cores or machines."""

import json
import os
from functools import partial
from pathlib import Path
from typing import Any

import click

from streamsense import extras, units
from streamsense.cli.options import Command, setting_options
from streamsense.cli.progress import progress
from streamsense.errors import InputError
from streamsense.settings import OPTIONS, Settings, parse_value

_SOURCE = [name for name, option in OPTIONS.items() if option.group == "Source" and name != "live"]
_MAX_WORKERS = 256


def _lines(summary: dict[str, Any]) -> list[str]:
    lines = [
        "recordings  {recordings}: {done} done ({skipped} of them earlier), {failed} failed",
        "windows     {occupied} occupied, {idle} idle, {unknown} unknown",
        "events      {events}",
        "output      {output}",
    ]
    if summary["removed"]:
        lines.append("removed     {removed} of an earlier run, which these paths do not hold")
    if summary["warned"]:
        lines.append("warnings    for {warned} of the recordings: see recordings.parquet")
    lines = [line.format_map(summary) for line in lines]
    for name, reason in map(dict.values, summary["failures"]):
        lines.append(f"failed      {reason}" if name in reason else f"failed      {name}: {reason}")
    if more := summary["failed"] - len(summary["failures"]):
        lines.append(f"failed      {more} more: see recordings.parquet")
    return ["".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines]


@click.command(
    "survey",
    cls=Command,
    short_help="Sense folders of recordings, in parallel.",
    first="--output --bin --pfa --channels --workers",
)
@click.argument("names", nargs=-1, metavar="PATH...")
@setting_options("Detection", *_SOURCE, "config")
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
    span = None if width is None else parse_value("--bin", partial(units.span, bare_seconds=True), width)
    count = workers and parse_value("--workers", partial(units.integer, low=1, high=_MAX_WORKERS), workers)
    if not names or not output:
        raise InputError("Give a PATH and a folder for the output, as in: streamsense survey campaign --output survey")
    if count and scheduler is not None:
        raise InputError("--workers starts local processes, and --scheduler uses a cluster's. Give one of them.")
    for module in "distributed", "pyarrow", "matplotlib":
        extras.require(module, "survey")

    from dask.system import CPU_COUNT

    from streamsense.pipeline.bands import Bands
    from streamsense.survey.cluster import connect, results, scheduler_address
    from streamsense.survey.finding import as_text, find, locate
    from streamsense.survey.ledger import open_ledger
    from streamsense.survey.report import write_report
    from streamsense.survey.tables import VERSION
    from streamsense.survey.task import Job

    address = None if scheduler is None else scheduler_address(scheduler)
    paths, folder = list(map(locate, names)), Path(os.path.expanduser(output))
    Bands(settings)  # a bad calibration file is one error, not one for each recording
    job = Job.of(settings, span)
    if folder.resolve() in (path.resolve() for path in paths):
        raise InputError(f"{folder} cannot be both surveyed and the output. Give another folder with --output.")
    with open_ledger(folder) as ledger:
        with progress("Looking for recordings", None):
            found = ledger.enter(find(paths, ledger.first_visit), job.fingerprint())
        if not found:
            raise InputError(f"There are no recordings in {', '.join(names[:4])}. Check the path, or name the files.")
        if tasks := ledger.skip_done():
            needed = [*filter(None, [job.settings.calibration]), *paths[:8]]  # each task checks its own file too
            with (
                progress(f"{found} recordings", found) as show,
                connect(address, min(tasks, count or CPU_COUNT), needed) as client,
            ):
                for done, (task, result) in enumerate(results(client, ledger.tasks(), job), found - tasks + 1):
                    ledger.store(task, result)
                    show(done)
        summary = {"format": "streamsense-survey", "version": VERSION, "output": as_text(folder)}
        this_run = {"skipped": found - tasks, "removed": ledger.forget_others()}
        report = summary | this_run | write_report(ledger, folder)
    click.echo(json.dumps(report) if as_json else "\n".join(_lines(report)))
    if report["failed"]:
        raise click.exceptions.Exit(1)
