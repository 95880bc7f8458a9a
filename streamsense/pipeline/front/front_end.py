"""What lies between a source's samples and the comparator, for one stretch: nothing, or filters."""

from collections.abc import Iterator

import numpy as np

from streamsense.blocks import Signs
from streamsense.onebit.comparator import pack
from streamsense.onebit.ring import Ring
from streamsense.pipeline.front.one_bit_watch import OneBitWatch
from streamsense.pipeline.front.stage import Stage
from streamsense.pipeline.setup import Setup


class FrontEnd:
    """The spur filter and the filter bank of one stretch, as far as its setup has them.

    first: the number of the source's sample that the first output stands for.
    use:   which of the outputs' streams go to the comparator, in the ring's order: see `Setup.streams`.
    """

    def __init__(self, setup: Setup, first: int) -> None:
        applied = setup.tuning.applied
        self.first = first
        self.use = np.array(setup.use)
        if applied.antennas:
            self.use = np.array([applied.antennas.index(antenna) for antenna in setup.use])
        antennas = self.use
        self._setup = setup
        self._stage: Stage | None = None
        self._packed = 0  # outputs so far
        if applied.split > 1:
            self._pick_recorded_channels(setup)
        elif setup.reach:
            groups = [setup.channels] if setup.split > 1 else []
            self._stage = Stage(groups, setup.correction.gains, antennas, setup.tuning.rate)
            self.first += self._stage.lead
            self.use = np.arange(setup.streams)
        self._watch: OneBitWatch | None = None
        if setup.needs_levels and applied.split == 1:
            self._watch = OneBitWatch(antennas, first, filtered=self._stage is not None)

    def push(self, samples: np.ndarray | Signs) -> Iterator[np.ndarray | Signs]:
        """Yield the outputs that these samples complete. Each piece must be packed before the next is asked for."""
        if self._watch:
            self._watch.look_at(samples)
        if self._stage is None:
            return iter([samples])
        return (signs for [signs] in self._stage.push(samples))

    def finish(self) -> Iterator[np.ndarray | Signs]:
        """Yield what the filters still hold when the stretch ends."""
        if self._stage:
            for [signs] in self._stage.finish():
                yield signs

    def compile(self, like: np.ndarray, ring: Ring) -> None:
        """Load or compile the kernels for samples like this one snapshot. The front end is then of no further use."""
        if self._watch:
            self._watch.look_at(like)
        outputs = self._stage.compile(like)[0] if self._stage else like
        self.pack(outputs[:0], ring, 0)

    def pack(self, outputs: np.ndarray | Signs, ring: Ring, position: int) -> None:
        """Put the next outputs into the ring from `position` on.

        The levels of a one-bit source are flat, whatever the filters made of it.
        """
        pack(outputs, self.use, ring, position)
        count = len(outputs)
        if self._watch:
            decimation = self._setup.decimation
            self._watch.flatten(ring, position, count, self.first + self._packed * decimation, decimation)
        self._packed += count

    def _pick_recorded_channels(self, setup: Setup) -> None:
        """Choose among the streams of a one-bit recording that was split already."""
        applied = setup.tuning.applied
        whole_band = len(applied.channels)
        wanted = np.array([*(applied.channels.index(channel.index) for channel in setup.channels), whole_band])
        self.use = (wanted[:, None] * len(applied.antennas) + self.use).reshape(-1)
