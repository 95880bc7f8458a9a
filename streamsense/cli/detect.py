"""`streamsense detect` senses a whole source, as fast as it can be read."""

import os
from pathlib import Path
from typing import Any

import click

from streamsense.cli.options import Command, setting_options, source_argument
from streamsense.cli.outputs import force_option
from streamsense.cli.results.wishes import Printed, Wishes
from streamsense.errors import InputError
from streamsense.settings import Settings

_EVENT_EXTENSIONS = (".csv", ".json", ".jsonl")


@click.command(
    "detect",
    cls=Command,
    short_help="Sense a whole recording, as fast as possible.",
    first="--antennas --datatype --rate --pfa --json",
)
@source_argument
@setting_options("Detection", "Source", "Receiver", "config", "sensor", "hold", "false_alarm_interval")
@click.option(
    "--format",
    "form",
    type=click.Choice(["summary", "jsonl", "csv"], case_sensitive=False),
    default="summary",
    help="A summary, or every decision (with --states, every change) on a line of its own. Default: summary.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
@click.option(
    "--states",
    is_flag=True,
    help="Print each change of a channel's state, as `run` would publish it with the same --hold and "
    "--false-alarm-interval: as text, or with --format or --json.",
)
@click.option(
    "--events",
    is_flag=False,
    flag_value="",
    metavar="[FILE]",
    help="A row for each occupied interval: in a .csv, .json or .jsonl file, or else printed in place of the summary, "
    "as CSV or, with --json, as JSON lines.",
)
@click.option("--annotate", is_flag=True, help="Write the occupied intervals into a SigMF recording's metadata.")
@click.option(
    "--score",
    is_flag=True,
    help="Measure Pd, Pfa, delay and the time wrongly idle against annotations or the simulator's truth.",
)
@click.option("--plot", metavar="FILE", help="Draw spectrum, statistic and states in a .png, .svg or .pdf file.")
@force_option
def command(
    form: str,
    as_json: bool,
    states: bool,
    events: str | None,
    annotate: bool,
    score: bool,
    plot: str | None,
    force: bool,
    **options: Any,
) -> None:
    """Sense SOURCE to its end as fast as possible, and print what was found. Opens no socket.

    SOURCE is a recording, - for standard input, sim[:key=value,...], or a receiver as for `run`. One that never ends
    needs --duration.
    """
    events_file = _events_file(events, options)
    settings = Settings.parse(options)
    prints_events = events is not None and events_file is None
    printed = _printed(form, states, prints_events)
    _check_combination(printed, form, as_json, score)

    # These bring in NumPy and Numba, which --help and a wrong option need not wait for.
    from streamsense.cli.results.detecting import detect
    from streamsense.cli.results.plot import plot_path

    wishes = Wishes(
        printed=printed,
        form=_printed_form(printed, form, as_json),
        events_file=events_file,
        plot_file=None if plot is None else plot_path(plot),
        annotate=annotate,
        score=score,
        force=force,
    )
    detect(settings, wishes)


def _events_file(events: str | None, options: dict[str, Any]) -> Path | None:
    """Give the file that --events names, if any. In `--events SOURCE` it took the source, which is put back."""
    if events is None or events == "/dev/stdout":
        return None
    if Path(events).suffix.lower() in _EVENT_EXTENSIONS:
        return Path(os.path.expanduser(events))
    if events and options["source"] is None:
        options["source"] = events
    elif events not in ("", "-"):
        raise InputError(f"--events cannot write {events}. Give a name that ends in .csv, .json or .jsonl, or none.")
    return None


def _printed(form: str, states: bool, events: bool) -> Printed:
    """Say what goes to standard output. `events` is whether --events was given without a file."""
    if states and events:
        raise InputError("--states and --events would both print. Give --events a FILE, such as --events events.csv.")
    if states:
        return "states"
    if events:
        return "events"
    if form == "summary":
        return "summary"
    return "decisions"


def _check_combination(printed: Printed, form: str, as_json: bool, score: bool) -> None:
    """Raise InputError if the options ask for two things on standard output."""
    if as_json and form != "summary":
        if printed == "states":
            raise InputError(f"With --states, --json means --format jsonl. Give one of --json and --format {form}.")
        raise InputError(f"--json prints the summary, and --format {form} every decision. Give one of them.")
    if score and printed == "states":
        raise InputError("--score is part of the summary, and scores the state there. Leave out --states and --format.")
    if score and printed != "summary":
        raise InputError("--score is part of the summary. Leave out --format, and give any --events a FILE.")


def _printed_form(printed: Printed, form: str, as_json: bool) -> str:
    """Give the form of standard output: text, json, jsonl or csv."""
    if form != "summary":
        return form
    if printed == "summary":
        return "json" if as_json else "text"
    if as_json:
        return "jsonl"
    return "csv" if printed == "events" else "text"
