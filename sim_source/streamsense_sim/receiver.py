"""The receiver: its noise, what a real one adds to the paper's array, and what goes wrong in its converters."""

import math

import numpy as np

from streamsense_sim import waveforms
from streamsense_sim.flicker import flicker
from streamsense_sim.normals import Normals
from streamsense_sim.scene import Impairments, Scene
from streamsense_sim.waveforms import CHUNK, Stream

_WEAK_GAIN = 10 ** (-30 / 20)
_MEAN_SIGMA = math.sqrt(0.5)  # of I or Q, for the mean noise power of 1
_RUN = 1024  # snapshots for which the sigmas are written out, since NumPy is slow to repeat a short row
_INT16 = np.iinfo(np.int16)


class Receiver:
    """The one receiver that a seed has, whatever is on the air. It never changes, so any thread may use it.

    dtype:        of the I and Q that it delivers.
    noise_powers: (antennas,), with a mean of 1.
    own_spurs_at: (antennas,); the frequency of each antenna's own spur, as a share of the rate.
    """

    def __init__(self, scene: Scene, setup_rng: np.random.Generator) -> None:
        impairments = scene.impairments
        self._impairments = impairments
        self._seed = scene.seed
        self._antennas = scene.antennas
        self.dtype = _delivered_type(impairments)

        noise_levels = setup_rng.permutation(np.linspace(0, impairments.spread, scene.antennas))  # dB
        powers = 10 ** (noise_levels / 10)
        self.noise_powers = powers / powers.mean()
        sigmas = np.sqrt(self.noise_powers / 2)[:, None].repeat(2, axis=1)  # (antennas, 2), of I and of Q
        self._sigmas = np.tile(sigmas.astype(np.float32), (_RUN, 1, 1))
        directions = setup_rng.choice([-1, 1], sigmas.shape)
        self._comparator_offsets = (impairments.comparator_offset * sigmas * directions).astype(np.float32)

        rng = waveforms.random(scene.seed, Stream.INTERFERENCE)
        self._dc_gains = self._draw_gains(rng) * impairments.offset
        self._spur_gains = self._draw_gains(rng) * _amplitude(impairments.spur)
        self._own_spur_gains = self._draw_gains(rng) * _amplitude(impairments.own_spurs)
        self._coupling_gains = self._draw_gains(rng) * _amplitude(impairments.coupling)
        # Each lies in the middle half of its own slice of the band, so that no two coincide.
        slices = rng.permutation(scene.antennas) + rng.uniform(0.25, 0.75, scene.antennas)
        self.own_spurs_at = (slices / scene.antennas - 0.5) * impairments.bandwidth

    def _draw_gains(self, rng: np.random.Generator) -> np.ndarray:
        """Draw gains of random phase that make a unit waveform as loud as the noise: complex64, (antennas,)."""
        return (np.sqrt(self.noise_powers) * waveforms.phases(rng, self._antennas)).astype(np.complex64)

    def noise(self, index: int, chunk_rng: Normals) -> np.ndarray:
        """Give each antenna's own noise in chunk `index`: complex64, (CHUNK, antennas)."""
        bandwidth = self._impairments.bandwidth
        if bandwidth == 1:
            parts = chunk_rng.draw(CHUNK, self._antennas, 2)
        else:
            filtered = waveforms.gaussian(self._seed, Stream.FILTERED_NOISE, index, self._antennas, bandwidth)
            noise = filtered.T * math.sqrt(2)  # so that I and Q each have a sigma of 1
            parts = np.stack([noise.real, noise.imag], axis=2).copy()  # in C order, for the view below
        runs = parts.reshape(-1, *self._sigmas.shape)
        runs *= self._sigmas
        return parts.view(np.complex64).reshape(CHUNK, self._antennas)

    def add_interference(self, received: np.ndarray, index: int) -> None:
        """Add the DC, spurs, and coupled, 1/f and narrow noise to chunk `index`: complex64, (CHUNK, antennas)."""
        impairments = self._impairments
        if impairments.offset:
            received += self._dc_gains
        if impairments.spur > -math.inf:
            received += waveforms.tones(impairments.spur_at, index).T * self._spur_gains
        if impairments.own_spurs > -math.inf:
            received += waveforms.tones(self.own_spurs_at, index).T * self._own_spur_gains
        if impairments.coupling > -math.inf:
            coupled = waveforms.gaussian(self._seed, Stream.COUPLING, index, rows=1, width=impairments.bandwidth)
            received += coupled.T * self._coupling_gains
        if impairments.flicker:
            # Noise in a part of the band is denser by as much, and the corner is where the two are equally dense.
            amplitudes = np.sqrt(self.noise_powers / impairments.bandwidth).astype(np.float32)
            received += flicker(self._seed, index, self._antennas, impairments.flicker).T * amplitudes
        if impairments.hump > -math.inf:
            powers = self.noise_powers * impairments.hump_width / impairments.bandwidth
            amplitudes = (np.sqrt(powers) * _amplitude(impairments.hump)).astype(np.float32)
            narrow = waveforms.gaussian(self._seed, Stream.HUMP, index, self._antennas, impairments.hump_width)
            received += (narrow * waveforms.tones(impairments.hump_at, index)).T * amplitudes

    def amplify(self, received: np.ndarray, index: int) -> None:
        """Apply the gains that differ or change to chunk `index`, which is complex64, (CHUNK, antennas)."""
        impairments = self._impairments
        if impairments.loud:
            received[:, 0] *= _amplitude(impairments.loud)
        if not (impairments.step or impairments.drift):
            return
        elapsed = index * CHUNK + np.arange(CHUNK)
        decibels = impairments.drift * np.sin(2 * np.pi * elapsed / impairments.drift_period)
        since_step = elapsed - impairments.step_at
        stepped = since_step < impairments.step_for
        if impairments.step_at:  # otherwise a late antenna would start with the gain of before the start
            stepped &= since_step >= 0
        decibels[stepped] += impairments.step
        received *= (10 ** (decibels / 20)).astype(np.float32)[:, None]

    def convert(self, received: np.ndarray) -> np.ndarray:
        """Give what the converters deliver for a chunk: `dtype`, (CHUNK, antennas, 2).

        received: complex64, (CHUNK, antennas). It is overwritten.
        """
        impairments = self._impairments
        parts = received.view(np.float32).reshape(CHUNK, self._antennas, 2)
        if impairments.comparator_offset:
            parts += self._comparator_offsets
        self._break_antennas(parts)
        if impairments.clip:
            limit = impairments.clip * _MEAN_SIGMA
            parts.clip(-limit, limit, out=parts)
        if impairments.sigma:
            steps = np.rint(parts * (impairments.sigma / _MEAN_SIGMA))
            parts = steps.clip(_INT16.min, _INT16.max).astype(np.int16)
        if impairments.onebit:
            sign_bits = (parts < 0).view(np.int8)  # arithmetic on these is several times faster than np.where
            return 1 - 2 * sign_bits
        return parts

    def _break_antennas(self, parts: np.ndarray) -> None:
        for antenna in self._impairments.weak:
            parts[:, antenna] *= _WEAK_GAIN
        for antenna in self._impairments.duplicate:
            parts[:, antenna] = parts[:, 0]
        for antenna in self._impairments.stuck:
            parts[:, antenna] = 0


def _delivered_type(impairments: Impairments) -> np.dtype:
    if impairments.onebit:
        return np.dtype(np.int8)
    if impairments.sigma:
        return np.dtype(np.int16)
    return np.dtype(np.float32)


def _amplitude(decibels: float) -> float:
    return 10 ** (decibels / 20)
