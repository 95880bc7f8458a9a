"""A SigMF recording: a .sigmf-meta file, and the samples in a file beside it."""

import logging
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from streamsense import units
from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import datatypes, options
from streamsense.recordings.raw import open_raw
from streamsense.recordings.reading import Extent, Layout, Recording, file_size, file_source, report_end
from streamsense.recordings.sigmf_meta import Member, Section, count, file_name, read_metadata, time_step, unix_time
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

META, DATA = ".sigmf-meta", ".sigmf-data"

# How far a recorder's clock may be from its count of samples with nothing lost: seconds, and a share of the time gone.
_JITTER, _DRIFT = 5e-3, 1e-4

Find = Callable[[Path], Member | None]

log = logging.getLogger(__name__)


def beside(stem: str, extension: str) -> Path:
    """The file with this extension in lower or upper case. The lower-case name if there is neither."""
    names = (stem + extension, stem + extension.upper())
    return Path(next(filter(os.path.exists, names), names[0]))


def open_data(path: Path, settings: Settings) -> Source:
    """By its data file. One that has lost its metadata can still be read as raw samples."""
    file_size(path)
    meta = beside(str(path.with_suffix("")), META)
    if os.path.exists(meta):
        return open_meta(meta, settings)
    if settings.datatype is None or settings.antennas is None:
        raise InputError(f"{path} has no {meta.name} beside it. Put it there, or give --datatype and --antennas.")
    return open_raw(path, settings)


def open_meta(path: Path, settings: Settings) -> Source:
    def find(name: Path) -> Member | None:
        # The pair's own data file is named by the user, not by the metadata, and may be a link to another disk.
        own = name == beside(str(path.with_suffix("")), DATA)
        return Member.of(name) if own and os.path.exists(name) else find_within(path, name)

    return open_member(Member.of(path), find, settings)


def find_within(metadata: Path, name: Path) -> Member | None:
    """A file that metadata has named. It must lie in the metadata's folder or below, once links are followed."""
    try:
        real = Path(os.path.realpath(name))
    except ValueError:  # the locale cannot spell it
        return None
    if not real.is_relative_to(os.path.realpath(metadata.parent)):
        raise InputError(f"{metadata} names {name}, which leads outside its folder. Copy that file into the folder.")
    return Member.of(name) if os.path.exists(name) else None


def open_member(meta: Member, find: Find, settings: Settings) -> Recording:
    path, (header, captures) = meta.name, read_metadata(meta)
    if header.get("metadata_only", units.boolean):
        raise InputError(f"{path} is marked core:metadata_only, so it has no samples. Give a recording that has.")
    layout = _layout(header, settings)
    dataset = header.get("dataset", file_name)
    name = path.with_name(dataset) if dataset else beside(str(path.with_suffix("")), DATA)
    if (data := find(name)) is None:
        raise InputError(f"The samples of {path} are missing. Put {name.name} in the same folder.")
    end = data.size - (header.get("trailing_bytes", count) or 0)
    stretches, cut = _stretches(header, captures, layout.step, end, settings)
    report_end(data.name, sum(stretch.snapshots for stretch in stretches), cut)
    if settings.frequency is not None and any(stretch.gap == "retune" for stretch in stretches):
        log.warning("%s changes frequency, but --frequency labels all of it with one. Leave --frequency out.", path)
    return file_source(data.path, layout, [replace(each, offset=data.offset + each.offset) for each in stretches])


def _layout(header: Section, settings: Settings) -> Layout:
    if name := header.get("datatype", str):
        dtype = datatypes.parse(name, f"core:datatype in {header.path}")
    elif settings.datatype is not None:
        dtype = datatypes.parse(settings.datatype, "--datatype")
    else:
        raise InputError(f"{header.path} has no core:datatype. Add it, or give --datatype, such as --datatype cs16.")
    stated = header.get("num_channels", partial(units.integer, low=1, high=MAX_SOURCE_ANTENNAS))
    antennas = stated or settings.antennas or 1  # the standard's default
    options.check_agreement(settings, str(header.path), antennas, dtype)
    return Layout(antennas, dtype)


def _starts(header: Section, captures: list[Section]) -> list[int]:
    """The snapshot of the file at which each capture starts."""
    starts = [capture.get("sample_start", count) or 0 for capture in captures]
    if starts != sorted(starts):
        raise InputError(f"The captures in {header.path} are out of order. Sort them by core:sample_start.")
    # In a part of a split recording, some writers count from the start of the whole and some from that of the file.
    origin = header.get("offset", count) or 0
    return [start - origin for start in starts] if starts[0] >= origin else starts


def _stretches(
    header: Section, captures: list[Section], step: int, end: int, settings: Settings
) -> tuple[list[Extent], bool]:
    """A stretch for each capture with samples before byte `end`, and whether the file was cut short."""
    rate = header.get("sample_rate", partial(units.hertz, low=1)) if settings.rate is None else settings.rate
    # The finest, since some writers leave out a fraction that is zero.
    rounding = min(capture.get("datetime", time_step) or 1.0 for capture in captures)
    starts = _starts(header, captures)
    index = captures[0].get("global_index", count)
    skew = 0 if index is None else index - starts[0]  # the receiver's count less the file's
    if starts[0] > 0:  # nothing is known about the samples before the first capture
        starts, captures = [0, *starts], [Section(header.path, {}), *captures]

    stretches: list[Extent] = []
    headers = lost = 0
    gap = epoch = previous = None
    stamped = 0  # the number of the last snapshot with a time
    for capture, start, stop in zip(captures, starts, [*starts[1:], None], strict=True):
        if (index := capture.get("global_index", count)) is not None and index - start != skew:
            lost += max(0, index - start - skew)  # a count that goes back was restarted: a gap of unknown length
            skew, gap = index - start, "lost_samples"
        if (time := capture.get("datetime", unix_time)) is not None and rate:
            late = 0 if epoch is None else time - epoch - (start + lost) / rate
            if abs(late) >= rounding + _JITTER + _DRIFT * (start + lost - stamped) / rate:
                gap = "lost_samples"
                lost += max(0, round(late * rate)) if index is None else 0  # a count is exact, and a clock is not
            stamped = start + lost
            epoch = time - stamped / rate
        if start + lost >= 2**62:
            raise InputError(f"{header.path} counts over 2^62 samples. Check its captures' indices and times.")
        frequency = capture.get("frequency", partial(units.hertz, low=-1e12))
        headers += capture.get("header_bytes", count) or 0
        offset = headers + start * step
        snapshots = (end - offset) // step if stop is None else min(stop - start, (end - offset) // step)
        if snapshots > 0:
            gap = None if not stretches else "retune" if frequency != previous else gap
            tuning = options.tuning(settings, rate, frequency)
            stretches.append(Extent(offset, snapshots, tuning, start + lost, gap, epoch))
            gap, previous = None, frequency
    return stretches, offset > end or (end - offset) % step > 0
