"""From windows in the ring to verdicts."""

import numpy as np

from streamsense.onebit.codes import GAP, UNCALIBRATED
from streamsense.onebit.ring import Ring
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.judging.rao import RaoTest
from streamsense.pipeline.setup import Setup


class Judge:
    """The test of one setup, with the counts that it carries from window to window.

    threshold: on white noise with every antenna in use. Under `measured`, each window has its own.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._rao = RaoTest(setup)
        self.threshold = self._rao.threshold

    def restart(self) -> None:
        """No count is carried over a gap."""
        self._rao.restart()

    def windows(self, ring: Ring, position: int, sample: np.ndarray, epoch: float) -> Batch:
        """Decide the windows that start at `position`, a hop apart, and are numbered `sample`."""
        batch = self._batch(sample, epoch, UNCALIBRATED)
        if not self.setup.correction.missing:
            self._rao.decide(ring, position, batch)
        return batch

    def gap(self, reason: str, sample: int, epoch: float) -> Batch:
        """The unknown decisions that mark a gap."""
        batch = self._batch(np.array([sample]), epoch, GAP)
        batch.gap = reason
        return batch

    def _batch(self, sample: np.ndarray, epoch: float, code: int) -> Batch:
        """Unknown throughout."""
        sample = sample.repeat(len(self.setup.channels))
        codes, statistic = np.full(len(sample), code, np.uint8), np.full(len(sample), np.nan)
        return Batch(self.setup, epoch, sample, codes, statistic, self.threshold, self.setup.antennas)

    def health(self) -> dict[int, str]:
        """By the source's antenna number: healthy, suspect or excluded. Under `white` they are unchecked."""
        return self._rao.health()

    def mean_correlation(self, channel: int = 0) -> tuple[np.ndarray, int]:
        """rho, complex (antennas, antennas) below the diagonal, averaged over how many windows so far."""
        return self._rao.mean_correlation(channel)

    def mean_kappa(self) -> float:
        """By how much colour has inflated the variance of rho, over the same windows of every channel."""
        return self._rao.mean_kappa()
