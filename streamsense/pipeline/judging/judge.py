"""From windows in the ring to verdicts."""

import math

import numpy as np

from streamsense.onebit.codes import BAD_SAMPLES, GAP, UNCALIBRATED
from streamsense.onebit.measured import make_model, measured_statistics
from streamsense.onebit.ring import Ring
from streamsense.onebit.scm import make_counts
from streamsense.onebit.white import white_statistics
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.judging.rao import apply_rules, rules_for
from streamsense.pipeline.setup import Setup
from streamsense.theory.corrected import lags
from streamsense.theory.null import threshold

# Windows for which an antenna must be bad before it is left out; more if they overlap. A carrier near the centre looks
# the same for a while, and leaving out the antennas that hear it best would give `idle`.
PATIENCE = 1000


class Judge:
    """The test of one setup, with the counts that it carries from window to window.

    threshold: on white noise with every antenna in use. Under `measured`, each window has its own.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, m, n = setup, setup.antennas, setup.window
        patience, split = math.ceil(PATIENCE * max(1, n / setup.hop)), setup.split > 1
        # One for each channel, and then one for the whole band, if that is not the only channel.
        kinds = [split] * len(setup.channels) + [False] * split
        self._models = [make_model(m, lags(n), patience, is_channel) for is_channel in kinds]
        self._counts = [make_counts(m, lags(n) * (setup.noise == "measured"), 2 * m * k) for k in range(len(kinds))]
        if setup.noise == "white":
            self.threshold = threshold(m, n, setup.pfa)
            return
        self._rules = rules_for(setup)
        self.threshold = float(self._rules.table[m, 0])
        if (standing := setup.correction.standing) is not None:
            for model, channel in zip(self._models, setup.channels, strict=False):
                model.standing.view(complex)[:, :m] = standing[channel.index]

    def restart(self) -> None:
        """No count is carried over a gap."""
        for counts in self._counts:
            counts.held[0] = -1

    def windows(self, ring: Ring, position: int, sample: np.ndarray, epoch: float) -> Batch:
        """Decide the windows that start at `position`, a hop apart, and are numbered `sample`."""
        setup, batch = self.setup, self._batch(sample, epoch, UNCALIBRATED)
        if setup.correction.missing:
            return batch
        if setup.noise == "measured":
            self._measure(ring, position, batch)
            return batch
        statistic = np.empty((len(setup.channels), len(sample)))
        for counts, row in zip(self._counts, statistic, strict=False):
            white_statistics(ring, counts, position, setup.window, setup.hop, row)
        batch.statistic = statistic.T.reshape(-1)
        batch.code[:] = batch.statistic > self.threshold
        batch.code[np.isnan(batch.statistic)] = BAD_SAMPLES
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
        if self.setup.noise == "white":
            return dict.fromkeys(self.setup.use, "unchecked")
        patience, counts = self._models[-1].patience, self._models[-1].bad
        words = ("excluded" if bad >= patience else "suspect" if bad else "healthy" for bad in counts)
        return dict(zip(self.setup.use, words, strict=True))

    def mean_correlation(self, channel: int = 0) -> tuple[np.ndarray, int]:
        """rho, complex (antennas, antennas) below the diagonal, averaged over how many windows so far."""
        model, windows = self._models[channel], int(self._models[channel].totals[0])
        return model.rho_sum.view(complex)[:, : self.setup.antennas] / max(windows, 1), windows

    def mean_kappa(self) -> float:
        """By how much colour has inflated the variance of rho, over the same windows of every channel."""
        windows, kappas = sum(model.totals for model in self._models[: len(self.setup.channels)])  # type: ignore[misc]
        return float(kappas / windows) if windows else 1.0

    def _measure(self, ring: Ring, position: int, batch: Batch) -> None:
        setup, windows = self.setup, batch.windows
        found, variance = np.empty((2, len(self._models), windows)), np.empty(windows)
        antennas, good = np.empty(windows, np.int64), np.empty(windows, np.int64)
        for k in reversed(range(len(self._models))):  # the whole band first, for the antennas' health
            columns = found[0, k], found[1, k], variance, antennas, good
            measured_statistics(ring, self._counts[k], self._models[k], position, setup.window, setup.hop, *columns)
        apply_rules(self._rules, found, variance, antennas, batch)
