"""The paper's array: x = H s + w, with Gaussian users s, a Gaussian channel H, and white noise w of unequal powers."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from streamsense_sim import waveforms
from streamsense_sim.receiver import Impairments, Receiver
from streamsense_sim.waveforms import CHUNK, MIN_WIDTH

_NOISE, _SIGNAL = 3, 4  # random streams, after the receiver's


@dataclass(frozen=True)
class Scene:
    """What to simulate."""

    antennas: int
    users: int
    snr: float  # dB, total signal power over total noise power while transmitting; -inf for noise alone
    duty: float  # the share of each period, from its start, in which the users transmit
    period: int  # snapshots
    after: int  # snapshots before the first period
    seed: int
    spread: float  # dB from the quietest antenna's noise to the loudest's
    onebit: bool
    comparator_offset: float  # in sigmas of the noise at that comparator
    signal: str  # wideband, narrowband, or a tone from one user
    signal_at: float  # from the centre, as a share of the rate; beyond a half it is outside the band
    signal_width: float  # the share of the band that a narrowband signal fills
    fading: str  # rayleigh, or equal gains
    start: int  # snapshots skipped before the one numbered 0
    impairments: Impairments


class SimulatedArray:
    """Samples as a function of the scene and the sample number alone.

    noise_powers: (antennas,), with a mean of 1.
    channel:      complex64, (antennas, users), for users of unit power.
    offsets:      float32, (antennas, 2); what is added to I and Q ahead of the comparators.
    """

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.dtype = np.dtype(np.int8 if scene.onebit else np.int16 if scene.impairments.sigma else np.float32)
        rng = waveforms.random(scene.seed, 0)
        powers = 10 ** (rng.permutation(np.linspace(0, scene.spread, scene.antennas)) / 10)
        self.noise_powers = powers / powers.mean()
        sigmas = np.sqrt(self.noise_powers / 2)[:, None].repeat(2, axis=1)
        self.offsets = (scene.comparator_offset * sigmas * rng.choice([-1, 1], sigmas.shape)).astype(np.float32)
        channel = rng.standard_normal((scene.antennas, 2 * scene.users)).view(np.complex128)
        if scene.fading == "equal":
            channel /= abs(channel)
        # Scaled so that this very channel has the SNR asked for, not only the average one.
        channel *= math.sqrt(scene.antennas * 10 ** (scene.snr / 10)) / np.linalg.norm(channel)
        self.channel = channel.astype(np.complex64)
        self._sigmas = sigmas.astype(np.float32)
        self._on = round(scene.duty * scene.period) if scene.snr > -math.inf else 0
        self.receiver = Receiver(scene.impairments, scene.seed, self.noise_powers)
        self._chunk = functools.lru_cache(maxsize=4 if scene.impairments.delay else 1)(self._make_chunk)

    def transmitting(self, first: int, count: int) -> np.ndarray:
        """The ground truth: bool, (count,); whether the users are on, in the band or not, from snapshot `first`."""
        first += self.scene.start - self.scene.after
        elapsed = np.arange(first, first + count)
        on = elapsed % self.scene.period < self._on
        return on & (elapsed >= 0) if self.scene.after else on

    def samples(self, first: int, count: int) -> np.ndarray:
        """A new array of `dtype` and shape (count, antennas, 2). As a sign, zero is positive."""
        first += self.scene.start
        samples = self._read(first, count)
        if delay := self.scene.impairments.delay:
            samples[:, -1] = self._read(first - delay, count)[:, -1]
        return samples

    def _read(self, first: int, count: int) -> np.ndarray:
        samples = np.empty((count, self.scene.antennas, 2), self.dtype)
        done = 0
        while done < count:
            index, start = divmod(first + done, CHUNK)
            part = self._chunk(index)[start : start + count - done]
            samples[done : done + len(part)] = part
            done += len(part)
        return samples

    def _make_chunk(self, index: int) -> np.ndarray:
        scene = self.scene
        rng = waveforms.random(scene.seed, index + 1 if index >= 0 else index)  # stream 0 draws the channel
        if (bandwidth := scene.impairments.bandwidth) == 1:
            parts = rng.standard_normal((CHUNK, scene.antennas, 2), np.float32)
        else:
            noise = waveforms.gaussian(scene.seed, _NOISE, index, scene.antennas, bandwidth).T * math.sqrt(2)
            parts = np.stack([noise.real, noise.imag], axis=2).copy()
        parts *= self._sigmas
        received = parts.view(np.complex64)[:, :, 0]
        if (on := self.transmitting(index * CHUNK - scene.start, CHUNK)).any():
            # Not a matrix product: BLAS would wake threads that compete with the detector's.
            for gains, user in zip(self.channel.T, self._users(index, rng) * on, strict=True):
                received += np.outer(gains, user).T
        self.receiver.add_interference(received, index)
        if scene.comparator_offset:
            parts += self.offsets
        parts = self.receiver.convert(parts)
        return 1 - 2 * (parts < 0).view(np.int8) if scene.onebit else parts

    def _users(self, index: int, rng: np.random.Generator) -> np.ndarray:
        """What each user sends within the band: complex64, (users, CHUNK), of unit power if all of it is within."""
        scene = self.scene
        width = {"wideband": 1, "narrowband": scene.signal_width, "tone": 0}[scene.signal]
        if (outside := abs(scene.signal_at) + width / 2 - 0.5) > 0:  # filtered out, so that it does not alias
            if (heard := width - outside) < MIN_WIDTH:
                return np.zeros((scene.users, CHUNK), np.complex64)
            carrier = waveforms.tones(math.copysign(0.5 - heard / 2, scene.signal_at), index) * math.sqrt(heard / width)
            return carrier * waveforms.gaussian(scene.seed, _SIGNAL, index, scene.users, heard)
        if scene.signal == "wideband":
            users = rng.standard_normal((scene.users, 2 * CHUNK), np.float32).view(np.complex64)
            return users * np.float32(math.sqrt(0.5))
        carrier = waveforms.tones(scene.signal_at, index)
        if scene.signal == "tone":
            return carrier
        return carrier * waveforms.gaussian(scene.seed, _SIGNAL, index, scene.users, scene.signal_width)
