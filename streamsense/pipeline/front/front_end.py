"""What lies between a source's samples and the comparator, for one stretch: nothing, or filters."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from streamsense.blocks import Signs
from streamsense.onebit.amending import put_offsets
from streamsense.onebit.comparator import pack
from streamsense.onebit.ring import Ring
from streamsense.pipeline.front.one_bit_watch import OneBitWatch
from streamsense.pipeline.front.segments import Segments
from streamsense.pipeline.setup import Setup

if TYPE_CHECKING:
    from streamsense.pipeline.front.bank import Offsets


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
        self._stages: list[Segments] = []
        self._offsets: Offsets | None = None
        self._packed = 0  # outputs so far
        if setup.correction.gains is not None:
            self._add_spur_filter(setup.correction.gains)
        if applied.split > 1:
            self._pick_recorded_channels(setup)
        elif setup.split > 1:
            self._add_bank(setup)
        self._watch: OneBitWatch | None = None
        if setup.needs_levels and applied.split == 1:
            self._watch = OneBitWatch(antennas, first, filtered=bool(self._stages))

    def push(self, samples: np.ndarray | Signs) -> Iterator[np.ndarray | Signs]:
        """Yield the outputs that these samples complete. Each piece must be packed before the next is asked for."""
        if self._watch:
            self._watch.look_at(samples)
        return self._through(samples, 0)

    def finish(self) -> Iterator[np.ndarray | Signs]:
        """Yield what the filters still hold when the stretch ends."""
        for number, stage in enumerate(self._stages):
            for made in stage.finish():
                yield from self._through(made, number + 1)

    def pack(self, outputs: np.ndarray | Signs, ring: Ring, position: int) -> None:
        """Put the next outputs into the ring from `position` on.

        If the band is split, the whole band's streams get the level of the offset that the bank removed, which is
        where a carrier at the centre shows. The levels of a one-bit source are flat, whatever the filters made of it.
        """
        pack(outputs, self.use, ring, position)
        count = len(outputs)
        offsets = self._offsets
        if offsets and self._setup.needs_levels:
            whole_band = self._setup.streams - self._setup.antennas
            skip = self._packed - offsets.first
            put_offsets(offsets.powers, offsets.outputs, skip, ring, whole_band, position, count)
        if self._watch:
            decimation = self._setup.decimation
            self._watch.flatten(ring, position, count, self.first + self._packed * decimation, decimation)
        self._packed += count

    def _through(self, samples: np.ndarray | Signs, stage: int) -> Iterator[np.ndarray | Signs]:
        """Yield what the stages from that one on make of the samples."""
        if stage == len(self._stages):
            yield samples
            return
        for made in self._stages[stage].push(samples):
            yield from self._through(made, stage + 1)

    def _add_spur_filter(self, gains: np.ndarray) -> None:
        from streamsense.pipeline.front import spur_filter  # SciPy's FFT is slow to import

        stage = spur_filter.spur_filter(gains, self.use, self.first)
        self._stages.append(stage)
        self.first = stage.newest - spur_filter.DELAY
        self.use = np.arange(len(self.use))

    def _add_bank(self, setup: Setup) -> None:
        """Split the band. For each antenna in turn, the bank gives its channels and then its whole band."""
        from streamsense.pipeline.front.bank import bank

        stage, self.first, self._offsets = bank(setup.split, self.use, self.first)
        self._stages.append(stage)
        whole_band = setup.split
        wanted = np.array([*(channel.index for channel in setup.channels), whole_band])
        antenna_starts = (setup.split + 1) * np.arange(setup.antennas)
        self.use = (wanted[:, None] + antenna_starts).reshape(-1)

    def _pick_recorded_channels(self, setup: Setup) -> None:
        """Choose among the streams of a one-bit recording that was split already."""
        applied = setup.tuning.applied
        whole_band = len(applied.channels)
        wanted = np.array([*(applied.channels.index(channel.index) for channel in setup.channels), whole_band])
        self.use = (wanted[:, None] * len(applied.antennas) + self.use).reshape(-1)
