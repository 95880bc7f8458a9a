"""The simulated array as a source: `sim`, or `sim:key=value,...`."""

import threading
from collections.abc import Iterator
from dataclasses import replace

from streamsense.blocks import Block, Blocks, Source, Transmission, Tuning
from streamsense.recordings import options
from streamsense.settings import Settings
from streamsense_sim.array import SimulatedArray
from streamsense_sim.keys import read_scene


def open_source(spec: str, settings: Settings) -> Source:
    """Open the simulator that `spec` describes, as an endless source that can be tuned and knows the truth."""
    array, tuning = simulate(spec, settings)
    radio = _Radio(array, tuning, settings.settle)
    return Source(
        name=spec,
        origin="sim",
        antennas=array.scene.antennas,
        dtype=array.dtype,
        tuning=tuning,
        blocks=radio.blocks,
        endless=True,
        tune=radio.tune,
        truth=radio.truth,
    )


def simulate(spec: str, settings: Settings) -> tuple[SimulatedArray, Tuning]:
    """Give the array behind `open_source`, which knows the ground truth, and its tuning."""
    scene, tuning = read_scene(spec, settings)
    array = SimulatedArray(scene)
    options.check_agreement(settings, spec, scene.antennas, array.dtype)
    return array, tuning


class _Radio:
    """A simulated array that can be tuned. The transmitter keeps its frequency, so only its place in the band moves.

    settle: the seconds of signal that are skipped after a retune.
    """

    def __init__(self, array: SimulatedArray, tuning: Tuning, settle: float) -> None:
        assert tuning.rate is not None  # both keys have defaults
        assert tuning.frequency is not None
        self._first_array = array
        self._first_tuning = tuning
        self._first_frequency = tuning.frequency
        self._rate = tuning.rate
        self._settle = settle
        self._wish = tuning
        self._wish_lock = threading.Lock()

    def tune(self, change: Tuning) -> None:
        """Ask for another frequency or gain, from any thread. The next block shows it."""
        with self._wish_lock:
            wish = self._wish
            if change.frequency is not None:
                wish = replace(wish, frequency=change.frequency)
            if change.gain is not None:
                wish = replace(wish, gain=change.gain)
            self._wish = wish

    def blocks(self, size: int) -> Blocks:
        """Yield blocks of `size` snapshots for ever, from sample 0."""
        array = self._first_array
        tuning = self._first_tuning
        first = 0
        while True:
            gap = None
            wish = self._wish
            if wish is not tuning and wish != tuning:
                gap = "retune"
                tuning = wish
                array = self._array_at(tuning)
                first += round(self._settle * self._rate)
            yield Block(array.samples(first, size), first, tuning, gap)
            first += size

    def truth(self, first: int, stop: int) -> Iterator[Transmission]:
        """Yield the transmissions that overlap the samples from `first` up to `stop`, in the band or not."""
        transmitter = self._first_array.transmitter
        centre = self._first_array.scene.air.signal_at
        low = self._first_frequency + (centre - transmitter.width / 2) * self._rate
        high = self._first_frequency + (centre + transmitter.width / 2) * self._rate
        for start, end in transmitter.schedule.spells(first, stop):
            yield Transmission(start, end, low, high)

    def _array_at(self, tuning: Tuning) -> SimulatedArray:
        """Give the same receiver, noise and transmitter under another tuning."""
        assert tuning.frequency is not None
        shift = (self._first_frequency - tuning.frequency) / self._rate
        return SimulatedArray(self._first_array.scene.retuned(shift))
