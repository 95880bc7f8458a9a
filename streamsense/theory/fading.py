"""Channels from the users to the antennas: complex, (count, antennas, users), with a mean power of 1 at an antenna."""

import functools
from dataclasses import dataclass

import numpy as np

_POOL = 2**15  # gains drawn to choose the typical channels from


@dataclass(frozen=True)
class Fading:
    """channel: "random" for Gaussian gains, "equal" for equal ones with random phases, or one user's gains."""

    channel: str | tuple[complex, ...] = "random"
    users: int = 1

    def draw(self, rng: np.random.Generator, count: int, antennas: int) -> np.ndarray:
        """Each is scaled by itself, so that every one has the SNR asked for and not only their average."""
        if isinstance(self.channel, str):
            gains = rng.standard_normal((count, antennas, 2 * self.users)).view(complex)
        else:
            gains = np.tile(np.array(self.channel)[:, None] / np.abs(self.channel).max(), (count, 1, 1))
        if self.channel == "equal":
            gains /= np.abs(gains)
        return gains * (np.sqrt(antennas) / np.linalg.norm(gains, axis=(1, 2), keepdims=True))


@functools.lru_cache(maxsize=16)
def typical(fading: Fading, antennas: int, count: int) -> np.ndarray:
    """At most `count` seeded channels, evenly spaced in how hard they are, so that a mean over few is accurate."""
    drawn = max(count, _POOL // (antennas * fading.users)) if isinstance(fading.channel, str) else 1
    gains = fading.draw(np.random.default_rng(0), drawn, antennas)
    between_users = np.einsum("cau,cav->cuv", gains.conj(), gains)
    ease = np.sum(np.abs(between_users) ** 2, axis=(1, 2)) - np.sum(np.sum(np.abs(gains) ** 2, axis=2) ** 2, axis=1)
    count = min(count, drawn)
    return gains[np.argsort(ease.round(6), kind="stable")[(2 * np.arange(count) + 1) * drawn // (2 * count)]]


def covariances(gains: np.ndarray, snr: float) -> np.ndarray:
    """(count, antennas, antennas), at `snr` dB over noise of unit power on every antenna."""
    return 10 ** (snr / 10) * np.einsum("cau,cbu->cab", gains, gains.conj()) + np.eye(gains.shape[1])
