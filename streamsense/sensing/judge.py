"""From windows in the ring to verdicts."""

import numpy as np

from streamsense.onebit.ring import Ring
from streamsense.onebit.scm import make_counts
from streamsense.onebit.white import white_statistics
from streamsense.sensing.decisions import BAD_SAMPLES, GAP, Batch
from streamsense.sensing.setup import Setup
from streamsense.theory.null import threshold


class Judge:
    """The test of one setup, with the counts that it carries from window to window."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.threshold = threshold(setup.antennas, setup.window, setup.pfa)
        self._counts = make_counts(setup.antennas)

    def windows(self, ring: Ring, position: int, sample: np.ndarray, epoch: float) -> Batch:
        """Decide the windows that start at `position`, a hop apart, and are numbered `sample`."""
        statistic = np.empty(len(sample))
        white_statistics(ring, self._counts, position, self.setup.window, self.setup.hop, statistic)
        code = (statistic > self.threshold).view(np.uint8)
        code[np.isnan(statistic)] = BAD_SAMPLES
        return Batch(self.setup, epoch, sample, code, statistic, self.threshold, self.setup.antennas)

    def gap(self, reason: str, sample: int, epoch: float) -> Batch:
        """The unknown decision that marks a gap. Nothing is carried over it."""
        self._counts.held[0] = -1
        code, statistic = np.full(1, GAP, np.uint8), np.full(1, np.nan)
        return Batch(
            self.setup, epoch, np.array([sample]), code, statistic, self.threshold, self.setup.antennas, reason
        )
