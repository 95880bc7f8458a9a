"""What lies between a source's samples and the comparator, for one stretch: nothing, or filters."""

from collections.abc import Iterator

import numpy as np

from streamsense.sensing.segments import Segments
from streamsense.sensing.setup import Setup


class Front:
    """first: the number of the source's sample on which the first output is centred.
    use:   which of the outputs' antennas go to the comparator.
    """

    def __init__(self, setup: Setup, first: int) -> None:
        self.first, self.use = first, np.array(setup.use)
        self._stages: list[Segments] = []
        if setup.correction.gains is not None:
            from streamsense.sensing import spur_filter  # SciPy's FFT is slow to import

            self._stages.append(stage := spur_filter.spur_filter(setup.correction.gains, self.use, first))
            self.first, self.use = stage.newest - spur_filter.DELAY, np.arange(setup.antennas)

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
