"""What lies between a source's samples and the comparator, for one stretch: nothing, or filters."""

from collections.abc import Iterator

import numpy as np

from streamsense.pipeline.front.segments import Segments
from streamsense.pipeline.setup import Setup


class FrontEnd:
    """first: the number of the source's sample that the first output stands for.
    use:   which of the outputs' streams go to the comparator, in the ring's order: see `Setup.streams`.
    """

    def __init__(self, setup: Setup, first: int) -> None:
        applied = setup.tuning.applied
        self.first = first
        self.use = np.array([applied.antennas.index(a) for a in setup.use] if applied.antennas else setup.use)
        self._stages: list[Segments] = []
        if setup.correction.gains is not None:
            from streamsense.pipeline.front import spur_filter  # SciPy's FFT is slow to import

            self._stages.append(stage := spur_filter.spur_filter(setup.correction.gains, self.use, first))
            self.first, self.use = stage.newest - spur_filter.DELAY, np.arange(setup.antennas)
        if applied.split > 1:
            held = np.array([*(applied.channels.index(each.index) for each in setup.channels), len(applied.channels)])
            self.use = (held[:, None] * len(applied.antennas) + self.use).reshape(-1)
        elif (k := setup.split) > 1:
            from streamsense.pipeline.front.bank import bank

            stage, self.first = bank(k, self.use, self.first)
            self._stages.append(stage)
            wanted = np.array([*(channel.index for channel in setup.channels), k])
            self.use = (wanted[:, None] + (k + 1) * np.arange(setup.antennas)).reshape(-1)

    def push(self, samples: np.ndarray, stage: int = 0) -> Iterator[np.ndarray]:
        if stage == len(self._stages):
            yield samples
            return
        for made in self._stages[stage].push(samples):
            yield from self.push(made, stage + 1)

    def finish(self) -> Iterator[np.ndarray]:
        """What the filters still hold when the stretch ends."""
        for number, stage in enumerate(self._stages):
            for made in stage.finish():
                yield from self.push(made, number + 1)
