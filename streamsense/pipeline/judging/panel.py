"""The judges of one tuning, and what they know together."""

from collections.abc import Iterable, Sequence

import numpy as np

from streamsense.pipeline.judging.judge import Judge
from streamsense.pipeline.judging.levels import AntennaLevel
from streamsense.pipeline.judging.noise import NoiseBook
from streamsense.pipeline.setup import Setup

_BEST_TO_WORST = ("unchecked", "healthy", "suspect", "excluded")


class Panel:
    """A judge for each group of a setup's channels. Making one raises InputError if any could never say idle.

    judges:    in the order of the groups.
    threshold: that of white noise with every antenna in use, in the slowest group.
    """

    def __init__(self, setup: Setup, noises: NoiseBook | None = None) -> None:
        """`noises` is what earlier judges have learnt."""
        self.setup = setup
        self.judges = [Judge(group, noises.noise_of(group) if noises else None) for group in setup.groups]
        self.threshold = self.judges[-1].threshold

    @property
    def guards(self) -> tuple[str, ...]:
        """The names of the guards that are in force in every channel."""
        return tuple(name for name in self.setup.guards if all(name in judge.guards for judge in self.judges))

    def health(self) -> dict[int, str]:
        """Give the worst that any judge says of each of the source's antennas in use."""
        said = [judge.health() for judge in self.judges]
        return {antenna: max((each[antenna] for each in said), key=_BEST_TO_WORST.index) for antenna in self.setup.use}

    def levels(self) -> dict[int, AntennaLevel]:
        """Give each antenna's level and floor, summed over the channels, or nothing if no guard keeps them."""
        kept = [judge.levels() for judge in self.judges]
        if not all(kept):
            return {}
        levels = {}
        for antenna in self.setup.use:
            level = _sum_if_known(each[antenna].level for each in kept)
            floor = _sum_if_known(each[antenna].floor for each in kept)
            levels[antenna] = AntennaLevel(level, floor)
        return levels

    def floors(self) -> np.ndarray:
        """Give the floors as `Judge.floors` does, for all the channels."""
        floors = [judge.floors() for judge in self.judges]
        if len(floors) == 1:
            return floors[0]
        centre = np.fmax.reduce([each[-1] for each in floors])  # only a group that touches it learns one
        return np.vstack([self._by_channel([each[:-1] for each in floors]), centre])

    def mean_coherence(self) -> np.ndarray | None:
        """Give the scores as `Judge.mean_coherence` does, for all the channels, or None if any has none."""
        scores = [each for each in (judge.mean_coherence() for judge in self.judges) if each is not None]
        return self._by_channel(scores) if len(scores) == len(self.judges) else None

    def _by_channel(self, of_groups: Sequence[np.ndarray]) -> np.ndarray:
        """Merge an array of each group, with a row for each of its channels, into the order of all the channels."""
        places = np.concatenate([judge.setup.places for judge in self.judges])
        return np.concatenate(of_groups)[np.argsort(places)]


def _sum_if_known(powers: Iterable[float | None]) -> float | None:
    total = 0.0
    for power in powers:
        if power is None:
            return None
        total += power
    return total
