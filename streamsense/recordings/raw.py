"""Bare samples, snapshot by snapshot: I and Q of antenna 0, I and Q of antenna 1, and so on."""

from pathlib import Path

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import datatypes, options
from streamsense.recordings.reading import Layout, Stretch, file_size, file_source, report_end
from streamsense.settings import Settings


def raw_layout(name: str, extension: str, settings: Settings) -> Layout:
    """From --antennas, and from --datatype or else the extension (which may be empty)."""
    if settings.datatype is not None:
        dtype = datatypes.parse(settings.datatype, "--datatype")
    elif (named := datatypes.lookup(extension.removeprefix("."), f"The extension of {name}")) is not None:
        dtype = named
    else:
        also = ", and the number of antennas with --antennas" if settings.antennas is None else ""
        raise InputError(
            f"{name} does not say what type its samples are. Give it with --datatype, such as --datatype cs16{also}."
        )
    if settings.antennas is None:
        raise InputError(
            f"{name} does not say how many antennas it holds. Give the number with --antennas, such as --antennas 4."
        )
    return Layout(settings.antennas, dtype)


def open_raw(path: Path, settings: Settings) -> Source:
    size = file_size(path)
    layout = raw_layout(str(path), path.suffix, settings)
    snapshots, rest = divmod(size, layout.step)
    report_end(path, snapshots, cut=rest > 0)
    return file_source(path, layout, [Stretch(0, snapshots, options.tuning(settings))])
