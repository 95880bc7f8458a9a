"""`streamsense calibrate`: learn a receiver's own spurs and coupling from an idle capture."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsense.cli.options import Command, setting_options, source_argument
from streamsense.cli.showing import say, say_json
from streamsense.errors import InputError
from streamsense.files import is_stream, updating
from streamsense.settings import Settings

if TYPE_CHECKING:
    from streamsense.blocks import Block
    from streamsense.diagnosis.calibrating import Lesson
    from streamsense.pipeline.calibration import Entry


@click.command(
    "calibrate",
    cls=Command,
    short_help="Learn a receiver's own spurs and coupling.",
    first="--output --floors --frequency --rate --gain",
)
@source_argument
@click.option("-o", "--output", required=True, metavar="FILE", help="The calibration. Its other tunings are kept.")
@click.option("--floors", is_flag=True, help="Also store each antenna's noise level. Connect the antennas for this.")
@setting_options(
    *("window", "pfa", "channels", "channel_plan", "use_antennas", "pulse_margin", "Source", "Receiver", "config"),
    dwell=None,
)
@click.option("--json", "as_json", is_flag=True, help="Print the report as one JSON object.")
def command(output: str, floors: bool, as_json: bool, **options: Any) -> None:
    """Learn from an idle capture what the receiver adds by itself, for use as --calibration FILE.

    SOURCE must hold no transmitter: put terminators in place of the antennas, or choose a quiet time. Whatever is
    steadily there will read as idle afterwards.

    Then connect the antennas and, while the channel is empty, run it again with --floors and the same --output. That
    keeps what was learnt, and adds the noise levels by which a signal that is on from the start is noticed.

    With one antenna there is one step: run it with the antenna connected, while the channel is empty.
    """
    settings = Settings.parse(options)
    # An entry serves any later plan and scan, so it is for all that the tuning holds, ignored or not.
    ranges = tuple(each for each in settings.channel_plan if each.label and settings.plan_channels)
    settings = replace(settings, channel_plan=ranges)
    path = Path(output).expanduser()

    # These are slow to import, so --help and a mistyped option go without them.
    from msgspec.json import encode

    from streamsense.cli.results.lessons import json_entry, lines, warn_if_doubtful

    lessons = _add_to_file(path, _learn_each_tuning(settings, _existing_entries(path), floors))

    for lesson in lessons:
        warn_if_doubtful(lesson, settings.pfa, scanned=bool(settings.scan))
        if not as_json:
            say(*lines(lesson, settings.pfa))
    if as_json:
        output = str(path).encode(errors="replace").decode()  # a path need not be valid Unicode, and JSON must be
        say_json(encode({"output": output, "entries": [json_entry(lesson, settings.pfa) for lesson in lessons]}))
    else:
        say(f"Use it with --calibration {path}")


def _add_to_file(path: Path, learnt: "list[Lesson]") -> "list[Lesson]":
    """Store the lessons' entries, and give the lessons as they were stored.

    The file is read again for this, since another run may have added to it while this one listened.
    """
    from streamsense.diagnosis.floors import inheriting_floors
    from streamsense.pipeline import calibration

    lessons = []
    with updating(path):
        entries = _existing_entries(path)
        for lesson in learnt:
            replaced = [entry for entry in entries if entry.is_like(lesson.entry)]
            merged = inheriting_floors(lesson.entry, replaced)
            entries = [entry for entry in entries if entry not in replaced] + [merged]
            lessons.append(replace(lesson, entry=merged))
        calibration.save(path, entries)
    return lessons


def _existing_entries(path: Path) -> "list[Entry]":
    """Give the entries that the output holds already. Raise InputError if it holds something else."""
    from streamsense.pipeline import calibration

    if is_stream(path) or not path.exists() or not path.stat().st_size:
        return []
    try:
        return calibration.load(path)
    except InputError:
        raise InputError(f"{path} exists, and is not a calibration to add to. Choose another --output.") from None


def _learn_each_tuning(settings: Settings, entries: "list[Entry]", floors: bool) -> "list[Lesson]":
    """Open the source, and learn from each tuning that it starts with or is scanned to."""
    from streamsense.diagnosis.calibrating import learn, learn_with_floors
    from streamsense.diagnosis.excerpt import study_each_tuning
    from streamsense.diagnosis.lone_calibration import learn_lone
    from streamsense.pipeline.setup import resolve
    from streamsense.sources.opening import open_source

    def learn_from(blocks: "list[Block]") -> "Lesson":
        first = blocks[0]
        setup = resolve(replace(settings, scan=()), first.samples.shape[1], first.tuning)
        if setup.antennas == 1:
            return learn_lone(blocks, setup)
        return learn_with_floors(blocks, setup, entries) if floors else learn(blocks, setup)

    return study_each_tuning(open_source(settings.source, settings), settings, learn_from)
