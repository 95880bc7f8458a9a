"""The frozen guard: samples that a live source has sent before say nothing of the air now."""

import numpy as np

from streamsense.onebit.codes import FROZEN, NO_DOUBT
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.judging.guard import Sight


class FrozenGuard:
    """Doubts every channel of a window in which an antenna that counts was repeating. `RepeatFinder` finds those."""

    def review(self, sight: Sight, batch: Batch) -> None:
        if sight.repeats is None or batch.doubts is None or not len(batch):
            return
        channels = len(batch.setup.channels)
        starts = batch.sample[::channels]
        for spell in sorted(sight.repeats.since(int(starts[0]) - batch.setup.lag)):
            touched = (starts < spell.stop) & (starts + batch.setup.span > spell.start)
            counts = (sight.in_use >> spell.place) & 1 == 1
            doubted = np.repeat(touched & counts, channels) & (batch.doubts.code == NO_DOUBT)
            batch.doubts.code[doubted] = FROZEN
            batch.doubts.antenna[doubted] = spell.place
