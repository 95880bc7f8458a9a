"""`streamsense detect`: a whole source, as fast as it can be read."""

import contextlib
import csv
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from streamsense.cli.options import Command, setting_options, source_argument
from streamsense.cli.progress import progress
from streamsense.errors import InputError
from streamsense.settings import Settings

if TYPE_CHECKING:
    from streamsense.daemon.sensor import Sensor
    from streamsense.sensing.decisions import Batch


def _jsonl_writer(sensor: "Sensor") -> Callable[["Batch"], object]:
    from msgspec.json import Encoder

    encode_lines = Encoder().encode_lines
    return lambda batch: sys.stdout.buffer.write(encode_lines(sensor.decisions(batch)))


def _csv_writer() -> Callable[["Batch"], object]:
    from streamsense.sensing.decisions import COLUMNS

    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(COLUMNS)
    return lambda batch: table.writerows(zip(*map(batch.values, COLUMNS), strict=True))


@click.command("detect", cls=Command, short_help="Sense a whole recording, as fast as possible.")
@source_argument
@setting_options("Detection", "Source", "Receiver", "config", "sensor")
@click.option(
    "--format",
    "form",
    type=click.Choice(["summary", "jsonl", "csv"], case_sensitive=False),
    default="summary",
    help="A summary, or every decision on a line of its own. Default: summary.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
def command(form: str, as_json: bool, **options: Any) -> None:
    """Sense SOURCE to its end as fast as possible, and print what was found. Opens no socket.

    SOURCE is a recording, - for standard input, or sim[:key=value,...].
    """
    settings = Settings.parse(options)
    if as_json and form != "summary":
        raise InputError(f"--json prints the summary, and --format {form} every decision. Give one of them.")

    from streamsense.sources.opening import open_source

    opened = open_source(settings.source, settings)

    from streamsense.cli.summary import Summary
    from streamsense.daemon.sensor import Sensor
    from streamsense.sensing.cautions import suggest_doctor
    from streamsense.sensing.reader import check_finite, pipeline_for, planned_length, sense
    from streamsense.sensing.tally import Tally
    from streamsense.stream.messages import to_json

    pipeline = pipeline_for(opened, settings)
    tally, total = Tally(), planned_length(opened, settings)
    summary = Summary(opened.name, pipeline, tally)
    write: Callable[[Batch], object] = summary.add
    if form == "summary":
        check_finite(opened, settings)
    else:
        write = _csv_writer() if form == "csv" else _jsonl_writer(Sensor(settings.sensor, opened.origin))
    with (
        progress(opened.name, total, shown=form == "summary" or not sys.stdout.isatty()) as show,
        contextlib.closing(sense(opened, pipeline)) as batches,
    ):
        for batch in batches:
            write(batch)
            tally.add(batch)
            sys.stdout.flush()
            show(batch.sample[-1])
    suggest_doctor(tally, settings.pfa, enough=20)
    if form == "summary":
        click.echo(to_json(summary.as_dict()) if as_json else "\n".join(summary.lines()))
