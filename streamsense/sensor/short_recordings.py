"""Warns of a recording that can never be idle, because no unbroken stretch of it is as long as the hold."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

from streamsense.blocks import Source
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.recordings.reading import Recording
from streamsense.settings import Settings

log = logging.getLogger(__name__)

_LEAST_WINDOW = 256  # snapshots, that is advised: below it the false-alarm rate is not verified
_ROOMY = 2  # holds that a stretch should have room for, so that the state is idle for a good part of it


class ShortRecordingWatch:
    """Follows one run of a recording, and warns once. Every gap starts the hold again, and so does the join of a loop.

    What is known before the recording is read may already be enough. Otherwise its first pass shows it.
    """

    def __init__(self, source: Source, settings: Settings) -> None:
        self._source = source
        self._looped = settings.loop
        self._is_settled = source.origin != "replay" or bool(settings.scan)  # a scan's hold goes on through its gaps
        self._setup: Setup | None = None
        self._windows = 0  # of the slowest channels, since the last gap
        self._longest = 0  # the most snapshots that such windows have covered
        self._has_gaps = False

    def foresee(self, setup: Setup) -> None:
        """Warn if the recording's length and its known gaps leave no room for the hold of this first setup."""
        self._setup = setup
        lengths = _unbroken_lengths(self._source)
        if not self._is_settled and lengths and max(lengths) < _covered(setup, setup.hold_windows):
            self._warn(setup, max(lengths), has_gaps=len(lengths) > 1)

    def add(self, batch: Batch) -> None:
        """Take in the next batch, and warn if it ends a first pass that had no room for the hold."""
        if self._is_settled:
            return
        setup = batch.setup.whole
        if batch.gap == "settings":
            self._is_settled = True  # the pass no longer shows what the recording allows
        elif batch.gap == "loop":
            self.end()
        elif batch.gap:
            self._has_gaps = True
            self._windows = 0
        elif batch.setup.decimation == setup.decimation:
            self._windows += batch.windows
            self._is_settled = self._windows >= setup.hold_windows
            if _covered(setup, self._windows) > self._longest:
                self._longest = _covered(setup, self._windows)
                self._setup = setup

    def end(self) -> None:
        """Note that a whole pass has been read, and warn if it had no room for the hold."""
        if not self._is_settled and self._setup is not None:
            self._warn(self._setup, self._longest, self._has_gaps)

    def _warn(self, setup: Setup, longest: int, has_gaps: bool) -> None:
        self._is_settled = True
        who = "its narrowest channel" if len(setup.groups) > 1 else "it"
        held = _length(longest, setup) if longest else "no whole window"
        where = " between gaps" if has_gaps else ""
        again = ", and starts again with each pass of --loop" if self._looped else ""
        hold = _length(_covered(setup, setup.hold_windows), setup)
        log.warning(
            f"{self._source.name} gives {held}{where}, so {who} can never be idle: the hold takes {hold}{again}. "
            + _cure(setup, longest)
        )


def _unbroken_lengths(source: Source) -> list[int]:
    """Give the snapshots between a recording's gaps, as far as they are known before it is read."""
    if not isinstance(source, Recording):
        return [] if source.length is None else [source.length]
    lengths = [0]
    before = source.extents[0]
    for extent in source.extents:
        is_break = extent.gap or extent.tuning != before.tuning or extent.first > before.stop
        if is_break and lengths[-1]:
            lengths.append(0)
        lengths[-1] += extent.snapshots
        before = extent
    return [length for length in lengths if length]


def _covered(setup: Setup, windows: int) -> int:
    """Give the source's snapshots that so many windows in a row cover."""
    return (windows - 1) * setup.stride + setup.span if windows else 0


def _cure(setup: Setup, longest: int) -> str:
    """Give the options under which the hold fits well into that many snapshots or, failing that, just fits."""
    usable = longest - setup.reach
    hold = min(setup.hold, _rounded_down(usable / _ROOMY / setup.nominal_rate))
    trials = list(_with_shorter_windows(replace(setup, hold=hold)))
    for room in (usable / _ROOMY, usable):
        for trial in trials:
            if _covered(trial, trial.hold_windows - 1) <= room and _covered(trial, trial.hold_windows) <= usable:
                return f"Give {_options(setup, trial)}, or use a longer recording."
    return f"Use a longer recording: no hold is under {setup.least_hold_windows} windows."


def _with_shorter_windows(setup: Setup) -> Iterator[Setup]:
    """Yield the setup, and then the same with windows that do not overlap, of each shorter power of two."""
    yield setup
    window = 2 ** math.floor(math.log2(setup.window))
    while window >= _LEAST_WINDOW:
        yield replace(setup, window=window, hop=window)
        window //= 2


def _options(setup: Setup, trial: Setup) -> str:
    """Give the options that turn one setup into the other."""
    options = []
    if trial.hold != setup.hold:
        options.append(f"--hold {trial.hold:g}s")
    if (trial.window, trial.hop) != (setup.window, setup.hop):
        options.append(f"--window {trial.window}")
        if setup.hop != setup.window:
            options.append(f"--hop {trial.hop}")
    return " ".join(options)


def _rounded_down(seconds: float) -> float:
    """Give a time to one digit, or 0 if it is under a millisecond."""
    if seconds < 1e-3:
        return 0.0
    unit = 10.0 ** math.floor(math.log10(seconds))
    return round(math.floor(seconds / unit) * unit, 3)


def _length(snapshots: int, setup: Setup) -> str:
    if not setup.tuning.rate:
        return f"{snapshots} snapshots"
    return f"{snapshots / setup.tuning.rate:.4g} s"
