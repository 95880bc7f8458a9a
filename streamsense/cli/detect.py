"""`streamsense detect`: a whole source, as fast as it can be read."""

import contextlib
import csv
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsense.cli.options import Command, setting_options, source_argument
from streamsense.cli.outputs import check_output, force_option
from streamsense.cli.progress import progress
from streamsense.errors import InputError
from streamsense.settings import Settings

if TYPE_CHECKING:
    from streamsense.occupancy.intervals import Interval
    from streamsense.pipeline.decisions import Batch
    from streamsense.sensor.messages import MessageMaker


def _jsonl_writer(sensor: "MessageMaker") -> Callable[["Batch"], object]:
    from msgspec.json import Encoder

    encode_lines = Encoder().encode_lines
    return lambda batch: sys.stdout.buffer.write(encode_lines(sensor.decisions(batch)))


def _csv_writer() -> Callable[["Batch"], object]:
    from streamsense.pipeline.decisions import COLUMNS

    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(COLUMNS)
    return lambda batch: table.writerows(zip(*map(batch.values, COLUMNS), strict=True))


def _give(value: Any, takers: list[Callable[[Any], object]]) -> None:
    for take in takers:
        take(value)


def _events_target(
    events: str | None, form: str, as_json: bool, options: dict[str, Any]
) -> tuple[Path | None, str | None]:
    """The file, if any, and the format of --events. In `--events SOURCE` it took the source: that is put back."""
    if events is None:
        return None, None
    if (extension := Path(events).suffix.lower()) in (".csv", ".json", ".jsonl"):
        return Path(os.path.expanduser(events)), extension[1:]
    if events and options["source"] is None:
        options["source"] = events
    elif events not in ("", "-"):
        raise InputError(f"--events cannot write {events}. Give a name that ends in .csv, .json or .jsonl, or none.")
    return None, "jsonl" if as_json or form == "jsonl" else "csv"


@click.command(
    "detect",
    cls=Command,
    short_help="Sense a whole recording, as fast as possible.",
    first="--antennas --datatype --rate --pfa --json",
)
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
@click.option(
    "--events",
    is_flag=False,
    flag_value="",
    metavar="[FILE]",
    help="A row for each occupied interval: in a .csv, .json or .jsonl file, or else printed in place of the summary, "
    "as CSV or, with --json, as JSON lines.",
)
@click.option("--annotate", is_flag=True, help="Write the occupied intervals into a SigMF recording's metadata.")
@click.option("--score", is_flag=True, help="Measure Pd, Pfa and delay against annotations or the simulator's truth.")
@click.option("--plot", metavar="FILE", help="Draw the statistic and the verdicts in a .png, .svg or .pdf file.")
@force_option
def command(
    form: str,
    as_json: bool,
    events: str | None,
    annotate: bool,
    score: bool,
    plot: str | None,
    force: bool,
    **options: Any,
) -> None:
    """Sense SOURCE to its end as fast as possible, and print what was found. Opens no socket.

    SOURCE is a recording, - for standard input, or sim[:key=value,...].
    """
    events_file, events_form = _events_target(events, form, as_json, options)
    settings = Settings.parse(options)
    if as_json and form != "summary":
        raise InputError(f"--json prints the summary, and --format {form} every decision. Give one of them.")
    if events_form and not events_file:
        form = "events"
    if score and form != "summary":
        raise InputError("--score is part of the summary. Leave out --format, and give any --events a FILE.")

    from streamsense.cli.results.plot import plot_path, write_plot
    from streamsense.sources.opening import open_source

    plot_file = None if plot is None else plot_path(plot)
    opened = open_source(settings.source, settings)
    for output in filter(None, (events_file, plot_file)):
        check_output(output, force, opened.name, settings)

    from streamsense.cli.results.events import event_writer
    from streamsense.cli.results.summary import Findings
    from streamsense.cli.results.truth import prepare, write_annotations
    from streamsense.occupancy.intervals import Intervals, Longest
    from streamsense.occupancy.overview import Overview
    from streamsense.occupancy.tally import Tally
    from streamsense.recordings.annotations import MAX_ANNOTATIONS
    from streamsense.sensor.advice import suggest_doctor
    from streamsense.sensor.messages import MessageMaker
    from streamsense.sensor.preflight import check_finite, planned_length
    from streamsense.sensor.sensor import Sensor
    from streamsense.stream.messages import to_json

    opened, annotations, scorer = prepare(opened, settings, annotate, score)
    sensor = Sensor.from_settings(opened, settings)
    tally, total, finder, longest = Tally(), planned_length(opened, settings), Intervals(), Longest(MAX_ANNOTATIONS)
    summary = Findings(opened.name, sensor, tally, scorer)
    for_batches: list[Callable[[Batch], object]] = [tally.add, scorer.add] if scorer else [tally.add]
    for_intervals: list[Callable[[list[Interval]], object]] = [longest.add] if annotations else []
    timeline = Overview()
    if plot_file:
        for_batches.append(timeline.add)
    if form == "summary" or plot_file:
        check_finite(opened, settings)
    if form == "summary":
        for_intervals.append(summary.intervals.add)
    elif form != "events":
        for_batches.append(
            _csv_writer() if form == "csv" else _jsonl_writer(MessageMaker(settings.sensor, opened.origin))
        )
    with contextlib.ExitStack() as stack:
        if events_form:
            for_intervals.append(stack.enter_context(event_writer(events_file, events_form, force)))
        show = stack.enter_context(progress(opened.name, total, shown=form == "summary" or not sys.stdout.isatty()))
        for batch in (step.batch for step in stack.enter_context(sensor) if step.batch):
            _give(batch, for_batches)
            if for_intervals:
                _give(finder.add(batch), for_intervals)
            sys.stdout.flush()
            show(batch.sample[-1])
        _give(finder.finish(), for_intervals)
    if annotations:
        write_annotations(annotations, longest, sensor.view().setup)
    if plot_file:
        write_plot(plot_file, force, timeline, opened.name, tally.totals())
    suggest_doctor(tally, settings.pfa, enough=20)
    if form == "summary":
        click.echo(to_json(summary.as_dict()) if as_json else "\n".join(summary.lines()))
