"""Channels from the users to the antennas. They are flat: each is one gain, the same across the band.

An array of `gains` is complex, (count, antennas, users), and each of its channels has a mean power of 1 at an antenna.
"""

import functools
from dataclasses import dataclass

import numpy as np

_POOL = 2**15  # gains drawn to choose the typical channels from
_EASE_DECIMALS = 6  # channels that differ only by rounding keep the order in which they were drawn


@dataclass(frozen=True)
class Fading:
    """How signals reach the antennas.

    channel: "random" for Gaussian gains, "equal" for equal ones with random phases, or one user's gains.
    users:   how many transmitters share the power.
    """

    channel: str | tuple[complex, ...] = "random"
    users: int = 1

    @property
    def fixed_gains(self) -> tuple[complex, ...]:
        """These are the gains that were given, one for each antenna. There are none if they are drawn."""
        return () if isinstance(self.channel, str) else self.channel

    def draw(self, rng: np.random.Generator, count: int, antennas: int) -> np.ndarray:
        """Draw `count` channels. Each is scaled by itself, so that it has the SNR asked for, and not only the mean."""
        if self.fixed_gains:
            column = np.array(self.fixed_gains)[:, None] / np.abs(self.fixed_gains).max()
            gains = np.tile(column, (count, 1, 1))
        else:
            gains = rng.standard_normal((count, antennas, 2 * self.users)).view(complex)
        if self.channel == "equal":
            gains /= np.abs(gains)
        return gains * (np.sqrt(antennas) / np.linalg.norm(gains, axis=(1, 2), keepdims=True))


@functools.lru_cache(maxsize=16)
def typical(fading: Fading, antennas: int, count: int) -> np.ndarray:
    """Choose at most `count` seeded channels, evenly spaced in how hard they are, so that a mean over few is accurate.

    The array is shared between callers, who must not change it.
    """
    drawn = 1 if fading.fixed_gains else max(count, _POOL // (antennas * fading.users))
    gains = fading.draw(np.random.default_rng(0), drawn, antennas)
    hardest_first = np.argsort(_ease(gains).round(_EASE_DECIMALS), kind="stable")
    shares = min(count, drawn)
    middle_of_each_share = (2 * np.arange(shares) + 1) * drawn // (2 * shares)
    return gains[hardest_first[middle_of_each_share]]


def _ease(gains: np.ndarray) -> np.ndarray:
    """Say how easy each channel is to detect, as the squared covariance that it puts between different antennas."""
    between_users = np.einsum("cau,cav->cuv", gains.conj(), gains)  # smaller than that between antennas, of equal norm
    all_squares = np.sum(np.abs(between_users) ** 2, axis=(1, 2))
    antenna_power = np.sum(np.abs(gains) ** 2, axis=2)
    return all_squares - np.sum(antenna_power**2, axis=1)


def covariances(gains: np.ndarray, snr: float) -> np.ndarray:
    """Return each channel's covariance, (count, antennas, antennas), at `snr` dB over noise of unit power."""
    _, antennas, _ = gains.shape
    signal = np.einsum("cau,cbu->cab", gains, gains.conj())
    return 10 ** (snr / 10) * signal + np.eye(antennas)
