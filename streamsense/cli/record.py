"""`streamsense record`: a source's samples as SigMF, or their signs in the one-bit format."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from streamsense.cli.options import Command, setting_options
from streamsense.cli.outputs import check_output, force_option
from streamsense.cli.progress import progress
from streamsense.cli.showing import say
from streamsense.errors import InputError, RunError
from streamsense.files import descriptor_of, is_stream
from streamsense.settings import Settings, flag

_FILTERS = "calibration", "channels", "channel_plan"


def _paths(out: str, one_bit: bool) -> list[Path]:
    """Give the path of the one-bit file, or those of the SigMF metadata and data."""
    from streamsense.recordings.formats import OPENERS
    from streamsense.recordings.onebit_file import EXTENSION
    from streamsense.recordings.sigmf import DATA, META, beside

    out = os.path.expanduser(out)
    if out == "-" or os.path.basename(out) in ("", ".", ".."):
        raise InputError(f"OUT cannot be {out!r}. Give a name for the recording, such as roof.")
    if one_bit:
        is_whole_name = bool(Path(out).suffix) or is_stream(Path(out))
        return [Path(out if is_whole_name else out + EXTENSION)]
    stem = re.sub(r"(?i)\.sigmf-(meta|data)?$", "", out)
    if stem == out and Path(out).suffix.lower() in OPENERS:
        raise InputError(f"record writes a SigMF pair or a {EXTENSION} file, not {out}. Leave the extension out.")
    pair = [beside(stem, META), beside(stem, DATA)]
    for path in Path(out), *pair:
        if is_stream(path):
            raise InputError(f"{path} is not a regular file, and SigMF needs two. Give another name, or --one-bit.")
    return pair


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
    from streamsense.sensor.recording import record_one_bit_file, record_sigmf
    from streamsense.sources.opening import open_source

    paths = _paths(out, one_bit)
    source = open_source(settings.source, settings)
    for path in paths:
        check_output(path, force, source.name, settings)
    stop = stop_on_signals()
    with progress(str(paths[0]), planned_length(source, settings)) as show:
        if one_bit:
            snapshots = record_one_bit_file(source, settings, paths[0], force, stop, show)
        else:
            meta, data = paths
            snapshots = record_sigmf(source, settings, meta, data, force, stop, show)
    if not snapshots and not stop.is_set():
        raise RunError(f"{source.name} gave nothing to record. Check the source, and --duration.")
    result = f"{paths[0]}: {snapshots} snapshots" if snapshots else "Stopped before anything was recorded."
    say(result, err=descriptor_of(paths[0]) is not None)  # it must not end up in the recording
