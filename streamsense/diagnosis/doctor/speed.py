"""The doctor's measurement of how fast this machine runs the pipeline."""

import itertools
import math
import time
from collections.abc import Iterator

import numpy as np

from streamsense.blocks import Block, Tuning
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import Setup
from streamsense.settings import Settings

_TRIALS = 3
_TRIAL_SECONDS = 0.08
_MAX_WINDOWS = 1024  # in a block, so that a short hop cannot make one take long


def snapshots_a_second(samples: np.ndarray, setup: Setup) -> float:
    """Time the pipeline on one core, from samples in memory to verdicts, and give the best of a few trials.

    samples: (snapshots, antennas, 2), as in a block. They are fed over and over.
    """
    pipeline = Pipeline(Settings(), samples.shape[1], setup.tuning, setup)
    size = min(pipeline.block_size, _MAX_WINDOWS * setup.hop)
    blocks = _going_round(samples, size, setup.tuning)
    while not pipeline.feed(next(blocks)):  # by the first decision, all is compiled
        pass
    return max(_trial(pipeline, blocks) for _ in range(_TRIALS))


def _going_round(samples: np.ndarray, size: int, tuning: Tuning) -> Iterator[Block]:
    """Yield blocks of `size` snapshots for ever, numbered without a gap."""
    if len(samples) < size:
        samples = np.concatenate([samples] * math.ceil(size / len(samples)))
    starts = range(0, len(samples) - size + 1, size)
    for number, start in enumerate(itertools.cycle(starts)):
        yield Block(samples[start : start + size], number * size, tuning)


def _trial(pipeline: Pipeline, blocks: Iterator[Block]) -> float:
    """Feed blocks for _TRIAL_SECONDS, and at least one, and give the snapshots a second."""
    snapshots = 0
    elapsed = 0.0
    started = time.perf_counter()
    while elapsed < _TRIAL_SECONDS:
        block = next(blocks)
        pipeline.feed(block)
        snapshots += len(block.samples)
        elapsed = time.perf_counter() - started
    return snapshots / elapsed
