"""From windows in the ring to verdicts."""

from collections.abc import Callable

import numpy as np

from streamsense.onebit.codes import GAP, IDLE, NO_DOUBT, UNCALIBRATED
from streamsense.onebit.ring import Ring
from streamsense.pipeline.calibration import Colour
from streamsense.pipeline.decisions import Batch, Doubts
from streamsense.pipeline.judging.coherence import CoherenceGuard, fits_the_dwell
from streamsense.pipeline.judging.frozen import FrozenGuard
from streamsense.pipeline.judging.guard import Guard, Sight
from streamsense.pipeline.judging.levels import AntennaLevel, LevelGuards
from streamsense.pipeline.judging.noise import Noise
from streamsense.pipeline.judging.one_antenna import OneAntennaTest
from streamsense.pipeline.judging.rao import RaoTest
from streamsense.pipeline.judging.wide_pulses import FEWEST_CHANNELS, WidePulseGuard
from streamsense.pipeline.repeats import Repeats
from streamsense.pipeline.setup import Setup


class Judge:
    """The tests of one group of channels, with all that they carry from window to window, in the reading thread.

    threshold: that of white noise with every antenna in use. Under `measured`, each window has its own.
    """

    def __init__(self, setup: Setup, noise: Noise | None = None) -> None:
        """`noise` is what earlier judges have learnt at this tuning."""
        self.setup = setup
        self._noise = noise or Noise(setup)
        self._test = RaoTest(setup) if setup.antennas > 1 else OneAntennaTest(setup, self._noise)
        self.threshold = self._test.threshold
        self._start = 0  # of the stretch, in the ring
        self._repeats: Repeats | None = None  # of the stretch
        self._guards: list[Guard] = []
        self._coherence: CoherenceGuard | None = None
        if setup.study_coherence or ("coherence" in setup.guards and fits_the_dwell(setup)):
            self._coherence = CoherenceGuard(setup)
            self._guards.append(self._coherence)
        self._level_guards = None
        if setup.needs_levels:
            self._level_guards = LevelGuards(setup, self._noise)
            self._guards.append(self._level_guards)
        if "pulse" in setup.guards and len(setup.channels) >= FEWEST_CHANNELS:
            self._guards.append(WidePulseGuard(setup))
        if "frozen" in setup.guards:
            self._guards.append(FrozenGuard())

    @property
    def guards(self) -> tuple[str, ...]:
        """The names of the guards that are in force."""
        out_of_force = set() if fits_the_dwell(self.setup) else {"coherence"}
        if self._level_guards and not self._level_guards.in_force:
            out_of_force |= {"pulse", "level"}
        return tuple(name for name in self.setup.guards if name not in out_of_force)

    def restart(self, start: int, repeats: Repeats | None = None) -> None:
        """Begin a new stretch at that position in the ring. No count is carried over a gap."""
        self._start = start
        self._repeats = repeats
        self._test.restart()

    def windows(
        self, ring: Ring, position: int, sample: np.ndarray, epoch: float, mute: Callable[[Batch], object] | None = None
    ) -> Batch:
        """Decide the windows that start at `position` in the ring, a hop apart, and whose numbers are `sample`.

        mute: marks the windows that the controller's own transmissions touch.
        """
        batch = self._unknown(sample, epoch, UNCALIBRATED)
        calibrated = not self.setup.correction.missing
        if calibrated:
            self._test.decide(ring, position, batch)
        if mute:
            mute(batch)
        if calibrated and (self._guards or self.setup.antennas == 1):
            self._guard(self._sight(ring, position), batch)
        return batch

    def compile_test(self, ring: Ring) -> None:
        """Load or compile the kernels of the Rao test, and none of the guards'."""
        if not self.setup.correction.missing:
            self._test.decide(ring, 0, self._unknown(np.empty(0, np.int64), 0.0, UNCALIBRATED))

    def compile_guards(self, ring: Ring) -> None:
        """Load or compile the kernels of the guards, and none of the Rao test's."""
        if not self.setup.correction.missing:
            self._guard(self._sight(ring, 0), self._unknown(np.empty(0, np.int64), 0.0, UNCALIBRATED))

    def gap(self, reason: str, sample: int, epoch: float) -> Batch:
        """Make the unknown decisions that mark a gap."""
        batch = self._unknown(np.array([sample]), epoch, GAP)
        batch.gap = reason
        return batch

    def health(self) -> dict[int, str]:
        """Say of each of the source's antennas in use whether it is healthy, suspect, excluded or unchecked."""
        return self._test.health()

    def levels(self) -> dict[int, AntennaLevel]:
        """Give the level and the floor of each of the source's antennas in use, or nothing if no guard keeps them."""
        return self._level_guards.levels() if self._level_guards else {}

    def floors(self) -> np.ndarray:
        """Give the floors as shares of full scale, (rows, antennas) as in `Noise`, with NaN where one is not known."""
        return self._noise.floors()

    def mean_correlation(self, channel: int = 0) -> tuple[np.ndarray, int]:
        """Give the mean of rho, complex (antennas, antennas) below the diagonal, and the windows that it is over."""
        assert isinstance(self._test, RaoTest)
        return self._test.mean_correlation(channel)

    def mean_kappa(self) -> float:
        """Give the factor by which colour has inflated the variance of rho, over the windows of every channel."""
        return self._test.mean_kappa() if isinstance(self._test, RaoTest) else 1.0

    def mean_colours(self) -> list[Colour | None]:
        """Give one antenna's colour in each channel, or None where every window has stood out."""
        assert isinstance(self._test, OneAntennaTest)
        return self._test.mean_colours()

    def mean_coherence(self) -> np.ndarray | None:
        """Give each pair's mean coherence score, (channels, antennas, antennas) below the diagonal, or None if none.

        For a calibration, judge with `replace(setup, study_coherence=True)`. That scores every excerpt, whatever the
        guards and the Rao test's verdicts. The guard itself scores only a few.
        """
        return self._coherence.mean_scores() if self._coherence else None

    def _sight(self, ring: Ring, position: int) -> Sight:
        """Show the guards the windows from `position` on, which the Rao test has just decided."""
        test = self._test
        return Sight(ring, position, self._start, test.antennas_in_use, test.antennas_left_out, self._repeats)

    def _guard(self, sight: Sight, batch: Batch) -> None:
        """Let each guard review the batch, and make unknown the idle windows that one of them doubts."""
        batch.doubts = Doubts.none(len(batch))
        for guard in self._guards:
            guard.review(sight, batch)
        if isinstance(self._test, OneAntennaTest) and len(batch):
            self._test.conclude(batch, batch.doubts)
        if not np.count_nonzero(batch.doubts.code):  # which takes a third of the time of `any`
            return
        vetoed = (batch.doubts.code != NO_DOUBT) & (batch.code == IDLE)
        batch.code[vetoed] = batch.doubts.code[vetoed]
        batch.unvetoed = batch.statistic
        batch.statistic = np.where(vetoed, np.nan, batch.statistic)

    def _unknown(self, sample: np.ndarray, epoch: float, code: int) -> Batch:
        """Make a batch in which every channel of each window has that unknown code."""
        sample = sample.repeat(len(self.setup.channels))
        codes = np.full(len(sample), code, np.uint8)
        statistic = np.full(len(sample), np.nan)
        return Batch(self.setup, epoch, sample, codes, statistic, self.threshold, self.setup.antennas)
