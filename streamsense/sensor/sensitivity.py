"""The SNR, and the level in dBm, that one window detects nine times in ten, given the noise as it has been lately.

It is the Rao test's, and assumes flat fading.
"""

import math
import weakref
from collections.abc import Iterator

import numpy as np

from streamsense.onebit.codes import IDLE, OCCUPIED
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.theory.solving import sensitivity
from streamsense.theory.thermal import noise_dbm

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

    def kappas(self) -> np.ndarray:
        """Give each channel's kappa. One that has had no such window takes the worst of the others."""
        kappas = self._kappas / np.maximum(self._windows, 1)
        return np.where(self._windows > 0, kappas, kappas.max())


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

    def kappas(self) -> np.ndarray | None:
        """Give each channel's kappa, or None before any verdict."""
        self._weigh()
        for colour in self._idle, self._occupied:
            if colour.is_known:
                return colour.kappas()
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
        of_groups = []
        for group in setup.groups:
            kappas = self._kappas(group)
            if kappas is None:
                return None
            of_groups.append(_snr(group, health, kappas.max()))
        return _worst(of_groups)

    def dbm(self, setup: Setup, health: dict[int, str], noise_figure: float | None) -> float | None:
        """Give the worst channel's sensitivity as a power within its own width, in dBm, rounded up to a tenth.

        It is None without a noise figure or a rate, and whenever `decibels` is.
        """
        if noise_figure is None:
            return None
        levels = []
        for group in setup.groups:
            kappas = self._kappas(group)
            if kappas is None or np.isnan(group.bandwidths).any():
                return None
            for kappa, width in _candidates_for_worst(kappas, group.bandwidths):
                snr = _snr(group, health, kappa)
                if snr is None:
                    return None
                levels.append(snr + noise_dbm(width, noise_figure))
        return math.ceil(10 * max(levels)) / 10

    def _kappas(self, group: Setup) -> np.ndarray | None:
        return self._bands[group].kappas() if group in self._bands else None


def _worst(snrs: list[float | None]) -> float | None:
    """Give the highest SNR, or None if one is missing."""
    known = [snr for snr in snrs if snr is not None]
    return max(known) if len(known) == len(snrs) else None


def _candidates_for_worst(kappas: np.ndarray, widths: np.ndarray) -> Iterator[tuple[float, float]]:
    """Yield the kappa and the width of each channel that is wider than all those with more colour."""
    widest = 0.0
    for place in np.argsort(-kappas):
        if widths[place] > widest:
            widest = float(widths[place])
            yield float(kappas[place]), widest


def _snr(group: Setup, health: dict[int, str], kappa: float) -> float | None:
    """Give the sensitivity, in dB, of a group's channel whose noise has that kappa, or None if it has none."""
    antennas = len([word for word in health.values() if word in ("healthy", "unchecked")])
    if antennas < 2:
        return None
    if group.noise == "white":
        return sensitivity(antennas, group.window, group.pfa, None)
    if group.correction.standing is not None:  # the detector discounts T for the calibration's own error
        kappa *= 1 + group.window / group.correction.snapshots
    rounded = _STEP ** round(math.log(kappa, _STEP))
    return sensitivity(antennas, group.window, group.pfa, rounded)
