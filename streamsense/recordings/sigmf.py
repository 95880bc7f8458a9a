"""Reads a SigMF recording: a .sigmf-meta file, and the samples in a file beside it."""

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
from streamsense.recordings.reading import (
    SAMPLE_NUMBER_LIMIT,
    Extent,
    Layout,
    Recording,
    file_size,
    file_source,
    report_end,
    total_snapshots,
)
from streamsense.recordings.sigmf_meta import (
    Member,
    Section,
    count,
    file_name,
    read_metadata,
    signed_hertz,
    time_step,
    unix_time,
)
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

log = logging.getLogger(__name__)

META = ".sigmf-meta"
DATA = ".sigmf-data"

# How far a recorder's clock may be from its count of samples, with nothing lost.
_JITTER = 5e-3  # seconds
_DRIFT = 1e-4  # as a share of the time since its last stamp

# Looks up a file that metadata refers to, on disk or in an archive. It gives None if the file is missing.
Find = Callable[[Path], Member | None]


def beside(stem: str, extension: str) -> Path:
    """The file with this stem, and this extension in lower or upper case. If neither exists, it is the lower."""
    for name in (stem + extension, stem + extension.upper()):
        if os.path.exists(name):
            return Path(name)
    return Path(stem + extension)


def partner(path: Path, extension: str) -> Path:
    """The other file of a pair: the one that has this extension, in lower or upper case, in place of the path's."""
    return beside(str(path.with_suffix("")), extension)


def open_data(path: Path, settings: Settings) -> Source:
    """Open a recording by its data file. One that has lost its metadata can still be read as raw samples."""
    file_size(path)  # for its checks
    meta = partner(path, META)
    if os.path.exists(meta):
        return open_meta(meta, settings)
    if settings.datatype is None or settings.antennas is None:
        raise InputError(f"{path} has no {meta.name} beside it. Put it there, or give --datatype and --antennas.")
    return open_raw(path, settings)


def open_meta(path: Path, settings: Settings) -> Source:
    """Open a recording by its metadata file."""

    def find(name: Path) -> Member | None:
        # The pair's own data file is named by the user, not by the metadata, and may be a link to another disk.
        if name == partner(path, DATA) and os.path.exists(name):
            return Member.of(name)
        return find_within(path, name)

    return open_member(Member.of(path), find, settings)


def find_within(metadata: Path, name: Path) -> Member | None:
    """Look up a file that metadata names. It must lie in the metadata's folder or below, once links are followed."""
    try:
        real = Path(os.path.realpath(name))
    except ValueError:  # the locale cannot spell it
        return None
    if not real.is_relative_to(os.path.realpath(metadata.parent)):
        raise InputError(f"{metadata} names {name}, which leads outside its folder. Copy that file into the folder.")
    return Member.of(name) if os.path.exists(name) else None


def open_member(meta: Member, find: Find, settings: Settings) -> Recording:
    """Open a recording by its metadata, on disk or in an archive. `find` looks up its data file."""
    path = meta.name
    header, captures = read_metadata(meta)
    if header.get("metadata_only", units.boolean):
        raise InputError(f"{path} is marked core:metadata_only, so it has no samples. Give a recording that has.")
    layout = _layout(header, settings)
    data = _find_data(header, find)
    end = data.size - (header.get("trailing_bytes", count) or 0)
    extents, cut = _extents(header, captures, layout.step, end, settings)
    report_end(data.name, total_snapshots(extents), cut)
    if settings.frequency is not None and any(extent.gap == "retune" for extent in extents):
        log.warning("%s changes frequency, but --frequency labels all of it with one. Leave --frequency out.", path)
    in_file = [replace(extent, offset=data.offset + extent.offset) for extent in extents]
    return file_source(data.path, layout, in_file)


def data_name(header: Section) -> Path:
    """The file of the samples: the one that core:dataset names or, without that, the pair's own data file."""
    dataset = header.get("dataset", file_name)
    return header.path.with_name(dataset) if dataset else partner(header.path, DATA)


def _find_data(header: Section, find: Find) -> Member:
    """Find the samples, or raise InputError."""
    name = data_name(header)
    data = find(name)
    if data is None:
        raise InputError(f"The samples of {header.path} are missing. Put {name.name} in the same folder.")
    return data


def _layout(header: Section, settings: Settings) -> Layout:
    """The layout that the global object gives. The options fill in what it leaves out, and must not contradict it."""
    datatype = header.get("datatype", str)
    if datatype:
        dtype = datatypes.parse(datatype, f"core:datatype in {header.path}")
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
    starts = [capture.sample_start for capture in captures]
    if starts != sorted(starts):
        raise InputError(f"The captures in {header.path} are out of order. Sort them by core:sample_start.")
    # In a part of a split recording, some writers count from the start of the whole and some from that of the file.
    origin = header.get("offset", count) or 0
    if starts[0] >= origin:
        return [start - origin for start in starts]
    return starts


