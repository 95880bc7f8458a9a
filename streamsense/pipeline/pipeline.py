"""The one pipeline: blocks are written at one end, and decisions are read at the other, by one thread or two."""

import functools
import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Block, Signs, Tuning
from streamsense.errors import InputError
from streamsense.onebit.comparator import extract
from streamsense.onebit.second_process import compiling_beside
from streamsense.pipeline.bands import Bands, Shape
from streamsense.pipeline.cautions import warn_if_floors_do_not_suit, warn_if_one_bit
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.front.front_end import FrontEnd
from streamsense.pipeline.judging.levels import AntennaLevel
from streamsense.pipeline.judging.panel import Panel
from streamsense.pipeline.repeats import RepeatFinder
from streamsense.pipeline.setup import Setup
from streamsense.pipeline.stretches import Counters, Gap, Stretch, Stretches, half_the_slack
from streamsense.settings import Settings

log = logging.getLogger(__name__)

MOST_DECISIONS = 16384  # in a batch, unless the reader asks for fewer

Watch = Callable[[Block, Setup, str | None], object]


class View(NamedTuple):
    """The pipeline at one moment, for a status or a summary. All but the counters are of the newest band.

    threshold: that of white noise, with every antenna in use.
    health:    by the source's antenna number: healthy, suspect, excluded or unchecked.
    guards:    those in force.
    levels:    by the source's antenna number. It is empty if no guard keeps levels.
    """

    setup: Setup
    threshold: float
    health: dict[int, str]
    counters: Counters
    guards: tuple[str, ...]
    levels: dict[int, AntennaLevel]


class _Terms(NamedTuple):
    """What a panel of judges is made for."""

    settings: Settings
    shape: Shape


