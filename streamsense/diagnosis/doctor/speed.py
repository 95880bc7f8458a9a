"""How fast this machine runs the pipeline."""

import time

import numpy as np

from streamsense.blocks import Block
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import Setup
from streamsense.settings import Settings

_TRIALS, _SECONDS = 3, 0.08
_WINDOWS = 1024  # at most, in a block, so that a short hop cannot make one take long


def snapshots_a_second(samples: np.ndarray, setup: Setup) -> float:
    """On one core, from samples in memory to verdicts: the best of a few trials, going round the samples."""
    pipeline, first, best = Pipeline(Settings(), samples.shape[1], setup.tuning, setup), 0, 0.0
    size = min(pipeline.block_size, _WINDOWS * setup.hop)
    if len(samples) < size:
        samples = np.concatenate([samples] * -(-size // len(samples)))

    def feed() -> bool:
        nonlocal first
        at, first = first // size % (len(samples) // size) * size, first + size
        return bool(pipeline.feed(Block(samples[at : at + size], first - size, setup.tuning)))

    while not feed():  # by the first decision, all is compiled
        pass
    for _ in range(_TRIALS):
        before, started = first, time.perf_counter()
        while (elapsed := time.perf_counter() - started) < _SECONDS or first == before:
            feed()
        best = max(best, (first - before) / elapsed)
    return best
