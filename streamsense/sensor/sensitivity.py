"""The SNR that the running settings detect nine times in ten, given the noise as it has been lately."""

import math
import weakref

import numpy as np

from streamsense.onebit.codes import IDLE, OCCUPIED
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.theory.solving import sensitivity

_MEMORY = 200  # windows over which the colour is averaged, or a batch if that is longer
_STEP = 1.02  # to which kappa is rounded, so that answers can be cached; 0.04 dB


class Sensitivity:
    """Follows each channel's colour in its idle windows, since a signal changes kappa too."""

    def __init__(self) -> None:
        # For each band of a scan: fading sums of windows and of kappa, by IDLE or OCCUPIED, and by channel.
        self._sums: weakref.WeakKeyDictionary[Setup, np.ndarray] = weakref.WeakKeyDictionary()

    def add(self, batch: Batch) -> None:
        if batch.gap or not len(batch):
            return
        channels = len(batch.setup.channels)
        windows, kappas = self._sums.setdefault(batch.setup, np.zeros((2, 2, channels)))
        kappa = 1.0 if batch.effective is None else batch.setup.window / batch.effective.reshape(-1, channels)
        for code in (IDLE, OCCUPIED):
            chosen = (batch.code == code).reshape(-1, channels)
            kept = np.exp(-(count := chosen.sum(axis=0)) / _MEMORY)
            windows[code] = kept * windows[code] + count
            kappas[code] = kept * kappas[code] + (kappa * chosen).sum(axis=0)
            if windows[IDLE].any():
                break  # occupied windows only stand in until the first idle one

    def decibels(self, setup: Setup, health: dict[int, str]) -> float | None:
        """Of the worst channel. None with fewer than two antennas, before any decision, or if no SNR is enough."""
        antennas = sum(word in ("healthy", "unchecked") for word in health.values())
        windows, kappas = self._sums.get(setup, np.zeros((2, 2, 1)))
        if antennas < 2 or not windows.any():
            return None
        if setup.noise == "white":
            return sensitivity(antennas, setup.window, setup.pfa, None)
        code = IDLE if windows[IDLE].any() else OCCUPIED
        kappa = np.max(kappas[code] / np.maximum(windows[code], 1))
        if setup.correction.standing is not None:  # the detector discounts T for the calibration's own error
            kappa *= 1 + setup.window / setup.correction.snapshots
        return sensitivity(antennas, setup.window, setup.pfa, _STEP ** round(math.log(kappa, _STEP)))
