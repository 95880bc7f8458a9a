"""`streamsense calibrate`: learn a receiver's own spurs and coupling from an idle capture."""

import dataclasses
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsense.cli.options import Command, setting_options, source_argument
from streamsense.errors import InputError
from streamsense.settings import Settings

if TYPE_CHECKING:
    from streamsense.diagnosis.calibrating import Lesson

log = logging.getLogger(__name__)

_NOTICEABLE = 3.0  # dB
_COUPLED = 0.15  # |rho|


def _report(lesson: "Lesson", pfa: float) -> dict[str, Any]:
    import numpy as np

    from streamsense.diagnosis.spectrum import ranges
    from streamsense.pipeline.calibration import BINS

    entry, depth = lesson.entry, np.zeros(BINS)
    for at, loss in (notch for notches in entry.notches or () for notch in notches):
        depth[at] = max(depth[at], loss)
    width, centre = (entry.rate / BINS, entry.frequency or 0) if entry.rate else (1 / BINS, 0)
    standing = [math.hypot(*rho) for channel in entry.standing or () for rho in channel.rho]
    return {
        "rate": entry.rate,
        "frequency": entry.frequency,
        "gain": entry.gain,
        "antennas": entry.antennas,
        "one_bit": lesson.one_bit,
        "filter": entry.notches is not None,
        "standing_correlation": max(standing, default=None),
        "pfa": pfa,
        "before": dataclasses.asdict(lesson.before),
        "after": dataclasses.asdict(lesson.after),
        "less_sensitive": [
            {
                "start": centre + (a - 0.5) * width,
                "stop": centre + (b + 0.5) * width,
                "loss": float(depth[np.arange(a, b + 1)].max()),
            }
            for a, b in ranges(depth >= _NOTICEABLE)
        ],
    }


def _lines(report: dict[str, Any]) -> Iterator[str]:
    unneeded = "not possible, as the samples are one-bit already" if report["one_bit"] else "not needed"
    yield f"  Spur filter: {'used' if report['filter'] else unneeded}."
    standing = report["standing_correlation"]
    yield f"  Standing correlation: {f'subtracted, up to {standing:.3f}' if standing else 'none found'}."
    yield f"  False alarms on samples that it did not learn from, with Pfa {report['pfa']:g} asked for:"
    for name, check in ("uncalibrated", report["before"]), ("calibrated", report["after"]):
        counted = f"{check['alarms']} of {check['windows']} windows"
        interval = f"95% interval {check['low']:.2g} to {check['high']:.2g}"
        yield f"    {name:<13}{counted}: Pfa {check['pfa'] or 0:.2g} ({interval})"
    if report["less_sensitive"]:
        yield "  Now less sensitive at:"
    for notch in report["less_sensitive"]:
        if not report["rate"]:
            where = f"{notch['start']:+.4f} to {notch['stop']:+.4f} of the rate"
        elif report["frequency"]:
            where = f"{notch['start'] / 1e6:.4f} to {notch['stop'] / 1e6:.4f} MHz"
        else:
            where = f"{notch['start'] / 1e3:+.1f} to {notch['stop'] / 1e3:+.1f} kHz from the centre"
        yield f"    {where}, by up to {notch['loss']:.0f} dB"


def _caution(report: dict[str, Any]) -> None:
    if report["after"]["low"] > report["pfa"]:
        log.warning("Even calibrated, there are more false alarms than asked for. Run `streamsense doctor` to see why.")
    if (report["standing_correlation"] or 0) > _COUPLED:
        log.warning(
            "The standing correlation is strong. If it is a transmitter and not the receiver, that transmitter will "
            "now read as idle: calibrate again with terminators in place of the antennas."
        )


@click.command(
    "calibrate",
    cls=Command,
    short_help="Learn a receiver's own spurs and coupling.",
    first="--output --frequency --rate --gain --duration",
)
@source_argument
@click.option("-o", "--output", required=True, metavar="FILE", help="The calibration. Its other tunings are kept.")
@setting_options("window", "pfa", "channels", "use_antennas", "Source", "Receiver", "config")
@click.option("--json", "as_json", is_flag=True, help="Print the report as one JSON object.")
def command(output: str, as_json: bool, **options: Any) -> None:
    """Learn from an idle capture what the receiver adds by itself, for use as --calibration FILE.

    SOURCE must hold no transmitter: put terminators in place of the antennas, or choose a quiet time. Whatever is
    steadily there will read as idle afterwards.
    """
    settings, path = dataclasses.replace(Settings.parse(options), channel_plan=()), Path(output).expanduser()

    from msgspec.json import encode

    from streamsense.diagnosis.calibrating import learn
    from streamsense.diagnosis.excerpt import excerpt
    from streamsense.pipeline import calibration
    from streamsense.pipeline.setup import resolve
    from streamsense.sources.opening import open_source

    try:
        entries = calibration.load(path) if path.exists() and path.stat().st_size else []
    except InputError:
        raise InputError(f"{path} exists, and is not a calibration to add to. Choose another --output.") from None
    opened = open_source(settings.source, settings)
    lessons = [
        learn(blocks, resolve(settings, blocks[0].samples.shape[1], tuning))
        for tuning, blocks in excerpt(opened, settings).items()
    ]
    for lesson in lessons:
        entries = [entry for entry in entries if not entry.is_like(lesson.entry)] + [lesson.entry]
    calibration.save(path, entries)

    reports = [_report(lesson, settings.pfa) for lesson in lessons]
    for lesson, report in zip(lessons, reports, strict=True):
        _caution(report)
        if not as_json:
            click.echo("\n".join([f"Calibrated {calibration.describe(lesson.entry.tuning)}:", *_lines(report)]))
    click.echo(encode({"output": str(path), "entries": reports}) if as_json else f"Use it with --calibration {path}")
