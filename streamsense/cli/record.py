"""`streamsense record`: a source's samples as SigMF, or their signs in the one-bit format."""

import os
import re
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsense.cli.options import Command, setting_options
from streamsense.cli.outputs import check_output, force_option
from streamsense.cli.progress import progress
from streamsense.errors import InputError, RunError
from streamsense.settings import Settings, flag

if TYPE_CHECKING:
    from streamsense.blocks import Source

_FILTERS = "calibration", "channels", "channel_plan"
_MORE_THAN_A_HEADER = 64  # bytes


def _paths(out: str, one_bit: bool) -> list[Path]:
    """Give the path of the one-bit file, or those of the SigMF metadata and data."""
    from streamsense.recordings.formats import OPENERS
    from streamsense.recordings.onebit_file import EXTENSION
    from streamsense.recordings.sigmf import DATA, META, beside

    out = os.path.expanduser(out)
    if out == "-" or os.path.basename(out) in ("", ".", ".."):
        raise InputError(f"OUT cannot be {out!r}. Give a name for the recording, such as roof.")
    if one_bit:
        has_extension = bool(Path(out).suffix)
        return [Path(out if has_extension else out + EXTENSION)]
    stem = re.sub(r"(?i)\.sigmf-(meta|data)?$", "", out)
    if stem == out and Path(out).suffix.lower() in OPENERS:
        raise InputError(f"record writes a SigMF pair or a {EXTENSION} file, not {out}. Leave the extension out.")
    return [beside(stem, META), beside(stem, DATA)]


def _one_bit(
    source: "Source", settings: Settings, path: Path, force: bool, stop: threading.Event, show: Callable[[int], object]
) -> int:
    """Record signs into a file, which is removed again if none came, and return how many snapshots that was."""
    from streamsense.sensor.preflight import pipeline_for
    from streamsense.sensor.recording import record_one_bit

    pipeline_for(source, settings)  # wrong settings must not cost an old file
    done = 0

    def note(snapshots: int) -> None:
        nonlocal done
        done = snapshots
        show(snapshots)

    with path.open("wb" if force else "xb", buffering=0) as file:
        try:
            done = record_one_bit(source, settings, file, stop, note)
            return done
        finally:
            if not done and file.tell() < _MORE_THAN_A_HEADER:
                path.unlink()


@click.command(
    "record",
    cls=Command,
    short_help="Save a source as SigMF, or as sign bits.",
    first="--duration --frequency --rate --gain --one-bit",
)
@click.argument("names", nargs=-1, metavar="SOURCE OUT")
@setting_options("Source", "Receiver", "use_antennas", *_FILTERS, "guards", "config")
@click.option("--one-bit", is_flag=True, help="Keep only signs and levels. Implied by an OUT that ends in .onebit.")
@force_option
def command(names: tuple[str, ...], one_bit: bool, force: bool, **options: Any) -> None:
    """Record SOURCE until it ends, --duration is reached, or Ctrl-C.

    OUT is the stem, or either file, of a SigMF pair. With --one-bit it is one file, 14 times smaller than cs16, and
    --calibration, --channels and --channel-plan are applied before the signs are taken. It also holds the levels that
    the pulse and level guards read, unless --guards names neither.
    """
    spec = names[0] if len(names) > 1 else None  # with OUT alone, the source is in the settings file
    settings = replace(Settings.parse(options | {"source": spec}), loop=False)
    if len(names) not in (1, 2) or settings.source is None:
        raise InputError("Give one SOURCE and one OUT, as in: streamsense record sim roof --duration 1s")
    out = names[-1]
    one_bit = one_bit or out.lower().endswith(".onebit")
    for name in *_FILTERS, "guards":
        if options[name] is not None and not one_bit:
            raise InputError(f"SigMF holds the samples as they came. Leave {flag(name)} out, or add --one-bit.")

    from streamsense.daemon.signals import stop_on_signals
    from streamsense.sensor.preflight import planned_length
    from streamsense.sensor.recording import record_sigmf
    from streamsense.sources.opening import open_source

    paths = _paths(out, one_bit)
    source = open_source(settings.source, settings)
    for path in paths:
        check_output(path, force, source.name, settings)
    stop = stop_on_signals()
    with progress(str(paths[0]), planned_length(source, settings)) as show:
        if one_bit:
            snapshots = _one_bit(source, settings, paths[0], force, stop, show)
        else:
            meta, data = paths
            snapshots = record_sigmf(source, settings, meta, data, force, stop, show)
    if not snapshots and not stop.is_set():
        raise RunError(f"{source.name} gave nothing to record. Check the source, and --duration.")
    click.echo(f"{paths[0]}: {snapshots} snapshots" if snapshots else "Stopped before anything was recorded.")
