"""`streamsense doctor`: examine a receiver, and say what to do about what is found."""

import logging
from dataclasses import replace
from typing import Any

import click

from streamsense.cli.options import Command, setting_options, source_argument
from streamsense.cli.showing import say, say_json
from streamsense.settings import Settings

log = logging.getLogger(__name__)


@click.command(
    "doctor",
    cls=Command,
    short_help="Examine a receiver, and say what to fix.",
    first="--frequency --rate --gain --antennas --duration",
)
@source_argument
@setting_options("Detection", "hold", "Source", "Receiver", "config", dwell=None)
@click.option("--json", "as_json", is_flag=True, help="Print the measurements and findings as one JSON object.")
@click.option("--strict", is_flag=True, help="Exit with status 1 if there is a problem.")
def command(as_json: bool, strict: bool, **options: Any) -> None:
    """Examine a short capture from SOURCE: its antennas and pairs, false alarms, the guards and this machine's speed.

    Run it first on new hardware, best with terminators in place of the antennas. With --calibration it judges the
    calibrated result. Without --strict, the exit status is 0 whatever it finds.

    A receiver that has one antenna keeps it connected, and is best examined while its channel is empty.
    """
    sensing = Settings.parse(options)
    settings = _for_the_whole_band(sensing)

    # These are slow to import, so --help and a mistyped option go without them.
    from msgspec.json import encode

    from streamsense.diagnosis.doctor.exam import examine
    from streamsense.diagnosis.doctor.finding import PROBLEM
    from streamsense.diagnosis.doctor.findings import findings
    from streamsense.diagnosis.doctor.report import json_entry, lines
    from streamsense.diagnosis.excerpt import study_each_tuning
    from streamsense.sources.opening import open_source

    source = open_source(settings.source, settings)
    exams = study_each_tuning(source, settings, lambda blocks: examine(blocks, settings, sensing, source))
    if as_json:
        name = source.name.encode(errors="replace").decode()  # a path need not be valid Unicode, and JSON must be
        entries = [json_entry(exam, findings(exam)) for exam in exams]
        say_json(encode({"source": name, "entries": entries}))
    else:
        for number, exam in enumerate(exams):
            if number:
                say("")
            say(*lines(source.name, exam, findings(exam)))
    if strict and any(finding.severity == PROBLEM for exam in exams for finding in findings(exam)):
        click.get_current_context().exit(1)


def _for_the_whole_band(settings: Settings) -> Settings:
    """Give the settings without their channels, and without a calibration that was made for channels."""
    if settings.has_channels and settings.calibration:
        log.warning("The whole band is examined, so the calibration for --channels is used only by the guards.")
        settings = replace(settings, calibration=None)
    return replace(settings, channels=1, plan_channels=False, channel_plan=())
