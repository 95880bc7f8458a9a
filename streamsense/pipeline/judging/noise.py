"""What is known of the noise in each stream of a tuning. It outlasts gaps, and changes of the window or the Pfa."""

from typing import Any

import numpy as np

from streamsense.blocks import Tuning
from streamsense.onebit.compiling import inline
from streamsense.pipeline.setup import Setup

SLOTS = 15  # equal parts of the first noise, whose median is the first floor
WHITE_ROUGHNESS = 1 / 64  # a word is the mean of 64 snapshots
NOT_FALLEN = -1

_MOST_STREAMS = 2**16  # whose noise is remembered, over all tunings: 15 MB

# What is known of one stream. Powers are shares of full scale, and 0 until they are known.
NOISE = np.dtype(
    [
        ("level", float),  # the power lately, whatever was on the air
        ("smooth", float),  # the same without the Rao test's signals and pulses, and never far from the floor
        ("floor", float),
        ("anchor", float),  # where the floor began
        ("lowest", float),  # the weakest word of the last piece
        ("roughness", float),  # the variance of a word's power over its squared mean
        ("estimates", int),  # of the roughness, so far
        ("words", int),  # that were seen
        ("good_words", int),  # the last of those, back to one in which the antenna was not in use
        ("clean_words", int),  # the last of those, back to one that was not noise alone
        ("next_estimate", int),  # the count of words at which the roughness is next estimated
        ("stored", int),  # 1 if the floor is a calibration's
        ("firm", int),  # 1 once a few windows running have agreed with a provisional floor
        ("learnt_words", int),  # that the floor rests on
        ("fell_at", int),  # the source's sample at which the level fell, or NOT_FALLEN
        ("falls", int),  # that were adopted and not yet reported
        ("lowered", int),  # 1 once a fall has been adopted
        ("full_slots", int),
        ("slot_words", int),  # in the slot that is being filled
        ("slot_sum", float),
        ("slots", float, (SLOTS,)),  # the full slots' powers, in rising order
    ],
    align=True,
)


class Noise:
    """The noise of one group of channels at one tuning. It belongs to the thread that reads decisions.

    streams: NOISE, (rows, antennas). There is a row for each channel and, if the band is split, a last row for the
             offset at the centre.
    era:     how many times all was forgotten, for those who keep more of the noise elsewhere.
    """

    def __init__(self, setup: Setup) -> None:
        rows = setup.streams // setup.antennas
        self._stored = None
        if setup.correction.floors is not None and "level" in setup.guards:
            self._stored = np.nan_to_num(setup.correction.floors)
        self.streams = np.zeros((rows, setup.antennas), NOISE)
        self.era = 0
        self.forget()

    def floors(self) -> np.ndarray:
        """Give each stream's floor as a share of full scale, (rows, antennas), with NaN where it is not known."""
        floors = self.streams["floor"]
        return np.where(floors > 0, floors, np.nan)

    def lowered(self) -> np.ndarray:
        """Say of each antenna, (antennas,), whether a fall that lasted has become its floor in some channel."""
        return np.asarray(self.streams["lowered"].any(axis=0))

    def forget(self) -> None:
        """Go back to what was known at the start: the calibration's floors, or nothing."""
        self.era += 1
        self.streams[:] = np.zeros(1, NOISE)
        self.streams["roughness"] = WHITE_ROUGHNESS
        self.streams["fell_at"] = NOT_FALLEN
        if self._stored is None:
            return
        for name in "floor", "anchor", "smooth":
            self.streams[name] = self._stored
        self.streams["stored"] = self._stored > 0

    def relearn(self) -> None:
        """Take the floors from what comes next, in place of a calibration's too."""
        self._stored = None
        self.forget()


class NoiseBook:
    """The noise of each tuning that a run has been at lately, so that a scan finds each floor where it left it."""

    def __init__(self) -> None:
        self._pages: dict[tuple[Tuning, tuple[int, ...], int], Noise] = {}  # the least recent first

    def noise_of(self, setup: Setup) -> Noise:
        """Give the noise of a setup's tuning. This belongs to the thread that writes to the pipeline."""
        key = setup.tuning, setup.use, setup.decimation
        noise = self._pages.pop(key, None) or Noise(setup)
        while (len(self._pages) + 1) * noise.streams.size > _MOST_STREAMS and self._pages:
            del self._pages[next(iter(self._pages))]
        self._pages[key] = noise
        return noise

    def lowered(self) -> list[int]:
        """Give the source's antennas at which a fall has become the floor, at any tuning. Any thread may ask."""
        antennas: set[int] = set()
        for (_, use, _), noise in list(self._pages.items()):
            antennas.update(use[place] for place in np.flatnonzero(noise.lowered()))
        return sorted(antennas)

    def forget_all_but(self, tuning: Tuning) -> None:
        """Forget the floors of every other tuning. This belongs to the thread that reads decisions."""
        for (other, *_), noise in list(self._pages.items()):
            if other != tuning:
                noise.forget()

    def relearn(self) -> None:
        """Take every floor anew. This belongs to the thread that reads decisions."""
        for noise in list(self._pages.values()):
            noise.relearn()


@inline
def is_settled(noise: Any) -> bool:
    """Say whether a stream's floor is no longer provisional."""
    return noise.stored == 1 or noise.full_slots == SLOTS


@inline
def unlearn(noise: Any) -> None:
    """Drop a stream's floor, so that it is taken from the next noise."""
    noise.floor = 0.0
    noise.firm = 0
    noise.learnt_words = 0
    noise.full_slots = 0
    noise.slot_words = 0
    noise.slot_sum = 0.0
    noise.fell_at = NOT_FALLEN
