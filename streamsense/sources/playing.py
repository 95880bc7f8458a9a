"""A source's blocks as the settings ask for them: from a start, looped, cut to length, scanned and paced."""

import contextlib
import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from streamsense.blocks import Block, Blocks, Source, Tuning
from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.sources.live import LiveReader
from streamsense.units import Span

_TUNING_SECONDS = 3.0  # of signal, for which a scan waits for any source to reach a frequency
_SCAN_BLOCKS_A_SECOND = 100  # at the least, so that a scan soon sees that the source has arrived
_MARKS = 256  # stretches of a replay whose times are kept
_SAME_SECONDS = 0.01


class _Mark(NamedTuple):
    """The monotonic time at which a sample was due, and the samples a second from there on."""

    sample: int
    due: float
    pace: float


def play(source: Source, settings: Settings, live_reader: LiveReader | None = None) -> Source:
    """Give the source with its blocks looped, cut to length and scanned, as the settings say.

    This is the one read loop: whatever reads a source reads what this returns. It raises InputError at once if the
    settings ask for something that the source cannot do.

    live_reader: reads a live source, and is the caller's to close. Without one, a receiver that is absent or goes
                 away is an error.
    """
    check_playable(source, settings)
    return replace(source, blocks=partial(_played, source, settings, live_reader))


def check_playable(source: Source, settings: Settings) -> None:
    """Raise InputError if the source cannot be looped, scanned or read as live, and the settings ask for that."""
    live = source.origin == "live"
    if settings.loop and (live or not source.repeatable):
        raise InputError(f"{source.name} cannot be read twice. Save it to a file, or leave out --loop.")
    if settings.live and not live:
        raise InputError(f"--live is for standard input and named pipes, and {source.name} is neither. Leave it out.")
    if settings.scan and source.tune is None:
        raise InputError(f"--scan needs a source that can be tuned, and {source.name} cannot. Leave it out.")


def tuning_patience(source: Source) -> float:
    """Give the seconds of signal from elsewhere after which a scan gives up on a frequency."""
    return max(_TUNING_SECONDS, 2 * source.retune_seconds)


def started(source: Source, start: Span) -> Source:
    """Give the source from `start` on, with the sample numbers and times of the whole.

    It seeks where the source can, and discards otherwise. Only snapshots that the source holds count, not lost ones.
    """
    if source.origin == "live":
        raise InputError(f"--start is for recordings, and {source.name} is live. Leave it out.")
    count = start.snapshots(source.tuning.rate, "--start")
    if source.length is not None and count >= source.length:
        raise _past_the_end(source, source.length)
    if source.skip:
        return source.skip(count)
    length = None if source.length is None else source.length - count
    return replace(source, blocks=partial(_discarding, source, count), length=length)


class Playback:
    """The clock of a replay at `speed` times real time. It is never set back to suit a replay that is late.

    started: the Unix time at which the source gave its first block, or None until it has.
    """

    def __init__(self, speed: float) -> None:
        self.started: float | None = None
        self._speed = speed
        self._marks: deque[_Mark] = deque(maxlen=_MARKS)

    def paced(self, blocks: Iterable[Block], stop: threading.Event) -> Iterator[Block]:
        """Yield each block when a receiver would have had its last snapshot. The clock starts with the first."""
        due = None
        for block in blocks:
            if self.started is None:
                self.started = time.time()
            if block.tuning.rate and math.isfinite(self._speed):
                pace = block.tuning.rate * self._speed
                due = (due or time.monotonic()) + block.length / pace
                self._mark(block, due, pace)
                early = due - time.monotonic()
                if early > 0:
                    stop.wait(early)
            yield block

    def due(self, sample: int) -> float:
        """Give the monotonic time at which a sample was due, or infinity if there is no pace. Any thread may ask."""
        for mark in reversed(tuple(self._marks)):
            if mark.sample <= sample:
                return mark.due + (sample - mark.sample) / mark.pace
        return math.inf

    def sample_due(self, moment: float) -> int:
        """Give the sample that is due at a monotonic time near now, or 0 if there is no pace. Any thread may ask."""
        for mark in reversed(tuple(self._marks)):
            if mark.due <= moment:
                return mark.sample + math.ceil((moment - mark.due) * mark.pace)
        return 0

    def _mark(self, block: Block, due: float, pace: float) -> None:
        """Note where a stretch begins, since the samples that a recording lacks take no time."""
        is_on_the_line = abs(self.due(block.first + block.length) - due) < _SAME_SECONDS
        if not is_on_the_line:
            self._marks.append(_Mark(block.first, due - block.length / pace, pace))


class Retiming:
    """Gives a replay's blocks the times at which they are played, in place of their own.

    Each block starts when the one before it ended, since the samples that a recording lacks take no time to play.
    """

    def __init__(self) -> None:
        self._epoch = 0.0  # the Unix time that the present stretch gives to sample 0
        self._rate: float | None = None
        self._end = 0  # the number of the sample after the last block

    def retimed(self, block: Block, started: float) -> Block:
        """Give the next block with its new time. `started` is the Unix time at which the first one began."""
        rate = block.tuning.rate
        if not rate:
            return block
        if (block.first, rate) != (self._end, self._rate):
            begins = started if self._rate is None else self._epoch + self._end / self._rate
            self._epoch = begins - block.first / rate
            self._rate = rate
        self._end = block.first + block.length
        return replace(block, epoch=self._epoch)


