"""The SNR that the running settings detect nine times in ten, given the noise as it has been lately.

It is the Rao test's, and assumes flat fading.
"""

import math
import weakref

import numpy as np

from streamsense.onebit.codes import IDLE, OCCUPIED
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.theory.solving import sensitivity

_MEMORY = 200  # windows over which the colour is averaged, or a batch if that is longer
_STEP = 1.02  # to which kappa is rounded, so that answers can be cached; 0.04 dB


class _Colour:
    """Each channel's mean kappa over its windows of one verdict, with the older ones fading."""

    def __init__(self, channels: int) -> None:
        self._windows = np.zeros(channels)
        self._kappas = np.zeros(channels)

    @property
    def is_known(self) -> bool:
        return bool(self._windows.any())

    def add(self, chosen: np.ndarray, kappa: np.ndarray) -> None:
        """Take in the kappas of the chosen windows. Both arrays are (windows, channels)."""
        count = chosen.sum(axis=0)
        kept = np.exp(-count / _MEMORY)
        self._windows = kept * self._windows + count
        self._kappas = kept * self._kappas + np.where(chosen, kappa, 0).sum(axis=0)

    def worst(self) -> float:
        return float(np.max(self._kappas / np.maximum(self._windows, 1)))


class _Band:
    """The colour of one setup's channels. Short batches wait to be weighed together, which costs no more than one."""

    def __init__(self, setup: Setup) -> None:
        self._window = setup.window
        self._channels = len(setup.channels)
        self._idle = _Colour(self._channels)
        self._occupied = _Colour(self._channels)  # only stands in until the first idle window
        self._codes: list[np.ndarray] = []
        self._effective: list[np.ndarray] = []
        self._waiting = 0  # windows

    def add(self, batch: Batch) -> None:
        self._codes.append(batch.code)
        self._effective.append(np.full(len(batch), self._window) if batch.effective is None else batch.effective)
        self._waiting += batch.windows
        if self._waiting >= _MEMORY:
            self._weigh()

    def worst(self) -> float | None:
        """Give the worst channel's kappa, or None before any verdict."""
        self._weigh()
        for colour in self._idle, self._occupied:
            if colour.is_known:
                return colour.worst()
        return None

    def _weigh(self) -> None:
        if not self._waiting:
            return
        codes = np.concatenate(self._codes).reshape(-1, self._channels)
        kappa = self._window / np.concatenate(self._effective).reshape(-1, self._channels)
        self._codes.clear()
        self._effective.clear()
        self._waiting = 0
        self._idle.add(codes == IDLE, kappa)
        if not self._idle.is_known:
            self._occupied.add(codes == OCCUPIED, kappa)


class Sensitivity:
    """Follows each channel's colour in its idle windows, since a signal changes kappa too."""

    def __init__(self) -> None:
        self._bands: weakref.WeakKeyDictionary[Setup, _Band] = weakref.WeakKeyDictionary()

    def add(self, batch: Batch) -> None:
        if batch.gap or not len(batch):
            return
        if batch.setup not in self._bands:
            self._bands[batch.setup] = _Band(batch.setup)
        self._bands[batch.setup].add(batch)

    def decibels(self, setup: Setup, health: dict[int, str]) -> float | None:
        """Give the worst channel's sensitivity in dB.

        It is None with fewer than two antennas, before any verdict, or if no SNR is enough.
        """
        antennas = len([word for word in health.values() if word in ("healthy", "unchecked")])
        of_groups = [self._of_group(group, antennas) for group in setup.groups]
        known = [decibels for decibels in of_groups if decibels is not None]
        return max(known) if len(known) == len(of_groups) else None

    def _of_group(self, setup: Setup, antennas: int) -> float | None:
        kappa = self._bands[setup].worst() if setup in self._bands else None
        if antennas < 2 or kappa is None:
            return None
        if setup.noise == "white":
            return sensitivity(antennas, setup.window, setup.pfa, None)
        if setup.correction.standing is not None:  # the detector discounts T for the calibration's own error
            kappa *= 1 + setup.window / setup.correction.snapshots
        rounded = _STEP ** round(math.log(kappa, _STEP))
        return sensitivity(antennas, setup.window, setup.pfa, rounded)
