"""The paper's array: x = H s + w, with Gaussian users s, a Gaussian channel H, and white noise w of unequal powers."""

import math
from dataclasses import dataclass

import numpy as np

CHUNK = 4096  # snapshots. Each chunk has its own random stream, so changing this changes every seed's samples.


@dataclass(frozen=True)
class Scene:
    """What to simulate."""

    antennas: int
    users: int
    snr: float  # dB, total signal power over total noise power while transmitting; -inf for noise alone
    duty: float  # the share of each period, from its start, in which the users transmit
    period: int  # snapshots
    seed: int
    spread: float  # dB from the quietest antenna's noise to the loudest's
    onebit: bool
    comparator_offset: float  # in sigmas of the noise at that comparator


class SimulatedArray:
    """Samples as a function of the scene and the sample number alone.

    noise_powers: (antennas,), with a mean of 1.
    channel:      complex64, (antennas, users), for users of unit power.
    offsets:      float32, (antennas, 2); what is added to I and Q ahead of the comparators.
    """

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.dtype = np.dtype(np.int8 if scene.onebit else np.float32)
        rng = self._random(0)
        powers = 10 ** (rng.permutation(np.linspace(0, scene.spread, scene.antennas)) / 10)
        self.noise_powers = powers / powers.mean()
        sigmas = np.sqrt(self.noise_powers / 2)[:, None].repeat(2, axis=1)
        self.offsets = (scene.comparator_offset * sigmas * rng.choice([-1, 1], sigmas.shape)).astype(np.float32)
        channel = rng.standard_normal((scene.antennas, 2 * scene.users)).view(np.complex128)
        # Scaled so that this very channel has the SNR asked for, not only the average one.
        channel *= math.sqrt(scene.antennas * 10 ** (scene.snr / 10)) / np.linalg.norm(channel)
        self.channel = channel.astype(np.complex64)
        self._sigmas = sigmas.astype(np.float32)
        self._on = round(scene.duty * scene.period) if scene.snr > -math.inf else 0
        self._current: tuple[int, np.ndarray] | None = None

    def transmitting(self, first: int, count: int) -> np.ndarray:
        """The ground truth: bool, (count,); whether the users are on in each snapshot from `first`."""
        return np.arange(first, first + count) % self.scene.period < self._on

    def samples(self, first: int, count: int) -> np.ndarray:
        """A new array of shape (count, antennas, 2): float32, or int8 signs (zero is positive) if `onebit`."""
        samples = np.empty((count, self.scene.antennas, 2), self.dtype)
        done = 0
        while done < count:
            index, start = divmod(first + done, CHUNK)
            current = self._current
            if current is None or current[0] != index:
                current = self._current = index, self._chunk(index)
            part = current[1][start : start + count - done]
            samples[done : done + len(part)] = part
            done += len(part)
        return samples

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.scene.seed, spawn_key=(stream,)))

    def _chunk(self, index: int) -> np.ndarray:
        scene, rng = self.scene, self._random(1 + index)
        parts = rng.standard_normal((CHUNK, scene.antennas, 2), np.float32)
        parts *= self._sigmas
        if (on := self.transmitting(index * CHUNK, CHUNK)).any():
            users = rng.standard_normal((scene.users, 2 * CHUNK), np.float32).view(np.complex64)
            users *= on * np.float32(math.sqrt(0.5))
            received = parts.view(np.complex64)[:, :, 0]
            # Not a matrix product: BLAS would wake threads that compete with the detector's.
            for gains, user in zip(self.channel.T, users, strict=True):
                received += np.outer(gains, user).T
        if scene.comparator_offset:
            parts += self.offsets
        return 1 - 2 * (parts < 0).view(np.int8) if scene.onebit else parts
