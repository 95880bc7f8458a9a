"""A SigMF recording: a .sigmf-meta file, and the samples in a file beside it."""

import logging
import os
from functools import partial
from pathlib import Path

from streamsense import units
from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import datatypes, options
from streamsense.recordings.raw import open_raw
from streamsense.recordings.reading import Layout, Stretch, file_size, file_source, report_end
from streamsense.recordings.sigmf_meta import Section, count, file_name, read_metadata, unix_time
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

META, DATA = ".sigmf-meta", ".sigmf-data"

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
    header, captures = read_metadata(path)
    if header.get("metadata_only", units.boolean):
        raise InputError(f"{path} is marked core:metadata_only, so it has no samples. Give a recording that has.")
    layout = _layout(header, settings)
    dataset = header.get("dataset", file_name)
    data = path.with_name(dataset) if dataset else beside(str(path.with_suffix("")), DATA)
    if not os.path.exists(data):
        raise InputError(f"The samples of {path} are missing. Put {data.name} in the same folder.")
    end = file_size(data) - (header.get("trailing_bytes", count) or 0)
    stretches, cut = _stretches(header, captures, layout.step, end, settings)
    report_end(data, sum(stretch.snapshots for stretch in stretches), cut)
    if settings.frequency is not None and any(stretch.gap == "retune" for stretch in stretches):
        log.warning("%s changes frequency, but --frequency labels all of it with one. Leave --frequency out.", path)
    return file_source(data, layout, stretches)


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
) -> tuple[list[Stretch], bool]:
    """A stretch for each capture with samples before byte `end`, and whether the file was cut short."""
    rate = settings.rate or header.get("sample_rate", partial(units.hertz, low=1))
    starts = _starts(header, captures)
    index = captures[0].get("global_index", count)
    skew = 0 if index is None else index - starts[0]  # the receiver's count less the file's
    if starts[0] > 0:  # nothing is known about the samples before the first capture
        starts, captures = [0, *starts], [Section(header.path, {}), *captures]

    stretches: list[Stretch] = []
    headers = lost = 0
    gap = epoch = previous = None
    for capture, start, stop in zip(captures, starts, [*starts[1:], None], strict=True):
        if (index := capture.get("global_index", count)) is not None and index - start != skew:
            lost += max(0, index - start - skew)  # a count that goes back was restarted: a gap of unknown length
            skew, gap = index - start, "lost_samples"
        if start + lost >= 2**62:
            raise InputError(f"{header.path} counts over 2^62 samples. Check core:global_index and core:sample_start.")
        if (time := capture.get("datetime", unix_time)) is not None and rate:
            epoch = time - (start + lost) / rate
        frequency = capture.get("frequency", partial(units.hertz, low=-1e12))
        headers += capture.get("header_bytes", count) or 0
        offset = headers + start * step
        snapshots = (end - offset) // step if stop is None else min(stop - start, (end - offset) // step)
        if snapshots > 0:
            gap = None if not stretches else "retune" if frequency != previous else gap
            tuning = options.tuning(settings, rate, frequency)
            stretches.append(Stretch(offset, snapshots, tuning, start + lost, gap, epoch))
            gap, previous = None, frequency
    return stretches, offset > end or (end - offset) % step > 0