class _Losses:
    """Follows the captures in order, and works out from their counts and times where samples were lost.

    lost:  how many snapshots are known to have been lost so far.
    epoch: the Unix time of snapshot 0, by the latest capture that has a time. It is None until one has.
    """

    def __init__(self, captures: list[Section], rate: float | None, rounding: float, first_start: int) -> None:
        """Start ahead of the first capture, which is at snapshot `first_start` of the file.

        rounding: how many seconds the last digit of a capture's time stands for.
        """
        self.lost = 0
        self.epoch: float | None = None
        self._rate = rate
        self._rounding = rounding
        self._last_stamped = 0  # the number of the latest snapshot that has a time
        first_index = captures[0].get("global_index", count)
        self._skew = 0 if first_index is None else first_index - first_start  # the receiver's count less the file's

    def follow(self, capture: Section, start: int) -> bool:
        """Take in the capture that starts at snapshot `start` of the file. Return whether a gap lies ahead of it."""
        index = capture.get("global_index", count)
        count_jumped = index is not None and self._follow_count(index - start)
        time = capture.get("datetime", unix_time)
        clock_jumped = time is not None and self._follow_clock(time, start, counted=index is not None)
        return count_jumped or clock_jumped

    def _follow_count(self, skew: int) -> bool:
        """Take in by how much the receiver's count is now ahead of the file's. Return whether that has changed."""
        jump = skew - self._skew
        self.lost += max(0, jump)  # a count that goes back was restarted, which is a gap of unknown length
        self._skew = skew
        return jump != 0

    def _follow_clock(self, time: float, start: int, counted: bool) -> bool:
        """Take in the Unix time of snapshot `start` of the file. Return whether it is not the time that was due.

        counted: whether the capture has the receiver's count too. A count is exact and a clock is not, so the clock
                 then does not get to say how much was lost.
        """
        if not self._rate:
            return False
        jumped = False
        if self.epoch is not None:
            number = start + self.lost
            late = time - self.epoch - number / self._rate
            tolerance = self._rounding + _JITTER + _DRIFT * (number - self._last_stamped) / self._rate
            jumped = abs(late) >= tolerance
            if jumped and not counted:
                self.lost += max(0, round(late * self._rate))
        self._last_stamped = start + self.lost
        self.epoch = time - self._last_stamped / self._rate
        return jumped


def _extents(
    header: Section, captures: list[Section], step: int, end: int, settings: Settings
) -> tuple[list[Extent], bool]:
    """Make an extent of each capture that has samples, and say whether the data file was cut short.

    step: the number of bytes in a snapshot.
    end:  the byte of the data file at which the samples end.
    """
    rate = settings.rate
    if rate is None:
        rate = header.get("sample_rate", partial(units.hertz, low=1))
    # The finest step of any time counts, since some writers leave out a fraction that is zero.
    rounding = min(capture.get("datetime", time_step) or 1.0 for capture in captures)
    starts = _starts(header, captures)
    losses = _Losses(captures, rate, rounding, starts[0])
    if starts[0] > 0:  # nothing is known about the samples before the first capture
        starts = [0, *starts]
        captures = [Section(header.path, {}), *captures]
    stops = [*starts[1:], None]

    extents: list[Extent] = []
    header_bytes = 0  # of all captures so far
    gap = None
    previous_frequency = None
    for capture, start, stop in zip(captures, starts, stops, strict=True):
        if losses.follow(capture, start):
            gap = "lost_samples"
        first = start + losses.lost
        if first >= SAMPLE_NUMBER_LIMIT:
            raise InputError(f"{header.path} counts over 2^62 samples. Check its captures' indices and times.")
        frequency = capture.get("frequency", signed_hertz)
        header_bytes += capture.get("header_bytes", count) or 0
        offset = header_bytes + start * step
        snapshots = (end - offset) // step
        if stop is not None:
            snapshots = min(snapshots, stop - start)
        if snapshots <= 0:
            continue

        if not extents:
            gap = None
        elif frequency != previous_frequency:
            gap = "retune"
        extents.append(Extent(offset, snapshots, options.tuning(settings, rate, frequency), first, gap, losses.epoch))
        gap = None
        previous_frequency = frequency

    last_capture_bytes = end - offset
    cut = last_capture_bytes < 0 or last_capture_bytes % step > 0
    return extents, cut
