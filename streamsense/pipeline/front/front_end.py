"""What lies between a source's samples and the comparator, for one stretch: nothing, or filters."""

from collections.abc import Iterator

import numpy as np

from streamsense.blocks import Signs
from streamsense.pipeline.front.segments import Segments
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
        self._stages: list[Segments] = []
        if setup.correction.gains is not None:
            self._add_spur_filter(setup.correction.gains)
        if applied.split > 1:
            self._pick_recorded_channels(setup)
        elif setup.split > 1:
            self._add_bank(setup)

    def push(self, samples: np.ndarray | Signs, stage: int = 0) -> Iterator[np.ndarray | Signs]:
        """Yield the outputs that these samples complete, when they go through the stages from that one on."""
        if stage == len(self._stages):
            yield samples
            return
        for made in self._stages[stage].push(samples):
            yield from self.push(made, stage + 1)

    def finish(self) -> Iterator[np.ndarray | Signs]:
        """Yield what the filters still hold when the stretch ends."""
        for number, stage in enumerate(self._stages):
            for made in stage.finish():
                yield from self.push(made, number + 1)

    def _add_spur_filter(self, gains: np.ndarray) -> None:
        from streamsense.pipeline.front import spur_filter  # SciPy's FFT is slow to import

        stage = spur_filter.spur_filter(gains, self.use, self.first)
        self._stages.append(stage)
        self.first = stage.newest - spur_filter.DELAY
        self.use = np.arange(len(self.use))

    def _add_bank(self, setup: Setup) -> None:
        """Split the band. For each antenna in turn, the bank gives its channels and then its whole band."""
        from streamsense.pipeline.front.bank import bank

        stage, self.first = bank(setup.split, self.use, self.first)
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
