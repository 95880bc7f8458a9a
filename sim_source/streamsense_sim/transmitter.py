"""The users of the band, and what they send."""

import math

import numpy as np

from streamsense_sim import radar, waveforms
from streamsense_sim.normals import Normals
from streamsense_sim.scene import Scene
from streamsense_sim.schedule import Schedule
from streamsense_sim.waveforms import CHUNK, MIN_WIDTH, Stream

_BAND_EDGE = 0.5  # from the centre, as a share of the rate


class Transmitter:
    """All the users of a scene, who come on and go off together. It never changes, so any thread may use it.

    width: the share of the band that the signal fills.
    """

    def __init__(self, scene: Scene) -> None:
        air = scene.air
        self._scene = scene
        self._air = air
        self.schedule = Schedule(scene)
        if air.radar == radar.LONG_PULSE:
            self.width = radar.chirp_hertz(scene.seed) / scene.rate
        else:
            self.width = {"wideband": 1, "narrowband": air.signal_width, "tone": 0}[air.signal]

    def sent(self, index: int, chunk_rng: Normals | None = None) -> np.ndarray | None:
        """Give what each user sends in chunk `index`: complex64, (users, CHUNK), or None if they are off throughout.

        chunk_rng: what a wideband signal draws from. Without it, the signal has a stream of its own.
        """
        on = self.schedule.is_on(index * CHUNK - self._scene.start, CHUNK)
        if not on.any():
            return None
        waveform = self._waveform(index, chunk_rng)
        return waveform if on.all() else waveform * on

    def _waveform(self, index: int, chunk_rng: Normals | None) -> np.ndarray:
        """Give what each user sends within the band: complex64, (users, CHUNK), of unit power if all is within."""
        air = self._air
        if air.radar == radar.LONG_PULSE:
            return self._chirps(index)
        outside = abs(air.signal_at) + self.width / 2 - _BAND_EDGE
        if outside > 0:
            return self._cut_at_the_edge(index, heard=self.width - outside)
        if air.signal == "wideband":
            return self._modulation(index, 1) if chunk_rng is None else waveforms.white(chunk_rng, air.users)
        carrier = waveforms.tones(air.signal_at, index)
        if air.signal == "tone":
            return carrier
        return carrier * self._modulation(index, air.signal_width)

    def _chirps(self, index: int) -> np.ndarray:
        """Give pulses that each sweep upwards through the signal's width, and are silent while outside the band."""
        first = index * CHUNK - self._scene.start
        lowest = self._air.signal_at - self.width / 2
        chirps = np.zeros((1, CHUNK), np.complex64)
        for start, stop in self.schedule.spells(first, first + CHUNK):
            samples = np.arange(max(start, first), min(stop, first + CHUNK))
            elapsed = samples - start
            frequency = lowest + self.width * elapsed / (stop - start)
            turns = (lowest + frequency) / 2 * elapsed
            chirps[0, samples - first] = np.exp(2j * np.pi * turns) * (abs(frequency) <= _BAND_EDGE)
        return chirps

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
