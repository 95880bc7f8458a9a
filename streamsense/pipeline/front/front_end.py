"""What lies between a source's samples and the comparator, for one stretch: nothing, or filters."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamsense.blocks import Signs
from streamsense.onebit.comparator import pack
from streamsense.onebit.ring import Ring
from streamsense.pipeline.fills import FillFinder, Fills
from streamsense.pipeline.front.one_bit_watch import OneBitWatch
from streamsense.pipeline.front.stage import Stage
from streamsense.pipeline.setup import Setup


class FrontEnd:
    """The spur filter and the filter bank of one stretch, as far as its setup has them.

    Its outputs are samples or signs. With several groups of channels they are the slowest's, which carry the others'.

    first: the number of the source's sample that the first output stands for.
    fills: what a recorder filled in. It is marked as unusable when it is packed.
    """

    def __init__(self, setup: Setup, first: int) -> None:
        applied = setup.tuning.applied
        self.first = first
        antennas = np.array(setup.use)
        if applied.antennas:
            antennas = np.array([applied.antennas.index(antenna) for antenna in setup.use])
        self._setup = setup
        self._uses = [antennas]  # for each group, which of the outputs' streams go to its ring: see `Setup.streams`
        self._recorded_groups: list[int] = []  # the places of the setup's groups among those of a split recording
        self._stage: Stage | None = None
        self._packed = 0  # of the source's snapshots, that the outputs so far stand for
        if applied.is_split:
            self._uses = [_recorded_streams(group, antennas) for group in setup.groups]
            self._recorded_groups = [list(applied.groups).index(group.decimation) for group in setup.groups]
        elif setup.reach:
            groups = [group.channels for group in setup.groups] if setup.is_split else []
            self._stage = Stage(groups, setup.correction.gains, antennas, setup.tuning.rate)
            self.first += self._stage.lead
            self._uses = [np.arange(group.streams) for group in setup.groups]
        self._watch: OneBitWatch | None = None
        if setup.needs_levels and not applied.is_split:
            self._watch = OneBitWatch(antennas, first, filtered=self._stage is not None)
        self._fill_finder = FillFinder(setup, antennas)
        self.fills = Fills(setup, self.first, self._stage.cut if self._stage else None)

    def push(self, samples: np.ndarray | Signs) -> Iterator[np.ndarray | Signs]:
        """Yield the outputs that these samples complete. Each piece must be packed before the next is asked for."""
        if not len(samples):
            return
        if self._watch:
            self._watch.look_at(samples)
        if self._stage:
            if not isinstance(samples, Signs):
                self.fills.enter(self._fill_finder.add(samples))
            yield from map(Signs.of_groups, self._stage.push(samples))
        elif isinstance(samples, Signs) and samples.finer:
            recorded = samples.groups
            yield Signs.of_groups([recorded[place] for place in self._recorded_groups])
        else:
            yield samples

    def finish(self) -> Iterator[np.ndarray | Signs]:
        """Yield what the filters still hold when the stretch ends."""
        if self._stage:
            yield from map(Signs.of_groups, self._stage.finish())

    def compile(self, like: np.ndarray, rings: Sequence[Ring]) -> None:
        """Load or compile the kernels for samples like this one snapshot. The front end is then of no further use."""
        if self._watch:
            self._watch.look_at(like)
        self._fill_finder.compile(like)
        outputs = self._stage.compile(like)[0] if self._stage else like
        self._pack_group(outputs[:0], 0, rings[0], 0)

    def pack(self, outputs: np.ndarray | Signs, rings: Sequence[Ring], positions: Sequence[int]) -> None:
        """Put the next outputs into each group's ring, from its position on."""
        groups: Sequence[np.ndarray | Signs] = outputs.groups if isinstance(outputs, Signs) else (outputs,)
        for place, of_group in enumerate(groups):
            self._pack_group(of_group, place, rings[place], positions[place])
        self._packed += len(outputs) * self._setup.decimation

    def _pack_group(self, outputs: np.ndarray | Signs, place: int, ring: Ring, position: int) -> None:
        """Pack one group's outputs. The levels of a one-bit source are flat, whatever the filters made of it."""
        pack(outputs, self._uses[place], ring, position)
        decimation = self._setup.groups[place].decimation
        if not isinstance(outputs, Signs):  # so no filter has run, and the signs show where a fill could be
            self.fills.enter(self._fill_finder.add(outputs, ring.bits, position))
        self.fills.mark(decimation, ring, position, self._packed // decimation, len(outputs))
        if self._watch:
            self._watch.flatten(ring, position, len(outputs), self.first + self._packed, decimation)


def _recorded_streams(group: Setup, antennas: np.ndarray) -> np.ndarray:
    """Choose a group's streams among those of a one-bit recording that was split already."""
    applied = group.tuning.applied
    held = applied.groups[group.decimation]
    whole_band = len(held)
    wanted = np.array([*(held.index(channel.index) for channel in group.channels), whole_band])
    return (wanted[:, None] * len(applied.antennas) + antennas).reshape(-1)
