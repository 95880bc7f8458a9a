"""Reads bare samples. Unless they are planar, they lie snapshot by snapshot: I and Q of each antenna in turn."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from streamsense.blocks import Source, Tuning
from streamsense.errors import InputError
from streamsense.recordings import datatypes, names, options
from streamsense.recordings.codings import PACKED, PLAIN
from streamsense.recordings.misreads import HEAD_BYTES
from streamsense.recordings.raw_checks import check_raw
from streamsense.recordings.reading import Extent, Layout, file_size, file_source, fit_to_end
from streamsense.settings import PLANAR, Settings


def raw_layout(name: str, settings: Settings) -> Layout:
    """The layout of a stream of messages that hold raw samples. It has no start to skip, and cannot be planar."""
    if settings.skip_bytes:
        raise InputError(f"{name} is joined midway, so it has no header to pass over. Leave --skip-bytes out.")
    return unless_planar(name, given_layout(name, settings))


def unless_planar(name: str, layout: Layout) -> Layout:
    """Give back the layout of a source that can only be read in order, or raise InputError if it is planar."""
    if layout.planar:
        raise InputError(
            f"{name} cannot be read with --layout planar, since the second antenna would come only after all of the "
            "first. Save it to a file first, or leave --layout out if it goes snapshot by snapshot."
        )
    return layout


def given_layout(name: str, settings: Settings) -> Layout:
    """The layout that the options give to the source of that name. --antennas and --datatype must be set."""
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
    planar = settings.layout == PLANAR and settings.antennas > 1
    return Layout(settings.antennas, dtype, planar, coding)


def described(path: Path, settings: Settings) -> tuple[Layout, Tuning]:
    """A raw file's layout and tuning, from the options and, where they are silent, from the file's name.

    A name like those of rtl_433 and gqrx, which record one antenna, stands for one. No other name gives a count.
    """
    named = names.read_name(path)
    used = _not_overridden(named, path, settings)
    settings = replace(settings, datatype=settings.datatype or used.datatype)
    if settings.antennas is None and named.like_one_antenna:
        settings = replace(settings, antennas=1)
    layout = given_layout(str(path), settings)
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
    """Open a file of bare samples, from --skip-bytes on, and warn if it looks as if it were being misread."""
    offset = settings.skip_bytes
    size = file_size(path) - offset
    layout, tuning = described(path, settings)
    if size <= 0:
        raise InputError(
            f"--skip-bytes is {offset}, and {path} has only {size + offset} bytes. Give its header's size."
        )
    pitch = _pitch(path, layout, size) if layout.planar else 0
    snapshots = fit_to_end(path, layout, pitch or size, advice=_advice_on_a_header(layout, offset, size))
    with path.open("rb") as file:

        def read(start: int, count: int) -> bytes:
            file.seek(offset + start)
            return file.read(count)

        check_raw(str(path), layout, read(0, HEAD_BYTES), (size, read), names.read_name(path).like_one_antenna)
    return file_source(path, layout, [Extent(offset, snapshots, tuning, pitch=pitch)])


def _advice_on_a_header(layout: Layout, offset: int, size: int) -> str:
    """Say how to pass over a header of unknown size, if that is why `size` bytes are not whole snapshots."""
    if layout.coding is not PLAIN:
        return ""
    return f"Or it has a header: --skip-bytes {offset + size % layout.step} lines the samples up with its end."


def _pitch(path: Path, layout: Layout, size: int) -> int:
    """How many of a planar file's `size` bytes each antenna has. To guess would set the antennas apart in time."""
    pitch, spare_bytes = divmod(size, layout.antennas)
    _, has_spare_byte = layout.fit(pitch)
    if spare_bytes or has_spare_byte:
        raise InputError(
            f"The {size} bytes of samples in {path} do not make {layout.antennas} antennas of one length, so it is "
            "not known where each starts. Check --antennas, --datatype and --skip-bytes, and that the file is whole."
        )
    return pitch