def _played(source: Source, settings: Settings, live_reader: LiveReader | None, size: int) -> Blocks:
    read = source.blocks
    if live_reader:
        read = live_reader.read
    elif source.origin == "live":
        read = LiveReader(source, settings).blocks
    if settings.scan and source.tuning.rate:
        size = _dividing_the_dwell(size, settings.dwell, source.tuning.rate)

    whole = _looped(read, size) if settings.loop else read(size)
    with contextlib.closing(whole):
        blocks: Iterable[Block] = whole
        if settings.duration:
            blocks = _limited(blocks, settings.duration)
        if settings.scan and source.tune:
            blocks = _scanned(blocks, source.tune, settings.scan, settings.dwell, tuning_patience(source))
        yield from blocks


def _dividing_the_dwell(size: int, dwell: float, rate: float) -> int:
    """Give a block size up to `size` that divides the dwell evenly, since a scan moves on only between blocks."""
    dwell_snapshots = math.ceil(dwell * rate - 1e-6)
    largest = min(size, max(1, rate / _SCAN_BLOCKS_A_SECOND))
    blocks_in_a_dwell = math.ceil(dwell_snapshots / largest)
    return math.ceil(dwell_snapshots / blocks_in_a_dwell)


def _looped(read: Callable[[int], Blocks], size: int) -> Blocks:
    """Yield a source's blocks for ever. Sample numbers and times go on counting up, and each join is a gap."""
    end = 0  # the number of the sample after the last one yielded
    played = 0.0  # seconds of signal up to there
    while True:
        offset = end
        elapsed = played
        start = None  # the time of this pass's first sample
        with contextlib.closing(read(size)) as blocks:
            for block in blocks:
                rate = block.tuning.rate or math.inf
                first_of_pass = start is None
                if start is None:
                    start = (block.epoch or 0) + block.first / rate
                end = offset + block.first + block.length
                played = elapsed + (block.epoch or 0) + (end - offset) / rate - start
                if offset:
                    epoch = block.epoch and block.epoch + elapsed - offset / rate
                    gap = "loop" if first_of_pass else block.gap
                    block = replace(block, first=block.first + offset, epoch=epoch, gap=gap)
                yield block
        if end == offset:
            return


def _limited(blocks: Iterable[Block], duration: Span) -> Iterator[Block]:
    """Yield blocks until they have held `duration` of signal. The first with samples gives the rate."""
    left = None
    for block in blocks:
        if len(block.samples):
            if left is None:
                left = duration.snapshots(block.tuning.rate, "--duration")
            if block.length >= left:
                yield replace(block, samples=block.samples[: left // block.tuning.applied.split])
                return
            left -= block.length
        yield block


def _scanned(
    blocks: Iterable[Block],
    tune: Callable[[Tuning], None],
    frequencies: tuple[float, ...],
    dwell: float,
    patience: float,
) -> Iterator[Block]:
    """Ask for the next frequency after `dwell` seconds of signal. The source discards its own settling time.

    patience: the seconds of signal from elsewhere after which a frequency is passed over.
    """
    wishes = itertools.cycle(frequencies)
    wish = next(wishes)
    tune(Tuning(frequency=wish))
    stayed = 0.0  # seconds of signal at the wished frequency
    waited = 0.0  # and elsewhere
    for block in blocks:
        yield block
        if not len(block.samples) or not block.tuning.rate:
            continue
        seconds = block.length / block.tuning.rate
        if _nearest(frequencies, block.tuning.frequency or 0) == wish:  # a receiver rounds what it is asked for
            stayed += seconds
        else:
            waited += seconds
        time_to_move = stayed >= dwell * (1 - 1e-9) or waited >= patience
        if time_to_move and len(frequencies) > 1:
            wish = next(wishes)
            tune(Tuning(frequency=wish))
            stayed = waited = 0.0


def _nearest(frequencies: tuple[float, ...], frequency: float) -> float:
    return min(frequencies, key=lambda each: abs(each - frequency))


def _discarding(source: Source, count: int, size: int) -> Blocks:
    """Yield the blocks of a source that cannot seek, less its first `count` snapshots."""
    left = count
    with contextlib.closing(source.blocks(size)) as blocks:
        for block in blocks:
            if left < block.length:
                yield replace(block, samples=block.samples[left:], first=block.first + left, gap=None)
                yield from blocks
                return
            left -= block.length
    raise _past_the_end(source, count - left)


def _past_the_end(source: Source, length: int) -> InputError:
    seconds = f" ({length / source.tuning.rate:.6g}s)" if source.tuning.rate else ""
    return InputError(f"--start is past the end of {source.name}, which holds {length} snapshots{seconds}. Give less.")
