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

    def add(self, chosen: np.ndarray, kappa: np.ndarray | float) -> None:
        """Take in the kappas of the chosen windows. Both arrays are (windows, channels)."""
        count = chosen.sum(axis=0)
        kept = np.exp(-count / _MEMORY)
        self._windows = kept * self._windows + count
        self._kappas = kept * self._kappas + np.where(chosen, kappa, 0).sum(axis=0)

    def worst(self) -> float:
        return float(np.max(self._kappas / np.maximum(self._windows, 1)))


class Sensitivity:
    """Follows each channel's colour in its idle windows, since a signal changes kappa too."""

    def __init__(self) -> None:
        # For each band of a scan, by verdict. Occupied windows only stand in until the first idle one.
        self._colours: weakref.WeakKeyDictionary[Setup, dict[int, _Colour]] = weakref.WeakKeyDictionary()

    def add(self, batch: Batch) -> None:
        if batch.gap or not len(batch):
            return
        setup = batch.setup
        channels = len(setup.channels)
        if setup not in self._colours:
            self._colours[setup] = {IDLE: _Colour(channels), OCCUPIED: _Colour(channels)}
        colours = self._colours[setup]
        codes = batch.code.reshape(-1, channels)
        kappa = 1.0 if batch.effective is None else setup.window / batch.effective.reshape(-1, channels)
        colours[IDLE].add(codes == IDLE, kappa)
        if not colours[IDLE].is_known:
            colours[OCCUPIED].add(codes == OCCUPIED, kappa)

    def decibels(self, setup: Setup, health: dict[int, str]) -> float | None:
        """Give the worst channel's sensitivity in dB.

        It is None with fewer than two antennas, before any verdict, or if no SNR is enough.
        """
        antennas = len([word for word in health.values() if word in ("healthy", "unchecked")])
        known = [colour for colour in self._colours.get(setup, {}).values() if colour.is_known]
        if antennas < 2 or not known:
            return None
        if setup.noise == "white":
            return sensitivity(antennas, setup.window, setup.pfa, None)
        kappa = known[0].worst()
        if setup.correction.standing is not None:  # the detector discounts T for the calibration's own error
            kappa *= 1 + setup.window / setup.correction.snapshots
        rounded = _STEP ** round(math.log(kappa, _STEP))
        return sensitivity(antennas, setup.window, setup.pfa, rounded)
