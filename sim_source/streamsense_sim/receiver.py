"""What a real receiver adds to the paper's array, and what goes wrong in it."""

import math
from dataclasses import dataclass

import numpy as np

from streamsense_sim import waveforms

_WEAK = 10 ** (-30 / 20)
_SIGMA = math.sqrt(0.5)  # of I or Q, for the mean noise power of 1
_FIXED, _COUPLING = 1, 2  # random streams


@dataclass(frozen=True)
class Impairments:
    """Levels in dB are over each antenna's own noise, and -inf for none. Frequencies are shares of the rate."""

    bandwidth: float  # the share of the band that the noise fills
    offset: float  # the RMS over I and Q of each antenna's DC, in sigmas of its noise
    spur: float
    spur_at: float
    own_spurs: float
    coupling: float
    weak: tuple[int, ...]
    stuck: tuple[int, ...]
    duplicate: tuple[int, ...]
    delay: int  # snapshots by which the last antenna is late
    clip: float | None  # in sigmas of the mean noise
    sigma: float | None  # of the mean noise, in steps of a 16-bit converter


class Receiver:
    """One receiver for each seed, whatever is on the air.

    own_spurs_at: (antennas,); shares of the rate.
    """

    def __init__(self, impairments: Impairments, seed: int, noise_powers: np.ndarray) -> None:
        self.impairments, self._seed = impairments, seed
        rng, antennas = waveforms.random(seed, _FIXED, 0), len(noise_powers)
        gains = (np.sqrt(noise_powers) * waveforms.phases(rng, (4, antennas))).astype(np.complex64)
        self._offset = gains[0] * impairments.offset
        self._spur = gains[1] * 10 ** (impairments.spur / 20)
        self._own_spurs = gains[2] * 10 ** (impairments.own_spurs / 20)
        self._coupling = gains[3] * 10 ** (impairments.coupling / 20)
        # Each in the middle half of its own slice of the band, so that no two coincide.
        slices = rng.permutation(antennas) + rng.uniform(0.25, 0.75, antennas)
        self.own_spurs_at = (slices / antennas - 0.5) * impairments.bandwidth

    def add_interference(self, received: np.ndarray, index: int) -> None:
        """To a chunk that is complex64, (CHUNK, antennas)."""
        impairments = self.impairments
        if impairments.offset:
            received += self._offset
        if impairments.spur > -math.inf:
            received += waveforms.tones(impairments.spur_at, index).T * self._spur
        if impairments.own_spurs > -math.inf:
            received += waveforms.tones(self.own_spurs_at, index).T * self._own_spurs
        if impairments.coupling > -math.inf:
            received += waveforms.gaussian(self._seed, _COUPLING, index, 1, impairments.bandwidth).T * self._coupling

    def convert(self, parts: np.ndarray) -> np.ndarray:
        """What the converters deliver for float32 (CHUNK, antennas, 2), which is overwritten: int16 if `sigma`."""
        impairments = self.impairments
        for antenna in impairments.weak:
            parts[:, antenna] *= _WEAK
        for antenna in impairments.duplicate:
            parts[:, antenna] = parts[:, 0]
        for antenna in impairments.stuck:
            parts[:, antenna] = 0
        if impairments.clip:
            parts.clip(-impairments.clip * _SIGMA, impairments.clip * _SIGMA, out=parts)
        if impairments.sigma:
            return np.rint(parts * (impairments.sigma / _SIGMA)).clip(-(2**15), 2**15 - 1).astype(np.int16)
        return parts
