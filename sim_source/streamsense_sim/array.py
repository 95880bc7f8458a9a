"""The paper's array: x = H s + w, with Gaussian users s, a Gaussian channel H, and white noise w of unequal powers."""

import functools

import numpy as np

from streamsense_sim import waveforms
from streamsense_sim.propagation import Propagation
from streamsense_sim.receiver import Receiver
from streamsense_sim.scene import Scene
from streamsense_sim.transmitter import Transmitter
from streamsense_sim.waveforms import CHUNK

_CHUNKS_PER_READ = 2  # that a short read can touch


class SimulatedArray:
    """Gives samples that are a function of the scene and the sample number alone, to any thread.

    dtype:        of I or Q.
    noise_powers: (antennas,), with a mean of 1.
    channel:      complex64, (antennas, users), for users of unit power.
    """

    def __init__(self, scene: Scene) -> None:
        setup_rng = waveforms.random_for_setup(scene.seed)
        self.scene = scene
        self.receiver = Receiver(scene, setup_rng)
        self.transmitter = Transmitter(scene)
        self.dtype = self.receiver.dtype
        self.noise_powers = self.receiver.noise_powers
        propagation = Propagation(scene, self.transmitter, self.noise_powers, setup_rng)
        self.channel = propagation.channel

        # Whole snapshots of delay are made here, by reading in another place, and fractions by the propagation.
        self._delays = np.array(scene.impairments.delay).astype(int)
        self._late_by = sorted(set(self._delays.tolist()) - {0})
        chunks_kept = (1 + len(self._late_by)) * _CHUNKS_PER_READ if self._late_by else 1
        # The cache must not refer to `self`. A scan drops an array at every hop, and in a cycle of references each
        # would keep its chunks until Python's next full collection, thousands of hops later.
        make_chunk = functools.partial(_make_chunk, scene.seed, propagation, self.receiver)
        self._chunk = functools.lru_cache(chunks_kept)(make_chunk)

    def transmitting(self, first: int, count: int) -> np.ndarray:
        """Say whether the users are on, in the band or not, at each snapshot from number `first`: bool, (count,)."""
        return self.transmitter.schedule.is_on(first, count)

    def samples(self, first: int, count: int) -> np.ndarray:
        """Give a new array of `dtype` and shape (count, antennas, 2). As a sign, zero is positive."""
        position = self.scene.start + first
        samples = self._read(position, count)
        for delay in self._late_by:
            late = self._delays == delay
            samples[:, late] = self._read(position - delay, count)[:, late]
        return samples

    def _read(self, position: int, count: int) -> np.ndarray:
        """Copy `count` snapshots out of the chunks. `position` counts from the start of chunk 0."""
        index, start = divmod(position, CHUNK)
        if 0 < count <= CHUNK - start:
            return self._chunk(index)[start : start + count].copy()
        samples = np.empty((count, self.scene.antennas, 2), self.dtype)
        done = 0
        while done < count:
            index, start = divmod(position + done, CHUNK)
            part = self._chunk(index)[start : start + count - done]
            samples[done : done + len(part)] = part
            done += len(part)
        return samples


def _make_chunk(seed: int, propagation: Propagation, receiver: Receiver, index: int) -> np.ndarray:
    """Simulate chunk `index`: (CHUNK, antennas, 2), of the receiver's type."""
    rng = waveforms.random_for_chunk(seed, index)
    received = receiver.noise(index, rng)
    propagation.add_signal(received, index, rng)
    receiver.add_interference(received, index)
    receiver.amplify(received, index)
    return receiver.convert(received)
