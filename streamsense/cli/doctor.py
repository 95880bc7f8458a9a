"""`streamsense doctor`: examine a receiver, and say what to do about what is found."""

import logging
from dataclasses import replace
from typing import Any

import click

from streamsense.cli.options import Command, setting_options, source_argument
from streamsense.settings import Settings


@click.command(
    "doctor",
    cls=Command,
    short_help="Examine a receiver, and say what to fix.",
    first="--frequency --rate --gain --antennas --duration",
)
@source_argument
@setting_options("Detection", "Source", "Receiver", "config")
@click.option("--json", "as_json", is_flag=True, help="Print the measurements and findings as one JSON object.")
def command(as_json: bool, **options: Any) -> None:
    """Examine a short capture from SOURCE: each antenna, each pair, the false-alarm rate and this machine's speed.

    Run it first on new hardware, best with terminators in place of the antennas. With --calibration it judges the
    calibrated result. The exit status is 0 whatever it finds.
    """
    settings = Settings.parse(options)
    if settings.channels > 1 and settings.calibration:
        logging.getLogger(__name__).warning(
            "The whole band is examined, so the calibration for --channels is left out."
        )
        settings = replace(settings, calibration=None)
    settings = replace(settings, channels=1, channel_plan=())

    from msgspec import json, to_builtins

    from streamsense.diagnosis.doctor.exam import examine
    from streamsense.diagnosis.doctor.findings import findings
    from streamsense.diagnosis.doctor.report import conclusion, lines
    from streamsense.diagnosis.excerpt import excerpt
    from streamsense.sources.opening import open_source

    opened = open_source(settings.source, settings)
    exams = [examine(blocks, settings) for blocks in excerpt(opened, settings).values()]
    results = [(exam, findings(exam)) for exam in exams]
    if as_json:
        entries = [to_builtins(exam) | {"findings": found, "conclusion": conclusion(found)} for exam, found in results]
        click.echo(json.encode({"source": opened.name.encode(errors="replace").decode(), "entries": entries}))
    else:
        click.echo("\n\n".join("\n".join(lines(opened.name, *result)) for result in results))
