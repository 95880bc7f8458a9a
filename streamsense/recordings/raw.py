"""Reads bare samples, which lie snapshot by snapshot: I and Q of antenna 0, I and Q of antenna 1, and so on."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from streamsense.blocks import Source, Tuning
from streamsense.errors import InputError
from streamsense.recordings import datatypes, names, options
from streamsense.recordings.codings import PACKED, PLAIN
from streamsense.recordings.misreads import HEAD_BYTES, warn_if_misread
from streamsense.recordings.reading import Extent, Layout, file_size, file_source, report_end
from streamsense.settings import Settings


def raw_layout(name: str, settings: Settings) -> Layout:
    """The layout that --antennas and --datatype give to the source of that name. Both must be set."""
    if settings.datatype is None:
        also = ", and the number of antennas with --antennas" if settings.antennas is None else ""
        raise InputError(
            f"{name} does not say what type its samples are. Give it with --datatype, such as --datatype cs16{also}."
        )
    coding = PACKED.get(settings.datatype.strip().lower(), PLAIN)
    dtype = datatypes.parse(settings.datatype, "--datatype") if coding is PLAIN else np.dtype(np.int8)
    if settings.antennas is None:
        raise InputError(
            f"{name} does not say how many antennas it holds. Give the number with --antennas, such as --antennas 4."
        )
    return Layout(settings.antennas, dtype, coding=coding)


def described(path: Path, settings: Settings) -> tuple[Layout, Tuning]:
    """A raw file's layout and tuning, from the options and, where they are silent, from the file's name.

    A name like those of rtl_433 and gqrx, which record one antenna, stands for one. No other name gives a count.
    """
    named = names.read_name(path)
    used = _not_overridden(named, path, settings)
    settings = replace(settings, datatype=settings.datatype or used.datatype)
    if settings.antennas is None and named.like_one_antenna:
        settings = replace(settings, antennas=1)
    layout = raw_layout(str(path), settings)
    names.report(path, used)
    return layout, options.tuning(settings, used.rate, used.frequency)


def _not_overridden(named: names.Named, path: Path, settings: Settings) -> names.Named:
    """The part of what a file's name says that no option overrides. An extension that is no datatype is dropped."""
    datatype = None
    if not settings.datatype and named.datatype and names.is_datatype(named.datatype, path):
        datatype = named.datatype
    return names.Named(
        datatype=datatype,
        rate=named.rate if settings.rate is None else None,
        frequency=named.frequency if settings.frequency is None else None,
    )


def open_raw(path: Path, settings: Settings) -> Source:
    """Open a file of bare samples, and warn if its start looks as if it were being misread."""
    size = file_size(path)
    layout, tuning = described(path, settings)
    snapshots, cut = layout.fit(size)
    report_end(path, snapshots, cut)
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    warn_if_misread(str(path), layout, head, suspect=names.read_name(path).like_one_antenna)
    return file_source(path, layout, [Extent(0, snapshots, tuning)])