class Pipeline:
    """Filters, comparator, ring and tests. `write` belongs to one thread, and `read` to the same or another.

    settings: the newest that were asked for, which take effect with the next block.
    shape:    what the source last delivered, whether or not the settings fit it.
    tap:      gets a copy of all that enters the ring, and each gap, in the writing thread.
    watch:    gets each block as it came, with its setup and the reason for any gap, in the writing thread.
    mute:     marks the windows of a batch that the controller's own transmissions touch, in the reading thread.
    """

    def __init__(
        self, settings: Settings, antennas: int, tuning: Tuning, setup: Setup | None = None, expected: bool = False
    ) -> None:
        """Make the pipeline for a source that starts with that many antennas and that tuning.

        setup:    overrides the settings.
        expected: the source is live, so its antennas and tuning are only a guess until its first samples come.
        """
        self.settings = settings
        self.shape = Shape(antennas, tuning)
        self.tap: Callable[[Block], object] | None = None
        self.watch: Watch | None = None
        self.mute: Callable[[Batch], object] | None = None
        self._bands = Bands(settings, live=expected)
        self._live = expected
        self._terms = _Terms(settings, self.shape)  # of the newest panel
        self.complaint: str | None = None  # what was last logged of a source that the settings do not fit
        self._misfit: _Terms | None = None  # the last that were found to give no verdicts
        self._any_samples = False
        if setup:
            panel = Panel(setup)
        elif expected:
            panel = self._bands.expect(self.shape)
        else:
            panel = self._bands.panel(settings, self.shape)
        self._stretches = Stretches(panel)
        self._repeat_finder = RepeatFinder(panel.setup) if "frozen" in panel.setup.guards else None

    @property
    def panel(self) -> Panel:
        """The judges of the newest snapshots."""
        return self._stretches.panel

    @property
    def setup(self) -> Setup:
        """The setup of the newest snapshots, with all their channels."""
        return self.panel.setup

    @property
    def block_size(self) -> int:
        """How many snapshots a block may have for both sides to work at once."""
        return half_the_slack(self.setup)

    @property
    def finished(self) -> bool:
        """Whether the pipeline is closed, and every decision has been read."""
        return self._stretches.finished

    @property
    def is_drained(self) -> bool:
        """Whether every decision that can be made of what was written has been read."""
        return self._stretches.is_drained

    def wake_reader_by(self, wake: Callable[[], object]) -> None:
        """Have `wake` called, in the writing thread, whenever there may be more to read."""
        self._stretches.wake = wake

    def view(self) -> View:
        """Describe the pipeline as it is now, from any thread."""
        panel, counters = self._stretches.current()
        return View(panel.setup, panel.threshold, panel.health(), counters, panel.guards, panel.levels())

    def compile(self, dtype: np.dtype, second_process: bool = False) -> None:
        """Load or compile the kernels for samples of that type now, so that the first block does not wait.

        second_process: while the guards are compiled, which is half of the work, another process may do the rest.
        """
        judge = self.panel.judges[0]
        ring = self._stretches.rings[0]
        if second_process:
            with compiling_beside(functools.partial(_compile_without_guards, self.setup, dtype)):
                judge.compile_guards(ring)
        self._compile_front(dtype)
        judge.windows(ring, 0, np.empty(0, np.int64), 0.0)

    def _compile_front(self, dtype: np.dtype) -> None:
        """Load or compile the kernels of the writing side."""
        setup = self.setup
        rings = self._stretches.rings
        streams = max(max(setup.use) + 1, setup.tuning.applied.streams)
        FrontEnd(setup, 0).compile(np.zeros((1, streams, 2), dtype), rings)
        if self.tap or setup.tuning.applied.antennas:
            extract(rings[0], setup.groups[0].streams, 0, 0)
        if self._repeat_finder:
            self._repeat_finder.compile(dtype)

    def check(self, settings: Settings, tuning: Tuning) -> Setup:
        """Give the setup of those settings at that tuning, or raise InputError if they would give no verdicts."""
        return self._bands.check(settings, Shape(self.shape.antennas, tuning))

    def change(self, settings: Settings) -> None:
        """Use other settings from the next block on, after a gap. `check` them first."""
        self.settings = settings

    def relearn(self) -> None:
        """Take every noise floor anew from the next window on. Call this in the reading thread."""
        self._bands.noises.relearn()

    def lowered_floors(self) -> list[int]:
        """Give the source's antennas at which a fall has become the noise floor since the last `relearn`."""
        return self._bands.noises.lowered()

    def forget_other_floors(self) -> None:
        """Let the tuning that a command leads to take a new floor. Call this in the reading thread."""
        self._bands.noises.forget_all_but(self.shape.tuning)

    def write(self, block: Block | None, when_full: Callable[[], object] | None = None) -> None:
        """Take in a block, or None at the end. While the ring is full, call `when_full` or wait for the reader."""
        when_full = when_full or self._stretches.wait_for_room
        if block is None:
            self._empty_the_filters(when_full)
            return
        gap = self._gap_before(block)
        panel = self.panel
        discarded = 0
        if len(block.samples):
            terms = _Terms(self.settings, Shape(block.antennas, block.tuning))
            settings_changed = self._any_samples and terms.settings is not self._terms.settings
            if settings_changed and gap in (None, "retune"):
                gap = "settings"
            fitting = self._panel_for(terms)
            if fitting is None:
                gap = "unsupported"
                discarded = block.length
                block = replace(block, samples=block.samples[:0], first=block.first + discarded)
            else:
                panel = fitting
                self._note_first_samples(block, panel.setup)

        stretch = self._stretches.newest
        if stretch is None or gap or panel is not stretch.panel:
            self._empty_the_filters(when_full)
            stretch = self._stretches.begin(panel, block, gap, discarded)
        else:
            self._stretches.receive(stretch, block)
        if gap:
            self._tap(stretch, 0, gap)
        if self._repeat_finder:
            self._repeat_finder.add(block, stretch.setup, stretch.repeats)
        self._pack(stretch, stretch.front.push(block.samples), when_full)
        watch = self.watch  # read once, since another thread may change it
        if watch:
            watch(block, stretch.setup, gap)

    def read(self, timeout: float | None = 0, most: int = MOST_DECISIONS) -> Batch | None:
        """Give the next decisions, at most that many, or None if none come within `timeout` seconds or ever again."""
        due = self._stretches.take(timeout, most)
        if due is None:
            return None
        if isinstance(due, Gap):
            return due.judge.gap(due.reason, due.sample, due.epoch)
        lane = due.lane
        if not lane.windows:
            lane.judge.restart(lane.start, due.stretch.repeats)
        sample = lane.next_sample + lane.setup.stride * np.arange(due.number)
        batch = lane.judge.windows(lane.ring, lane.next_position, sample, due.epoch, self.mute)
        due.stretch.front.fills.name(batch)
        batch.origin = lane.origin
        self._stretches.decided(due)
        return batch

    def feed(self, block: Block | None) -> list[Batch]:
        """Write a block, or None at the end, and read all that it completes, in one thread."""
        batches: list[Batch] = []

        def drain() -> None:
            batches.extend(iter(self.read, None))

        self.write(block, drain)
        drain()
        return batches

    def close(self) -> None:
        """Say that no more blocks will come. A `write` that waits gives up."""
        self._stretches.close()

    @property
    def _guessing(self) -> bool:
        """Whether the panel only stands in, for a live source that has given no usable samples yet."""
        return self._live and not self._any_samples

    def _gap_before(self, block: Block) -> str | None:
        """Give the reason why a block does not continue the last. A change that the source did not mark is one too."""
        stretch = self._stretches.newest
        if block.gap or stretch is None or self._guessing:
            return block.gap
        if (block.antennas, block.tuning) != self._terms.shape:
            return "retune"
        if block.first != stretch.first + stretch.received:
            return "lost_samples"
        return None

    def _panel_for(self, terms: _Terms) -> Panel | None:
        """Give the judges for a block, or None if a live source has become something that the settings do not fit.

        Such a receiver is blind, and it or the settings may yet change. For any other source it is an InputError.
        """
        self.shape = terms.shape
        settings_are_old = terms.settings is self._terms.settings
        if settings_are_old and terms.shape == self._terms.shape and not self._guessing:
            self._misfit = None
            return self.panel
        if terms == self._misfit:
            return None
        try:
            panel = self._bands.panel(*terms)
        except InputError as misfit:
            wrong_from_the_start = self._guessing and settings_are_old
            if wrong_from_the_start or not self._live:
                raise
            self.complaint = f"{misfit} Until then the verdict is unknown."
            log.warning(self.complaint)
            self._misfit = terms
            return None
        self._terms = terms
        self._misfit = None
        return panel

    def _note_first_samples(self, block: Block, setup: Setup) -> None:
        if not self._any_samples and setup.is_split and not block.tuning.applied.is_split:
            warn_if_one_bit(block.samples)
        if not self._any_samples:
            warn_if_floors_do_not_suit(block.samples, setup)
        self._any_samples = True

    def _empty_the_filters(self, when_full: Callable[[], object]) -> None:
        """Pack what the filters still hold, as the newest stretch ends."""
        stretch = self._stretches.newest
        if stretch:
            self._pack(stretch, stretch.front.finish(), when_full)
            self._stretches.end(stretch)

    def _pack(self, stretch: Stretch, pieces: Iterable[np.ndarray | Signs], when_full: Callable[[], object]) -> None:
        """Put the signs of the pieces into the ring, as fast as the reading side makes room."""
        for samples in pieces:
            while len(samples) and not self._stretches.closed:
                room = self._stretches.room()
                if room <= 0:
                    when_full()
                    continue
                part = samples[:room]
                samples = samples[room:]
                stretch.front.pack(part, [lane.ring for lane in stretch.lanes], [lane.end for lane in stretch.lanes])
                self._tap(stretch, len(part))
                self._stretches.packed(stretch, len(part))

    def _tap(self, stretch: Stretch, count: int, gap: str | None = None) -> None:
        """Hand the tap the `count` snapshots of the slowest group, and the others', that have just been packed."""
        if self.tap is None:
            return
        setup = stretch.setup
        groups = []
        for lane in stretch.lanes:
            snapshots = count * setup.decimation // lane.setup.decimation
            groups.append(extract(lane.ring, lane.setup.streams, lane.end, snapshots))
        signs = Signs.of_groups(groups)
        slowest = stretch.lanes[-1]
        first = slowest.origin + (slowest.end - slowest.start) * setup.decimation
        self.tap(Block(signs, first, setup.recorded, gap, stretch.newest_epoch or None))


def _compile_without_guards(setup: Setup, dtype: np.dtype) -> None:
    """Fill the cache with the kernels that come before the guards. This is the second process's share."""
    pipeline = Pipeline(Settings(), max(setup.use) + 1, setup.tuning, setup)
    pipeline._compile_front(dtype)
    pipeline.panel.judges[0].compile_test(pipeline._stretches.rings[0])
