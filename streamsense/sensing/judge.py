"""From windows in the ring to verdicts."""

import math

import numpy as np

from streamsense.errors import InputError
from streamsense.onebit.measured import BLIND, UNUSABLE, make_model, measured_statistics
from streamsense.onebit.ring import Ring
from streamsense.onebit.scm import make_counts
from streamsense.onebit.white import white_statistics
from streamsense.sensing.decisions import BAD_ANTENNA, BAD_SAMPLES, GAP, IDLE, INCONCLUSIVE, UNCALIBRATED, Batch
from streamsense.sensing.setup import Setup
from streamsense.theory.corrected import threshold_table
from streamsense.theory.null import threshold

# Windows for which an antenna must be bad before it is left out; more if they overlap. A carrier near the centre looks
# the same for a while, and leaving out the antennas that hear it best would give `idle`.
PATIENCE = 1000
# The signs of a strong signal have |rho|^2 of 1/2 or more. A window that would not fire at 1/3 cannot say `idle`.
_STRONG_RHO = math.sqrt(1 / 3)
# Over few independent snapshots it can come out far lower, and lower still if the mean takes much of the signal. So
# these are never `idle` either: a third of that |rho|^2, and a large mean in a short window.
_SUSPECT_SHARE = 1 / 3
_SHORT_WINDOW, _STEADY_VARIANCE = 128, 1.6


class Judge:
    """The test of one setup, with the counts that it carries from window to window.

    threshold: on white noise with every antenna in use. Under `measured`, each window has its own.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, m, n = setup, setup.antennas, setup.window
        patience, split = math.ceil(PATIENCE * max(1, n / setup.hop)), setup.split > 1
        # One for each channel, and then one for the whole band, if that is not the only channel.
        self._models = [make_model(m, n, patience, split) for _ in setup.channels] + [
            make_model(m, n, patience)
        ] * split
        lags = self._models[0].lags if setup.noise == "measured" else 0
        self._counts = [make_counts(m, lags, 2 * m * k) for k in range(len(self._models))]
        self._summed, self._kappa_sum = 0, 0.0
        self._trust, self._reach = 1.0, _STRONG_RHO**2
        if (standing := setup.correction.standing) is not None:
            for model, channel in zip(self._models, setup.channels, strict=False):
                model.standing.view(complex)[:, :m] = standing[channel.index]
            self._trust = 1 / (1 + n / setup.correction.snapshots)  # the estimate's own error adds to the variance
            self._reach = self._trust * max(0, _STRONG_RHO - np.abs(standing).max()) ** 2
        if setup.noise == "white":
            self.threshold = threshold(m, n, setup.pfa)
            return
        self.threshold = float(threshold_table(m, n, setup.pfa)[1][0])
        if self.threshold > m * (m - 1) * (n - 1) * self._reach:
            raise InputError(
                f"With {m} antennas and Pfa {setup.pfa:g}, a window of {n} could miss even a strong signal, so it "
                "could never say idle. Use a longer --window or a higher --pfa."
            )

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
        windows = self._summed // len(self.setup.channels)
        return self._models[channel].rho_sum.view(complex)[:, : self.setup.antennas] / max(windows, 1), windows

    def mean_kappa(self) -> float:
        """By how much colour has inflated the variance of rho, over the same windows."""
        return self._kappa_sum / self._summed if self._summed else 1.0

    def _measure(self, ring: Ring, position: int, batch: Batch) -> None:
        setup, code, n, channels = self.setup, batch.code, self.setup.window, len(self.setup.channels)
        found = np.empty((2, len(self._models), batch.windows))
        variance, (antennas, good) = np.empty(batch.windows), np.empty((2, batch.windows), np.int64)
        for k in reversed(range(len(self._models))):  # the whole band first, for the antennas' health
            columns = found[0, k], found[1, k], variance, antennas, good
            measured_statistics(ring, self._counts[k], self._models[k], position, n, setup.hop, *columns)
        statistic, kappa = found[:, :channels].transpose(0, 2, 1).reshape(2, -1)
        batch.statistic = statistic
        if channels > 1:
            variance, antennas = variance.repeat(channels), antennas.repeat(channels)
        statistic *= self._trust
        limit, batch.effective = np.interp(kappa, *threshold_table(setup.antennas, n, setup.pfa)), n / kappa
        batch.threshold = limit
        if fewer := bool((antennas != setup.antennas).any()):
            for m in np.unique(antennas[antennas > 0]).tolist():
                limit[antennas == m] = np.interp(kappa[antennas == m], *threshold_table(m, n, setup.pfa))
            batch.antennas = np.where(antennas > 0, antennas, setup.antennas)
        code[:] = statistic > limit
        strong = (batch.effective - 1) * (batch.antennas * (batch.antennas - 1) * self._reach)
        doubtful = (limit > strong) | (statistic > _SUSPECT_SHARE * strong)
        if n < _SHORT_WINDOW:
            doubtful |= variance < _STEADY_VARIANCE
        if (doubtful := doubtful & (code == IDLE)).any():
            code[doubtful], statistic[doubtful] = INCONCLUSIVE, np.nan
        if fewer:
            code[antennas == BLIND], code[antennas == UNUSABLE] = BAD_ANTENNA, BAD_SAMPLES
            kappa = kappa[antennas > 0]
        self._summed, self._kappa_sum = self._summed + len(kappa), self._kappa_sum + kappa.sum()
