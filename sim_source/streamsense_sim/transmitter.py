"""The users of the band: when they are on, what they send, and the channel that carries it to the antennas."""

import math
from collections.abc import Iterator

import numpy as np

from streamsense_sim import waveforms
from streamsense_sim.scene import Scene
from streamsense_sim.waveforms import CHUNK, MIN_WIDTH, Stream

FOREVER = 2**62  # snapshots; more than any run holds, with room to spare in an int64
_BAND_EDGE = 0.5  # from the centre, as a share of the rate


class Transmitter:
    """All the users of a scene, who come on and go off together. It never changes, so any thread may use it.

    channel: complex64, (antennas, users), for users of unit power.
    width:   the share of the band that the signal fills.
    """

    def __init__(self, scene: Scene, setup_rng: np.random.Generator) -> None:
        air = scene.air
        self._scene = scene
        self._air = air
        self._first_period = air.after - scene.start  # the number of the sample at which it starts
        self._snapshots_on = round(air.duty * air.period) if air.snr > -math.inf else 0  # of each period
        self.channel = _draw_channel(scene, setup_rng)
        self.width = {"wideband": 1, "narrowband": air.signal_width, "tone": 0}[air.signal]

    def is_on(self, first: int, count: int) -> np.ndarray:
        """Say whether the users are on, in the band or not, at each snapshot from number `first`: bool, (count,)."""
        since_first_period = first - self._first_period
        elapsed = np.arange(since_first_period, since_first_period + count)
        on = elapsed % self._air.period < self._snapshots_on
        if self._air.after:
            on &= elapsed >= 0
        return on

    def spells(self, first: int, stop: int) -> Iterator[tuple[int, int]]:
        """Yield the start and stop of each spell on the air that overlaps the samples from `first` up to `stop`."""
        period = self._air.period
        if not self._snapshots_on:
            return
        if self._snapshots_on == period:
            if self._first_period < stop:
                yield self._first_period, FOREVER
            return
        first_end = self._first_period + self._snapshots_on
        already_ended = max(0, (first - first_end) // period + 1)
        for start in range(self._first_period + already_ended * period, stop, period):
            yield start, start + self._snapshots_on

    def add_signal(self, received: np.ndarray, index: int, chunk_rng: np.random.Generator) -> None:
        """Add what the antennas hear of the users to chunk `index`, which is complex64, (CHUNK, antennas)."""
        on = self.is_on(index * CHUNK - self._scene.start, CHUNK)
        if not on.any():
            return
        sent = self._waveform(index, chunk_rng) * on
        # This is no matrix product, because BLAS would wake threads that compete with the detector's.
        for gains, user in zip(self.channel.T, sent, strict=True):
            received += np.outer(gains, user).T

    def _waveform(self, index: int, chunk_rng: np.random.Generator) -> np.ndarray:
        """Give what each user sends within the band: complex64, (users, CHUNK), of unit power if all is within."""
        air = self._air
        outside = abs(air.signal_at) + self.width / 2 - _BAND_EDGE
        if outside > 0:
            return self._cut_at_the_edge(index, heard=self.width - outside)
        if air.signal == "wideband":
            return waveforms.white(chunk_rng, air.users)
        carrier = waveforms.tones(air.signal_at, index)
        if air.signal == "tone":
            return carrier
        return carrier * self._modulation(index, air.signal_width)

    def _cut_at_the_edge(self, index: int, heard: float) -> np.ndarray:
        """Give the waveform of a signal that fills only the share `heard` of the band, next to an edge.

        The part beyond the edge is filtered out, so that it does not alias.
        """
        if heard < MIN_WIDTH:
            return np.zeros((self._air.users, CHUNK), np.complex64)
        centre = math.copysign(_BAND_EDGE - heard / 2, self._air.signal_at)
        carrier = waveforms.tones(centre, index) * math.sqrt(heard / self.width)
        return carrier * self._modulation(index, heard)

    def _modulation(self, index: int, width: float) -> np.ndarray:
        return waveforms.gaussian(self._scene.seed, Stream.FILTERED_SIGNAL, index, self._air.users, width)


def _draw_channel(scene: Scene, rng: np.random.Generator) -> np.ndarray:
    """Draw the gain from each user to each antenna: complex64, (antennas, users)."""
    air = scene.air
    channel = rng.standard_normal((scene.antennas, 2 * air.users)).view(np.complex128)
    if air.fading == "equal":
        channel /= abs(channel)
    # It is scaled so that this very channel has the SNR asked for, and not only the average one.
    total_power = scene.antennas * 10 ** (air.snr / 10)
    channel *= math.sqrt(total_power) / np.linalg.norm(channel)
    return channel.astype(np.complex64)
